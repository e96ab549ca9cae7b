//! The program that a core is known to hold.

use std::collections::BTreeMap;
use std::sync::Arc;

use bytes::Bytes;
use decimux_arch::Arch;
use decimux_debug::program::{self, Image, Symbols};
use decimux_model::{Address, Error, ProgramStatus, Result, printable};
use parking_lot::Mutex;

const LONGEST_NAME: usize = 200;

/// [`program::parse`], or another way to read a file.
pub type Reader = fn(Bytes, &dyn Arch, Option<u64>) -> Result<program::Program>;

/// A program's symbols, and the sources that users have supplied for it.
#[derive(Clone)]
pub struct KnownProgram {
    pub status: ProgramStatus,
    pub symbols: Arc<Symbols>,
    pub sources: Sources,
}

/// Source texts by file. Clones share them, so that one more file costs only itself.
#[derive(Clone, Default)]
pub struct Sources(Arc<Mutex<Texts>>);

/// A source file as it was supplied.
#[derive(Clone)]
pub struct Text {
    pub text: Arc<str>,
    lines: usize,
    /// The file's last line with code in the program of that time. The first release did not store it.
    pub supplied_for: Option<u32>,
}

impl Text {
    pub fn new(text: Arc<str>, supplied_for: Option<u32>) -> Self {
        // Old tools end a line with a carriage return alone.
        let lines = text.split('\n').count().max(text.split('\r').count());
        Self { text, lines, supplied_for }
    }

    /// `last` is the file's last line with code in the present program.
    fn is_outdated(&self, last: u32) -> bool {
        self.lines < last as usize || self.supplied_for.is_some_and(|then| then != last)
    }
}

#[derive(Default)]
struct Texts {
    by_file: BTreeMap<String, Text>,
    bytes: usize,
}

impl Sources {
    pub fn get(&self, file: &str) -> Option<Arc<str>> {
        self.0.lock().by_file.get(file).map(|supplied| supplied.text.clone())
    }

    pub fn all(&self) -> BTreeMap<String, Text> {
        self.0.lock().by_file.clone()
    }

    pub fn insert(&self, file: &str, text: Text) {
        let texts = &mut *self.0.lock();
        texts.bytes += text.text.len();
        texts.bytes -= texts.by_file.insert(file.to_owned(), text).map_or(0, |old| old.text.len());
    }

    /// The size of all files but this one.
    pub fn bytes_beside(&self, file: &str) -> usize {
        let texts = self.0.lock();
        texts.bytes - texts.by_file.get(file).map_or(0, |supplied| supplied.text.len())
    }
}

impl KnownProgram {
    /// The format of a `foreign` one.
    pub const FOREIGN: &str = "unknown";

    /// A program of which only this is known, since a debugger has written it without a file.
    pub fn foreign(name: String, entry: Address) -> Self {
        let status = ProgramStatus {
            name,
            format: Self::FOREIGN.to_owned(),
            entry,
            size: 0,
            symbols: 0,
            has_lines: false,
            module: None,
        };
        Self { status, symbols: Arc::default(), sources: Sources::default() }
    }

    /// Its name, if it is a module beside which others stay in memory.
    pub fn module_name(&self) -> Option<String> {
        self.symbols.is_relocated().then(|| self.status.name.clone())
    }

    /// Whether the text that was supplied for a file is likely to be of another build.
    pub fn is_outdated(&self, file: &str) -> bool {
        let texts = self.sources.0.lock();
        texts
            .by_file
            .get(file)
            .zip(self.symbols.last_line(file))
            .is_some_and(|(text, last)| text.is_outdated(last))
    }

    /// Whether its debug information has a source file of exactly this name.
    pub fn names(&self, file: &str) -> bool {
        self.symbols.files().binary_search_by(|each| each.as_str().cmp(file)).is_ok()
    }

    /// Reads a file, off the thread that serves the wire.
    pub async fn parse(
        read: Reader,
        arch: Arc<dyn Arch>,
        file: Bytes,
        name: Option<String>,
        raw_address: Option<u64>,
    ) -> Result<(Image, Self)> {
        let parse = move || {
            let program::Program { image, symbols } = read(file, &*arch, raw_address)?;
            let status = ProgramStatus {
                name: printable(name.as_deref().unwrap_or("program")).chars().take(LONGEST_NAME).collect(),
                format: image.format.to_owned(),
                entry: arch.address(image.entry),
                size: image.size(),
                symbols: symbols.all().len(),
                has_lines: symbols.has_lines(),
                module: None,
            };
            Ok((image, Self { status, symbols: Arc::new(symbols), sources: Sources::default() }))
        };
        let parsed = tokio::task::spawn_blocking(parse).await;
        parsed.map_err(|_| Error::bad_request("the file cannot be read as a program"))?
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_text_that_was_supplied_for_other_lines_is_outdated() {
        let last = 36;
        for (supplied_for, is_outdated) in [(Some(last), false), (Some(last - 3), true), (None, false)] {
            assert_eq!(Text::new("\n".repeat(100).into(), supplied_for).is_outdated(last), is_outdated);
        }
    }
}

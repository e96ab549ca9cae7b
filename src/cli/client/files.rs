//! Local files, where `-` is standard input or output.

use std::fs::File;
use std::io::{self, IsTerminal, Read, Write};
use std::path::{Path, PathBuf};

use bytes::Bytes;

use super::failure::{Failure, Result};
use super::output;
use crate::client::Download;

/// What the server takes in one request. It also ends the reading of a device that never does.
const LARGEST_FILE: u64 = 256 << 20;

pub fn is_standard(path: &Path) -> bool {
    path == Path::new("-")
}

pub fn read(path: &Path) -> Result<Bytes> {
    let mut data = Vec::new();
    let mut fill = |source: &mut dyn Read| source.take(LARGEST_FILE + 1).read_to_end(&mut data);
    let read = match is_standard(path) {
        true => fill(&mut io::stdin()),
        false => File::open(path).and_then(|mut file| fill(&mut file)),
    };
    if read.map_err(|error| Failure::file("read", path, &error))? as u64 > LARGEST_FILE {
        return Err(Failure::usage(format!("{} is larger than {} MiB", path.display(), LARGEST_FILE >> 20)));
    }
    Ok(data.into())
}

pub fn name(path: &Path) -> Option<String> {
    path.file_name().filter(|_| !is_standard(path)).map(|name| name.to_string_lossy().into_owned())
}

/// Where binary output goes.
pub struct Sink {
    path: PathBuf,
    writer: Box<dyn Write>,
}

impl Sink {
    /// Call it once the server has agreed, so that a refusal leaves an older file as it was.
    pub fn create(path: &Path) -> Result<Self> {
        let writer: Box<dyn Write> = match is_standard(path) {
            true if io::stdout().is_terminal() => {
                return Err(Failure::usage("this is binary data; send it to a file or a pipe"));
            }
            true => Box::new(io::stdout()),
            false => Box::new(File::create(path).map_err(|error| Failure::file("create", path, &error))?),
        };
        Ok(Self { path: path.to_owned(), writer })
    }

    pub fn write(&mut self, bytes: &[u8]) -> Result {
        self.writer.write_all(bytes).and_then(|()| self.writer.flush()).map_err(|error| match error.kind() {
            io::ErrorKind::BrokenPipe => error.into(),
            _ => Failure::file("write", &self.path, &error),
        })
    }
}

/// Says what was saved, unless the data itself went to standard output.
pub fn report_saved(path: &Path, bytes: u64, format: output::Format) -> Result {
    match (is_standard(path), format.json) {
        (true, _) => Ok(()),
        (_, true) => output::json(&serde_json::json!({ "file": path.to_string_lossy(), "bytes": bytes })),
        _ => output::line(format!("saved {bytes} bytes to {}", path.display())),
    }
}

/// Hands each chunk to `take` under a progress bar, and returns how many bytes there were.
pub async fn receive(mut download: Download, mut take: impl FnMut(&[u8]) -> Result) -> Result<u64> {
    let bar = output::progress("reading", download.length().unwrap_or(0));
    loop {
        match download.next().await {
            Ok(Some(chunk)) => {
                bar.suspend(|| take(&chunk))?;
                bar.inc(chunk.len() as u64);
            }
            Ok(None) => return Ok(bar.position()),
            Err(error) => {
                let message = format!(
                    "the transfer broke off after {} bytes; see `decimux status`, and try again ({error})",
                    bar.position()
                );
                return Err(Failure { message, ..error.into() });
            }
        }
    }
}

pub async fn save(download: Download, path: &Path, format: output::Format) -> Result {
    let mut sink = Sink::create(path)?;
    report_saved(path, receive(download, |chunk| sink.write(chunk)).await?, format)
}

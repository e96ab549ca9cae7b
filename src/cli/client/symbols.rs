//! `symbols` and `sources`.

use std::path::{Component, Path, PathBuf};

use decimux_model::{
    Address, AttachSymbols, Count, Data, ListSources, ListSymbols, ProgramStatus, SupplySource,
};

use super::failure::{Failure, Result};
use super::output::Format;
use super::{Plain, files, output, values};
use crate::client::{Answer, Remote};

/// Anything larger is generated, and would crowd out the rest.
const LARGEST_SOURCE: u64 = 4 << 20;

#[derive(clap::Args)]
pub struct Sources {
    /// Also upload the source files that it names, for all to see, from below DIR [without one: the
    /// current folder and the program's]
    #[arg(long, value_name = "DIR", num_args = 0..=1, require_equals = true)]
    sources: Option<Option<PathBuf>>,
}

impl Sources {
    pub async fn supply(&self, remote: &Remote, program: &Path) -> Result {
        let folders = match &self.sources {
            None => return Ok(()),
            Some(Some(folder)) => vec![folder.clone()],
            Some(None) => vec![Path::new(".").join(program.parent().unwrap_or(Path::new(""))), ".".into()],
        };
        supply(remote, &folders).await
    }
}

/// The file that ends as `name` does for the most components. A program names any path that it
/// likes, so nothing outside the folders is taken.
fn find(name: &str, folders: &[PathBuf]) -> Option<PathBuf> {
    let name = name.replace('\\', "/");
    let parts: Vec<_> =
        Path::new(&name).components().filter(|part| matches!(part, Component::Normal(_))).collect();
    (0..parts.len()).find_map(|skipped| {
        folders.iter().find_map(|folder| {
            let path = folder.join(PathBuf::from_iter(&parts[skipped..])).canonicalize().ok()?;
            let fits = path.metadata().is_ok_and(|file| file.is_file() && file.len() <= LARGEST_SOURCE);
            (fits && path.starts_with(folder)).then_some(path)
        })
    })
}

async fn supply(remote: &Remote, folders: &[PathBuf]) -> Result {
    let open =
        |folder: &PathBuf| folder.canonicalize().map_err(|error| Failure::file("open", folder, &error));
    let folders = folders.iter().map(open).collect::<Result<Vec<_>>>()?;
    let named = remote.ask(ListSources {}).await?.files;
    let mut supplied = 0;
    for source in &named {
        if let Some(path) = find(&source.file, &folders) {
            remote.ask(SupplySource { file: source.file.clone(), data: Data(files::read(&path)?) }).await?;
            supplied += 1;
        }
    }
    output::remark(format!("uploaded {supplied} of the {} source files that the program names", named.len()));
    Ok(())
}

pub fn show_program(format: Format, answer: &Answer<ProgramStatus>) -> Result {
    format.show(answer, |ProgramStatus { name, format, entry, size, symbols, module, .. }| {
        let image = if *size > 0 { format!(" {size} bytes, entry {entry},") } else { String::new() };
        let place = module.as_ref().map(|module| format!(", module {} at {}", module.id, module.address));
        output::line(format!("{name}: {format},{image} {symbols} symbols{}", place.unwrap_or_default()))
    })
}

#[derive(clap::Subcommand)]
pub enum SymbolsAction {
    /// List them, as `symbols TARGET` does
    #[command(override_usage = "decimux symbols list [OPTIONS] [TARGET] [TEXT]")]
    List {
        /// The most to show [default: 1000]
        #[arg(long, value_name = "N", value_parser = values::count)]
        limit: Option<Count>,
        #[command(flatten)]
        plain: Plain,
        /// Only names that hold this
        text: Option<String>,
    },
    /// Use a file's symbols without loading it
    #[command(override_usage = "decimux symbols upload [OPTIONS] [TARGET] <FILE>")]
    Upload {
        #[command(flatten)]
        sources: Sources,
        #[command(flatten)]
        plain: Plain,
        /// Where a relocatable module has been loaded
        #[arg(long, value_parser = values::spelled::<Address>)]
        address: Option<Address>,
        /// ELF, ECOFF, a PsyQ .SYM, a map of GNU ld or a list of addresses
        file: Option<String>,
    },
}

impl From<Plain> for SymbolsAction {
    fn from(plain: Plain) -> Self {
        Self::List { limit: None, plain, text: None }
    }
}

pub async fn symbols(action: SymbolsAction) -> Result {
    match action {
        SymbolsAction::List { limit, plain, text } => {
            let (remote, mut text) = plain.aim.with_operands(text.as_slice(), 0..=1, "[TEXT]").await?;
            plain.format.show(&remote.call(ListSymbols { contains: text.pop(), limit }).await?, |list| {
                let rows = list.symbols.iter().map(|symbol| {
                    let kind = if symbol.function { "code" } else { "data" };
                    [
                        symbol.address.to_string(),
                        symbol.size.to_string(),
                        kind.to_owned(),
                        symbol.name.clone(),
                    ]
                });
                output::table(["ADDRESS", "SIZE", "KIND", "NAME"], rows)?;
                if list.total > list.symbols.len() {
                    output::remark(format!("{} match; `symbols list --limit N` shows more", list.total));
                }
                Ok(())
            })
        }
        SymbolsAction::Upload { sources, plain, address, file } => {
            let (remote, file) = plain.aim.with_operands(file.as_slice(), 1..=1, "FILE").await?;
            let path = Path::new(&file[0]);
            let request = AttachSymbols { data: Data(files::read(path)?), name: files::name(path), address };
            let answer = remote.attach_symbols(request).await?;
            sources.supply(&remote, path).await?;
            show_program(plain.format, &answer)
        }
    }
}

#[derive(clap::Subcommand)]
pub enum SourcesAction {
    /// List them, as `sources TARGET` does
    List(Plain),
    /// Upload those that are below a folder, for all to see
    #[command(override_usage = "decimux sources upload [OPTIONS] [TARGET] [DIR]")]
    Upload {
        #[command(flatten)]
        plain: Plain,
        /// [default: the current folder]
        dir: Option<String>,
    },
}

pub async fn sources(action: SourcesAction) -> Result {
    let (remote, format) = match action {
        SourcesAction::List(plain) => (plain.aim.remote()?, plain.format),
        SourcesAction::Upload { plain, dir } => {
            let (remote, dir) = plain.aim.with_operands(dir.as_slice(), 0..=1, "[DIR]").await?;
            supply(&remote, &[dir.first().map_or(".", String::as_str).into()]).await?;
            (remote, plain.format)
        }
    };
    format.show(&remote.call(ListSources {}).await?, |list| {
        let rows = list.files.iter().map(|each| {
            let state = match (each.supplied, each.outdated) {
                (true, true) => "outdated",
                (true, false) => "yes",
                (false, _) => "no",
            };
            [state.into(), each.file.clone()]
        });
        output::table(["UPLOADED", "FILE"], rows)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_source_is_found_by_the_end_of_its_path_and_only_inside_the_folder() {
        let top = tempfile::tempdir().unwrap();
        let top = top.path().canonicalize().unwrap();
        let folders = [top.join("game")];
        let private = top.join("private.c");
        std::fs::create_dir_all(top.join("game/src")).unwrap();
        for file in ["game/src/main.c", "game/main.c", "private.c"] {
            std::fs::write(top.join(file), "").unwrap();
        }
        std::os::unix::fs::symlink(&private, top.join("game/link.c")).unwrap();
        assert_eq!(find("C:\\build\\src\\main.c", &folders), Some(top.join("game/src/main.c")));
        for outside in [private.to_str().unwrap(), "../private.c", "link.c"] {
            assert_eq!(find(outside, &folders), None);
        }
    }
}

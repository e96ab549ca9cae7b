//! Which file on the editor's machine a path in the debug information means.
//!
//! The program may have been built elsewhere, and several files may have one name. So each recorded path
//! gets the one local file that fits it best, and a local file stands only for the path that it fits best.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::path::{Component, Path, PathBuf};

/// Enough of a file's neighbours to tell one folder from another.
const MOST_NEIGHBOURS: usize = 64;

pub struct Paths {
    /// A recorded folder, and where it is here. The longest comes first.
    map: Vec<(PathBuf, PathBuf)>,
    /// Where a file's name is enough: beside the ELF file, in `cwd`, and just above the ELF file.
    near: Vec<PathBuf>,
    /// Where it takes more: further above the ELF file, and above the files that the editor has named.
    far: Vec<PathBuf>,
    /// The editor's own spelling of the files that it has named.
    named: HashMap<String, PathBuf>,
}

/// How sure it is that a local file is a recorded one. The greater is the surer.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Fit {
    Guessed {
        has_neighbours: bool,
        /// The names that both paths end with.
        common: usize,
        /// The other recorded files that are where this guess would have them.
        neighbours: usize,
    },
    /// It is at the recorded path.
    InPlace,
    Mapped,
}

/// With forward slashes and without `.`, as the server spells it.
fn as_recorded(path: &str) -> PathBuf {
    Path::new(&path.replace('\\', "/")).components().filter(|part| *part != Component::CurDir).collect()
}

/// The names at the end of a path, the last first.
fn names(path: &Path) -> impl Iterator<Item = Component<'_>> {
    path.components().rev().take_while(|part| matches!(part, Component::Normal(_)))
}

fn is_same_file(one: &Path, other: &Path) -> bool {
    one == other || one.canonicalize().is_ok_and(|one| other.canonicalize().is_ok_and(|other| one == other))
}

fn has_same_text(one: &Path, other: &Path) -> bool {
    let length = |path: &Path| path.metadata().ok().map(|file| file.len());
    length(one) == length(other)
        && std::fs::read(one).is_ok_and(|text| std::fs::read(other).is_ok_and(|its| its == text))
}

/// Whether a local folder holds files that were recorded in another folder than `recorded` was.
fn is_another_folder(local: &Path, recorded: &Path, files: &[&str]) -> bool {
    let entries = local.read_dir().into_iter().flatten().flatten();
    let here: HashSet<_> = entries.map(|entry| entry.file_name()).collect();
    let mut others = files.iter().map(Path::new).filter(|file| file.parent() != recorded.parent());
    others.any(|file| {
        file.file_name().is_some_and(|name| Some(name) != recorded.file_name() && here.contains(name))
    })
}

impl Paths {
    pub fn new(map: &BTreeMap<String, String>, cwd: &Path, elf: Option<&Path>) -> Self {
        let full = |path: &Path| std::path::absolute(Path::new(".").join(cwd).join(path)).unwrap_or_default();
        let mut map: Vec<_> =
            map.iter().map(|(there, here)| (as_recorded(there), full(Path::new(here)))).collect();
        map.sort_by_key(|(there, _)| std::cmp::Reverse(there.as_os_str().len()));
        let elf = elf.map(full);
        let mut above = elf.iter().flat_map(|elf| elf.ancestors().skip(1)).map(Path::to_owned);
        let near = [above.next(), Some(full(Path::new(""))), above.next()].into_iter().flatten().collect();
        Self { map, near, far: above.collect(), named: HashMap::new() }
    }

    /// Takes note of the editor's file for a recorded path. Returns whether that is news.
    pub fn learn(&mut self, file: &str, local: &Path) -> bool {
        if !local.is_file() || self.named.insert(file.to_owned(), local.to_owned()).as_deref() == Some(local)
        {
            return false;
        }
        for folder in local.ancestors().skip(1) {
            if !self.far.iter().any(|known| known == folder) {
                self.far.push(folder.to_owned());
            }
        }
        true
    }

    /// How well a file that ends like a recorded path fits it. `None` if too little speaks for it.
    fn guess(&self, recorded: &Path, local: &Path, files: &[&str]) -> Option<Fit> {
        let common = names(recorded).zip(names(local)).take_while(|(ours, theirs)| ours == theirs).count();
        let there = recorded.ancestors().nth(common)?;
        let here = local.ancestors().nth(common)?;
        let others = files.iter().map(Path::new).filter(|file| *file != recorded);
        let rests = others.filter_map(|file| file.strip_prefix(there).ok()).filter(|rest| rest.is_relative());
        let found: Vec<_> = rests.take(MOST_NEIGHBOURS).map(|rest| here.join(rest).is_file()).collect();
        let neighbours = found.iter().filter(|&&is_found| is_found).count();
        let is_near = self.near.iter().any(|folder| is_same_file(folder, here));
        let is_likely = match common {
            0 => false,
            1 if neighbours > 0 => true,
            1 if there.as_os_str().is_empty() => is_near || found.is_empty(),
            1 => is_near && !is_another_folder(here, recorded, files),
            _ => true,
        };
        is_likely.then_some(Fit::Guessed { has_neighbours: neighbours > 0, common, neighbours })
    }

    /// The file that fits a recorded path best. `offered` is one that the editor has open.
    fn find(&self, file: &str, offered: Option<&Path>, files: &[&str]) -> Option<(Fit, PathBuf)> {
        let recorded = Path::new(file);
        let mut mapped =
            self.map.iter().filter_map(|(there, here)| Some(here.join(recorded.strip_prefix(there).ok()?)));
        if let Some(path) = mapped.find(|path| path.is_file()) {
            return Some((Fit::Mapped, path));
        }
        let above_offered = offered.into_iter().flat_map(|path| path.ancestors().skip(1));
        let roots = self.near.iter().chain(&self.far).map(PathBuf::as_path).chain(above_offered);
        let tails: Vec<_> = recorded
            .ancestors()
            .skip(1)
            .take(names(recorded).count())
            .flat_map(|head| recorded.strip_prefix(head))
            .collect();
        let candidates = roots.flat_map(|root| tails.iter().map(move |tail| root.join(tail)));
        let guesses = candidates
            .filter(|path| path.is_file() && !(recorded.is_absolute() && is_same_file(path, recorded)))
            .filter_map(|path| Some((self.guess(recorded, &path, files)?, path)));
        let guess = guesses.reduce(|best, next| if next.0 > best.0 { next } else { best });
        if !recorded.is_absolute() || !recorded.is_file() {
            return guess;
        }
        // The user may work in a copy of the tree that the program was built in.
        let is_copy = |path: &Path| {
            offered.is_some_and(|offered| is_same_file(offered, path)) && has_same_text(path, recorded)
        };
        guess.filter(|(_, path)| is_copy(path)).or_else(|| Some((Fit::InPlace, recorded.to_owned())))
    }

    /// The one of the program's `files` that a local file is. The error says why there is none.
    pub fn to_recorded(&self, local: &Path, files: &[&str]) -> Result<String, String> {
        if files.is_empty() {
            return Err(
                "no source lines are known; load or attach an ELF file that was built with -g and without -gz".to_owned()
            );
        }
        let spelling = as_recorded(&local.to_string_lossy());
        // The editor names a file that it has from the server, or cannot open, as we did.
        if let Some(file) = files.iter().find(|file| Path::new(file) == spelling) {
            return Ok((*file).to_owned());
        }
        let name = spelling.file_name().unwrap_or_default();
        let namesakes = files.iter().filter(|file| Path::new(file).file_name() == Some(name));
        let found: Vec<_> = namesakes.map(|&file| (file, self.find(file, Some(local), files))).collect();
        let fit = |found: &Option<(Fit, PathBuf)>| {
            Some(found.as_ref().filter(|(_, path)| is_same_file(path, local))?.0)
        };
        let best = found.iter().filter_map(|(_, found)| fit(found)).max();
        let fitting: Vec<_> =
            found.iter().filter(|(_, found)| best.is_some() && fit(found) == best).collect();
        let advice = "say where its folder is here with `sourceMap`";
        match (&fitting[..], found.first()) {
            ([(only, _)], _) => Ok((*only).to_owned()),
            ([(one, _), (other, _), ..], _) => Err(format!("this file could be {one} or {other}; {advice}")),
            ([], None) => Err(format!("the program has no code from a file named {}", name.display())),
            ([], Some((file, Some((_, path))))) => Err(format!(
                "this file is not in the program, whose {file} is {}; if it should be this one, {advice}",
                path.display()
            )),
            ([], Some((file, None))) => {
                Err(format!("nothing shows that this file is the program's {file}; if it is, {advice}"))
            }
        }
    }

    /// The local file for one of the program's `files`.
    pub fn to_local(&self, file: &str, files: &[&str]) -> Option<PathBuf> {
        let named = self.named.get(file).map(PathBuf::as_path);
        let (fit, path) = self.find(file, named, files)?;
        let is_its = fit >= Fit::InPlace || self.to_recorded(&path, files).is_ok_and(|its| its == file);
        is_its.then(|| named.filter(|named| is_same_file(named, &path)).map_or(path.clone(), Path::to_owned))
    }
}

#[cfg(test)]
mod tests;

//! Addresses to source lines and back.

use std::collections::{BTreeMap, HashMap};
use std::ops::Range;

use decimux_arch::{Key, Mirrors};
use decimux_model::{Error, Result, SourceLine};

use super::symbols::suggestion;

/// The instructions from this address to the next row's belong to this line. A large program has millions.
#[derive(Clone, Copy, Debug)]
pub struct Row {
    pub address: u64,
    /// 0 in the row that ends a sequence.
    pub line: u32,
    pub file: u16,
    pub is_statement: bool,
    pub ends_prologue: bool,
}

impl Row {
    pub fn statement(address: u64, file: u16, line: u32) -> Self {
        Self { address, line, file, is_statement: true, ends_prologue: false }
    }

    pub fn end(address: u64) -> Self {
        Self { is_statement: false, ..Self::statement(address, 0, 0) }
    }
}

/// The row that holds an address.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Stretch {
    /// It tells two rows apart.
    pub row: usize,
    pub source: SourceLine,
    pub is_statement: bool,
    /// The bytes of the row before the address, and those from there on.
    pub before: u64,
    pub after: u64,
}

/// A program's source lines, by address and by file.
#[derive(Debug, Default)]
pub struct LineTable {
    /// Sorted.
    files: Vec<String>,
    /// For each file, the rows among which its own are.
    spans: Vec<Range<usize>>,
    /// For each file, its last line that has code.
    last_lines: Vec<u32>,
    /// In the order of their keys. Those of one address are in the compiler's order.
    rows: Vec<Row>,
    mirrors: Mirrors,
}

impl LineTable {
    /// `numbered` holds the path of each row's `file`. Each sequence of `rows` has its end.
    pub fn new(numbered: HashMap<String, u16>, mut rows: Vec<Row>, mirrors: Mirrors) -> Self {
        // Where one sequence ends and the next begins, the beginning counts.
        let order = |row: &Row| (mirrors.key(row.address), row.line != 0);
        if !rows.is_sorted_by_key(order) {
            rows.sort_by_key(order);
        }
        rows.shrink_to_fit();
        let mut spans: Vec<Option<Range<usize>>> = vec![None; numbered.len()];
        for (index, row) in rows.iter().enumerate().filter(|(_, row)| row.line != 0) {
            spans[usize::from(row.file)].get_or_insert(index..index).end = index + 1;
        }
        let sorted: BTreeMap<_, _> =
            numbered.into_iter().filter(|&(_, number)| spans[usize::from(number)].is_some()).collect();
        let mut position = vec![0; spans.len()];
        sorted.values().zip(0..=u16::MAX).for_each(|(&number, index)| position[usize::from(number)] = index);
        rows.iter_mut()
            .filter(|row| row.line != 0)
            .for_each(|row| row.file = position[usize::from(row.file)]);
        let spans = sorted.values().filter_map(|&number| spans[usize::from(number)].clone()).collect();
        let mut last_lines = vec![0; sorted.len()];
        for row in rows.iter().filter(|row| row.line != 0) {
            let last = &mut last_lines[usize::from(row.file)];
            *last = row.line.max(*last);
        }
        Self { files: sorted.into_keys().collect(), last_lines, spans, rows, mirrors }
    }

    /// The table of a module that has been loaded this far up.
    pub fn moved_by(mut self, base: u64) -> Self {
        self.rows.iter_mut().for_each(|row| row.address = row.address.saturating_add(base));
        self
    }

    pub fn files(&self) -> &[String] {
        &self.files
    }

    pub fn last_line(&self, file: &str) -> Option<u32> {
        Some(self.last_lines[self.files.binary_search_by(|each| each.as_str().cmp(file)).ok()?])
    }

    fn key(&self, row: &Row) -> u64 {
        self.mirrors.key(row.address).0
    }

    /// Of several rows at one address, the last statement counts.
    pub fn stretch_at(&self, address: u64) -> Option<Stretch> {
        let Key(key) = self.mirrors.key(address);
        let next = self.rows.partition_point(|row| self.key(row) <= key);
        let last = self.rows[..next].last().filter(|row| row.line != 0)?;
        let alike = (0..next).rev().take_while(|&index| self.rows[index].address == last.address);
        let index = alike.into_iter().find(|&index| self.rows[index].is_statement).unwrap_or(next - 1);
        let row = &self.rows[index];
        Some(Stretch {
            row: index,
            source: SourceLine { file: self.files[usize::from(row.file)].clone(), line: row.line },
            is_statement: row.is_statement,
            before: key.saturating_sub(self.key(row)),
            after: self.key(self.rows.get(next)?).saturating_sub(key),
        })
    }

    /// The rows that start within this many bytes from an address.
    pub fn rows_from(&self, address: u64, length: u64) -> impl Iterator<Item = &Row> {
        let Key(key) = self.mirrors.key(address);
        let first = self.rows.partition_point(|row| self.key(row) < key);
        let within =
            self.rows[first..].iter().take_while(move |row| self.key(row).wrapping_sub(key) < length);
        within.filter(|row| row.line != 0)
    }

    /// The rows of a file at which a statement begins, in address order.
    pub fn statements(&self, file: usize) -> impl Iterator<Item = &Row> + Clone {
        let rows = self.rows[self.spans[file].clone()].iter();
        rows.filter(move |row| row.is_statement && usize::from(row.file) == file)
    }

    /// This line, or the next one that has code, with every address at which a statement of it begins.
    pub fn addresses_of(&self, file: &str, line: u32) -> Result<(SourceLine, Vec<u64>)> {
        if line == 0 {
            return Err(Error::bad_request("lines are counted from 1"));
        }
        let index = self.find(file).map_err(|error| Error::bad_request(error.detail))?;
        let file = self.files[index].clone();
        let rows = self.statements(index);
        let found = rows.clone().map(|row| row.line).filter(|&other| other >= line).min();
        let line =
            found.ok_or_else(|| Error::bad_request(format!("{file} has no code at or after line {line}")))?;
        Ok((SourceLine { file, line }, rows.filter(|row| row.line == line).map(|row| row.address).collect()))
    }

    /// The index of the file whose path has the longest tail in common with this one.
    pub fn find(&self, path: &str) -> Result<usize> {
        if self.files.is_empty() {
            return Err(Error::not_found(
                "no source lines are known; load or attach an ELF file that was built with -g and without -gz",
            ));
        }
        let wanted = normal_path(path);
        if let Ok(exact) = self.files.binary_search(&wanted) {
            return Ok(exact);
        }
        let fits: Vec<_> = self.files.iter().map(|file| fit(file, &wanted)).collect();
        let best = fits.iter().flatten().max();
        let found: Vec<_> =
            (0..fits.len()).filter(|&file| best.is_some() && fits[file].as_ref() == best).collect();
        match found[..] {
            [only] => Ok(only),
            [first, second, ..] => Err(Error::bad_request(format!(
                "{path:?} could be {} or {}; give more of the path",
                self.files[first], self.files[second]
            ))),
            [] => {
                let hint = suggestion(base_name(&wanted), self.files.iter().map(|file| base_name(file)));
                Err(Error::not_found(format!("the program has no source file {path:?}{hint}")))
            }
        }
    }
}

/// How well a recorded path fits a given one: the names in their common tail, and whether that is
/// all of either. Two absolute paths may differ at the front, as a program is often built elsewhere.
fn fit(recorded: &str, given: &str) -> Option<(usize, bool)> {
    fn names(path: &str) -> impl Iterator<Item = &str> {
        path.rsplit('/').take_while(|name| !matches!(*name, "" | ".."))
    }
    let common = names(recorded).zip(names(given)).take_while(|(ours, theirs)| ours == theirs).count();
    let whole = common == names(recorded).count() || common == names(given).count();
    let absolute = given.starts_with('/') || given.get(1..2) == Some(":");
    (common > 0 && (whole || absolute)).then_some((common, whole))
}

fn base_name(path: &str) -> &str {
    path.rsplit('/').next().unwrap_or(path)
}

/// With forward slashes, and without `.` or any `..` that can be resolved.
pub fn normal_path(path: &str) -> String {
    let mut names = Vec::new();
    for name in path.split(['/', '\\']) {
        match name {
            "" | "." => {}
            ".." if names.last().is_some_and(|&last| last != "..") => drop(names.pop()),
            _ => names.push(name),
        }
    }
    let root = if path.starts_with(['/', '\\']) { "/" } else { "" };
    format!("{root}{}", names.join("/"))
}

#[cfg(test)]
mod tests {
    use decimux_model::ErrorCode;

    use super::*;

    fn table(paths: &[&str]) -> LineTable {
        let numbered = paths.iter().zip(0..).map(|(path, number)| (path.to_string(), number));
        let rows = (0..paths.len() as u16).map(|file| Row::statement(0, file, 1));
        LineTable::new(numbered.collect(), rows.collect(), Mirrors::NONE)
    }

    #[test]
    fn a_file_is_found_by_a_shorter_a_longer_or_a_moved_path() {
        let table = table(&["/build/game/main.c", "/build/tools/main.c", "lib/pad.c"]);
        for (given, recorded) in [
            ("game/main.c", "/build/game/main.c"),
            ("./pad.c", "lib/pad.c"),
            ("/home/me/src/lib/pad.c", "lib/pad.c"),
            ("C:\\src\\tools\\main.c", "/build/tools/main.c"),
        ] {
            assert_eq!(table.files()[table.find(given).unwrap()], recorded);
        }
    }

    #[test]
    fn half_a_name_or_another_folder_is_no_match_and_two_matches_are_an_error() {
        let table = table(&["/build/game/main.c", "/build/tools/main.c"]);
        for given in ["ain.c", "other/main.c", "", "/"] {
            assert_eq!(table.find(given).unwrap_err().code, ErrorCode::NotFound, "{given}");
        }
        assert!(table.find("main.c").unwrap_err().detail.contains("give more of the path"));
    }

    #[test]
    fn paths_are_normalised() {
        assert_eq!(normal_path("/a/./b/../c//d.c"), "/a/c/d.c");
        assert_eq!(normal_path("..\\..\\d.c"), "../../d.c");
    }
}

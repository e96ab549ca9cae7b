//! Names and source lines to addresses, and back.

use std::cmp::Reverse;

use super::lines::LineTable;
use crate::model::{Error, LineAddress, Result, SourceLine, Symbol, parse_number};

/// Comparing two names costs the product of their lengths, so longer ones get no suggestion.
const LONGEST_TYPO: usize = 64;

/// A symbol as the executable defines it.
pub struct Definition {
    pub symbol: Symbol,
    pub global: bool,
    /// `None` for a constant, which is no place in memory.
    pub section_end: Option<u64>,
}

/// The addresses that one symbol describes.
#[derive(Debug)]
struct Extent {
    start: u32,
    end: u64,
    symbol: usize,
}

#[derive(Debug, Default)]
pub struct Symbols {
    symbols: Vec<Symbol>,
    global: Vec<bool>,
    /// Indices of `symbols`, by name and then global first.
    by_name: Vec<usize>,
    /// In address order, one for each start.
    extents: Vec<Extent>,
    lines: LineTable,
}

impl Symbols {
    pub(super) fn new(mut definitions: Vec<Definition>, lines: LineTable) -> Self {
        // Of several names for one address, the most telling comes first.
        definitions.sort_by_key(|Definition { symbol, global, .. }| {
            (symbol.address, Reverse((symbol.size > 0, symbol.function, *global)))
        });
        let extents = extents(&definitions);
        let (symbols, global): (Vec<_>, Vec<_>) =
            definitions.into_iter().map(|definition| (definition.symbol, definition.global)).unzip();
        let mut by_name: Vec<_> = (0..symbols.len()).collect();
        by_name.sort_by_key(|&index| (&symbols[index].name, !global[index]));
        Self { symbols, global, by_name, extents, lines }
    }

    /// The address of `name`, `name+offset` or `file.c:line`.
    pub fn resolve(&self, text: &str) -> Result<u32> {
        let text = text.trim();
        if let Some((file, line)) = text.rsplit_once(':')
            && let Ok(line) = line.parse()
        {
            return self.lines.address_of(file, line);
        }
        let Some((name, offset)) = text.rsplit_once('+') else { return self.address_of(text) };
        let offset = parse_number(offset).ok_or_else(|| {
            Error::bad_request(format!("the offset in {text:?} is not a decimal or 0x number"))
        })?;
        let address = self.address_of(name.trim_end())?;
        u32::try_from(offset)
            .ok()
            .and_then(|offset| address.checked_add(offset))
            .ok_or_else(|| Error::bad_request(format!("{text:?} does not fit in 32 bits")))
    }

    fn address_of(&self, name: &str) -> Result<u32> {
        if self.symbols.is_empty() {
            return Err(Error::bad_request(format!(
                "{name:?} is not a number, and no symbols are known; load or attach an ELF file that has them"
            )));
        }
        let from = self.by_name.partition_point(|&index| self.symbols[index].name.as_str() < name);
        let mut named = self.by_name[from..].iter().take_while(|&&index| self.symbols[index].name == name);
        let Some(&first) = named.next() else {
            let hint = suggestion(name, self.symbols.iter().map(|symbol| symbol.name.as_str()));
            return Err(Error::bad_request(format!("the program has no symbol {name:?}{hint}")));
        };
        let address = self.symbols[first].address;
        match named.map(|&index| self.symbols[index].address).find(|&other| other != address) {
            Some(other) if !self.global[first] => Err(Error::bad_request(format!(
                "several files have their own {name:?}, at {address} and {other}; give the address or file:line"
            ))),
            _ => Ok(address.0),
        }
    }

    /// `name` or `name+0x10`.
    pub fn describe(&self, address: u32) -> Option<String> {
        let extent = self.extents[..self.extents.partition_point(|extent| extent.start <= address)].last()?;
        let name = &self.symbols[extent.symbol].name;
        (u64::from(address) < extent.end).then(|| match address - extent.start {
            0 => name.clone(),
            offset => format!("{name}+{offset:#x}"),
        })
    }

    pub fn line_at(&self, address: u32) -> Option<SourceLine> {
        self.lines.line_at(address)
    }

    /// In address order.
    pub fn all(&self) -> &[Symbol] {
        &self.symbols
    }

    /// The source files that have code, sorted.
    pub fn files(&self) -> &[String] {
        self.lines.files()
    }

    /// The one of `files` that ends in this path, or that this path ends in.
    pub fn find_file(&self, suffix: &str) -> Result<&str> {
        Ok(&self.files()[self.lines.find(suffix)?])
    }

    /// The first address of each line of a file that has code, in line order.
    pub fn lines(&self, file: &str) -> Vec<LineAddress> {
        self.lines.lines(file)
    }

    pub fn has_lines(&self) -> bool {
        !self.files().is_empty()
    }
}

/// A symbol with a size covers that, labels inside it included. One without reaches to the next
/// symbol or the end of its section.
fn extents(definitions: &[Definition]) -> Vec<Extent> {
    let mut extents: Vec<Extent> = Vec::new();
    let mut covered = 0;
    for (index, Definition { symbol, section_end, .. }) in definitions.iter().enumerate() {
        let Some(section_end) = *section_end else { continue };
        let start = symbol.address.0;
        let sized_end = u64::from(start) + u64::from(symbol.size);
        let end = if symbol.size > 0 { sized_end } else { section_end };
        let inside = u64::from(start) < covered && sized_end <= covered;
        if inside || end <= start.into() || extents.last().is_some_and(|last| last.start == start) {
            continue;
        }
        covered = sized_end;
        extents.push(Extent { start, end, symbol: index });
    }
    extents
}

/// The end of an error message: the nearest name, if one is near enough to be what was meant.
pub(super) fn suggestion<'a>(typed: &str, names: impl Iterator<Item = &'a str>) -> String {
    let slack = (typed.len() / 3).clamp(1, 3);
    let lower = typed.to_lowercase();
    names
        .filter(|name| typed.len() <= LONGEST_TYPO && name.len().abs_diff(typed.len()) <= slack)
        .map(|name| (strsim::osa_distance(&lower, &name.to_lowercase()), name))
        .filter(|&(distance, _)| distance <= slack)
        .min()
        .map_or_else(String::new, |(_, name)| format!("; did you mean {name:?}?"))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Address;

    /// Name, address, size and whether it is global; all in one section that ends at 0x200.
    fn symbols(list: &[(&str, u32, u32, bool)]) -> Symbols {
        let define = |&(name, address, size, global): &(&str, u32, u32, bool)| Definition {
            symbol: Symbol { name: name.into(), address: Address(address), size, function: size > 0 },
            global,
            section_end: Some(0x200),
        };
        Symbols::new(list.iter().map(define).collect(), LineTable::default())
    }

    #[test]
    fn an_address_is_described_only_by_a_symbol_that_covers_it() {
        let symbols = symbols(&[
            ("section_start", 0x100, 0, true),
            ("function", 0x100, 0x20, false),
            ("inner_label", 0x110, 0, false),
            ("label", 0x180, 0, true),
        ]);
        let described = [0xfc, 0x100, 0x114, 0x120, 0x1fc, 0x200].map(|address| symbols.describe(address));
        let expected = [None, Some("function"), Some("function+0x14"), None, Some("label+0x7c"), None];
        assert_eq!(described.each_ref().map(Option::as_deref), expected);
        assert_eq!(symbols.resolve("inner_label"), Ok(0x110));
    }

    #[test]
    fn a_global_hides_statics_of_its_name_and_two_statics_are_ambiguous() {
        let symbols = symbols(&[
            ("a", 0x10, 4, false),
            ("a", 0x20, 4, true),
            ("b", 0x30, 4, false),
            ("b", 0x40, 4, false),
        ]);
        assert_eq!(symbols.resolve("a"), Ok(0x20));
        assert!(symbols.resolve("b").unwrap_err().detail.contains("0x00000030 and 0x00000040"));
    }
}

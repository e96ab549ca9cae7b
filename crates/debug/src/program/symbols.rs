//! Names and source lines to addresses, and back.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashSet};

use decimux_arch::{Arch, CopiedCode, Key, Mirrors};
use decimux_model::{Address, Error, LineAddress, Result, SourceLine, Symbol, parse_number, printable};

use super::code::Marks;
use super::lines::{LineTable, Stretch};
use super::names::{demangle, without_parameters};
use crate::sections::Sections;
use crate::source::DebugInfo;
use crate::unwind::Tables;

/// Comparing two names costs the product of their lengths, so longer ones get no suggestion.
const LONGEST_TYPO: usize = 64;
/// A name is repeated for each instruction of a listing, so a longer one is shown cut.
const LONGEST_SHOWN_NAME: usize = 1024;

/// A list tells neither sizes nor sections, so a name in it stands for no more than this.
const LISTED_REACH: u64 = 0x1_0000;

/// A symbol as the executable defines it.
pub struct Definition {
    pub symbol: Symbol,
    pub global: bool,
    /// `None` for a constant, which is no place in memory.
    pub section_end: Option<u64>,
}

impl Definition {
    /// A global of unknown size.
    pub fn new(name: &str, address: Address, function: bool, section_end: Option<u64>) -> Self {
        Self {
            symbol: Symbol { name: printable(name), linkage_name: None, address, size: 0, function },
            global: true,
            section_end,
        }
    }

    /// One of which only the address is known. It counts as code if an instruction could start there.
    pub fn listed(name: &str, address: Address) -> Self {
        Self::new(
            name,
            address,
            address.value.is_multiple_of(2),
            Some(address.value.saturating_add(LISTED_REACH)),
        )
    }
}

/// The addresses that one symbol describes.
#[derive(Debug)]
struct Extent {
    start: Key,
    length: u64,
    symbol: usize,
}

/// A program's names and source lines. Addresses are found through any mirror.
#[derive(Debug, Default)]
pub struct Symbols {
    symbols: Vec<Symbol>,
    global: Vec<bool>,
    /// Indices of `symbols`, by name and then global first.
    by_name: Vec<usize>,
    /// The width of an address.
    address_bits: u32,
    /// In the order of their keys, one for each start.
    extents: Vec<Extent>,
    pub(super) lines: LineTable,
    pub(super) mirrors: Mirrors,
    /// In address order.
    pub(super) marks: Marks,
    pub(super) copied: Option<CopiedCode>,
    /// A code address below this is no address of a byte.
    pub(super) word_addressed_below: u64,
    /// The statements that start where execution cannot stop, in address order, each with its `stop_for`.
    pub(super) bound: Vec<(u64, u64)>,
    pub(super) sections: Sections,
    /// How far up a relocatable module has been loaded.
    pub(super) base: u64,
    pub(crate) debug: DebugInfo,
    pub(crate) unwind: Tables,
}

impl Symbols {
    pub(super) fn new(mut definitions: Vec<Definition>, lines: LineTable, arch: &dyn Arch) -> Self {
        let mirrors = arch.mirrors();
        // Several formats list a symbol twice.
        let mut seen = HashSet::new();
        definitions
            .retain(|Definition { symbol, .. }| seen.insert((symbol.address.value, symbol.name.clone())));
        drop(seen);
        for Definition { symbol, .. } in &mut definitions {
            if let Some(readable) = demangle(&symbol.name) {
                symbol.linkage_name = Some(std::mem::replace(&mut symbol.name, readable));
            }
        }
        let main = definitions.iter().find(|each| each.symbol.name == "main");
        let copied = main.and_then(|main| arch.copied_code(main.symbol.address.value));
        // Of several names for one address, the most telling comes first.
        definitions.sort_by_key(|Definition { symbol, global, .. }| {
            (symbol.address.value, Reverse((symbol.size > 0, symbol.function, *global)))
        });
        let extents = extents(&definitions, mirrors);
        let (symbols, global): (Vec<_>, Vec<_>) =
            definitions.into_iter().map(|definition| (definition.symbol, definition.global)).unzip();
        let mut by_name: Vec<_> = (0..symbols.len()).collect();
        by_name.sort_by_key(|&index| (&symbols[index].name, !global[index]));
        let word_addressed_below = arch.word_addressed_below().unwrap_or(0);
        Self {
            symbols,
            global,
            by_name,
            address_bits: arch.address_bits(),
            extents,
            lines,
            mirrors,
            copied,
            word_addressed_below,
            ..Self::default()
        }
    }

    /// For a file without source lines.
    pub(super) fn of(definitions: Vec<Definition>, arch: &dyn Arch) -> Self {
        Self::new(definitions, LineTable::default(), arch)
    }

    /// The symbol that covers an address, and how far into it that is.
    pub fn covering(&self, address: u64) -> Option<(&Symbol, u64)> {
        let key = self.mirrors.key(address);
        let extent = self.extents[..self.extents.partition_point(|extent| extent.start <= key)].last()?;
        let offset = key.0 - extent.start.0;
        (offset < extent.length).then(|| (&self.symbols[extent.symbol], offset))
    }

    pub fn starts_symbol(&self, address: u64) -> bool {
        self.all().binary_search_by_key(&address, |symbol| symbol.address.value).is_ok()
    }

    /// The symbol and the source line of the instruction at a PC.
    pub fn describe_code(&self, pc: u64) -> (Option<String>, Option<SourceLine>) {
        self.stored_at(pc).map_or((None, None), |address| (self.describe(address), self.line_at(address)))
    }

    /// The address of `name`, `name+offset` or `file.c:line`.
    pub fn resolve(&self, text: &str) -> Result<u64> {
        let text = text.trim();
        if let Some((file, line)) = file_and_line(text) {
            let (_, addresses) = self.lines.addresses_of(file, line)?;
            return Ok(addresses.first().map_or(0, |&address| self.stop_for(address)));
        }
        let Some((name, offset)) = text.rsplit_once('+').filter(|_| self.named(text).is_empty()) else {
            return Ok(self.address_of(text)?.value);
        };
        let offset = parse_number(offset).ok_or_else(|| {
            Error::bad_request(format!("the offset in {text:?} is not a decimal or 0x number"))
        })?;
        let address = self.address_of(name.trim_end())?;
        let bits = address.bits();
        match offset.checked_add(address.value.into()).filter(|sum| sum >> bits == 0) {
            Some(sum) => Ok(sum as u64),
            None => Err(Error::bad_request(format!("{text:?} does not fit in {bits} bits"))),
        }
    }

    /// The indices of the symbols that a name means, globals first. It may be mangled, or lack its parameters.
    pub(super) fn named(&self, name: &str) -> Vec<usize> {
        let readable = demangle(name);
        let wanted = readable.as_deref().unwrap_or(name);
        let from = self.by_name.partition_point(|&index| self.symbols[index].name.as_str() < wanted);
        let alike = self.by_name[from..]
            .iter()
            .copied()
            .take_while(|&index| self.symbols[index].name.starts_with(wanted));
        let with = |fits: &dyn Fn(&Symbol) -> bool| {
            Vec::from_iter(alike.clone().filter(|&index| fits(&self.symbols[index])))
        };
        if readable.is_some() {
            return with(&|symbol| symbol.linkage_name.as_deref() == Some(name));
        }
        let exact = with(&|symbol| symbol.name == name);
        if exact.is_empty() { with(&|symbol| without_parameters(&symbol.name) == name) } else { exact }
    }

    fn address_of(&self, name: &str) -> Result<Address> {
        if self.symbols.is_empty() {
            return Err(Error::bad_request(format!(
                "{name:?} is not a number, and no symbols are known; load or attach an ELF file that has them"
            )));
        }
        let named = self.named(name);
        let Some(&first) = named.first() else {
            let hint = suggestion(name, self.symbols.iter().map(|symbol| without_parameters(&symbol.name)));
            return Err(Error::bad_request(format!("the program has no symbol {name:?}{hint}")));
        };
        let Symbol { address, name: whole, .. } = &self.symbols[first];
        match named.iter().map(|&index| &self.symbols[index]).find(|other| other.address != *address) {
            Some(other) if other.name != *whole => Err(Error::bad_request(format!(
                "{name:?} could be {whole} or {}; give its parameters",
                other.name
            ))),
            Some(other) if !self.global[first] => Err(Error::bad_request(format!(
                "several files have their own {name:?}, at {address} and {}; give the address or file:line",
                other.address
            ))),
            _ => Ok(*address),
        }
    }

    /// `name` or `name+0x10`.
    pub fn describe(&self, address: u64) -> Option<String> {
        let (Symbol { name, .. }, offset) = self.covering(address)?;
        let name = &name[..name.floor_char_boundary(LONGEST_SHOWN_NAME)];
        Some(if offset == 0 { name.to_owned() } else { format!("{name}+{offset:#x}") })
    }

    /// The source line that the instruction at this address belongs to.
    pub fn line_at(&self, address: u64) -> Option<SourceLine> {
        Some(self.lines.stretch_at(address)?.source)
    }

    /// The row of the line table that holds the instruction at a PC.
    pub(crate) fn stretch_at(&self, pc: u64) -> Option<Stretch> {
        self.lines.stretch_at(self.stored_at(pc)?)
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

    /// The first PC of each line of a file that has code, in line order.
    pub fn lines(&self, file: &str) -> Vec<LineAddress> {
        let mut first = BTreeMap::new();
        for row in self.lines.find(file).into_iter().flat_map(|file| self.lines.statements(file)) {
            first.entry(row.line).or_insert(row.address);
        }
        let show = |(line, address)| {
            let address = self.stop_for(address);
            let pc = self.copied.and_then(|copied| copied.pc_of(address)).unwrap_or(address);
            LineAddress { line, address: Address::of_width(pc, self.address_bits) }
        };
        first.into_iter().map(show).collect()
    }

    /// The last line with code of one of `files`. It moves with any line that is added or removed above it.
    pub fn last_line(&self, file: &str) -> Option<u32> {
        self.lines.last_line(file)
    }

    pub fn has_lines(&self) -> bool {
        !self.files().is_empty()
    }
}

/// The parts of `file.c:12`.
pub(super) fn file_and_line(text: &str) -> Option<(&str, u32)> {
    let (file, line) = text.rsplit_once(':')?;
    Some((file, line.parse().ok()?))
}

/// A symbol with a size covers that, labels inside it included. One without reaches to the next
/// symbol or the end of its section.
fn extents(definitions: &[Definition], mirrors: Mirrors) -> Vec<Extent> {
    let mut extents: Vec<Extent> = Vec::new();
    let mut covered = 0;
    for (index, Definition { symbol, section_end, .. }) in definitions.iter().enumerate() {
        let Some(section_end) = *section_end else { continue };
        let start = symbol.address.value;
        let sized_end = start.saturating_add(symbol.size);
        let end = if symbol.size > 0 { sized_end } else { section_end };
        let inside = start < covered && sized_end <= covered;
        if inside || end <= start || extents.last().is_some_and(|last| last.start == mirrors.key(start)) {
            continue;
        }
        covered = sized_end;
        extents.push(Extent { start: mirrors.key(start), length: end - start, symbol: index });
    }
    extents.sort_by_key(|extent| extent.start);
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
    use decimux_model::Address;

    use super::*;

    /// Name, address, size and whether it is global; all in one section that ends at 0x200.
    fn symbols(list: &[(&str, u64, u64, bool)]) -> Symbols {
        let define = |&(name, address, size, global): &(&str, u64, u64, bool)| Definition {
            symbol: Symbol {
                name: name.into(),
                linkage_name: None,
                address: Address::new(address),
                size,
                function: size > 0,
            },
            global,
            section_end: Some(0x200),
        };
        Symbols::of(list.iter().map(define).collect(), &decimux_arch::arm::Arm::default())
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

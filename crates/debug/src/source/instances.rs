//! The copies of functions, and the blocks within them.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError};

use decimux_model::SourceLine;

use super::dwarf::{Die, base_name, canonical, without_arguments};
use crate::program::Symbols;

/// How many functions' blocks are remembered. Stepping stays within a few.
const REMEMBERED_FUNCTIONS: usize = 1024;
/// Far more than any compiler nests.
const DEEPEST_BLOCK: usize = 256;
/// Far more than the blocks of any one function have.
const MOST_RANGES: usize = 1 << 18;

/// One copy of a function's code: its own, or a call that was inlined. Its addresses are those of the target.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Instance {
    /// It tells two instances apart.
    pub id: u64,
    /// With its namespaces and classes, and without parameters.
    pub name: String,
    pub entry: u64,
    pub ranges: Vec<Range<u64>>,
    pub is_inlined: bool,
    /// For an inlined call, where that is written. The file is spelt as in `Symbols::files`.
    pub call: Option<SourceLine>,
    /// The line at which the function is declared.
    pub declared: Option<SourceLine>,
    /// Its variables have location lists, which are right from its first instruction on, as in GCC's optimised code.
    pub is_tracked: bool,
}

/// The linked ranges of a function's blocks and inlined calls, outer ones first, each with its entry's id.
type Blocks = Arc<[(Range<u64>, usize)]>;

/// The blocks of the functions that were looked at lately.
#[derive(Debug, Default)]
pub struct BlockCache(Mutex<HashMap<usize, Blocks>>);

impl BlockCache {
    fn of(&self, function: &Die) -> Blocks {
        let mut cache = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if cache.len() > REMEMBERED_FUNCTIONS {
            cache.clear();
        }
        let read = || {
            let blocks =
                function.descendants(&[gimli::DW_TAG_lexical_block, gimli::DW_TAG_inlined_subroutine]);
            // A local class's methods lie within the function's entry, and are no part of it.
            let own = blocks.filter(|block| outward(block).last().as_ref() == Some(function));
            let ranges =
                own.flat_map(|block| block.ranges().into_iter().map(move |range| (range, block.id())));
            ranges.take(MOST_RANGES).collect()
        };
        cache.entry(function.id()).or_insert_with(read).clone()
    }
}

/// The instances that hold a PC, innermost first. Only the last is not inlined.
pub fn instances_at(symbols: &Symbols, pc: u64) -> Vec<Instance> {
    blocks_at(symbols, pc)
        .iter()
        .filter(|die| is_instance(die))
        .filter_map(|die| describe(symbols, die))
        .collect()
}

/// Every instance of the functions that a name means. Leading namespaces and template arguments may be left out.
pub fn instances_named(symbols: &Symbols, name: &str) -> Vec<Instance> {
    let name = name.trim();
    let (is_absolute, name) = name.strip_prefix("::").map_or((false, name), |rest| (true, rest));
    let is_meant = |die: &Die| {
        let Some(full) = die.written_name() else { return false };
        spellings(&full).iter().any(|spelling| match spelling.strip_suffix(&squeezed(name)) {
            Some(scopes) => scopes.is_empty() || (scopes.ends_with("::") && !is_absolute),
            None => false,
        })
    };
    let copies = symbols.debug.index.code_named(name).filter(|die| is_in_program(symbols, die));
    let mut instances: Vec<_> = copies.filter(is_meant).filter_map(|die| describe(symbols, &die)).collect();
    instances.sort_by_key(|instance| (instance.entry, instance.id));
    instances
}

/// The ways to write a function's name: in full, without its own template arguments, and without any.
pub fn spellings(full: &str) -> [String; 3] {
    let plain = without_arguments(full);
    let base = base_name(full);
    let own = full.rfind(&format!("{base}<")).map_or(full, |at| &full[..at + base.len()]);
    [full, own, &plain].map(squeezed)
}

fn squeezed(name: &str) -> String {
    canonical(&name.replace("(anonymous namespace)::", ""))
}

/// Whether an instance's code was linked. Of the units that each describe one inline function, the first counts.
pub fn is_in_program(symbols: &Symbols, instance: &Die) -> bool {
    outward(instance).last().is_some_and(|function| {
        let start = function.ranges().first().map(|range| range.start);
        start.and_then(|start| function_at(symbols, start)) == Some(function)
    })
}

/// The blocks and instances that hold a PC, innermost first. The last is the function.
pub fn blocks_at(symbols: &Symbols, pc: u64) -> Vec<Die> {
    let innermost = || {
        let address = symbols.linked(pc)?;
        let function = function_at(symbols, address)?;
        match symbols.debug.blocks.of(&function).iter().rfind(|(range, _)| range.contains(&address)) {
            Some(&(_, id)) => symbols.debug.index.dwarf.die(id),
            None => Some(function),
        }
    };
    innermost().iter().flat_map(outward).collect()
}

/// The innermost block at a PC that declares something, as the id of its entry.
pub fn block_at(symbols: &Symbols, pc: u64) -> Option<u64> {
    let declares =
        |die: &&Die| is_instance(die) || die.children().any(|child| child.tag == gimli::DW_TAG_variable);
    blocks_at(symbols, pc).iter().find(declares).map(|die| die.id() as u64)
}

/// A block without code cannot be the innermost, but it may lie on the way out.
pub fn is_instance(die: &Die) -> bool {
    matches!(die.tag, gimli::DW_TAG_subprogram | gimli::DW_TAG_inlined_subroutine) && entry(die).is_some()
}

/// A block, and those around it as far as its function.
fn outward(block: &Die) -> impl Iterator<Item = Die> + use<> {
    let outer = |die: &Die| if die.tag == gimli::DW_TAG_subprogram { None } else { die.parent() };
    std::iter::successors(Some(block.clone()), outer).take(DEEPEST_BLOCK)
}

/// The function at a linked address.
pub fn function_at(symbols: &Symbols, address: u64) -> Option<Die> {
    symbols.linked(symbols.loaded(address))?;
    symbols
        .debug
        .index
        .functions_at(address)
        .find(|function| function.ranges().iter().all(|range| is_linked(symbols, function, range.start)))
}

/// Whether a function or a variable is really at its address. Only a symbol tells that of address 0.
pub fn is_linked(symbols: &Symbols, die: &Die, address: u64) -> bool {
    if !die.may_be_discarded(address) {
        return true;
    }
    // Clones and the static variables of functions have a suffix.
    symbols_at(symbols, address)
        .filter_map(|symbol| symbol.split('.').next())
        .any(|symbol| is_symbol_of(die, symbol))
}

/// GCC does not tell the mangled name of what is private to a file, but that holds the plain name after its length.
fn is_symbol_of(die: &Die, symbol: &str) -> bool {
    let holds = |name: String| {
        symbol == name || symbol.starts_with("_Z") && symbol.contains(&format!("{}{name}", name.len()))
    };
    die.linkage_name().map_or_else(|| die.name().is_some_and(holds), |name| symbol == name)
}

/// The linker's names for a linked address.
fn symbols_at(symbols: &Symbols, address: u64) -> impl Iterator<Item = &str> {
    let address = symbols.loaded(address);
    let all = symbols.all();
    let from = all[all.partition_point(|symbol| symbol.address.value < address)..].iter();
    let there = from.take_while(move |symbol| symbol.address.value == address);
    there.map(|symbol| symbol.linkage_name.as_deref().unwrap_or(&symbol.name))
}

/// The linked address at which an instance is entered.
pub fn entry(die: &Die) -> Option<u64> {
    let ranges = die.ranges();
    let first = ranges.first()?.start;
    let relative = || first.checked_add(die.number(gimli::DW_AT_entry_pc)?);
    let stated = die.address(gimli::DW_AT_entry_pc).or_else(relative);
    Some(stated.filter(|entry| ranges.iter().any(|range| range.contains(entry))).unwrap_or(first))
}

fn describe(symbols: &Symbols, die: &Die) -> Option<Instance> {
    let entry = symbols.loaded(entry(die)?);
    let symbol = || symbols.covering(entry).map(|(symbol, _)| symbol.name.clone());
    let loaded = |range: &Range<u64>| symbols.loaded(range.start)..symbols.loaded(range.end);
    Some(Instance {
        id: die.id() as u64,
        name: die.full_name().or_else(symbol).unwrap_or_else(|| format!("{entry:#x}")),
        entry,
        ranges: die.ranges().iter().map(loaded).collect(),
        is_inlined: die.tag == gimli::DW_TAG_inlined_subroutine,
        call: die.source_line(gimli::DW_AT_call_file, gimli::DW_AT_call_line),
        declared: die.source_line(gimli::DW_AT_decl_file, gimli::DW_AT_decl_line),
        is_tracked: die.is_tracked(),
    })
}

/// Whether it is the function itself, and no clone or split-off part. Those share its entries, and have other symbols.
pub fn is_original(symbols: &Symbols, function: &Die) -> bool {
    let is_own = |symbol: &str| !symbol.contains('.') && is_symbol_of(function, symbol);
    entry(function).is_some_and(|entry| symbols_at(symbols, entry).any(is_own))
}

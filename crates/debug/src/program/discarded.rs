//! Telling the rows of code at address 0 from those of functions that the linker has discarded.
//!
//! A linker leaves such a function's rows in the line table, as if it were at 0. That matters where real code is there.

use gimli::{self, AttributeValue, UnitRef};

use super::dwarf::Reader;
use super::lines::Row;
use super::symbols::Definition;

/// The rows that claim address 0.
pub struct Claims<'a> {
    /// The symbols that are there.
    symbols: Vec<&'a Definition>,
    sequences: Vec<Vec<Row>>,
}

fn end_of(sequence: &[Row]) -> u64 {
    sequence.iter().map(|row| row.address).max().unwrap_or(0)
}

impl<'a> Claims<'a> {
    pub fn new(definitions: &'a [Definition]) -> Self {
        let is_at_zero = |each: &&Definition| each.symbol.address.value == 0 && each.section_end.is_some();
        Self { symbols: definitions.iter().filter(is_at_zero).collect(), sequences: Vec::new() }
    }

    /// Takes those of a unit's sequences that its own account of its functions does not rule out.
    pub fn add(&mut self, unit: UnitRef<Reader>, mut sequences: Vec<Vec<Row>>) {
        let functions = if sequences.is_empty() || self.symbols.is_empty() {
            Vec::new()
        } else {
            functions_at_zero(unit)
        };
        let is_linked = |(name, size): &(Option<String>, u64)| {
            self.symbols.iter().any(|Definition { symbol, .. }| match name {
                Some(name) => symbol.name.split('.').next() == Some(name),
                None => symbol.size == *size,
            })
        };
        let (linked, discarded): (Vec<_>, Vec<_>) = functions.into_iter().partition(is_linked);
        sequences.retain(|sequence| {
            let has_its_size = |(_, size): &(Option<String>, u64)| *size == end_of(sequence);
            discarded.is_empty()
                || linked.iter().any(has_its_size)
                || (!linked.is_empty() && !discarded.iter().any(has_its_size))
        });
        self.sequences.append(&mut sequences);
    }

    /// The one sequence that fits below `limit`, where other rows begin. In doubt there is none.
    pub fn settle(mut self, limit: u64) -> Vec<Row> {
        self.sequences.retain(|sequence| end_of(sequence) <= limit);
        if self.sequences.len() > 1 {
            let is_boundary = |end| end == limit || self.symbols.iter().any(|each| each.symbol.size == end);
            self.sequences.retain(|sequence| is_boundary(end_of(sequence)));
        }
        self.sequences.pop().filter(|_| self.sequences.is_empty()).unwrap_or_default()
    }
}

/// The name, if its entry has one, and the size of each function that the unit places at 0.
fn functions_at_zero(unit: UnitRef<Reader>) -> Vec<(Option<String>, u64)> {
    let mut functions = Vec::new();
    let mut entries = unit.entries();
    while let Ok(Some(entry)) = entries.next_dfs() {
        let start = entry.attr_value(gimli::DW_AT_low_pc).and_then(|start| unit.attr_address(start).ok()?);
        if entry.tag() == gimli::DW_TAG_subprogram && start == Some(0) {
            let name =
                entry.attr_value(gimli::DW_AT_linkage_name).or_else(|| entry.attr_value(gimli::DW_AT_name));
            let name =
                name.and_then(|name| unit.attr_string(name).ok()).map(|name| name.to_string_lossy().into());
            let size = entry.attr_value(gimli::DW_AT_high_pc).and_then(|end| match end {
                AttributeValue::Addr(end) => Some(end),
                size => size.udata_value(),
            });
            functions.push((name, size.unwrap_or(0)));
        }
    }
    functions
}

//! The names that a function's blocks declare.

use std::collections::{HashMap, HashSet};

use super::Wanted;
use crate::source::dwarf::{Die, Key};
use crate::source::scope::Scope;

/// A block without code of its own only groups entries.
const DEEPEST_GROUP: usize = 8;

/// What a block declares, in the order of the source.
///
/// A copy of a function leaves out the entries that are the same in all copies, such as its static variables.
pub fn declared_in(block: &Die) -> Vec<Die> {
    let own = flattened(block, DEEPEST_GROUP);
    let Some(origin) = block.follow(gimli::DW_AT_abstract_origin) else { return own };
    let mut copies: HashMap<_, _> =
        own.iter().filter_map(|die| Some((die.follow(gimli::DW_AT_abstract_origin)?.id(), die))).collect();
    let inherited = origin.children().flat_map(unpacked);
    let mut all: Vec<_> = inherited.map(|die| copies.remove(&die.id()).cloned().unwrap_or(die)).collect();
    let placed: HashSet<_> = all.iter().map(Die::id).collect();
    all.extend(own.iter().filter(|die| !placed.contains(&die.id())).cloned());
    all
}

fn flattened(block: &Die, depth: usize) -> Vec<Die> {
    let is_group = |die: &Die| {
        die.tag == gimli::DW_TAG_lexical_block
            && !die.has(gimli::DW_AT_low_pc)
            && !die.has(gimli::DW_AT_ranges)
    };
    let entries =
        |die: Die| if depth > 0 && is_group(&die) { flattened(&die, depth - 1) } else { unpacked(die) };
    block.children().flat_map(entries).collect()
}

/// GCC groups the parameters of a variadic template.
fn unpacked(die: Die) -> Vec<Die> {
    if die.tag == gimli::DW_TAG_GNU_formal_parameter_pack { die.children().collect() } else { vec![die] }
}

/// Of several in one block, the one that has a place counts.
pub fn named_in(block: &Die, name: &str, wanted: Wanted) -> Option<Die> {
    let key = Key::ROOT.child(name);
    let with_enumerators = |die: Die| {
        let enumerators: Vec<_> = if die.is_plain_enum() { die.children().collect() } else { Vec::new() };
        enumerators.into_iter().chain([die])
    };
    let entries = declared_in(block).into_iter().flat_map(with_enumerators);
    let found = entries.filter(|die| {
        die.tag != gimli::DW_TAG_subprogram && wanted.accepts(die) && die.key_within(Key::ROOT) == key
    });
    found.max_by_key(Die::has_value)
}

impl Scope<'_> {
    /// What the innermost block that declares a name means by it.
    pub(super) fn in_blocks(&self, name: &str, wanted: Wanted) -> Vec<Die> {
        self.blocks.iter().find_map(|block| named_in(block, name, wanted)).into_iter().collect()
    }

    /// The arguments and then the locals, outer blocks first. One that another hides is left out.
    pub fn locals(&self) -> Vec<(String, Die)> {
        let mut seen = HashSet::new();
        let mut locals = Vec::new();
        for block in &self.blocks {
            let is_variable =
                |die: &Die| matches!(die.tag, gimli::DW_TAG_variable | gimli::DW_TAG_formal_parameter);
            let variables = declared_in(block).into_iter().filter(is_variable);
            let named: Vec<_> = variables.filter_map(|die| Some((die.name()?, die))).collect();
            let placed: HashSet<_> =
                named.iter().filter(|(_, die)| die.has_value()).map(|(name, _)| name.clone()).collect();
            let counts = |(name, die): &(String, Die)| {
                (die.has_value() || !placed.contains(name)) && seen.insert(name.clone())
            };
            locals.extend(named.into_iter().rev().filter(counts));
        }
        // Clang keeps the length of a variable array in a variable of its own.
        locals.retain(|(name, die)| !die.has(gimli::DW_AT_declaration) && !name.starts_with("__vla_expr"));
        locals.reverse();
        locals.sort_by_key(|(_, die)| die.tag != gimli::DW_TAG_formal_parameter);
        locals
    }
}

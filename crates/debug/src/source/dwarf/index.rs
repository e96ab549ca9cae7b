//! Which entry has a name, and which function an address. One pass at the start finds both.

use std::collections::{HashMap, HashSet};
use std::ops::Range;
use std::sync::Arc;

use super::die::{Die, Language};
use super::names::{Key, base_name, shown};
use super::units::Dwarf;

/// A name that stands for more entries than this is ambiguous anyway.
const MOST_NAMESAKES: usize = 256;
/// Each enclosing inline namespace or plain enum may be left out of a name.
const MOST_SPELLINGS: usize = 4;

/// Functions may share a list of ranges, so the file's size does not bound their sum.
const MOST_RANGES: usize = 4 << 20;
/// Globals are sorted by this much of their names.
const SORTED_BYTES: usize = 96;

/// What a name in the index stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Meaning {
    /// A variable, its declaration or an enumerator.
    Value,
    Type,
    Namespace,
    /// A copy of a function's code, under the name without scopes and template arguments.
    Code,
    /// A function that has code of its own, under the name without its template arguments.
    Function,
    /// A variable in some scope, under the name without that scope.
    Scoped,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Name {
    key: Key,
    meaning: Meaning,
    id: u32,
}

#[derive(Debug)]
pub struct Index {
    pub dwarf: Arc<Dwarf>,
    /// Sorted. What several units repeat from one header is here once.
    names: Vec<Name>,
    /// The functions' linked addresses, in order.
    code: Vec<(Range<u64>, u32)>,
    /// The variables that have a place, by name.
    pub globals: Vec<u32>,
    /// Each unit's source file, and its first entry.
    pub units: Vec<(String, u32)>,
}

impl Index {
    pub fn new(dwarf: Arc<Dwarf>) -> Self {
        let mut names = Vec::new();
        let mut code = Vec::new();
        let mut globals = Vec::new();
        let mut units = Vec::new();
        let mut repeated = HashSet::new();
        for root in dwarf.roots() {
            units.extend(unit_path(&root).map(|path| (path, root.id() as u32)));
            scoped_names(&root, &mut |name, die| {
                let is_new = likeness(die).is_none_or(|like| repeated.insert((name.key, name.meaning, like)));
                names.extend(is_new.then_some(name));
                if name.meaning == Meaning::Value && is_listed(die) {
                    let start = |full: String| full[..full.floor_char_boundary(SORTED_BYTES)].to_owned();
                    globals.extend(die.full_name().map(|full| (start(full), name.id)));
                }
            });
            let mut keys = HashMap::new();
            for die in root.descendants(&[gimli::DW_TAG_subprogram, gimli::DW_TAG_inlined_subroutine]) {
                if !die.has(gimli::DW_AT_low_pc) && !die.has(gimli::DW_AT_ranges) {
                    continue;
                }
                let id = die.id() as u32;
                let origin = die.follow(gimli::DW_AT_abstract_origin).unwrap_or_else(|| die.clone());
                let key = keys.entry(origin.id()).or_insert_with(|| Some(code_key(&origin.name()?)));
                names.extend(key.map(|key| Name { key, meaning: Meaning::Code, id }));
                if die.tag == gimli::DW_TAG_subprogram && code.len() < MOST_RANGES {
                    names.extend(function_key(&die).map(|key| Name { key, meaning: Meaning::Function, id }));
                    code.extend(die.ranges().into_iter().map(|range| (range, id)));
                }
            }
        }
        dwarf.close_units();
        names.sort_unstable();
        names.shrink_to_fit();
        code.sort_by_key(|(range, _)| range.start);
        // Rust describes its vtables as variables, with such names.
        globals.retain(|(name, _)| !name.starts_with('<'));
        globals.sort_unstable();
        globals.dedup();
        Self { dwarf, names, code, globals: globals.into_iter().map(|(_, id)| id).collect(), units }
    }

    pub fn die(&self, id: u32) -> Option<Die> {
        self.dwarf.die(id as usize)
    }

    pub fn find(&self, key: Key, meaning: Meaning) -> impl Iterator<Item = Die> {
        matching(&self.names, key, meaning).take(MOST_NAMESAKES).filter_map(|id| self.die(id))
    }

    /// The same within the unit of an entry.
    pub fn find_near(&self, near: &Die, key: Key, meaning: Meaning) -> Vec<Die> {
        let names = near.unit.names.get_or_init(|| {
            let mut names = Vec::new();
            if let Some(root) = near.root() {
                scoped_names(&root, &mut |name, _| names.push(name));
            }
            names.sort_unstable();
            names
        });
        matching(names, key, meaning).take(MOST_NAMESAKES).filter_map(|id| self.die(id)).collect()
    }

    /// The copies of every function whose name ends as this one does.
    pub fn code_named(&self, name: &str) -> impl Iterator<Item = Die> {
        matching(&self.names, code_key(name), Meaning::Code).filter_map(|id| self.die(id))
    }

    /// The functions of a name in a scope, and perhaps some of that name in others.
    pub fn functions_named(&self, scope: Key, name: &str) -> impl Iterator<Item = Die> {
        let keys = [scope, Key::UNKNOWN].map(|scope| scope.child(&base_name(name)));
        keys.into_iter().flat_map(|key| self.find(key, Meaning::Function))
    }

    /// The functions that claim a linked address and start last. Discarded ones may be among them.
    pub fn functions_at(&self, address: u64) -> impl Iterator<Item = Die> {
        let below = &self.code[..self.code.partition_point(|(range, _)| range.start <= address)];
        let start = below.last().map_or(0, |(range, _)| range.start);
        let last = &below[below.partition_point(|(range, _)| range.start < start)..];
        last.iter().filter(move |(range, _)| range.contains(&address)).filter_map(|&(_, id)| self.die(id))
    }
}

/// After link-time optimisation a function is declared in another unit, and going through all of those would be slow.
fn function_key(die: &Die) -> Option<Key> {
    let scope = if die.declaration().shares_unit_with(die) { die.scope_key() } else { Key::UNKNOWN };
    Some(scope.child(&base_name(&die.name()?)))
}

fn code_key(name: &str) -> Key {
    Key::ROOT.child(&base_name(name))
}

fn matching(names: &[Name], key: Key, meaning: Meaning) -> impl Iterator<Item = u32> {
    let from = names.partition_point(|name| (name.key, name.meaning) < (key, meaning));
    names[from..]
        .iter()
        .take_while(move |name| (name.key, name.meaning) == (key, meaning))
        .map(|name| name.id)
}

fn unit_path(root: &Die) -> Option<String> {
    let name = shown(root.text(gimli::DW_AT_name)?);
    let directory = root.text(gimli::DW_AT_comp_dir).filter(|_| !name.starts_with('/')).map(shown);
    Some(directory.map_or_else(|| name.clone(), |directory| format!("{directory}/{name}")).replace('\\', "/"))
}

fn is_listed(die: &Die) -> bool {
    die.has(gimli::DW_AT_location) && !die.fixed_address().is_some_and(|at| die.may_be_discarded(at))
}

/// Entries of one name with the same likeness are taken to come from one header. `None` if it is unique.
fn likeness(die: &Die) -> Option<(u16, Option<i128>, Option<u64>)> {
    if die.has(gimli::DW_AT_location) {
        return die.fixed_address().map(|address| (die.tag.0, None, Some(address)));
    }
    let constant = die.integer(gimli::DW_AT_const_value);
    Some(match die.tag {
        gimli::DW_TAG_namespace => (die.tag.0, None, None),
        _ if constant.is_some() => (die.tag.0, constant, None),
        _ if die.has(gimli::DW_AT_const_value) => return None,
        _ => (die.tag.0, die.integer(gimli::DW_AT_byte_size), die.number(gimli::DW_AT_decl_line)),
    })
}

/// Reports each name that a unit declares outside functions.
fn scoped_names(root: &Die, report: &mut dyn FnMut(Name, &Die)) {
    let outline = root.outline();
    let is_c = root.language() == Language::C;
    // Each open scope has the position where it ends, and the keys by which it can be named.
    let mut scopes = vec![(outline.len(), vec![Key::ROOT])];
    let mut position = 1;
    while let Some(node) = outline.get(position) {
        while scopes.last().is_some_and(|(end, _)| *end <= position) {
            scopes.pop();
        }
        let here = position;
        position = node.end as usize;
        let meaning = match node.tag {
            gimli::DW_TAG_variable | gimli::DW_TAG_enumerator => Meaning::Value,
            gimli::DW_TAG_member if !is_c && root.at(node).has(gimli::DW_AT_declaration) => Meaning::Value,
            gimli::DW_TAG_namespace => Meaning::Namespace,
            gimli::DW_TAG_structure_type
            | gimli::DW_TAG_class_type
            | gimli::DW_TAG_union_type
            | gimli::DW_TAG_enumeration_type
            | gimli::DW_TAG_typedef
            | gimli::DW_TAG_base_type => Meaning::Type,
            _ => continue,
        };
        let die = root.at(node);
        let Some((_, around)) = scopes.last() else { break };
        let elsewhere = die.origins().nth(1).map(|_| vec![die.scope_key()]);
        let around = elsewhere.as_ref().unwrap_or(around);
        let named = die.follow(gimli::DW_AT_signature).unwrap_or_else(|| die.clone());
        let mut keys: Vec<_> = around.iter().map(|&scope| named.key_within(scope)).collect();
        let has_name = keys != *around;
        if has_name {
            let id = die.id() as u32;
            keys.iter().for_each(|&key| report(Name { key, meaning, id }, &die));
            if around[0] != Key::ROOT && die.has(gimli::DW_AT_location) {
                report(Name { key: die.key_within(Key::ROOT), meaning: Meaning::Scoped, id }, &die);
            }
        }
        if position > here + 1 {
            if is_c {
                keys = vec![Key::ROOT];
            } else if has_name && (die.is_plain_enum() || die.has(gimli::DW_AT_export_symbols)) {
                keys.extend(around);
                keys.truncate(MOST_SPELLINGS);
            }
            scopes.push((position, keys));
            position = here + 1;
        }
    }
}

//! What a name means at a place in the program.

mod locals;
mod namespaces;

use std::fmt;

use decimux_model::{Error, Result};

use super::dwarf::{Die, Key, Meaning};
use super::instances::{entry, is_linked};
use super::scope::Scope;
use super::types::Type;
use super::values::{Absent, Place, Value};

/// A name as a user wrote it.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Path {
    /// As in `'file.c'::name`.
    pub file: Option<String>,
    /// As in `::name`.
    pub is_absolute: bool,
    /// Outermost first.
    pub scopes: Vec<String>,
    pub name: String,
}

impl Path {
    pub fn is_plain(&self) -> bool {
        self.file.is_none() && !self.is_absolute && self.scopes.is_empty()
    }

    /// The path of the scope that its name is in.
    pub fn parent(&self) -> Option<Self> {
        let mut parent = self.clone();
        parent.name = parent.scopes.pop()?;
        Some(parent)
    }
}

impl fmt::Display for Path {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        self.scopes.iter().try_for_each(|scope| write!(out, "{scope}::"))?;
        out.write_str(&self.name)
    }
}

pub enum Named {
    Value(Value),
    /// The address of a symbol that DWARF does not describe.
    Untyped(u64),
}

/// The kinds of entry that a search is for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Wanted {
    Value,
    Type,
    /// As after `struct` or `enum`.
    Tag,
    /// What may stand before `::`.
    Scope,
}

impl Wanted {
    fn meanings(self) -> &'static [Meaning] {
        match self {
            Self::Value => &[Meaning::Value],
            Self::Type | Self::Tag => &[Meaning::Type],
            Self::Scope => &[Meaning::Namespace, Meaning::Type],
        }
    }

    fn accepts(self, die: &Die) -> bool {
        match die.tag {
            gimli::DW_TAG_variable
            | gimli::DW_TAG_formal_parameter
            | gimli::DW_TAG_member
            | gimli::DW_TAG_enumerator => self == Self::Value,
            gimli::DW_TAG_subprogram => matches!(self, Self::Value | Self::Scope),
            gimli::DW_TAG_namespace => self == Self::Scope,
            gimli::DW_TAG_typedef | gimli::DW_TAG_base_type => matches!(self, Self::Type | Self::Scope),
            tag => self != Self::Value && (die.is_record() || tag == gimli::DW_TAG_enumeration_type),
        }
    }
}

fn is_external(die: &Die) -> bool {
    die.with(gimli::DW_AT_external).is_some()
}

/// Keeps those that are better, if there are any.
fn prefer(candidates: &mut Vec<Die>, is_better: impl Fn(&Die) -> bool) {
    if candidates.iter().any(&is_better) {
        candidates.retain(is_better);
    }
}

fn ambiguous(path: &Path, candidates: &[Die]) -> Error {
    let place = |die: &Die| {
        let at = die.source_line(gimli::DW_AT_decl_file, gimli::DW_AT_decl_line)?;
        Some(format!("{}:{}", at.file, at.line))
    };
    let places: Vec<_> = candidates.iter().take(3).filter_map(place).collect();
    let places = if places.is_empty() { String::new() } else { format!(" ({})", places.join(", ")) };
    Error::bad_request(format!(
        "\"{path}\" is ambiguous: the program has {} of that name{places}; give its scope, or write 'file.c'::{path}",
        candidates.len()
    ))
}

impl Scope<'_> {
    pub fn value_named(&self, path: &Path) -> Result<Named> {
        if let Some(value) = self.described_value(path)? {
            return Ok(Named::Value(value));
        }
        let symbols = self.context.symbols;
        let name = path.to_string();
        let elsewhere: Vec<_> = self.index().find(Key::ROOT.child(&name), Meaning::Scoped).collect();
        if path.file.is_none()
            && let Some(symbol) = symbols
                .all()
                .iter()
                .find(|symbol| symbol.name == name || symbol.linkage_name.as_ref() == Some(&name))
        {
            let address = symbols.resolve(&name)?;
            // A variable in a namespace may have a symbol without it, as with `extern "C"` or `no_mangle`.
            let is_there = |die: &&Die| die.fixed_address().map(|at| symbols.loaded(at)) == Some(address);
            return Ok(match elsewhere.iter().find(is_there) {
                Some(die) => Named::Value(self.variable(die)),
                None if symbol.function && symbol.size > 0 => {
                    Named::Value(Value::new(Type::function(), Ok(Place::Memory(address))))
                }
                None => Named::Untyped(address),
            });
        }
        let others: Vec<_> = elsewhere.iter().take(3).filter_map(Die::written_name).collect();
        let hint = match &path.file {
            Some(file) => format!(" in {file:?}"),
            None if !others.is_empty() => format!(" in scope; did you mean {}?", others.join(" or ")),
            None if symbols.all().is_empty() => {
                "; no symbols are known, so load or attach an ELF file".into()
            }
            None if self.pc.is_none() && self.stopped().is_err() => {
                " among the globals; locals need a stopped core".into()
            }
            None => " in scope".into(),
        };
        Err(Error::bad_request(format!("there is no variable {name:?}{hint}")))
    }

    /// What DWARF has under a name.
    pub fn described_value(&self, path: &Path) -> Result<Option<Value>> {
        let is_local = path.is_plain() && !self.in_blocks(&path.name, Wanted::Value).is_empty();
        if !is_local && let Some(member) = self.member_of_this(path)? {
            return Ok(Some(member));
        }
        let Some(die) = self.entry_named(path)? else { return Ok(None) };
        Ok(Some(match die.tag {
            gimli::DW_TAG_enumerator => {
                let of = die.parent().map_or_else(Type::int, |parent| self.read_type(&parent));
                let bits = die.integer(gimli::DW_AT_const_value).ok_or_else(Absent::damaged);
                self.scalar(of, bits.map(|bits| bits as u128))
            }
            gimli::DW_TAG_subprogram => {
                let address = entry(&die).map(|address| self.context.symbols.loaded(address));
                Value::new(self.read_type(&die), address.map(Place::Memory).ok_or(Absent::OptimisedOut))
            }
            _ if is_local && !die.has(gimli::DW_AT_declaration) => self.local_variable(&die),
            _ => self.global_variable(&die),
        }))
    }

    /// The variable, enumerator or function that a name means, leaving the members of `this` aside.
    pub fn entry_named(&self, path: &Path) -> Result<Option<Die>> {
        let mut found: Vec<_> =
            self.search(path, Wanted::Value)?.iter().map(|die| self.definition(die)).collect();
        found.sort_by_key(Die::id);
        found.dedup();
        prefer(&mut found, |die| !die.has(gimli::DW_AT_declaration) || die.has_value());
        prefer(&mut found, |die| !self.is_discarded(die));
        prefer(&mut found, is_external);
        let has_place = |die: &Die| die.has_value() || die.tag == gimli::DW_TAG_subprogram;
        let is_same = |one: &Die, other: &Die| {
            one.fixed_address().is_some_and(|address| other.fixed_address() == Some(address))
                || one
                    .integer(gimli::DW_AT_const_value)
                    .is_some_and(|value| other.integer(gimli::DW_AT_const_value) == Some(value))
                || !has_place(one) && !has_place(other)
        };
        found.dedup_by(|one, other| is_same(one, other));
        if found.len() > 1 { Err(ambiguous(path, &found)) } else { Ok(found.pop()) }
    }

    pub fn type_named(&self, path: &Path, wanted: Wanted) -> Result<Option<Type>> {
        let mut found = self.search(path, wanted)?;
        prefer(&mut found, |die| die.tag == gimli::DW_TAG_typedef);
        prefer(&mut found, |die| !die.has(gimli::DW_AT_declaration));
        // Units may spell one type in different ways, such as through other typedefs.
        let likeness = |die: &Die| {
            let of = self.read_type(die);
            let line = of.record().and_then(|record| record.number(gimli::DW_AT_decl_line));
            (std::mem::discriminant(&of.kind), of.is_signed(), of.size.ok(), line)
        };
        found.dedup_by(|one, other| likeness(one) == likeness(other));
        if found.len() > 1 {
            Err(ambiguous(path, &found))
        } else {
            Ok(found.pop().map(|die| self.read_type(&die)))
        }
    }

    fn is_discarded(&self, die: &Die) -> bool {
        die.fixed_address().is_some_and(|address| !is_linked(self.context.symbols, die, address))
    }

    /// The entry that has the place of a variable, which another unit may define.
    fn definition(&self, die: &Die) -> Die {
        let is_variable = matches!(die.tag, gimli::DW_TAG_variable | gimli::DW_TAG_member);
        if !is_variable || die.has_value() && !self.is_discarded(die) {
            return die.clone();
        }
        let declaration = die.declaration();
        let mut others = self.index().find(die.key(), Meaning::Value).filter(|other| {
            other.has_value()
                && !self.is_discarded(other)
                && (other.declaration() == declaration || is_external(die) && is_external(other))
        });
        let first = others.next();
        // A weak definition stays in the DWARF after another has replaced it.
        let Some(second) = others.next() else { return first.unwrap_or_else(|| die.clone()) };
        let symbol = self.symbol_of(die);
        let is_linked =
            |other: &Die| other.fixed_address().map(|at| self.context.symbols.loaded(at)) == symbol;
        first.into_iter().chain([second]).chain(others).find(is_linked).unwrap_or_else(|| die.clone())
    }

    fn symbol_of(&self, die: &Die) -> Option<u64> {
        self.context.symbols.resolve(&die.linkage_name().or_else(|| die.full_name())?).ok()
    }

    /// A variable outside functions, by any entry for it. One that is only declared is found by its symbol.
    pub fn global_variable(&self, die: &Die) -> Value {
        let die = self.definition(die);
        let is_declared = die.origins().all(|origin| !origin.has_value()) && is_external(&die);
        match is_declared.then(|| self.symbol_of(&die)).flatten() {
            Some(address) => Value::new(self.type_of(&die), Ok(Place::Memory(address))),
            None => self.variable(&die),
        }
    }

    /// After link-time optimisation, the place of a function's static variable is in another unit.
    pub fn local_variable(&self, die: &Die) -> Value {
        self.variable(&self.definition(die))
    }

    fn member_of_this(&self, path: &Path) -> Result<Option<Value>> {
        if path.file.is_some() || path.is_absolute {
            return Ok(None);
        }
        let this = self.in_blocks("this", Wanted::Value).pop();
        let mut this =
            this.filter(|die| die.language() == super::dwarf::Language::Cpp).map(|die| self.variable(&die));
        // A lambda's own `this` has the captures, and among them that of the method around it.
        for _ in 0..2 {
            let Some(pointer) = this else { break };
            let Some(class) = pointer.of.pointee() else { break };
            let object = self.target(&pointer, class);
            if let Some(member) = self.qualified_member(&object, path)? {
                return Ok(Some(member));
            }
            this = self.member_named(&object, "this")?;
        }
        Ok(None)
    }

    /// A member of an object, which may be named with its base, as in `Entity::id`.
    pub fn qualified_member(&self, object: &Value, path: &Path) -> Result<Option<Value>> {
        let Some(class) = path.parent() else { return self.member_named(object, &path.name) };
        let class = self.type_named(&class, Wanted::Type)?;
        let Some(class) = class.as_ref().and_then(Type::record) else { return Ok(None) };
        match &self.bases_of_class(object, class)?[..] {
            [] => Ok(None),
            [base] => self.member_named(base, &path.name),
            _ => Err(Error::bad_request(format!("\"{path}\" is ambiguous: the object has that base twice"))),
        }
    }
}

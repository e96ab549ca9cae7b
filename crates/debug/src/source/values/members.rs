//! The members of structs, unions and classes.

use std::rc::Rc;

use decimux_model::{Error, Result};
use gimli::AttributeValue;

use super::{Absent, Known, Place, Value};
use crate::source::dwarf::{Die, Language};
use crate::source::scope::Scope;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Base,
    Field,
    Static,
}

#[derive(Clone)]
pub struct Member {
    pub role: Role,
    /// A base class has none.
    pub name: Option<String>,
    /// The anonymous structs and unions that it lies in, and then its own entry.
    path: Vec<Die>,
}

impl Member {
    /// Rust names the fields of a tuple `__0`, `__1` and so on.
    pub fn number(&self) -> Option<u32> {
        self.path.last().filter(|die| die.language() == Language::Rust)?;
        self.name.as_ref()?.strip_prefix("__")?.parse().ok()
    }
}

fn role(die: &Die) -> Option<Role> {
    match die.tag {
        gimli::DW_TAG_inheritance => Some(Role::Base),
        gimli::DW_TAG_member if !die.has(gimli::DW_AT_declaration) => Some(Role::Field),
        gimli::DW_TAG_member | gimli::DW_TAG_variable => Some(Role::Static),
        _ => None,
    }
}

impl Scope<'_> {
    /// Those of an anonymous member count as the record's own. The pointer to the vtable is left out.
    pub fn members(&self, record: &Die) -> Known<Rc<[Member]>> {
        if let Some(known) = self.members.borrow().get(&record.id()) {
            return Ok(known.clone());
        }
        let members: Rc<[Member]> = self.read_members(record)?.into();
        self.members.borrow_mut().insert(record.id(), members.clone());
        Ok(members)
    }

    fn read_members(&self, record: &Die) -> Known<Vec<Member>> {
        let mut members = Vec::new();
        for die in record.children() {
            let Some(role) = role(&die) else { continue };
            self.spend(1)?;
            let name = die.name();
            match &name {
                Some(name) if name.starts_with("_vptr") && die.has(gimli::DW_AT_artificial) => {}
                None if role != Role::Base => {
                    let Some(inner) = self.type_of(&die).record().cloned() else { continue };
                    for mut member in self.nested(|| self.read_members(&inner))? {
                        member.path.insert(0, die.clone());
                        members.push(member);
                    }
                }
                _ => members.push(Member { role, name, path: vec![die] }),
            }
        }
        Ok(members)
    }

    pub fn member(&self, whole: &Value, member: &Member) -> Value {
        match (member.role, member.path.last()) {
            (Role::Static, Some(die)) => self.global_variable(die),
            _ => member.path.iter().fold(whole.clone(), |outer, die| self.field(&outer, die)),
        }
    }

    /// A field or a base class, by its entry.
    pub fn field(&self, whole: &Value, die: &Die) -> Value {
        let of = self.type_of(die);
        let location = gimli::DW_AT_data_member_location;
        let bytes = match die.get(location) {
            None => 0,
            Some(AttributeValue::Exprloc(code)) => {
                let mut operations = code.operations(die.encoding());
                match (operations.next(), operations.next(), &whole.place) {
                    // That is how DWARF 2 gives every offset.
                    (Ok(Some(gimli::Operation::PlusConstant { value })), Ok(None), _) => value.into(),
                    // A virtual base is found through the vtable.
                    (.., Place::Memory(address)) => {
                        return Value::new(of, self.compute(die, code.0, Some(*address)).map(Place::Memory));
                    }
                    _ => {
                        let why = Absent::because("a virtual base can only be found in memory");
                        return Value::new(of, Err(whole.absence().unwrap_or(why)));
                    }
                }
            }
            // gimli takes a constant of four bytes for a list before DWARF 4.
            Some(AttributeValue::LocationListsRef(offset)) => offset.0 as i128,
            Some(_) => match die.integer(location) {
                Some(bytes) => i128::from(bytes as i64),
                None => return Value::new(of, Err(Absent::damaged())),
            },
        };
        let width = die.number(gimli::DW_AT_bit_size);
        if width.is_some_and(|width| !(1..=128).contains(&width) || !of.is_integral()) {
            return Value::new(of, Err(Absent::damaged()));
        }
        let within = match die.integer(gimli::DW_AT_bit_offset).map(|bits| i128::from(bits as i64)) {
            None => die.number(gimli::DW_AT_data_bit_offset).unwrap_or(0).into(),
            // The older attribute counts from the most significant bit of the field's storage.
            Some(from_top) if self.big_endian() => from_top,
            Some(from_top) => {
                let storage = die.number(gimli::DW_AT_byte_size).unwrap_or((of.bits() / 8).into());
                i128::from(storage) * 8 - from_top - i128::from(width.unwrap_or(0))
            }
        };
        Value { width: width.map(|width| width as u32), ..self.part(whole, of, Ok(bytes * 8 + within)) }
    }

    /// A member of a record or of one of its bases.
    pub fn member_named(&self, whole: &Value, name: &str) -> Result<Option<Value>> {
        let mut found = self.members_named(whole, name, None)?;
        let virtual_bases: Vec<_> = found.iter().flat_map(|each| each.hides.clone()).collect();
        found.retain(|each| each.shared.is_none_or(|base| !virtual_bases.contains(&base)));
        found.dedup_by(|one, other| {
            one.id == other.id && (one.is_static || one.shared.is_some() && one.shared == other.shared)
        });
        if found.len() > 1 {
            return Err(Error::bad_request(format!(
                "several bases of {} have a member {name:?}; name the base, as in Base::{name}",
                self.type_name(&whole.of)
            )));
        }
        Ok(found.pop().map(|each| each.value))
    }

    /// `shared` is the virtual base that `whole` lies in.
    fn members_named(&self, whole: &Value, name: &str, shared: Option<usize>) -> Known<Vec<Found>> {
        let Some(record) = whole.of.record() else { return Ok(Vec::new()) };
        let members = self.members(record)?;
        let is_meant = |member: &&Member| {
            member.name.as_deref() == Some(name)
                || member.number().is_some_and(|number| name.parse() == Ok(number))
        };
        if let Some(member) = members.iter().find(is_meant) {
            return Ok(vec![Found {
                value: self.member(whole, member),
                id: member.path.last().map_or(0, Die::id),
                is_static: member.role == Role::Static,
                shared,
                hides: self.virtual_bases(record)?,
            }]);
        }
        let mut found = Vec::new();
        for die in record.children_tagged(gimli::DW_TAG_inheritance) {
            let base = self.field(whole, &die);
            let shared =
                if die.has(gimli::DW_AT_virtuality) { base.of.record().map(Die::id) } else { shared };
            found.extend(self.nested(|| self.members_named(&base, name, shared))?);
        }
        Ok(found)
    }

    fn virtual_bases(&self, record: &Die) -> Known<Vec<usize>> {
        let mut ids = Vec::new();
        for die in record.children_tagged(gimli::DW_TAG_inheritance) {
            let Some(base) = self.type_of(&die).record().cloned() else { continue };
            ids.extend(die.has(gimli::DW_AT_virtuality).then(|| base.id()));
            ids.extend(self.nested(|| self.virtual_bases(&base))?);
        }
        Ok(ids)
    }
}

/// One of the members that a name may mean.
struct Found {
    value: Value,
    id: usize,
    is_static: bool,
    /// The virtual base that it lies in, of which an object has only one.
    shared: Option<usize>,
    /// The virtual bases whose members of that name it hides.
    hides: Vec<usize>,
}

//! One pass over the DWARF entries, which keeps the types, functions and variables.

use std::collections::HashMap;
use std::ops::Range;

use decimux_model::printable;
use gimli::constants::*;
use gimli::{self, AttributeValue, DwAt};

use super::{Bits, DebugInfo, Expression, Function, Kind, Location, Member, Reader, Type, TypeId, Variable};

/// A definition refers to its abstract instance, and that to its declaration.
const MOST_ORIGINS: usize = 4;

/// What the entries below another add to.
#[derive(Clone)]
enum Parent {
    Unit,
    /// A function by its index, and the block within it.
    Code(usize, Vec<Range<u64>>),
    Type(TypeId),
    /// An array's last dimension so far.
    Dimension(TypeId),
    Nothing,
}

struct Declaration {
    name: Option<String>,
    type_id: Option<TypeId>,
    origin: Option<usize>,
}

struct Entry<'a, 'b> {
    unit: gimli::UnitRef<'b, Reader<'a>>,
    raw: &'b gimli::DebuggingInformationEntry<Reader<'a>>,
}

struct Collector<'a> {
    info: &'a mut DebugInfo,
    declarations: HashMap<usize, Declaration>,
}

pub(super) fn collect(dwarf: &gimli::Dwarf<Reader>, info: &mut DebugInfo) {
    let mut collector = Collector { info, declarations: HashMap::new() };
    let mut headers = dwarf.units();
    while let Ok(Some(header)) = headers.next() {
        let Ok(unit) = dwarf.unit(header) else { continue };
        let mut entries = unit.entries();
        let mut parents = Vec::new();
        while let Ok(Some(raw)) = entries.next_dfs() {
            parents.truncate(raw.depth().try_into().unwrap_or(0));
            let entry = Entry { unit: unit.unit_ref(dwarf), raw };
            let role = collector.add(&entry, parents.last_mut().unwrap_or(&mut Parent::Unit));
            parents.push(role.unwrap_or(Parent::Nothing));
        }
    }
    let Collector { info, declarations } = collector;
    let lists = info.functions.iter_mut().map(|function| &mut function.variables).chain([&mut info.globals]);
    for variables in lists {
        variables.retain_mut(|variable| {
            let chain =
                std::iter::successors(declarations.get(&variable.id), |each| declarations.get(&each.origin?));
            let mut chain = chain.take(MOST_ORIGINS);
            variable.type_id = chain.clone().find_map(|each| each.type_id);
            variable.name = chain.find_map(|each| each.name.clone()).unwrap_or_default();
            !variable.name.is_empty()
        });
    }
    info.globals.sort_by(|one, other| one.name.cmp(&other.name));
}

impl Collector<'_> {
    fn add(&mut self, entry: &Entry, parent: &mut Parent) -> Option<Parent> {
        let kind = match entry.raw.tag() {
            gimli::DW_TAG_compile_unit | gimli::DW_TAG_partial_unit | gimli::DW_TAG_namespace => {
                return Some(Parent::Unit);
            }
            gimli::DW_TAG_subprogram => {
                let code = Some(entry.ranges()).filter(|code| !code.is_empty())?;
                let frame_base = entry.location(DW_AT_frame_base);
                self.info.functions.push(Function { code, frame_base, variables: Vec::new() });
                return Some(Parent::Code(self.info.functions.len() - 1, Vec::new()));
            }
            gimli::DW_TAG_lexical_block | gimli::DW_TAG_inlined_subroutine => {
                let (Parent::Code(function, outer), ranges) = (parent, entry.ranges()) else { return None };
                return Some(Parent::Code(*function, if ranges.is_empty() { outer.clone() } else { ranges }));
            }
            gimli::DW_TAG_variable | gimli::DW_TAG_formal_parameter => {
                return self.add_variable(entry, parent);
            }
            gimli::DW_TAG_member | gimli::DW_TAG_inheritance | gimli::DW_TAG_enumerator => {
                return self.add_part(entry, parent);
            }
            gimli::DW_TAG_subrange_type => return self.add_dimension(entry, parent),
            gimli::DW_TAG_base_type => match entry.raw.attr_value(DW_AT_encoding)? {
                AttributeValue::Encoding(encoding) => Kind::Base(encoding),
                _ => return None,
            },
            gimli::DW_TAG_pointer_type
            | gimli::DW_TAG_reference_type
            | gimli::DW_TAG_rvalue_reference_type => Kind::Pointer,
            gimli::DW_TAG_structure_type => Kind::Record("struct", Vec::new()),
            gimli::DW_TAG_class_type => Kind::Record("class", Vec::new()),
            gimli::DW_TAG_union_type => Kind::Record("union", Vec::new()),
            gimli::DW_TAG_enumeration_type => Kind::Enum(Vec::new()),
            gimli::DW_TAG_array_type => Kind::Array(None),
            gimli::DW_TAG_typedef | gimli::DW_TAG_restrict_type | gimli::DW_TAG_atomic_type => {
                Kind::Alias("")
            }
            gimli::DW_TAG_const_type => Kind::Alias("const"),
            gimli::DW_TAG_volatile_type => Kind::Alias("volatile"),
            gimli::DW_TAG_subroutine_type => Kind::Function,
            _ => return None,
        };
        let id = entry.id();
        let size = entry.number(DW_AT_byte_size);
        self.info
            .types
            .insert(id, Type { name: entry.name(), size, inner: entry.reference(DW_AT_type), kind });
        Some(Parent::Type(id))
    }

    fn add_variable(&mut self, entry: &Entry, parent: &Parent) -> Option<Parent> {
        let origin = entry.reference(DW_AT_abstract_origin).or(entry.reference(DW_AT_specification));
        let id = entry.id();
        let type_id = entry.reference(DW_AT_type);
        self.declarations.insert(id, Declaration { name: entry.name(), type_id, origin });
        let constant = entry.raw.attr_value(DW_AT_const_value).and_then(|value| match value {
            AttributeValue::Block(bytes) => Some(bytes.to_vec()),
            _ => Some(self.info.bytes_of(signed(value)? as u128, 8)),
        });
        let (variables, block) = match parent {
            Parent::Unit if constant.is_some() || entry.raw.has_attr(DW_AT_location) => {
                (&mut self.info.globals, Vec::new())
            }
            Parent::Code(function, block) if !entry.raw.has_attr(DW_AT_declaration) => {
                (&mut self.info.functions[*function].variables, block.clone())
            }
            _ => return None,
        };
        // Those of an inlined call count among the caller's locals.
        let is_argument = entry.raw.tag() == DW_TAG_formal_parameter && block.is_empty();
        let location = constant.map_or_else(|| entry.location(DW_AT_location), Location::Constant);
        variables.push(Variable { name: String::new(), is_argument, id, type_id, location, block });
        None
    }

    fn add_part(&mut self, entry: &Entry, parent: &Parent) -> Option<Parent> {
        let Parent::Type(id) = parent else { return None };
        match &mut self.info.types.get_mut(id)?.kind {
            Kind::Enum(names) => {
                names.push((signed(entry.raw.attr_value(DW_AT_const_value)?)?, entry.name()?))
            }
            Kind::Record(_, members) if !entry.raw.has_attr(DW_AT_declaration) => {
                members.push(entry.member(self.info.big_endian)?);
            }
            _ => {}
        }
        None
    }

    /// An array of several dimensions becomes an array of arrays.
    fn add_dimension(&mut self, entry: &Entry, parent: &mut Parent) -> Option<Parent> {
        let count = entry.number(DW_AT_count).or_else(|| entry.number(DW_AT_upper_bound)?.checked_add(1));
        match *parent {
            Parent::Type(id) => {
                self.info.types.get_mut(&id)?.kind = Kind::Array(count);
                *parent = Parent::Dimension(id);
            }
            Parent::Dimension(outer) => {
                let inner = self.info.types.get_mut(&outer)?.inner.replace(entry.id());
                self.info
                    .types
                    .insert(entry.id(), Type { name: None, size: None, inner, kind: Kind::Array(count) });
                *parent = Parent::Dimension(entry.id());
            }
            _ => {}
        }
        None
    }
}

/// Compilers use a signed form for a negative number, so the others have no sign.
fn signed(value: AttributeValue<Reader>) -> Option<i64> {
    value.udata_value().map(|value| value as i64).or(value.sdata_value())
}

impl Entry<'_, '_> {
    fn id(&self) -> usize {
        self.unit.header.offset().0 + self.raw.offset().0
    }

    fn name(&self) -> Option<String> {
        Some(printable(&self.unit.attr_string(self.raw.attr_value(DW_AT_name)?).ok()?.to_string_lossy()))
    }

    fn number(&self, name: DwAt) -> Option<u32> {
        self.raw.attr(name)?.udata_value()?.try_into().ok()
    }

    fn reference(&self, name: DwAt) -> Option<usize> {
        match self.raw.attr_value(name)? {
            AttributeValue::UnitRef(offset) => self.unit.header.offset().0.checked_add(offset.0),
            AttributeValue::DebugInfoRef(offset) => Some(offset.0),
            _ => None,
        }
    }

    fn ranges(&self) -> Vec<Range<u64>> {
        let Ok(mut ranges) = self.unit.die_ranges(self.raw) else { return Vec::new() };
        std::iter::from_fn(|| ranges.next().ok().flatten()).map(|range| range.begin..range.end).collect()
    }

    fn location(&self, name: DwAt) -> Location {
        let owned = |code: gimli::Expression<Reader>| Expression {
            bytes: code.0.to_vec(),
            encoding: self.unit.encoding(),
        };
        let value = self.raw.attr_value(name);
        if let Some(code) = value.and_then(|value| value.exprloc_value()) {
            return Location::Fixed(owned(code));
        }
        let mut list = value.and_then(|value| self.unit.attr_locations(value).ok().flatten());
        let entries = std::iter::from_fn(|| list.as_mut()?.next().ok().flatten());
        Location::Moving(entries.map(|each| (each.range.begin..each.range.end, owned(each.data))).collect())
    }

    fn member(&self, big_endian: bool) -> Option<Member> {
        let offset = match self.raw.attr_value(DW_AT_data_member_location) {
            None => 0,
            // DWARF 2 gives an expression that adds the offset.
            Some(AttributeValue::Exprloc(code)) => {
                match code.operations(self.unit.encoding()).next().ok()?? {
                    gimli::Operation::PlusConstant { value } => value.try_into().ok()?,
                    _ => return None,
                }
            }
            Some(_) => self.number(DW_AT_data_member_location)?,
        };
        let member = Member { name: self.name(), type_id: self.reference(DW_AT_type), offset, bits: None };
        let Some(count) = self.number(DW_AT_bit_size) else { return Some(member) };
        // The older attribute counts from the most significant bit of the field's storage.
        let start = match self.number(DW_AT_bit_offset) {
            None => self.number(DW_AT_data_bit_offset).unwrap_or(0),
            Some(from_top) if big_endian => from_top,
            Some(from_top) => {
                self.number(DW_AT_byte_size)?.checked_mul(8)?.checked_sub(from_top)?.checked_sub(count)?
            }
        };
        let bits = Some(Bits { start: start % 8, count: (1..=64).contains(&count).then_some(count)? });
        Some(Member { offset: offset.checked_add(start / 8)?, bits, ..member })
    }
}

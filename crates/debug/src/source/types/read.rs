//! Reading a type from its entries. Members are left until they are needed.

use gimli::AttributeValue;

use super::{Kind, Name, Type};
use crate::source::dwarf::{Die, Language, Meaning};
use crate::source::scope::Scope;
use crate::source::values::{Absent, Known};

const MOST_DIMENSIONS: usize = 16;
/// Types are cached, so a chain of them can grow beyond the depth of any one reading.
const DEEPEST_TYPE: usize = 64;

fn unsupported() -> Absent {
    Absent::because("its type is of a kind that is not supported")
}

impl Scope<'_> {
    /// The type of a variable or a member, or the one that another type is made from.
    pub fn type_of(&self, die: &Die) -> Type {
        let Some(typed) = die.with(gimli::DW_AT_type) else { return Type::void() };
        match typed.follow(gimli::DW_AT_type) {
            Some(entry) => self.read_type(&entry),
            None => Type::opaque(Absent::damaged()),
        }
    }

    pub fn read_type(&self, die: &Die) -> Type {
        if let Some(known) = self.types.borrow().get(&die.id()) {
            return known.clone();
        }
        let read = self.nested(|| self.build(die)).and_then(|read| {
            let chain = std::iter::successors(Some(&read), |outer| outer.inner());
            if chain.count() > DEEPEST_TYPE { Err(Absent::damaged()) } else { Ok(read) }
        });
        let read = read.unwrap_or_else(Type::opaque);
        // A dry run leaves the lengths of variable arrays unknown.
        if !self.is_dry() {
            self.types.borrow_mut().insert(die.id(), read.clone());
        }
        read
    }

    fn build(&self, die: &Die) -> Known<Type> {
        if let Some(definition) = die.follow(gimli::DW_AT_signature) {
            return Ok(self.read_type(&definition));
        }
        let name = if die.has(gimli::DW_AT_name) { Name::Of(die.clone()) } else { Name::None };
        let stated = die.number(gimli::DW_AT_byte_size);
        let pointer_size = stated.unwrap_or(die.encoding().address_size.into());
        let inner = || self.type_of(die);
        let (kind, size) = match die.tag {
            gimli::DW_TAG_typedef => return Ok(Type { name, qualifiers: "", ..inner() }),
            gimli::DW_TAG_const_type => return Ok(inner().qualified(true, false)),
            gimli::DW_TAG_volatile_type => return Ok(inner().qualified(false, true)),
            gimli::DW_TAG_restrict_type | gimli::DW_TAG_atomic_type => return Ok(inner()),
            gimli::DW_TAG_array_type => return self.array_type(die),
            gimli::DW_TAG_base_type => {
                let size = stated.ok_or_else(Absent::damaged)?;
                (self.base_kind(die, size).unwrap_or_else(Kind::Opaque), Ok(size))
            }
            gimli::DW_TAG_pointer_type
                if die.text(gimli::DW_AT_name).is_some_and(|name| name.starts_with(b"&")) =>
            {
                (Kind::Reference(inner().into()), Ok(pointer_size))
            }
            gimli::DW_TAG_pointer_type => (Kind::Pointer(inner().into()), Ok(pointer_size)),
            gimli::DW_TAG_reference_type | gimli::DW_TAG_rvalue_reference_type => {
                let name = if die.tag == gimli::DW_TAG_reference_type { "&" } else { "&&" };
                return Ok(Type {
                    name: Name::Builtin(name),
                    ..Type::unnamed(Kind::Reference(inner().into()), Ok(pointer_size))
                });
            }
            // That is how C++ describes the type of `nullptr`.
            gimli::DW_TAG_unspecified_type if die.language() == Language::Cpp => {
                (Kind::Pointer(Type::void().into()), Ok(pointer_size))
            }
            gimli::DW_TAG_ptr_to_member_type => {
                let class = die.follow(gimli::DW_AT_containing_type).ok_or_else(Absent::damaged)?;
                let member = inner();
                let words = if matches!(member.kind, Kind::Function(_)) { 2 } else { 1 };
                let size = stated.unwrap_or(words * self.pointer_size());
                (Kind::MemberPointer(self.completed(&class), member.into()), Ok(size))
            }
            gimli::DW_TAG_subroutine_type | gimli::DW_TAG_subprogram => {
                return Ok(Type::unnamed(Kind::Function(Some(die.clone())), Ok(1)));
            }
            gimli::DW_TAG_enumeration_type => self.enum_type(&self.completed(die)),
            _ if die.is_record() => {
                let die = self.completed(die);
                let size = die.number(gimli::DW_AT_byte_size);
                (Kind::Record(die), size.ok_or_else(|| Absent::because("its type is incomplete")))
            }
            _ => (Kind::Opaque(unsupported()), stated.ok_or_else(unsupported)),
        };
        Ok(Type { kind, size, name, qualifiers: "", language: die.language() })
    }

    fn base_kind(&self, die: &Die, size: u64) -> Known<Kind> {
        let Some(AttributeValue::Encoding(encoding)) = die.get(gimli::DW_AT_encoding) else {
            return Err(Absent::damaged());
        };
        if let Some(AttributeValue::Endianity(order)) = die.get(gimli::DW_AT_endianity)
            && order != gimli::DW_END_default
            && (order == gimli::DW_END_big) != self.big_endian()
        {
            return Err(Absent::because("its type has a byte order of its own"));
        }
        let is_wide = die.text(gimli::DW_AT_name) == Some(b"wchar_t");
        Ok(match (encoding, size) {
            // Rust's `()` has no size.
            (_, 0) => Kind::Void,
            (gimli::DW_ATE_float, 4 | 8) => Kind::Float,
            (gimli::DW_ATE_float, _) => {
                return Err(Absent::because(format!("floats of {size} bytes are not supported")));
            }
            (gimli::DW_ATE_complex_float, 8 | 16) => Kind::Complex,
            (gimli::DW_ATE_signed | gimli::DW_ATE_unsigned, ..=4) if is_wide => {
                Kind::Character { signed: encoding == gimli::DW_ATE_signed }
            }
            (gimli::DW_ATE_signed, ..=16) => Kind::Integer { signed: true },
            (gimli::DW_ATE_unsigned | gimli::DW_ATE_address, ..=16) => Kind::Integer { signed: false },
            (gimli::DW_ATE_signed_char, ..=4) => Kind::Character { signed: true },
            (gimli::DW_ATE_unsigned_char | gimli::DW_ATE_UTF, ..=4) => Kind::Character { signed: false },
            (gimli::DW_ATE_boolean, ..=8) => Kind::Bool,
            _ => return Err(unsupported()),
        })
    }

    fn enum_type(&self, die: &Die) -> (Kind, Known<u64>) {
        let underlying = die.has(gimli::DW_AT_type).then(|| self.type_of(die));
        let is_negative = |each: Die| each.integer(gimli::DW_AT_const_value).is_some_and(i128::is_negative);
        let signed = underlying.as_ref().map_or_else(|| die.children().any(is_negative), Type::is_signed);
        let size = die.number(gimli::DW_AT_byte_size).or(underlying.and_then(|each| each.size.ok()));
        let size = size.filter(|size| (1..=16).contains(size));
        (
            Kind::Enum { die: die.clone(), signed },
            size.ok_or_else(|| Absent::because("its type is incomplete")),
        )
    }

    /// The definition of a type that is only declared here, if the program has just one.
    pub fn completed(&self, die: &Die) -> Die {
        if let Some(definition) = die.follow(gimli::DW_AT_signature) {
            return definition;
        }
        if !die.has(gimli::DW_AT_declaration) || !die.has(gimli::DW_AT_name) {
            return die.clone();
        }
        let mut definitions = self.index().find(die.key(), Meaning::Type).filter(|other| {
            (other.tag == die.tag || other.is_record() && die.is_record())
                && other.has(gimli::DW_AT_byte_size)
                && !other.has(gimli::DW_AT_declaration)
        });
        definitions.next().filter(|_| definitions.next().is_none()).unwrap_or_else(|| die.clone())
    }

    fn array_type(&self, die: &Die) -> Known<Type> {
        let dimensions: Vec<_> = die.children_tagged(gimli::DW_TAG_subrange_type).collect();
        let is_strided = |each: &Die| each.has(gimli::DW_AT_byte_stride) || each.has(gimli::DW_AT_bit_stride);
        if dimensions.len() > MOST_DIMENSIONS || dimensions.iter().chain([die]).any(is_strided) {
            return Err(unsupported());
        }
        let element = Type { language: die.language(), ..self.type_of(die) };
        if dimensions.is_empty() {
            return Ok(element.array(None));
        }
        Ok(dimensions.iter().rev().fold(element, |inner, each| inner.array(self.length_of(each))))
    }

    fn length_of(&self, dimension: &Die) -> Option<Known<u64>> {
        if let Some(count) = self.bound(dimension, gimli::DW_AT_count) {
            return Some(count);
        }
        let first = dimension.number(gimli::DW_AT_lower_bound).unwrap_or(0);
        let last = self.bound(dimension, gimli::DW_AT_upper_bound)?;
        // An empty array ends at -1.
        Some(last.map(|last| last.wrapping_sub(first).wrapping_add(1) & self.context.arch.last_address()))
    }

    fn bound(&self, dimension: &Die, name: gimli::DwAt) -> Option<Known<u64>> {
        Some(match dimension.get(name)? {
            AttributeValue::Exprloc(code) => self.compute(dimension, code.0, None),
            AttributeValue::Block(code) => self.compute(dimension, code, None),
            AttributeValue::UnitRef(_) | AttributeValue::DebugInfoRef(_) => {
                let variable = self.variable(&self.concrete(dimension.follow(name)?));
                self.bits(&variable).map(|bound| bound as u64)
            }
            _ => Ok(dimension.integer(name)? as u64),
        })
    }
}

impl Type {
    /// A qualifier of an array is one of its elements.
    pub fn qualified(self, is_const: bool, is_volatile: bool) -> Self {
        if let (Kind::Array(element, length), Name::None) = (&self.kind, &self.name) {
            let element = Self::clone(element).qualified(is_const, is_volatile);
            return Self { kind: Kind::Array(element.into(), length.clone()), ..self };
        }
        let is_const = is_const || self.qualifiers.contains("const");
        let is_volatile = is_volatile || self.qualifiers.contains("volatile");
        let all = ["", "const ", "volatile ", "const volatile "];
        Self { qualifiers: all[usize::from(is_const) + 2 * usize::from(is_volatile)], ..self }
    }

    fn inner(&self) -> Option<&Self> {
        match &self.kind {
            Kind::Pointer(inner)
            | Kind::Reference(inner)
            | Kind::Array(inner, _)
            | Kind::MemberPointer(_, inner) => Some(inner),
            _ => None,
        }
    }
}

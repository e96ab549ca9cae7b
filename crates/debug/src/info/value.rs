//! A typed piece of the program's data, and the ways from one to another.

use decimux_model::{Error, Result, parse_number};
use gimli::{DW_ATE_boolean, DW_ATE_float, DW_ATE_signed, DW_ATE_signed_char};

use super::{Bits, DebugInfo, Kind, Member, Memory, Type, TypeId};

/// Damaged types may refer to themselves.
pub(super) const DEEPEST_TYPE: usize = 32;
const WIDEST_SCALAR: usize = 16;

/// With neither an address nor bytes, it has been optimised out.
#[derive(Clone, Default)]
pub struct Value {
    pub(super) type_id: Option<TypeId>,
    pub address: Option<u32>,
    /// Its bytes, if they have been read or are in no memory.
    pub(super) bytes: Option<Vec<u8>>,
    /// The register that holds all of it.
    pub register: Option<usize>,
    pub(super) bits: Option<Bits>,
}

impl Value {
    /// For keeping, since memory may change.
    pub fn unread(self) -> Self {
        Self { bytes: self.bytes.filter(|_| self.address.is_none()), ..self }
    }

    pub(super) fn part(&self, type_id: Option<TypeId>, offset: u32) -> Self {
        let address = self.address.map(|address| address.wrapping_add(offset));
        let bytes = self.bytes.as_ref().and_then(|bytes| bytes.get(offset as usize..)).map(<[u8]>::to_vec);
        Self { type_id, address, bytes, ..Self::default() }
    }

    pub(super) fn member(&self, member: &Member) -> Self {
        Self { bits: member.bits, ..self.part(member.type_id, member.offset) }
    }

    pub(super) async fn fetch(&self, length: u32, memory: &impl Memory) -> Result<Vec<u8>> {
        match (self.bytes.as_ref().and_then(|bytes| bytes.get(..length as usize)), self.address) {
            (Some(bytes), _) => Ok(bytes.to_vec()),
            (None, Some(address)) => memory.read(address, length).await,
            (None, None) => Err(Error::not_found("optimised out")),
        }
    }
}

impl DebugInfo {
    pub(super) fn number_in(&self, bytes: &[u8]) -> u128 {
        let add = |number: u128, &byte: &u8| number << 8 | u128::from(byte);
        if self.big_endian { bytes.iter().fold(0, add) } else { bytes.iter().rev().fold(0, add) }
    }

    pub(super) fn bytes_of(&self, number: u128, length: usize) -> Vec<u8> {
        let length = length.min(WIDEST_SCALAR);
        match self.big_endian {
            true => number.to_be_bytes()[WIDEST_SCALAR - length..].to_vec(),
            false => number.to_le_bytes()[..length].to_vec(),
        }
    }

    /// This type, the one that it is made of, and so on.
    pub(super) fn layers(&self, id: Option<TypeId>) -> impl Iterator<Item = &Type> {
        let get = |id: Option<TypeId>| self.types.get(&id?);
        std::iter::successors(get(id), move |outer| get(outer.inner)).take(DEEPEST_TYPE)
    }

    /// Without typedefs and qualifiers.
    pub(super) fn bare(&self, id: Option<TypeId>) -> Option<&Type> {
        self.layers(id).find(|layer| !matches!(layer.kind, Kind::Alias(_)))
    }

    pub(super) fn size_of(&self, id: Option<TypeId>) -> Option<u32> {
        let mut count = 1_u32;
        for layer in self.layers(id) {
            match layer.kind {
                Kind::Alias(_) => {}
                Kind::Array(length) => count = count.checked_mul(length?)?,
                Kind::Pointer => return count.checked_mul(layer.size.unwrap_or(4)),
                _ => return count.checked_mul(layer.size?),
            }
        }
        None
    }

    /// The bytes that hold a scalar, and the position of its lowest bit in them and its width.
    fn span_of(&self, value: &Value) -> Result<(u32, u32, u32)> {
        let is_scalar = |bare: &Type| matches!(bare.kind, Kind::Base(_) | Kind::Pointer | Kind::Enum(_));
        match (
            value.bits,
            self.size_of(value.type_id).filter(|_| self.bare(value.type_id).is_some_and(is_scalar)),
        ) {
            (Some(Bits { start, count }), _) => {
                let size = (start + count).div_ceil(8);
                Ok((size, if self.big_endian { 8 * size - start - count } else { start }, count))
            }
            (None, Some(size @ 1..=16)) => Ok((size, 0, 8 * size)),
            _ => Err(Error::bad_request("it is no number or pointer")),
        }
    }

    /// An integer, or the bits of another scalar. It is negative only if its type has a sign.
    pub(super) async fn scalar(&self, value: &Value, memory: &impl Memory) -> Result<i128> {
        let (size, lowest, width) = self.span_of(value)?;
        let top = self.number_in(&value.fetch(size, memory).await?) >> lowest << (128 - width);
        let is_signed = self.bare(value.type_id).is_some_and(|bare| match &bare.kind {
            Kind::Base(encoding) => [DW_ATE_signed, DW_ATE_signed_char].contains(encoding),
            Kind::Enum(names) => names.iter().any(|&(number, _)| number < 0),
            _ => false,
        });
        Ok(if is_signed { top as i128 >> (128 - width) } else { (top >> (128 - width)) as i128 })
    }

    /// An array's element, or the object so many after the one that a pointer points to.
    pub(super) async fn element(&self, value: &Value, index: u32, memory: &impl Memory) -> Result<Value> {
        let (whole, inner) = match self.bare(value.type_id) {
            Some(Type { kind: Kind::Array(_), inner, .. }) => (value.clone(), *inner),
            Some(Type { kind: Kind::Pointer, inner, .. }) => (
                Value { address: Some(self.scalar(value, memory).await? as u32), ..Value::default() },
                *inner,
            ),
            _ => return Err(Error::bad_request("it is no array or pointer")),
        };
        Ok(whole.part(inner, self.size_of(inner).unwrap_or(0).wrapping_mul(index)))
    }

    /// Also within members that have no name, and base classes.
    pub(super) fn member_named(&self, value: &Value, name: &str, depth: usize) -> Option<Value> {
        let Kind::Record(_, members) = &self.bare(value.type_id)?.kind else { return None };
        members.iter().find_map(|member| match &member.name {
            Some(its) => (its == name).then(|| value.member(member)),
            None => self.member_named(&value.member(member), name, depth.checked_sub(1)?),
        })
    }

    /// The bytes that give a scalar the value in `text`, and the same as a register would hold them.
    pub async fn encode(&self, value: &Value, text: &str, memory: &impl Memory) -> Result<(Vec<u8>, i128)> {
        let (size, lowest, width) = self.span_of(value)?;
        let text = text.trim();
        let integer = || match (text.strip_prefix('-'), text.as_bytes()) {
            (Some(digits), _) => 0_i128.checked_sub_unsigned(parse_number(digits)?),
            (None, &[b'\'', character, b'\'']) => Some(character.into()),
            (None, _) => parse_number(text)?.try_into().ok(),
        };
        let number = match self.bare(value.type_id).map(|bare| &bare.kind) {
            Some(&Kind::Base(encoding)) if encoding == DW_ATE_float && size == 4 => {
                text.parse().ok().map(|float: f32| float.to_bits().into())
            }
            Some(&Kind::Base(encoding)) if encoding == DW_ATE_float => {
                text.parse().ok().filter(|_| size == 8).map(|float: f64| float.to_bits().into())
            }
            Some(&Kind::Base(encoding)) if encoding == DW_ATE_boolean => {
                text.parse::<bool>().ok().map(i128::from).or_else(integer)
            }
            Some(Kind::Enum(names)) => {
                names.iter().find(|(_, name)| name == text).map(|&(number, _)| number.into()).or_else(integer)
            }
            _ => integer(),
        };
        let fits = |&number: &i128| matches!(number >> (width - 1), -1..=1);
        let number = number.filter(fits).ok_or_else(|| {
            Error::bad_request(format!("{text:?} is no value of this type, which has {width} bits"))
        })?;
        let mask = u128::MAX >> (128 - width) << lowest;
        let around = if value.bits.is_some() { self.number_in(&value.fetch(size, memory).await?) } else { 0 };
        Ok((self.bytes_of(around & !mask | (number as u128) << lowest & mask, size as usize), number))
    }
}

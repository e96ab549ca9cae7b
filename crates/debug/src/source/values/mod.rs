//! Values: a type and a place. Nothing is read until a value's bits are needed.

mod classes;
mod members;
mod rust;
mod storage;

use std::fmt;
use std::rc::Rc;

use decimux_model::Error;

pub use self::members::{Member, Role};
pub use self::storage::{Piece, Source, copy_bits, mask, signed};
use super::scope::Scope;
use super::types::{Kind, Type};

/// Why a value cannot be had.
#[derive(Clone, Debug)]
pub enum Absent {
    /// The compiler kept it nowhere at this point.
    OptimisedOut,
    Unreadable(Error),
}

pub type Known<T> = Result<T, Absent>;

impl Absent {
    pub fn because(why: impl Into<String>) -> Self {
        Self::Unreadable(Error::bad_request(why))
    }

    pub fn damaged() -> Self {
        Self::because("its debug information is damaged")
    }
}

impl fmt::Display for Absent {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::OptimisedOut => out.write_str("<optimised out>"),
            Self::Unreadable(error) => write!(out, "<cannot be read: {error}>"),
        }
    }
}

impl From<Error> for Absent {
    fn from(error: Error) -> Self {
        Self::Unreadable(error)
    }
}

impl From<gimli::Error> for Absent {
    fn from(error: gimli::Error) -> Self {
        Self::because(format!("its location is damaged or not supported ({error})"))
    }
}

impl From<Absent> for Error {
    fn from(absent: Absent) -> Self {
        match absent {
            Absent::OptimisedOut => Self::bad_request("a value that is needed is optimised out"),
            Absent::Unreadable(error) => {
                Self::new(error.code, format!("a value that is needed cannot be read: {error}"))
            }
        }
    }
}

#[derive(Clone)]
pub enum Place {
    Memory(u64),
    /// In registers, in several places, or only here.
    Pieces(Rc<[Piece]>),
    Absent(Absent),
}

#[derive(Clone)]
pub struct Value {
    pub of: Type,
    pub place: Place,
    /// How many bits into its place it starts, in the order in which the CPU packs bit fields.
    pub offset: u64,
    /// The width of a bit field.
    pub width: Option<u32>,
}

impl Value {
    pub fn new(of: Type, place: Known<Place>) -> Self {
        Self { of, place: place.unwrap_or_else(Place::Absent), offset: 0, width: None }
    }

    pub fn from_bytes(of: Type, bytes: Vec<u8>) -> Self {
        let piece = Piece { bits: bytes.len() as u64 * 8, skip: 0, source: Source::Bytes(bytes) };
        Self::new(of, Ok(Place::Pieces([piece].into())))
    }

    pub fn address(&self) -> Option<u64> {
        match self.place {
            Place::Memory(address) if self.width.is_none() => Some(address),
            _ => None,
        }
    }
}

impl Scope<'_> {
    /// A value that was worked out, from its bits.
    pub fn scalar(&self, of: Type, bits: Known<u128>) -> Value {
        match bits {
            Ok(bits) => {
                let bytes = self.to_bytes(bits, of.bits() as usize / 8);
                Value::from_bytes(of, bytes)
            }
            Err(why) => Value::new(of, Err(why)),
        }
    }

    /// What lies a number of bits into a value, or before it.
    pub fn part(&self, whole: &Value, of: Type, bits: Known<i128>) -> Value {
        let start = match bits {
            Ok(bits) => bits.saturating_add(whole.offset.into()),
            Err(why) => return Value::new(of, Err(why)),
        };
        match (&whole.place, u64::try_from(start)) {
            (Place::Memory(address), _) => {
                let address = address.wrapping_add((start >> 3) as u64) & self.context.arch.last_address();
                Value { offset: (start & 7) as u64, ..Value::new(of, Ok(Place::Memory(address))) }
            }
            (Place::Pieces(_), Err(_)) => Value::new(of, Err(storage::outside())),
            (place, offset) => Value { of, place: place.clone(), offset: offset.unwrap_or(0), width: None },
        }
    }

    /// The element at an index, where `first` is the first one or the array.
    pub fn element(&self, first: &Value, of: &Type, index: Known<i128>) -> Value {
        let bits = || Ok(index?.wrapping_mul(of.size.clone()?.into()).wrapping_mul(8));
        self.part(first, of.clone(), bits())
    }

    /// What a pointer or a reference leads to.
    pub fn target(&self, pointer: &Value, of: &Type) -> Value {
        match self.implicit_target(pointer) {
            Some((target, offset)) => self.part(&target, of.clone(), Ok(i128::from(offset) * 8)),
            None => Value::new(of.clone(), self.pointer(pointer).map(Place::Memory)),
        }
    }

    /// A reference stands for what it refers to. Rust's may refer to further ones.
    pub fn referent(&self, value: &Value) -> Value {
        let next = |value: &Value| match &value.of.kind {
            Kind::Reference(target) => Some(self.target(value, target)),
            _ => None,
        };
        std::iter::successors(next(value), next).last().unwrap_or_else(|| value.clone())
    }

    pub fn pointer(&self, value: &Value) -> Known<u64> {
        Ok(self.context.arch.address_in(self.bits(value)?))
    }

    /// An unsigned one of 128 bits may come out negative.
    pub fn integer(&self, value: &Value) -> Known<i128> {
        let bits = self.bits(value)?;
        Ok(if value.of.is_signed() {
            signed(bits, value.width.unwrap_or(value.of.bits()))
        } else {
            bits as i128
        })
    }

    /// Any number, perhaps rounded.
    pub fn float(&self, value: &Value) -> Known<f64> {
        Ok(match (&value.of.kind, value.of.bits()) {
            (Kind::Float, 32) => f32::from_bits(self.bits(value)? as u32).into(),
            (Kind::Float, _) => f64::from_bits(self.bits(value)? as u64),
            _ if value.of.is_signed() => self.integer(value)? as f64,
            _ => self.bits(value)? as f64,
        })
    }
}

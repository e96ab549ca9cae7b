//! Types, as far as values and expressions need them.

mod names;
mod read;

use std::rc::Rc;

use super::dwarf::{Die, Language};
use super::values::{Absent, Known};

#[derive(Clone)]
pub struct Type {
    pub kind: Kind,
    /// In bytes.
    pub size: Known<u64>,
    name: Name,
    /// Such as `const `, with the space.
    qualifiers: &'static str,
    pub language: Language,
}

/// What a type is, behind its typedefs and qualifiers.
#[derive(Clone)]
pub enum Kind {
    Void,
    Integer {
        signed: bool,
    },
    Character {
        signed: bool,
    },
    Bool,
    Float,
    Complex,
    Enum {
        die: Die,
        signed: bool,
    },
    Pointer(Rc<Type>),
    Reference(Rc<Type>),
    /// A pointer to a member of this class, and the member's type.
    MemberPointer(Die, Rc<Type>),
    /// The length is `None` if the source gives none.
    Array(Rc<Type>, Option<Known<u64>>),
    /// A struct, a class or a union.
    Record(Die),
    Function(Option<Die>),
    /// Its values cannot be shown, for this reason.
    Opaque(Absent),
}

#[derive(Clone)]
enum Name {
    /// It is spelt from the types that it is made of.
    None,
    Builtin(&'static str),
    Of(Die),
}

impl Type {
    fn unnamed(kind: Kind, size: Known<u64>) -> Self {
        Self { kind, size, name: Name::None, qualifiers: "", language: Language::C }
    }

    pub fn builtin(name: &'static str, kind: Kind, size: u64) -> Self {
        Self { name: Name::Builtin(name), ..Self::unnamed(kind, Ok(size)) }
    }

    pub fn void() -> Self {
        Self::builtin("void", Kind::Void, 1)
    }

    pub fn bool() -> Self {
        Self::builtin("bool", Kind::Bool, 1)
    }

    pub fn int() -> Self {
        Self::integer(4, true)
    }

    /// The narrowest of C's integers that has at least this many bytes.
    pub fn integer(size: u64, signed: bool) -> Self {
        let (size, names) = match size {
            ..=1 => (1, ["unsigned char", "signed char"]),
            2 => (2, ["unsigned short", "short"]),
            3..=4 => (4, ["unsigned int", "int"]),
            5..=8 => (8, ["unsigned long long", "long long"]),
            _ => (16, ["unsigned __int128", "__int128"]),
        };
        Self::builtin(names[usize::from(signed)], Kind::Integer { signed }, size)
    }

    pub fn float(size: u64) -> Self {
        Self::builtin(if size == 4 { "float" } else { "double" }, Kind::Float, size)
    }

    pub fn function() -> Self {
        Self::unnamed(Kind::Function(None), Ok(1))
    }

    pub fn opaque(why: Absent) -> Self {
        Self { name: Name::Builtin("?"), ..Self::unnamed(Kind::Opaque(why.clone()), Err(why)) }
    }

    pub fn pointer(self, size: u64) -> Self {
        Self { language: self.language, ..Self::unnamed(Kind::Pointer(self.into()), Ok(size)) }
    }

    pub fn array(self, length: Option<Known<u64>>) -> Self {
        let size = || {
            let length = length.clone().ok_or_else(|| Absent::because("its length is not known"))??;
            length.checked_mul(self.size.clone()?).ok_or_else(|| Absent::because("it is too large"))
        };
        let size = size();
        Self { language: self.language, ..Self::unnamed(Kind::Array(self.into(), length), size) }
    }

    pub fn is_signed(&self) -> bool {
        matches!(
            self.kind,
            Kind::Integer { signed: true }
                | Kind::Character { signed: true }
                | Kind::Enum { signed: true, .. }
        )
    }

    pub fn is_integral(&self) -> bool {
        matches!(self.kind, Kind::Integer { .. } | Kind::Character { .. } | Kind::Bool | Kind::Enum { .. })
    }

    pub fn is_float(&self) -> bool {
        matches!(self.kind, Kind::Float)
    }

    pub fn is_scalar(&self) -> bool {
        self.is_integral() || self.is_float() || self.pointee().is_some()
    }

    pub fn pointee(&self) -> Option<&Self> {
        if let Kind::Pointer(target) = &self.kind { Some(target) } else { None }
    }

    pub fn record(&self) -> Option<&Die> {
        if let Kind::Record(die) = &self.kind { Some(die) } else { None }
    }

    /// The width of a scalar.
    pub fn bits(&self) -> u32 {
        self.size.as_ref().map_or(0, |size| (*size).min(16) as u32 * 8)
    }
}

//! C expressions.

mod arithmetic;
mod casts;
mod evaluate;
mod parser;
mod tokens;
mod type_names;

use super::lookup::Path;

pub use self::parser::{parse, parse_path};

#[derive(Clone, Debug, PartialEq)]
pub enum Expression {
    Literal(Literal),
    Name(Path),
    Register(String),
    Unary(Unary, Box<Self>),
    Binary(Binary, Box<[Self; 2]>),
    Conditional(Box<[Self; 3]>),
    Cast(TypeName, Box<Self>),
    SizeOfType(TypeName),
    /// By `.` or `->`, which are the same here.
    Member(Box<Self>, Path),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Literal {
    /// `longs` counts the `l`s of its suffix.
    Integer {
        value: u128,
        is_decimal: bool,
        is_unsigned: bool,
        longs: usize,
    },
    Float {
        value: f64,
        is_single: bool,
    },
    Character(u32),
    Bool(bool),
    Null,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unary {
    Plus,
    Negate,
    Complement,
    Not,
    Dereference,
    AddressOf,
    SizeOf,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Binary {
    Or,
    And,
    BitOr,
    BitXor,
    BitAnd,
    Equal,
    Unequal,
    Less,
    Greater,
    AtMost,
    AtLeast,
    ShiftLeft,
    ShiftRight,
    /// `x@n`, an array of `n` that starts with `x`.
    Repeat,
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
    Index,
}

#[derive(Clone, Debug, PartialEq)]
pub struct TypeName {
    base: BaseType,
    is_const: bool,
    is_volatile: bool,
    /// Innermost first.
    layers: Vec<Layer>,
}

#[derive(Clone, Debug, PartialEq)]
enum BaseType {
    /// Such as `unsigned long`.
    Words(Vec<&'static str>),
    /// After `struct`, `class`, `union` or `enum`.
    Tagged(Path),
    Named(Path),
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Layer {
    Pointer,
    Array(u64),
}

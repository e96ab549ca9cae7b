//! Evaluating a tree. An operand that cannot be had gives a result that cannot, of the right type.

use decimux_model::{Error, Result};

use super::{Binary, Expression, Literal, TypeName, Unary};
use crate::source::dwarf::Language;
use crate::source::lookup::{Named, Path};
use crate::source::scope::Scope;
use crate::source::types::{Kind, Type};
use crate::source::values::{Known, Place, Value};

impl Scope<'_> {
    /// The result may be a reference.
    pub fn evaluate(&self, expression: &Expression) -> Result<Value> {
        match expression {
            Expression::Literal(literal) => Ok(self.literal(*literal)),
            Expression::Name(path) => self.typed_value(path),
            Expression::Register(name) => self.named_register(name),
            Expression::Unary(operator, operand) => self.unary(*operator, operand),
            Expression::Binary(operator @ (Binary::And | Binary::Or), operands) => {
                self.logic(*operator, operands)
            }
            Expression::Binary(operator, operands) => self.binary(*operator, operands),
            Expression::Conditional(operands) => self.conditional(operands),
            Expression::Cast(to, operand) => self.cast_named(to, operand),
            Expression::SizeOfType(name) => self.size_of(name),
            Expression::Member(whole, path) => self.member_of(whole, path),
        }
    }

    /// The same, with a reference replaced by what it refers to.
    pub fn operand(&self, expression: &Expression) -> Result<Value> {
        self.evaluate(expression).map(|value| self.referent(&value))
    }

    fn literal(&self, literal: Literal) -> Value {
        let (of, bits) = match literal {
            Literal::Integer { value, is_decimal, is_unsigned, longs } => {
                let of_rank = |rank, signed| match rank {
                    0 => Type::integer(4, signed),
                    1 => self.long_type(signed),
                    2 => Type::integer(8, signed),
                    _ => Type::integer(16, signed),
                };
                // It has the first type that holds it. A decimal one is unsigned only if its suffix says so.
                let signs = [(true, !is_unsigned), (false, is_unsigned || !is_decimal)];
                let signs = signs.into_iter().filter(|(_, is_allowed)| *is_allowed);
                let mut types =
                    (longs..4).flat_map(|rank| signs.clone().map(move |(signed, _)| of_rank(rank, signed)));
                let fits = |of: &Type| 128 - value.leading_zeros() + u32::from(of.is_signed()) <= of.bits();
                (types.find(fits).unwrap_or_else(|| Type::integer(16, false)), value)
            }
            Literal::Float { value, is_single } => {
                return self.float_value(Type::float(if is_single { 4 } else { 8 }), Ok(value));
            }
            Literal::Character(code @ ..=0xff) => (self.char_type(), code.into()),
            Literal::Character(code) => {
                (Type::builtin("char32_t", Kind::Character { signed: false }, 4), code.into())
            }
            Literal::Bool(truth) => (Type::bool(), truth.into()),
            Literal::Null => (Type::void().pointer(self.pointer_size()), 0),
        };
        self.scalar(of, Ok(bits))
    }

    fn typed_value(&self, path: &Path) -> Result<Value> {
        match self.value_named(path)? {
            Named::Value(value) => Ok(value),
            Named::Untyped(address) => Err(Error::bad_request(format!(
                "\"{path}\" is at {}, but its type is not known; cast it, as in (int){path}, or write &{path}",
                self.context.arch.address(address)
            ))),
        }
    }

    /// An operand that may be a symbol without a type, which is then taken to have this one.
    fn operand_as(&self, expression: &Expression, of: &Type) -> Result<Value> {
        let Expression::Name(path) = expression else { return self.operand(expression) };
        Ok(match self.value_named(path)? {
            Named::Value(value) => self.referent(&value),
            Named::Untyped(address) => Value::new(of.clone(), Ok(Place::Memory(address))),
        })
    }

    fn cast_named(&self, to: &TypeName, operand: &Expression) -> Result<Value> {
        let to = self.resolve_type(to)?;
        self.cast(&self.operand_as(operand, &to)?, to)
    }

    /// A cast names a place only if its operand is a symbol without a type.
    pub fn cast_place(&self, to: &TypeName, operand: &Expression) -> Result<Value> {
        if let Expression::Name(path) = operand
            && let Named::Untyped(address) = self.value_named(path)?
        {
            return Ok(Value::new(self.resolve_type(to)?, Ok(Place::Memory(address))));
        }
        Err(Error::bad_request(
            "the result of a cast cannot be assigned; go through a pointer, as in *(int *)&x",
        ))
    }

    fn size_of(&self, name: &TypeName) -> Result<Value> {
        Ok(self.size_value(self.resolve_type(name)?.size))
    }

    fn size_value(&self, size: Known<u64>) -> Value {
        let is_wide = size.as_ref().is_ok_and(|&size| size > self.context.arch.last_address());
        self.scalar(Type::integer(if is_wide { 8 } else { self.pointer_size() }, false), size.map(u128::from))
    }

    fn unary(&self, operator: Unary, operand: &Expression) -> Result<Value> {
        match operator {
            Unary::AddressOf => self.address_of(&self.operand_as(operand, &Type::void())?),
            Unary::SizeOf => {
                let size = self.dry(|| self.operand(operand))?.of.size;
                // The length of a variable array has to be read.
                let is_name = matches!(operand, Expression::Name(_));
                Ok(self.size_value(if size.is_err() && is_name {
                    self.operand(operand)?.of.size
                } else {
                    size
                }))
            }
            Unary::Dereference => self.dereference(&self.evaluate(operand)?),
            Unary::Not => Ok(self.truth_value(self.truth(&self.operand(operand)?)?.map(|truth| !truth))),
            _ => self.signed_or_flipped(operator, &self.operand(operand)?),
        }
    }

    pub(super) fn address_of(&self, value: &Value) -> Result<Value> {
        let address = match &value.place {
            _ if value.width.is_some() => return Err(Error::bad_request("a bit field has no address")),
            Place::Memory(address) => Ok(u128::from(*address)),
            _ => Err(value
                .absence()
                .ok_or_else(|| Error::bad_request("the value is not in memory, so it has no address"))?),
        };
        Ok(self.scalar(value.of.clone().pointer(self.pointer_size()), address))
    }

    fn dereference(&self, value: &Value) -> Result<Value> {
        if let (Kind::Reference(target), Language::Rust) = (&value.of.kind, value.of.language) {
            return Ok(self.target(value, target));
        }
        let value = self.referent(value);
        match &value.of.kind {
            Kind::Pointer(target) if matches!(target.kind, Kind::Void) => Err(Error::bad_request(
                "a pointer to void leads to no value; cast it to another pointer first",
            )),
            Kind::Pointer(target) => Ok(self.target(&value, target)),
            Kind::Array(element, _) => Ok(self.part(&value, Type::clone(element), Ok(0))),
            Kind::Function(_) => Ok(value),
            // A bare number is taken for the address of an int.
            Kind::Integer { .. } => {
                self.dereference(&self.cast(&value, Type::int().pointer(self.pointer_size()))?)
            }
            _ => self.slice(&value).ok_or_else(|| self.misused("*", &value, "a pointer")),
        }
    }

    fn member_of(&self, whole: &Expression, path: &Path) -> Result<Value> {
        let mut whole = self.operand(whole)?;
        if matches!(whole.of.kind, Kind::Pointer(_) | Kind::Array(..)) {
            whole = self.referent(&self.dereference(&whole)?);
        }
        if whole.of.record().is_none() {
            return Err(self.misused(&format!(".{path}"), &whole, "a struct, a union or a class"));
        }
        if let Some(variant) = self.active_variant(&whole) {
            match variant {
                Ok(variant) => whole = variant,
                // Which fields there are depends on the variant.
                Err(why) => return Ok(Value::new(Type::int(), Err(why))),
            }
        }
        let mut found = self.qualified_member(&whole, path)?;
        if found.is_none()
            && let Some(derived) = self.most_derived(&whole)
        {
            found = self.qualified_member(&derived, path)?;
        }
        let incomplete = if whole.of.size.is_err() { ", since the program does not define it" } else { "" };
        found.ok_or_else(|| {
            Error::bad_request(format!("{} has no member \"{path}\"{incomplete}", self.type_name(&whole.of)))
        })
    }

    fn binary(&self, operator: Binary, [left, right]: &[Expression; 2]) -> Result<Value> {
        let left = self.operand(left)?;
        let right = self.operand(right)?;
        match operator {
            Binary::Index => self.indexed(&left, &right),
            Binary::Repeat => self.repeated(left, &right),
            _ => self.arithmetic(operator, &left, &right),
        }
    }

    fn indexed(&self, array: &Value, index: &Value) -> Result<Value> {
        if !index.of.is_integral() {
            return Err(self.misused("[]", index, "an integer as its index"));
        }
        let index = self.integer(index);
        let array = self.slice(array).unwrap_or_else(|| array.clone());
        match (&array.of.kind, &index) {
            (Kind::Array(_, Some(Ok(length))), Ok(index))
                if array.of.language == Language::Rust && !(0..i128::from(*length)).contains(index) =>
            {
                Err(Error::bad_request(format!("the index is {index}, and the length is {length}")))
            }
            (Kind::Array(element, _), _) => Ok(self.element(&array, element, index)),
            (Kind::Pointer(element), _) => Ok(self.element(&self.dereference(&array)?, element, index)),
            _ => Err(self.misused("[]", &array, "an array or a pointer")),
        }
    }

    fn repeated(&self, first: Value, count: &Value) -> Result<Value> {
        self.address_of(&first)?;
        if !count.of.is_integral() {
            return Err(self.misused("@", count, "an integer as its count"));
        }
        let length = match self.integer(count) {
            Ok(count) if !(1..=u32::MAX.into()).contains(&count) => {
                return Err(Error::bad_request(format!("`@` cannot make an array of {count} elements")));
            }
            count => count.map(|count| count as u64),
        };
        Ok(Value { of: first.of.array(Some(length)), ..first })
    }

    /// The right side is read only if the left is known and does not decide.
    fn logic(&self, operator: Binary, [left, right]: &[Expression; 2]) -> Result<Value> {
        let left = self.truth(&self.operand(left)?)?;
        let right = || self.truth(&self.operand(right)?);
        let goes_on = left.as_ref().is_ok_and(|&left| left == (operator == Binary::And));
        Ok(self.truth_value(if goes_on { right()? } else { self.dry(right).map(|_| left)? }))
    }

    fn conditional(&self, [condition, then, otherwise]: &[Expression; 3]) -> Result<Value> {
        let truth = self.truth(&self.operand(condition)?)?;
        let (chosen, other) = if matches!(truth, Ok(false)) { (otherwise, then) } else { (then, otherwise) };
        let other = self.dry(|| self.operand(other))?;
        let chosen = match truth {
            Ok(_) => self.operand(chosen)?,
            Err(why) => Value::new(self.dry(|| self.operand(chosen))?.of, Err(why)),
        };
        let is_number = |value: &Value| value.of.is_integral() || value.of.is_float();
        if is_number(&chosen) && is_number(&other) && self.type_name(&chosen.of) != self.type_name(&other.of)
        {
            return self.cast(&chosen, super::arithmetic::common_type(&chosen, &other));
        }
        Ok(chosen)
    }

    /// The outer error is for a value that is neither true nor false, such as a struct.
    pub fn truth(&self, value: &Value) -> Result<Known<bool>> {
        if self.implicit_target(value).is_some() {
            return Ok(Ok(true));
        }
        let value = self.decayed(value)?;
        match value.of.kind {
            Kind::Float => Ok(self.float(&value).map(|number| number != 0.0)),
            _ if value.of.is_scalar() => Ok(self.bits(&value).map(|bits| bits != 0)),
            _ => Err(self.misused("a condition", &value, "a number or a pointer")),
        }
    }

    /// C's comparisons give an int, and those of C++ and Rust a bool.
    pub(super) fn truth_value(&self, truth: Known<bool>) -> Value {
        let is_c = self.blocks.last().is_none_or(|function| function.language() == Language::C);
        self.scalar(if is_c { Type::int() } else { Type::bool() }, truth.map(u128::from))
    }

    pub(super) fn misused(&self, operator: &str, value: &Value, wanted: &str) -> Error {
        if let Kind::Opaque(why) = &value.of.kind {
            return why.clone().into();
        }
        let operator = if operator.contains(' ') { operator.to_owned() } else { format!("`{operator}`") };
        Error::bad_request(format!("{operator} needs {wanted}, and this is {}", self.type_name(&value.of)))
    }
}

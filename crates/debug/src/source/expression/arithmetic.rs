//! C's operators on numbers and pointers. Integers wrap around, as they do on the target.

use std::cmp::Ordering;

use decimux_model::{Error, Result};

use super::{Binary, Unary};
use crate::source::scope::Scope;
use crate::source::types::Type;
use crate::source::values::{Absent, Known, Value, mask, signed};

/// What fits in an int becomes one.
fn promoted(value: &Value) -> Type {
    let bits = value.width.unwrap_or(value.of.bits());
    match bits {
        _ if value.of.is_float() => Type::float((bits / 8).into()),
        ..32 => Type::int(),
        _ => Type::integer(bits.div_ceil(8).into(), value.of.is_signed()),
    }
}

/// The type in which two numbers are combined.
pub fn common_type(left: &Value, right: &Value) -> Type {
    std::cmp::max_by_key(promoted(left), promoted(right), |of| (of.is_float(), of.bits(), !of.is_signed()))
}

/// `None` if the operator is no comparison. A NaN has no order.
fn compare(operator: Binary) -> Option<fn(Option<Ordering>) -> bool> {
    Some(match operator {
        Binary::Equal => |order| order == Some(Ordering::Equal),
        Binary::Unequal => |order| order != Some(Ordering::Equal),
        Binary::Less => |order| order == Some(Ordering::Less),
        Binary::Greater => |order| order == Some(Ordering::Greater),
        Binary::AtMost => |order| order.is_some_and(Ordering::is_le),
        Binary::AtLeast => |order| order.is_some_and(Ordering::is_ge),
        _ => return None,
    })
}

/// Both have been asked for by now, so both are fetched together.
fn both<T>(left: Known<T>, right: Known<T>) -> Known<(T, T)> {
    Ok((left?, right?))
}

impl Scope<'_> {
    pub(super) fn signed_or_flipped(&self, operator: Unary, value: &Value) -> Result<Value> {
        let of = promoted(value);
        match operator {
            Unary::Negate if value.of.is_float() => {
                Ok(self.float_value(of, self.float(value).map(|number| -number)))
            }
            Unary::Plus if value.of.is_float() || value.of.is_integral() => self.cast(value, of),
            Unary::Negate if value.of.is_integral() => {
                Ok(self.scalar(of, self.integer(value).map(|number| number.wrapping_neg() as u128)))
            }
            Unary::Complement if value.of.is_integral() => {
                Ok(self.scalar(of, self.integer(value).map(|number| !number as u128)))
            }
            Unary::Complement => Err(self.misused("~", value, "an integer")),
            _ => Err(self.misused("a sign", value, "a number")),
        }
    }

    pub(super) fn arithmetic(&self, operator: Binary, left: &Value, right: &Value) -> Result<Value> {
        let left = self.decayed(left)?;
        let right = self.decayed(right)?;
        if let Some(other) = [&left, &right].into_iter().find(|value| !value.of.is_scalar()) {
            return Err(self.misused(operator.sign(), other, "numbers or pointers"));
        }
        if left.of.pointee().is_some() || right.of.pointee().is_some() {
            return self.on_pointers(operator, &left, &right);
        }
        let of = common_type(&left, &right);
        if of.is_float() {
            return self.on_floats(operator, of, &left, &right);
        }
        if matches!(operator, Binary::ShiftLeft | Binary::ShiftRight) {
            return self.shifted(operator, &left, &right);
        }
        let is_signed = of.is_signed();
        let extended = |value| {
            let bits = self.integer(value)? as u128 & mask(of.bits());
            Ok(if is_signed { signed(bits, of.bits()) as u128 } else { bits })
        };
        let operands = both(extended(&left), extended(&right));
        if let Some(holds) = compare(operator) {
            let order = |(left, right): (u128, u128)| {
                if is_signed { (left as i128).cmp(&(right as i128)) } else { left.cmp(&right) }
            };
            return Ok(self.truth_value(operands.map(|operands| holds(Some(order(operands))))));
        }
        if matches!(operator, Binary::Divide | Binary::Remainder) && matches!(operands, Ok((_, 0))) {
            return self.undefined(of, "division by zero".into());
        }
        let result = operands.map(|(left, right)| match operator {
            Binary::BitOr => left | right,
            Binary::BitXor => left ^ right,
            Binary::BitAnd => left & right,
            Binary::Add => left.wrapping_add(right),
            Binary::Subtract => left.wrapping_sub(right),
            Binary::Divide if is_signed => (left as i128).wrapping_div(right as i128) as u128,
            Binary::Divide => left / right,
            Binary::Remainder if is_signed => (left as i128).wrapping_rem(right as i128) as u128,
            Binary::Remainder => left % right,
            _ => left.wrapping_mul(right),
        });
        Ok(self.scalar(of, result))
    }

    /// What C leaves undefined is an error, unless it is in a branch that is not taken.
    pub(super) fn undefined(&self, of: Type, why: String) -> Result<Value> {
        if self.is_dry() {
            Ok(Value::new(of, Err(Absent::because(why))))
        } else {
            Err(Error::bad_request(why))
        }
    }

    fn shifted(&self, operator: Binary, left: &Value, right: &Value) -> Result<Value> {
        let of = promoted(left);
        let operands = both(self.integer(left), self.integer(right));
        if let Ok((_, count)) = operands
            && !(0..of.bits().into()).contains(&count)
        {
            let why = format!("a value of {} bits cannot be shifted by {count}", of.bits());
            return self.undefined(of, why);
        }
        let result = operands.map(|(number, count)| match operator {
            Binary::ShiftLeft => (number as u128) << count,
            _ if of.is_signed() => (number >> count) as u128,
            _ => number as u128 >> count,
        });
        Ok(self.scalar(of, result))
    }

    fn on_floats(&self, operator: Binary, of: Type, left: &Value, right: &Value) -> Result<Value> {
        let operands =
            both(self.float(&self.cast(left, of.clone())?), self.float(&self.cast(right, of.clone())?));
        if let Some(holds) = compare(operator) {
            return Ok(self.truth_value(operands.map(|(left, right)| holds(left.partial_cmp(&right)))));
        }
        // A double is wide enough that rounding its result again gives that of single precision.
        let apply: fn(f64, f64) -> f64 = match operator {
            Binary::Add => |left, right| left + right,
            Binary::Subtract => |left, right| left - right,
            Binary::Multiply => |left, right| left * right,
            Binary::Divide => |left, right| left / right,
            _ => {
                return Err(self.misused(
                    operator.sign(),
                    if left.of.is_float() { left } else { right },
                    "integers",
                ));
            }
        };
        Ok(self.float_value(of, operands.map(|(left, right)| apply(left, right))))
    }

    fn on_pointers(&self, operator: Binary, left: &Value, right: &Value) -> Result<Value> {
        let (pointer, other) = if left.of.pointee().is_some() { (left, right) } else { (right, left) };
        if other.of.is_float() {
            return Err(self.misused(operator.sign(), other, "an integer beside a pointer"));
        }
        if let Some(holds) = compare(operator) {
            // Pointers to a class and to its base are equal if they lead to one object.
            let is_class = |value: &Value| value.of.pointee().is_some_and(|target| target.record().is_some());
            let converted = if other.of.is_integral() || is_class(other) && is_class(pointer) {
                self.cast(other, pointer.of.clone())?
            } else {
                other.clone()
            };
            let order =
                both(self.pointer(pointer), self.pointer(&converted)).map(|(one, other)| one.cmp(&other));
            let order = order.map(|order| if left.of.pointee().is_some() { order } else { order.reverse() });
            return Ok(self.truth_value(order.map(|order| holds(Some(order)))));
        }
        let stride = |value: &Value| value.of.pointee().map(|target| target.size.clone().map(i128::from));
        match (operator, stride(left), stride(right)) {
            (Binary::Add, Some(size), None)
            | (Binary::Add, None, Some(size))
            | (Binary::Subtract, Some(size), None) => {
                let operands = both(self.integer(pointer), self.integer(other));
                let moved = operands.and_then(|(address, count)| {
                    let count = if operator == Binary::Add { count } else { count.wrapping_neg() };
                    Ok(address.wrapping_add(count.wrapping_mul(size?)) as u128)
                });
                Ok(self.scalar(pointer.of.clone(), moved))
            }
            (Binary::Subtract, Some(size), Some(other_size)) => {
                let size = match both(size, other_size) {
                    Ok((size, other_size)) if size != other_size || size == 0 => {
                        return Err(Error::bad_request(
                            "only pointers to things of one size can be subtracted",
                        ));
                    }
                    sizes => sizes.map(|(size, _)| size),
                };
                let of = Type::integer(self.pointer_size(), true);
                let operands = both(self.bits(left), self.bits(right));
                let count = operands.and_then(|(left, right)| {
                    Ok((signed(left.wrapping_sub(right), of.bits()) / size?) as u128)
                });
                Ok(self.scalar(of, count))
            }
            // C wants a cast for this, but masking an address is common in a debugger.
            (
                Binary::BitAnd | Binary::BitOr | Binary::BitXor | Binary::Remainder | Binary::ShiftRight,
                Some(_),
                None,
            ) => {
                self.arithmetic(operator, &self.cast(left, Type::integer(self.pointer_size(), false))?, right)
            }
            _ => Err(self.misused(operator.sign(), pointer, "numbers")),
        }
    }
}

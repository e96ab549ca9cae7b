//! What must be written to change a value.

use decimux_model::{Error, Result};

use super::expression::{Binary, Expression, Unary, parse};
use super::scope::Scope;
use super::types::Kind;
use super::values::{Piece, Source, Value, copy_bits, mask, signed};

/// One of the writes that an assignment needs.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Write {
    Memory {
        address: u64,
        bytes: Vec<u8>,
    },
    /// The whole register, with the bits that do not change.
    Register {
        name: String,
        value: u128,
    },
}

fn is_place(expression: &Expression) -> bool {
    matches!(
        expression,
        Expression::Name(_)
            | Expression::Register(_)
            | Expression::Member(..)
            | Expression::Unary(Unary::Dereference, _)
            | Expression::Binary(Binary::Index, _)
            // A symbol without a type can be named only through a cast.
            | Expression::Cast(..)
    )
}

impl Scope<'_> {
    pub fn assignment(&self, target: &str, source: &str) -> Result<Vec<Write>> {
        let expression = parse(target, self)?;
        if !is_place(&expression) {
            return Err(Error::bad_request(format!("{target:?} is no variable, part of one or register")));
        }
        let place = match &expression {
            Expression::Cast(to, operand) => self.cast_place(to, operand)?,
            other => self.operand(other)?,
        };
        if !place.of.is_scalar() {
            return Err(Error::bad_request(format!(
                "{target:?} is {}; only numbers, enums and pointers can be assigned, so set its parts one by one",
                self.type_name(&place.of)
            )));
        }
        let value = self.assigned_value(&parse(source, self)?, &place)?;
        let is_register = matches!(expression, Expression::Register(_));
        let width = place.width.unwrap_or(place.of.bits());
        let pieces = place.pieces(width.into());
        let number = self.fitted(&value, &place, is_register)?;
        let pieces = pieces?;
        if let [Piece { source: Source::Register { name, size }, skip, .. }] = &pieces[..]
            && !is_register
            && !place.of.is_float()
            && place.is_all_of_its_place()
            && *skip == if self.big_endian() { *size as u64 * 8 - u64::from(width) } else { 0 }
        {
            return Ok(vec![self.extended_in_register(name, *size, number, &place)?]);
        }
        let padding = if self.big_endian() { width.next_multiple_of(8) - width } else { 0 };
        let bytes = self.to_bytes((number & mask(width)) << padding, width.div_ceil(8) as usize);
        let mut writes = Vec::new();
        let mut done = 0;
        for piece in pieces {
            self.write_piece(&piece, (&bytes, done), &mut writes)?;
            done += piece.bits;
        }
        Ok(writes)
    }

    /// The enumerators of the target's own type need no scope.
    fn assigned_value(&self, source: &Expression, place: &Value) -> Result<Value> {
        if let (Expression::Name(path), Kind::Enum { die, .. }) = (source, &place.of.kind)
            && path.is_plain()
            && let Some(enumerator) = die.children().find(|each| each.name().as_ref() == Some(&path.name))
            && let Some(number) = enumerator.integer(gimli::DW_AT_const_value)
        {
            return Ok(self.scalar(place.of.clone(), Ok(number as u128)));
        }
        self.decayed(&self.operand(source)?)
    }

    /// The bits of a value in the target's type. It refuses one that would come out as another number.
    fn fitted(&self, value: &Value, place: &Value, is_register: bool) -> Result<u128> {
        let converted = self.cast(value, place.of.clone())?;
        let bits = self.bits(&converted)?;
        let width = place.width.unwrap_or(place.of.bits());
        let fits = match place.of.kind {
            Kind::Float => self.float(&converted)?.is_finite() || !self.float(value)?.is_finite(),
            Kind::Bool | Kind::Pointer(_) => true,
            _ => {
                let number = self.integer(if value.of.is_float() { &converted } else { value })?;
                let as_signed = signed(number as u128, width) == number;
                let as_unsigned = number as u128 & !mask(width) == 0;
                // A pattern such as 0xffffffff or -1 is taken where no bit of it is lost or added.
                let is_pattern = is_register || value.of.bits() == width;
                if is_pattern {
                    as_signed || as_unsigned
                } else if place.of.is_signed() {
                    as_signed
                } else {
                    as_unsigned
                }
            }
        };
        if fits {
            return Ok(bits);
        }
        let shown = self.text_of(value).unwrap_or_else(|why| why.to_string());
        Err(Error::bad_request(format!(
            "{shown} does not fit in the {width} bits of this {}",
            self.type_name(&place.of)
        )))
    }

    /// Compiled code expects a narrow integer to fill its register with its sign, or with zeros.
    fn extended_in_register(&self, name: &str, size: usize, number: u128, place: &Value) -> Result<Write> {
        let width = place.of.bits();
        // A CPU whose registers are wider than its addresses keeps every word with its sign.
        let has_sign = place.of.is_signed() || width == 32 && size as u64 > self.pointer_size();
        let extended = if has_sign { signed(number, width) as u128 } else { number };
        let filled = (size as u32 * 8).min(width.max(64));
        let kept = if filled < size as u32 * 8 { self.register(name)? & !mask(filled) } else { 0 };
        self.register_write(name, kept | extended & mask(filled))
    }

    fn register_write(&self, name: &str, value: u128) -> Result<Write> {
        if self.register_named(name).is_some_and(|register| !register.writable) {
            return Err(Error::bad_request(format!("the register {name} cannot be written")));
        }
        Ok(Write::Register { name: name.into(), value })
    }

    fn write_piece(&self, piece: &Piece, from: (&[u8], u64), writes: &mut Vec<Write>) -> Result<()> {
        let merged = |(mut bytes, skip): (Vec<u8>, u64)| {
            copy_bits(from, (&mut bytes, skip), piece.bits, self.big_endian()).map(|()| bytes)
        };
        match &piece.source {
            Source::Memory(address) => {
                let is_whole = piece.skip.is_multiple_of(8) && piece.bits.is_multiple_of(8);
                let old =
                    if is_whole { (vec![0; piece.bits as usize / 8], 0) } else { self.surroundings(piece)? };
                let address = address.wrapping_add(piece.skip / 8);
                self.context.arch.check_range(address, old.0.len() as u64)?;
                writes.push(Write::Memory { address, bytes: merged(old)? });
            }
            Source::Register { name, size } => {
                // Two pieces may share a register.
                let earlier = writes.iter().rev().find_map(|write| match write {
                    Write::Register { name: other, value } if other == name => Some(*value),
                    _ => None,
                });
                let old = earlier.map_or_else(|| self.register(name), Ok)?;
                let new = merged((self.to_bytes(old, *size), piece.skip))?;
                writes.push(self.register_write(name, self.to_number(&new))?);
            }
            Source::Absent(why) => return Err(why.clone().into()),
            Source::Bytes(_) | Source::Pointer { .. } => {
                return Err(Error::bad_request(
                    "that value is worked out and kept nowhere, so it cannot be changed",
                ));
            }
        }
        Ok(())
    }
}

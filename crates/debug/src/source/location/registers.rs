//! Values in registers, as one frame sees them.

use decimux_model::{Error, Register, RegisterFormat, Result};
use gimli::ValueType;

use super::operations::typed;
use crate::source::scope::Scope;
use crate::source::types::Type;
use crate::source::values::{Absent, Known, Piece, Place, Source, Value};
use crate::unwind::Saved;

/// No calling convention spreads one value over more.
const MOST_REGISTERS: u64 = 16;

/// The FPA and the x87 keep every float in a wider format of their own.
fn is_extended(register: &Register) -> bool {
    register.group == "fpa" && register.bits > 64 || matches!(register.bits, 80 | 96)
}

impl Scope<'_> {
    /// A frame's value of one register.
    fn slot(&self, saved: Saved) -> Known<Piece> {
        Ok(match saved {
            Saved::Register(name) => {
                let missing = || Absent::because(format!("this core has no register {name}"));
                let register = self.register_named(&name).ok_or_else(missing)?;
                if is_extended(register) {
                    return Err(Absent::because(format!("{name} holds it in an extended format")));
                }
                let size = usize::from(register.bits).div_ceil(8).min(16);
                Piece { skip: 0, source: Source::Register { name, size }, bits: size as u64 * 8 }
            }
            Saved::Part { name, offset, length } => self.low_bits(
                self.slot(Saved::Register(name))?,
                u64::from(length) * 8,
                u64::from(offset) * 8,
            )?,
            Saved::Memory { address, length } => {
                Piece { skip: 0, source: Source::Memory(address), bits: u64::from(length) * 8 }
            }
            Saved::Value(value) => {
                let size = self.pointer_size();
                Piece {
                    skip: 0,
                    source: Source::Bytes(self.to_bytes(value.into(), size as usize)),
                    bits: size * 8,
                }
            }
            Saved::Lost => return Err(Absent::because("its register was not saved across the call")),
        })
    }

    fn numbered(&self, number: u16) -> Known<Piece> {
        if self.is_dry() {
            return Err(Absent::because("it is in a register"));
        }
        self.slot(self.frame()?.locate(&self.context, number)?)
    }

    /// A value that is wider than its register goes on in the following ones.
    pub(super) fn in_registers(&self, first: u16, bits: u64, shift: u64) -> Known<Vec<Piece>> {
        let slot = self.numbered(first)?;
        let width = slot.bits.max(8);
        if bits <= width || shift > 0 {
            return Ok(vec![self.low_bits(slot, bits, shift)?]);
        }
        let count = bits.div_ceil(width);
        if count > MOST_REGISTERS {
            return Err(Absent::damaged());
        }
        let piece = |index: u64| {
            let slot = self.numbered(first.saturating_add(index as u16));
            let slot =
                slot.and_then(|slot| if slot.bits == width { Ok(slot) } else { Err(Absent::damaged()) });
            slot.unwrap_or_else(|why| Piece { source: Source::Absent(why), skip: 0, bits: width })
        };
        let mut pieces: Vec<_> = (0..count).map(piece).collect();
        // A pair of floating-point registers has the low half of a double in the first, in either byte order.
        if self.big_endian() && self.is_float_register(&slot.source) {
            pieces.reverse();
        }
        Ok(pieces)
    }

    fn is_float_register(&self, source: &Source) -> bool {
        let Source::Register { name, .. } = source else { return false };
        self.register_named(name).is_some_and(|register| register.format == RegisterFormat::Float)
    }

    pub(super) fn register_value(&self, number: u16, of: ValueType) -> Known<gimli::Value> {
        let bits = match of {
            ValueType::Generic => self.numbered(number)?.bits.min(self.pointer_size() * 8),
            _ => of.bit_size(u64::MAX).into(),
        };
        let place = Place::Pieces(self.in_registers(number, bits, 0)?.into());
        let value = Value { width: Some(bits as u32), ..Value::new(Type::integer(8, false), Ok(place)) };
        typed(self.bits(&value)? as u64, of)
    }

    /// `$name`. Of an integer register that is wider than 64 bits, it is the low 64.
    pub fn named_register(&self, name: &str) -> Result<Value> {
        let lower = name.to_lowercase();
        let register = self.register_named(name).or_else(|| self.register_named(&lower));
        let register =
            register.ok_or_else(|| Error::bad_request(format!("this core has no register {name:?}")))?;
        let size = u64::from(register.bits).div_ceil(8);
        let of = match (register.name.as_str(), register.format) {
            ("pc", _) => Type::function().pointer(self.pointer_size()),
            ("sp", _) => Type::void().pointer(self.pointer_size()),
            (_, RegisterFormat::Float) if matches!(size, 4 | 8) => Type::float(size),
            (_, RegisterFormat::FloatVector) if !self.big_endian() => {
                Type::float(4).array(Some(Ok(size / 4)))
            }
            _ => Type::integer(size.min(8), size >= 4),
        };
        let place = || {
            let frame = self.frame()?;
            let saved = match register.name.as_str() {
                "pc" if !self.is_innermost() => Saved::Value(frame.pc),
                "pc" => Saved::Register(register.name.clone()),
                name => frame.locate_named(&self.context, name)?,
            };
            let slot = self.slot(saved)?;
            let bits = slot.bits.min(of.size.clone()? * 8);
            self.low_bits(slot, bits, 0)
        };
        Ok(match place() {
            // A caller may have saved less than all of it.
            Ok(piece) => Value {
                width: (piece.bits < of.bits().into() && of.is_integral()).then_some(piece.bits as u32),
                ..Value::new(of, Ok(Place::Pieces([piece].into())))
            },
            Err(why) => Value::new(of, Err(why)),
        })
    }
}

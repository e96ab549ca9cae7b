//! Where a variable is at this moment.

mod entry_values;
mod operations;
mod registers;

use gimli::{AttributeValue, Location, Operation};

use super::dwarf::{Die, Reader};
use super::instances::is_linked;
use super::scope::Scope;
use super::types::Type;
use super::values::{Absent, Known, Piece, Place, Source, Value};

/// No compiler splits a variable further.
const MOST_PIECES: usize = 1024;
/// In bytes. A constant is copied whenever a part of it is read.
const LARGEST_CONSTANT: u64 = 64 << 10;

impl Scope<'_> {
    /// A variable, a parameter or a constant.
    pub fn variable(&self, die: &Die) -> Value {
        let of = self.type_of(die);
        // Only what holds in every copy of a function can be taken from its abstract instance.
        let is_fixed =
            |origin: &Die| origin.has(gimli::DW_AT_const_value) || origin.fixed_address().is_some();
        let holder = if die.has_value() { Some(die.clone()) } else { die.origins().find(is_fixed) };
        let place =
            holder.ok_or(Absent::OptimisedOut).and_then(|holder| self.nested(|| self.place_of(&holder, &of)));
        Value::new(of, place)
    }

    /// The copy in this frame of a variable of an abstract instance.
    pub fn concrete(&self, die: Die) -> Die {
        let is_copy = |copy: &Die| copy.origins().any(|origin| origin == die);
        let copy = || self.blocks.iter().flat_map(Die::children).find(is_copy);
        if die.has_value() { die } else { copy().unwrap_or(die) }
    }

    fn place_of(&self, die: &Die, of: &Type) -> Known<Place> {
        if !die.has(gimli::DW_AT_location) {
            return self.constant(die, of);
        }
        if die.fixed_address().is_some_and(|address| !is_linked(self.context.symbols, die, address)) {
            return Err(Absent::OptimisedOut);
        }
        let Some(code) = die.expression(gimli::DW_AT_location, self.pc)? else {
            // A list may hold a place for a variable of another function.
            self.stopped()?;
            return Err(Absent::OptimisedOut);
        };
        if has_one_place_in_frame(die) && self.is_in_prologue() {
            return Err(Absent::because("the function has not set up its frame yet"));
        }
        if has_one_place_in_frame(die) && self.is_in_epilogue() {
            return Err(Absent::because("the function has given up its frame"));
        }
        let bits = of.size.as_ref().map_or(0, |size| size.saturating_mul(8));
        let mut pieces = Vec::new();
        let parts = split(code, die.encoding())?;
        if let [Part { code, size: None, .. }] = parts[..] {
            match self.run(die, code, None)? {
                Location::Address { address } => return Ok(Place::Memory(address)),
                location => pieces = self.pieces_at(die, location, code, bits, 0)?,
            }
        } else {
            for Part { code, size, shift } in parts {
                let bits = size.ok_or_else(Absent::damaged)?;
                let found =
                    self.run(die, code, None).and_then(|at| self.pieces_at(die, at, code, bits, shift));
                pieces.extend(
                    found.unwrap_or_else(|why| vec![Piece { source: Source::Absent(why), skip: 0, bits }]),
                );
            }
            // Compilers leave out the pieces at the end that are nowhere.
            pieces.push(Piece { source: Source::Absent(Absent::OptimisedOut), skip: 0, bits });
        }
        Ok(Place::Pieces(pieces.into()))
    }

    fn constant(&self, die: &Die, of: &Type) -> Known<Place> {
        let name = gimli::DW_AT_const_value;
        let size = of.size.clone()?.min(LARGEST_CONSTANT) as usize;
        let bytes = match (die.get(name), die.text(name), die.integer(name)) {
            (Some(AttributeValue::Block(bytes)), ..) => bytes.iter().copied().take(size).collect(),
            (_, Some(text), _) => text.iter().copied().chain(std::iter::repeat(0)).take(size).collect(),
            (.., Some(number)) if size <= 16 => self.to_bytes(number as u128, size),
            _ => return Err(Absent::because("its constant is in a form that is not supported")),
        };
        Ok(Value::from_bytes(of.clone(), bytes).place)
    }

    /// `shift` counts from the least significant bit of a register or a number.
    fn pieces_at(
        &self,
        die: &Die,
        location: Location<Reader>,
        code: Reader,
        bits: u64,
        shift: u64,
    ) -> Known<Vec<Piece>> {
        let whole = |source| Ok(vec![Piece { source, skip: shift, bits }]);
        match location {
            Location::Empty => Err(Absent::OptimisedOut),
            Location::Address { address } => whole(Source::Memory(address)),
            Location::Register { register } => self.in_registers(register.0, bits, shift),
            Location::Bytes { value } => {
                whole(Source::Bytes(value.iter().copied().take(LARGEST_CONSTANT as usize).collect()))
            }
            Location::ImplicitPointer { value, byte_offset } => {
                whole(Source::Pointer { id: value.0, offset: byte_offset })
            }
            Location::Value { value } => {
                let size = match value {
                    // Clang writes constants that are wider than the stack's words.
                    gimli::Value::Generic(_) if is_constant(code, die.encoding()) => 8,
                    gimli::Value::Generic(_) => die.encoding().address_size.into(),
                    typed => typed.value_type().bit_size(u64::MAX) as usize / 8,
                };
                let source = Source::Bytes(self.to_bytes(operations::bits_of(value).into(), size));
                Ok(vec![self.low_bits(Piece { source, skip: 0, bits: size as u64 * 8 }, bits, shift)?])
            }
        }
    }

    /// The less significant bits of a register or a number.
    fn low_bits(&self, whole: Piece, bits: u64, shift: u64) -> Known<Piece> {
        let above = whole.bits.checked_sub(bits.saturating_add(shift));
        let above = above.ok_or_else(|| Absent::because("its location is narrower than it is"))?;
        Ok(Piece { skip: whole.skip + if self.big_endian() { above } else { shift }, bits, ..whole })
    }
}

/// The operations that find one piece of a variable.
#[derive(Clone, Copy)]
struct Part<'a> {
    code: Reader<'a>,
    /// In bits. `None` if it is all of the variable.
    size: Option<u64>,
    shift: u64,
}

/// Each piece is evaluated by itself, so one that is lost does not take the others with it.
fn split(mut rest: Reader, encoding: gimli::Encoding) -> Known<Vec<Part>> {
    let mut parts = Vec::new();
    let mut start = rest;
    let mut length = 0;
    while !rest.is_empty() {
        match Operation::parse(&mut rest, encoding)? {
            _ if parts.len() == MOST_PIECES => return Err(Absent::damaged()),
            Operation::Piece { size_in_bits, bit_offset } => {
                let code = start.range_to(..length);
                parts.push(Part { code, size: Some(size_in_bits), shift: bit_offset.unwrap_or(0) });
                start = rest;
                length = 0;
            }
            // GCC adds this to a place that has not been written yet.
            Operation::Uninitialized => {}
            _ => length = start.len() - rest.len(),
        }
    }
    if length > 0 || parts.is_empty() {
        parts.push(Part { code: start.range_to(..length), size: None, shift: 0 });
    }
    Ok(parts)
}

/// Such a location is given for the whole function, but holds only after its prologue.
fn has_one_place_in_frame(variable: &Die) -> bool {
    let code = variable.get(gimli::DW_AT_location).and_then(|location| location.exprloc_value());
    let first = code.and_then(|code| code.operations(variable.encoding()).next().ok()?);
    matches!(first, Some(Operation::FrameOffset { .. } | Operation::RegisterOffset { .. }))
}

fn is_constant(code: Reader, encoding: gimli::Encoding) -> bool {
    let mut operations = gimli::Expression(code).operations(encoding);
    matches!(
        operations.next(),
        Ok(Some(Operation::UnsignedConstant { .. } | Operation::SignedConstant { .. }))
    ) && matches!(operations.next(), Ok(Some(Operation::StackValue)))
}

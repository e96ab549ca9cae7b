//! Gathering a value's bits from memory, registers and constants.

use super::{Absent, Known, Place, Value};
use crate::source::scope::Scope;

/// Where some of a value's bits are.
#[derive(Clone)]
pub enum Source {
    Memory(u64),
    /// It is read as this many bytes in the CPU's byte order.
    Register {
        name: String,
        size: usize,
    },
    Bytes(Vec<u8>),
    /// A pointer that the compiler removed. It led this far into the variable with this id.
    Pointer {
        id: usize,
        offset: i64,
    },
    Absent(Absent),
}

#[derive(Clone)]
pub struct Piece {
    pub source: Source,
    /// How many bits of the source come before it.
    pub skip: u64,
    pub bits: u64,
}

pub fn outside() -> Absent {
    Absent::because("it lies outside the value that it is a part of")
}

/// The lowest bits, set.
pub fn mask(bits: u32) -> u128 {
    u128::MAX.checked_shr(128_u32.saturating_sub(bits)).unwrap_or(0)
}

/// The lowest bits as a number in two's complement.
pub fn signed(value: u128, bits: u32) -> i128 {
    let unused = 128 - bits.clamp(1, 128);
    ((value << unused) as i128) >> unused
}

/// A big-endian CPU counts the bits of a byte from the top. It fails if either side is too short.
pub fn copy_bits(from: (&[u8], u64), to: (&mut [u8], u64), count: u64, big_endian: bool) -> Known<()> {
    let place =
        |bit: u64| ((bit / 8) as usize, if big_endian { 0x80 >> (bit % 8) } else { 1_u8 << (bit % 8) });
    for bit in 0..count {
        let (index, source) = place(from.1.saturating_add(bit));
        let is_set = from.0.get(index).ok_or_else(outside)? & source != 0;
        let (index, target) = place(to.1.saturating_add(bit));
        let byte = to.0.get_mut(index).ok_or_else(outside)?;
        *byte = if is_set { *byte | target } else { *byte & !target };
    }
    Ok(())
}

impl Value {
    /// Where its first `bits` bits are, in order.
    pub fn pieces(&self, bits: u64) -> Known<Vec<Piece>> {
        let all = match &self.place {
            Place::Memory(address) => {
                return Ok(vec![Piece { source: Source::Memory(*address), skip: self.offset, bits }]);
            }
            Place::Absent(why) => return Err(why.clone()),
            Place::Pieces(all) => all,
        };
        let mut found = Vec::new();
        let mut before = self.offset;
        let mut wanted = bits;
        for piece in all.iter() {
            let taken = piece.bits.saturating_sub(before).min(wanted);
            if taken > 0 {
                found.push(Piece { skip: piece.skip.saturating_add(before), bits: taken, ..piece.clone() });
            }
            before = before.saturating_sub(piece.bits);
            wanted -= taken;
        }
        if wanted == 0 { Ok(found) } else { Err(outside()) }
    }

    /// Whether it has a piece to itself, and shares it with no other member.
    pub fn is_all_of_its_place(&self) -> bool {
        let Place::Pieces(pieces) = &self.place else { return false };
        let mut starts = pieces.iter().scan(0_u64, |next, piece| {
            Some((std::mem::replace(next, next.saturating_add(piece.bits)), piece))
        });
        let own = starts.find(|(start, _)| *start == self.offset).map(|(_, piece)| piece);
        let shares_register = |own: &Piece| {
            let name = |piece: &Piece| {
                if let Source::Register { name, .. } = &piece.source { Some(name.clone()) } else { None }
            };
            pieces.iter().filter(|piece| name(piece) == name(own)).count() > 1
        };
        self.width.is_none()
            && own.is_some_and(|own| own.bits == u64::from(self.of.bits()) && !shares_register(own))
    }

    /// How far its pieces go on from its start.
    pub fn bits_left(&self) -> u64 {
        let Place::Pieces(pieces) = &self.place else { return u64::MAX };
        pieces.iter().fold(0_u64, |sum, piece| sum.saturating_add(piece.bits)).saturating_sub(self.offset)
    }

    /// Why none of it can be had, if that is so.
    pub fn absence(&self) -> Option<Absent> {
        let bits = self.of.size.as_ref().map_or(8, |size| size.saturating_mul(8));
        match self.pieces(self.width.map_or(bits, u64::from)) {
            Err(why) => Some(why),
            Ok(pieces) => {
                let why =
                    |piece: Piece| if let Source::Absent(why) = piece.source { Some(why) } else { None };
                pieces.into_iter().map(why).collect::<Option<Vec<_>>>()?.pop()
            }
        }
    }
}

impl Scope<'_> {
    /// The lowest `size` bytes of a number, of which there are 16.
    pub fn to_bytes(&self, number: u128, size: usize) -> Vec<u8> {
        let mut bytes = number.to_le_bytes()[..size.min(16)].to_vec();
        if self.big_endian() {
            bytes.reverse();
        }
        bytes
    }

    pub fn to_number(&self, bytes: &[u8]) -> u128 {
        let fold = |number: u128, byte: &u8| number << 8 | u128::from(*byte);
        if self.big_endian() { bytes.iter().fold(0, fold) } else { bytes.iter().rev().fold(0, fold) }
    }

    /// A scalar's bits, without a sign.
    pub fn bits(&self, value: &Value) -> Known<u128> {
        let size = value.of.size.clone()?;
        if size > 16 {
            return Err(Absent::damaged());
        }
        let bits = value.width.map_or(size * 8, u64::from);
        let number = self.to_number(&self.gather(value, bits)?);
        Ok(if self.big_endian() { number >> (bits.next_multiple_of(8) - bits) } else { number })
    }

    /// A value's first bits. The caller keeps their number small.
    pub fn gather(&self, value: &Value, bits: u64) -> Known<Vec<u8>> {
        let pieces = value.pieces(bits)?;
        // Every piece is asked for before any failure counts, so that all are fetched together.
        let parts: Vec<_> = pieces.iter().map(|piece| self.surroundings(piece)).collect();
        let mut bytes = vec![0; bits.div_ceil(8) as usize];
        let mut done = 0;
        for (piece, part) in pieces.iter().zip(parts) {
            let (part, skip) = part?;
            copy_bits((&part, skip), (&mut bytes, done), piece.bits, self.big_endian())?;
            done += piece.bits;
        }
        Ok(bytes)
    }

    /// The bytes that hold a piece, and how many bits into them it starts.
    pub fn surroundings(&self, piece: &Piece) -> Known<(Vec<u8>, u64)> {
        match &piece.source {
            Source::Memory(address) => {
                let skip = piece.skip % 8;
                let length = (skip + piece.bits).div_ceil(8) as usize;
                Ok((self.read(address.wrapping_add(piece.skip / 8), length)?, skip))
            }
            Source::Register { name, size } => Ok((self.to_bytes(self.register(name)?, *size), piece.skip)),
            Source::Bytes(bytes) => Ok((bytes.clone(), piece.skip)),
            Source::Pointer { .. } => Err(Absent::OptimisedOut),
            Source::Absent(why) => Err(why.clone()),
        }
    }

    /// For a pointer that the compiler removed, the variable that it led into, and how many bytes far.
    pub fn implicit_target(&self, pointer: &Value) -> Option<(Value, i64)> {
        let pieces = pointer.pieces(pointer.of.bits().into()).ok()?;
        let [Piece { source: Source::Pointer { id, offset }, skip: 0, .. }] = pieces[..] else { return None };
        let die = self.concrete(self.index().dwarf.die(id)?);
        let mut target = self.variable(&die);
        // GCC describes a string literal by its bytes alone, with no type to give its length.
        if die.tag == gimli::DW_TAG_dwarf_procedure
            && let Place::Pieces(pieces) = &target.place
            && let [Piece { source: Source::Bytes(bytes), .. }] = &pieces[..]
        {
            target = Value::from_bytes(target.of.clone(), bytes.clone());
        }
        Some((target, offset))
    }
}

//! The Parallax Propeller 2.
//!
//! A PC below 0x400 counts longs in the cog's own registers and LUT. From there on it counts bytes of hub RAM.

mod disassemble;
mod instruction;
mod mnemonics;
mod registers;

pub use instruction::{Word, opcode, unary};
pub use registers::{PTRA, PTRB, Source, source};

use super::{Arch, Decoded, Region, Successor};
use crate::model::Register;

pub const LUT_START: u32 = 0x200;
pub const HUB_START: u32 = 0x400;
pub const HUB_SIZE: u32 = 0x8_0000;
pub const ADDRESS_MASK: u32 = 0xf_ffff;
/// The last 16 KiB of RAM appear again at the top of the address space.
const MIRROR: u32 = 0xf_c000;
const ELF_MACHINE: u16 = 300;

/// The PC that is this many instructions further on.
pub fn advance(pc: u32, instructions: i32) -> u32 {
    pc.wrapping_add_signed(if pc < HUB_START { instructions } else { instructions * 4 }) & ADDRESS_MASK
}

/// The offset in RAM of a hub address, if there is RAM at it.
pub fn ram_offset(address: u32) -> Option<u32> {
    matches!(address, ..HUB_SIZE | MIRROR..=ADDRESS_MASK).then_some(address % HUB_SIZE)
}

pub struct P2;

impl Arch for P2 {
    fn name(&self) -> &str {
        "p2"
    }

    fn elf_machine(&self) -> Option<u16> {
        Some(ELF_MACHINE)
    }

    fn registers(&self) -> Vec<Register> {
        registers::table()
    }

    /// Hub RAM is never at rest: nothing tells whether the other cogs run.
    fn region(&self, _address: u32, _length: u32) -> Region {
        Region::Other
    }

    fn is_code_address(&self, address: u32) -> bool {
        address < HUB_START || address.is_multiple_of(4)
    }

    fn decode(&self, address: u32, code: &[u8]) -> Option<Decoded> {
        let word = Word(u32::from_le_bytes(*code.first_chunk()?));
        let next = advance(address, 1);
        Some(Decoded {
            length: 4,
            next,
            text: disassemble::text(word, address),
            target: word.target(address),
            returns_to: word.is_call().then_some(next),
        })
    }

    /// The chip steps by itself.
    fn successors(&self, _pc: u32, _code: &[u8], _register: &dyn Fn(&str) -> Option<u128>) -> Vec<Successor> {
        Vec::new()
    }
}

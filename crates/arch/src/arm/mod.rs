//! 32-bit ARM in either byte order. Unless a name says otherwise: up to version 4T.
//!
//! An odd code address names the Thumb instruction at the even one below it.

pub(crate) mod effects;
mod flow;
pub mod registers;
#[cfg(test)]
mod tests;
pub(super) mod thumb;

use decimux_model::{Register, Result};
use unarm::{Extensions, Ins, Options, R9Use, Version};

use super::frames::{Convention, RegisterPart};
use super::{Arch, CodeAddress, Decoded, InstructionSet, Region, Successor, gdb};

/// Demon keeps its vectors, stack and variables below this.
pub const MONITOR_END: u32 = 0x1000;
/// A guess that errs low: RDP tells no memory map, and early ARM systems put I/O above their RAM.
const RAM_END: u64 = 0x0200_0000;
/// The undefined instruction that GDB plants.
const BREAK: u32 = 0xe7ff_defe;
const THUMB_BREAK: u16 = 0xdefe;
/// From the range for private use.
pub(super) const DBGP: u16 = 0xe130;

/// An ARM core behind an RDP monitor.
#[derive(Clone, Copy, Debug, Default)]
pub struct Arm {
    pub big_endian: bool,
    /// Everything from here up is I/O.
    pub io_start: Option<u32>,
}

impl Arm {
    pub fn bytes(&self, word: u32) -> [u8; 4] {
        if self.big_endian { word.to_be_bytes() } else { word.to_le_bytes() }
    }

    pub fn half_bytes(&self, half: u16) -> [u8; 2] {
        if self.big_endian { half.to_be_bytes() } else { half.to_le_bytes() }
    }

    /// The word that starts these bytes of memory.
    pub fn word(&self, memory: &[u8]) -> Option<u32> {
        memory.first_chunk().copied().map(if self.big_endian {
            u32::from_be_bytes
        } else {
            u32::from_le_bytes
        })
    }

    /// With the instructions of every version up to 6.
    pub(super) fn decode_newer(&self, address: u32, code: &[u8]) -> Option<Decoded> {
        let word = self.word(code)?;
        let decoded = self.decode_as(Version::V6K, address, code)?;
        let is_blx = word & 0x0fff_fff0 == 0x012f_ff30 || word >> 25 == 0x7d;
        Some(Decoded { returns_to: decoded.returns_to.or(is_blx.then_some(decoded.next)), ..decoded })
    }

    fn decode_as(&self, version: Version, address: u32, code: &[u8]) -> Option<Decoded> {
        let word = self.word(code)?;
        let options = options(version);
        let text = match unarm::parse_arm(word, address, &options) {
            Ins::Illegal => format!(".word {word:#010x}"),
            instruction => instruction.display(&options).to_string(),
        };
        let next = address.wrapping_add(4).into();
        let target = flow::branch_target(address, word).map(u64::from);
        Some(Decoded { length: 4, next, text, target, returns_to: flow::is_call(word).then_some(next) })
    }
}

fn options(version: Version) -> Options {
    let extensions = if version == Version::V4T { Extensions::none() } else { Extensions::all() };
    Options { version, extensions, av: false, r9_use: R9Use::R9, sl: false, fp: false, ip: false, ual: true }
}

impl Arch for Arm {
    fn name(&self) -> &str {
        "arm"
    }

    fn big_endian(&self) -> bool {
        self.big_endian
    }

    fn elf_machine(&self) -> Option<u16> {
        Some(40)
    }

    fn registers(&self) -> Vec<Register> {
        registers::all()
    }

    fn region(&self, address: u64, length: u32) -> Region {
        let end = address.saturating_add(length.into());
        if self.io_start.is_some_and(|start| end > start.into()) {
            Region::Io
        } else if address >= MONITOR_END.into() && end <= RAM_END {
            Region::Plain
        } else {
            Region::Other
        }
    }

    fn locate(&self, pc: u64) -> Result<CodeAddress> {
        if pc & 1 == 1 { InstructionSet::Thumb.at(pc - 1) } else { InstructionSet::Arm.at(pc) }
    }

    fn mode_bit(&self) -> Option<(&'static str, u128)> {
        Some(("cpsr", registers::CPSR_THUMB.into()))
    }

    /// An ARM function starts with an unconditional instruction. In Thumb those bits would be a jump.
    fn mode_of_entry(&self, address: u64, code: &[u8]) -> Option<bool> {
        let word = self.word(code).filter(|&word| word != 0)?;
        Some(address & 2 != 0 || word >> 28 != 0xe)
    }

    fn break_instruction(&self, length: u32) -> Option<Vec<u8>> {
        Some(if length == 2 { self.half_bytes(THUMB_BREAK).to_vec() } else { self.bytes(BREAK).to_vec() })
    }

    fn decode(&self, pc: u64, code: &[u8]) -> Option<Decoded> {
        match u32::try_from(pc).ok()? {
            pc if pc & 1 == 1 => thumb::decode_version_4(pc - 1, code, self.big_endian).map(thumb::stay),
            pc => self.decode_as(Version::V4T, pc, code),
        }
    }

    fn predicts_steps(&self) -> bool {
        true
    }

    fn successors(&self, pc: u64, code: &[u8], register: &dyn Fn(&str) -> Option<u128>) -> Vec<Successor> {
        let successor = u32::try_from(pc).ok().and_then(|pc| match pc & 1 {
            1 => thumb::successor(pc - 1, code, self.big_endian, register),
            _ => flow::successor(pc, self.word(code)?, register),
        });
        successor.into_iter().collect()
    }

    fn dwarf_register(&self, number: u16) -> Option<RegisterPart> {
        registers::NAMES.get(usize::from(number)).copied().map(RegisterPart::whole)
    }

    fn convention(&self) -> Option<Convention> {
        Some(Convention::ARM)
    }

    fn gdb_architecture(&self) -> (&str, gdb::Order) {
        ("arm", gdb::Order::Arm)
    }

    fn gdb_breakpoint(&self, address: u64, kind: usize) -> Result<u64> {
        Ok(address | u64::from(kind < 4))
    }

    fn dbgp_protocol(&self) -> u16 {
        DBGP
    }
}

//! The MIPS processors of the PlayStation and PlayStation 2, and the PS2's vector units.

mod flow;
mod map;
mod registers;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use rabbitizer::{Instruction, InstructionDisplayFlags, InstructionFlags, IsaExtension, IsaVersion, Vram};

use self::flow::Branch;
pub use self::registers::GENERAL;
use super::{Arch, Decoded, Region, Successor};
use crate::model::Register;

/// The `break` instruction as dsidb plants it.
pub const BREAK: [u8; 4] = 0x0001_000d_u32.to_le_bytes();

const EM_MIPS: u16 = 8;
const DISPLAY: InstructionDisplayFlags = InstructionDisplayFlags::new()
    .with_use_dollar(false)
    .with_opcode_ljust(0)
    .with_omit_0x_on_small_imm(true);

pub fn ps1() -> Arc<dyn Arch> {
    Arc::new(Mips::Ps1)
}

pub fn iop() -> Arc<dyn Arch> {
    Arc::new(Mips::Iop)
}

pub fn ee() -> Arc<dyn Arch> {
    Arc::new(Mips::Ee)
}

/// The instructions of a little-endian MIPS that is in no PlayStation. Its memory map means nothing.
pub(super) fn generic() -> Arc<dyn Arch> {
    Arc::new(Mips::Generic)
}

/// Vector unit 0 or 1.
pub fn vu(unit: u8) -> Arc<dyn Arch> {
    Arc::new(VectorUnit(unit))
}

/// Names the exception in a value of the cause register.
pub fn exception_in_words(cause: u32) -> &'static str {
    match (cause >> 2) & 31 {
        0 => "interrupt",
        1 => "store to a read-only page",
        2 => "TLB miss on a load or fetch",
        3 => "TLB miss on a store",
        4 => "address error on a load or fetch",
        5 => "address error on a store",
        6 => "bus error on a fetch",
        7 => "bus error on a load or store",
        8 => "system call",
        9 => "break instruction",
        10 => "reserved instruction",
        11 => "coprocessor unusable",
        12 => "arithmetic overflow",
        13 => "trap",
        _ => "unknown exception",
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Mips {
    Ps1,
    Iop,
    Ee,
    Generic,
}

impl Mips {
    fn branch(self, address: u32, word: u32) -> Option<Branch> {
        Branch::decode(address, word, matches!(self, Self::Ee | Self::Generic))
    }

    fn text(self, address: u32, word: u32, target: Option<u32>) -> String {
        let flags = match self {
            Self::Ps1 | Self::Iop => InstructionFlags::new_extension(IsaExtension::R3000GTE),
            Self::Ee => InstructionFlags::new_extension(IsaExtension::R5900EE),
            Self::Generic => InstructionFlags::new(IsaVersion::MIPS_IV),
        };
        let instruction = Instruction::new(word, Vram::new(address), flags);
        if !instruction.is_valid() {
            return format!(".word {word:#010x}");
        }
        let target = target.map(|target| format!("{target:#010x}"));
        instruction.display(&DISPLAY, target, 0).to_string().to_lowercase()
    }
}

impl Arch for Mips {
    fn name(&self) -> &str {
        if *self == Self::Ee { "r5900" } else { "r3000" }
    }

    fn elf_machine(&self) -> Option<u16> {
        Some(EM_MIPS)
    }

    fn registers(&self) -> Vec<Register> {
        if *self == Self::Ee { registers::r5900() } else { registers::r3000() }
    }

    fn region(&self, address: u32, length: u32) -> Region {
        map::region(*self, address, length)
    }

    fn physical(&self, address: u32) -> u32 {
        map::physical(*self, address)
    }

    fn decode(&self, address: u32, code: &[u8]) -> Option<Decoded> {
        let word = first_word(code)?;
        let branch = self.branch(address, word);
        let target = branch.and_then(Branch::fixed_target);
        Some(Decoded {
            length: 4,
            next: address.wrapping_add(4),
            text: self.text(address, word, target),
            target,
            returns_to: branch.filter(|branch| branch.links).map(|_| address.wrapping_add(8)),
        })
    }

    fn has_delay_slot(&self, code: &[u8]) -> bool {
        first_word(code).is_some_and(|word| self.branch(0, word).is_some())
    }

    fn successors(&self, pc: u32, code: &[u8], register: &dyn Fn(&str) -> Option<u128>) -> Vec<Successor> {
        let Some(word) = first_word(code) else { return Vec::new() };
        let value = |number: usize| match number {
            0 => Some(0),
            _ if *self == Self::Ee => register(registers::GENERAL[number]).map(|value| value as i64),
            _ => register(registers::GENERAL[number]).map(|value| i64::from(value as i32)),
        };
        let places = match self.branch(pc, word) {
            Some(branch) => branch.successors(pc, value),
            None if word == flow::ERET && matches!(self, Self::Ee | Self::Generic) => Vec::new(),
            None => vec![pc.wrapping_add(4)],
        };
        places.into_iter().map(Successor::At).collect()
    }
}

fn first_word(code: &[u8]) -> Option<u32> {
    code.first_chunk().copied().map(u32::from_le_bytes)
}

struct VectorUnit(u8);

impl Arch for VectorUnit {
    fn name(&self) -> &str {
        "vu"
    }

    fn elf_machine(&self) -> Option<u16> {
        None
    }

    fn registers(&self) -> Vec<Register> {
        registers::vector_unit(self.0)
    }

    fn region(&self, _address: u32, _length: u32) -> Region {
        Region::Other
    }

    fn instruction_size(&self) -> u32 {
        8
    }

    fn decode(&self, address: u32, code: &[u8]) -> Option<Decoded> {
        let pair = u64::from_le_bytes(*code.first_chunk()?);
        let text = format!(".dword {pair:#018x}");
        Some(Decoded { length: 8, next: address.wrapping_add(8), text, target: None, returns_to: None })
    }

    fn successors(&self, _pc: u32, _code: &[u8], _register: &dyn Fn(&str) -> Option<u128>) -> Vec<Successor> {
        Vec::new()
    }
}

//! The MIPS processors of the PlayStation and PlayStation 2, and the PS2's vector units.

pub(crate) mod effects;
mod flow;
mod map;
mod operands;
mod registers;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use decimux_model::{Register, Result, Space};
use rabbitizer::{Instruction, InstructionDisplayFlags, InstructionFlags, IsaExtension, IsaVersion, Vram};

use self::flow::Branch;
pub use self::registers::GENERAL;
use super::frames::{Convention, RegisterPart, numbers};
use super::{Arch, Bond, CodeAddress, Decoded, Home, InstructionSet, Mirrors, Region, Successor, gdb};

/// The `break` instruction as dsidb plants it.
pub const BREAK: [u8; 4] = 0x0001_000d_u32.to_le_bytes();

const EM_MIPS: u16 = 8;
/// The number of the IOP's debugger. A PlayStation has the same CPU, so dsidb can debug it.
const IOP_DBGP: u16 = 0x0130;
const DISPLAY: InstructionDisplayFlags = InstructionDisplayFlags::new()
    .with_use_dollar(false)
    .with_named_fpr(false)
    .with_opcode_ljust(0)
    .with_omit_0x_on_small_imm(true);

/// The PlayStation's CPU.
pub fn ps1() -> Arc<dyn Arch> {
    Arc::new(Mips::Ps1)
}

/// The PS2's I/O processor.
pub fn iop() -> Arc<dyn Arch> {
    Arc::new(Mips::Iop)
}

/// The PS2's main processor.
pub fn ee() -> Arc<dyn Arch> {
    Arc::new(Mips::Ee)
}

/// The instructions of a little-endian MIPS that is in no PlayStation. Its regions mean nothing.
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
        let text = instruction.display(&DISPLAY, target, 0).to_string().to_lowercase();
        operands::renamed(self, word, &text)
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

    fn runs_playstation_files(&self) -> bool {
        *self != Self::Ee
    }

    /// The PC of a stopped core is worked out from the registers that its exception has saved.
    fn moves_pc(&self, register: &str) -> bool {
        matches!(register, "pc" | "epc" | "errorepc" | "cause" | "status")
    }

    fn region(&self, address: u64, length: u32) -> Region {
        map::region(*self, address, length)
    }

    fn mirrors(&self) -> Mirrors {
        map::mirrors(*self)
    }

    fn locate(&self, pc: u64) -> Result<CodeAddress> {
        InstructionSet::Mips.at(pc)
    }

    fn predecessor(&self, pc: u64) -> Option<u64> {
        pc.checked_sub(4)
    }

    fn bond(&self, code: &[u8]) -> Option<Bond> {
        self.branch(0, first_word(code)?).map(|_| Bond::DelaySlot)
    }

    fn break_instruction(&self, _length: u32) -> Option<Vec<u8>> {
        Some(BREAK.to_vec())
    }

    fn decode(&self, pc: u64, code: &[u8]) -> Option<Decoded> {
        let address = u32::try_from(pc).ok()?;
        let word = first_word(code)?;
        let branch = self.branch(address, word);
        let target = branch.and_then(Branch::fixed_target);
        Some(Decoded {
            length: 4,
            next: address.wrapping_add(4).into(),
            text: self.text(address, word, target),
            target: target.map(u64::from),
            returns_to: branch.filter(|branch| branch.links).map(|_| address.wrapping_add(8).into()),
        })
    }

    fn dwarf_register(&self, number: u16) -> Option<RegisterPart> {
        numbers::mips(number, "fpr").filter(|part| *self == Self::Ee || !part.name.starts_with("fpr"))
    }

    fn convention(&self) -> Option<Convention> {
        Some(Convention { word: if *self == Self::Ee { 8 } else { 4 }, ..Convention::MIPS })
    }

    fn gdb_architecture(&self) -> (&str, gdb::Order) {
        (if *self == Self::Ee { "mips:5900" } else { "mips:3000" }, gdb::Order::Mips)
    }

    fn dbgp_protocol(&self) -> u16 {
        IOP_DBGP
    }

    fn predicts_steps(&self) -> bool {
        true
    }

    fn successors(&self, pc: u64, code: &[u8], register: &dyn Fn(&str) -> Option<u128>) -> Vec<Successor> {
        let Some((pc, word)) = u32::try_from(pc).ok().zip(first_word(code)) else { return Vec::new() };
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
        places.into_iter().map(|place| Successor::At(place.into())).collect()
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

    fn region(&self, _address: u64, _length: u32) -> Region {
        Region::Other
    }

    fn locate(&self, pc: u64) -> Result<CodeAddress> {
        Ok(CodeAddress { home: Home::At(Space::Micro, pc), ..InstructionSet::VectorUnit.at(pc)? })
    }

    fn lacks_disassembler(&self) -> Option<&'static str> {
        Some("there is no disassembler for microprograms; read the micro space")
    }

    fn decode(&self, pc: u64, code: &[u8]) -> Option<Decoded> {
        let pair = u64::from_le_bytes(*code.first_chunk()?);
        let text = format!(".dword {pair:#018x}");
        Some(Decoded { length: 8, next: pc.wrapping_add(8), text, target: None, returns_to: None })
    }
}

//! What the host knows of each CPU: registers, memory map, instructions.

pub mod arm;
pub mod board;
pub mod mips;
pub mod p2;

use crate::model::{DbgpRegister, Register, RegisterFormat};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Region {
    /// Changes only when a CPU or a DMA channel writes it, so it may be cached.
    Plain,
    /// Reading has side effects, so a read counts as control.
    Io,
    /// Neither cached nor guarded.
    Other,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Decoded {
    /// In bytes.
    pub length: usize,
    /// The address of the instruction after it.
    pub next: u32,
    pub text: String,
    /// Where it branches to, if the instruction alone says.
    pub target: Option<u32>,
    /// For a call, where execution goes on afterwards.
    pub returns_to: Option<u32>,
}

/// Where the PC can be after one step.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Successor {
    At(u32),
    /// The word at this address, under this mask.
    Loaded {
        from: u32,
        mask: u32,
    },
}

pub trait Arch: Send + Sync {
    /// As the API shows it.
    fn name(&self) -> &str;

    fn big_endian(&self) -> bool {
        false
    }

    /// `e_machine` of the ELF files that run on it.
    fn elf_machine(&self) -> Option<u16>;

    /// Every register that the CPU has, in display order.
    fn registers(&self) -> Vec<Register>;

    /// The kind of a range of main memory: `Io` if any byte is, `Plain` only if all are.
    fn region(&self, address: u32, length: u32) -> Region;

    /// The same number for every mirror of an address.
    fn physical(&self, address: u32) -> u32 {
        address
    }

    /// Bytes to fetch for one instruction.
    fn instruction_size(&self) -> u32 {
        4
    }

    /// Whether an instruction can start here.
    fn is_code_address(&self, address: u32) -> bool {
        address.is_multiple_of(self.instruction_size())
    }

    /// `None` if `code` is too short. Words that are no instruction come back as data.
    fn decode(&self, address: u32, code: &[u8]) -> Option<Decoded>;

    fn has_delay_slots(&self) -> bool {
        // Every MIPS has them after `jr ra`.
        self.has_delay_slot(&0x03e0_0008_u32.to_le_bytes())
    }

    /// Whether the instruction after this one runs in its delay slot.
    fn has_delay_slot(&self, _code: &[u8]) -> bool {
        false
    }

    /// For stepping by breakpoint. `register` gives those of the general bank by name.
    /// A branch and its delay slot are one step. Empty if the host cannot tell.
    fn successors(&self, pc: u32, code: &[u8], register: &dyn Fn(&str) -> Option<u128>) -> Vec<Successor>;
}

/// A writable integer register.
pub fn register(name: impl Into<String>, group: &str, bits: u8, dbgp: Option<(u8, u8)>) -> Register {
    Register {
        name: name.into(),
        group: group.to_owned(),
        bits,
        format: RegisterFormat::Integer,
        writable: true,
        dbgp: dbgp.map(|(kind, number)| DbgpRegister { kind, number }),
    }
}

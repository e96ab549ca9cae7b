//! A CPU on a board that we know only from its stub and its settings.

use std::ops::RangeInclusive;

use decimux_model::{Register, Result};

use super::arm::registers::CPSR_THUMB;
use super::arm::{self, Arm, thumb};
use super::frames::{Convention, Decoder, ExceptionFrame, RegisterPart, numbers};
use super::{Arch, Bond, CodeAddress, Decoded, InstructionSet, Mirrors, Region, Successor, gdb, mips};

/// `c.ebreak` and `ebreak`.
const RISCV_BREAKS: (&[u8], &[u8]) = (&[0x02, 0x90], &[0x73, 0x00, 0x10, 0x00]);

const EM_386: u16 = 3;
const EM_X86_64: u16 = 62;
const EM_AARCH64: u16 = 183;

/// A CPU that is described at run time.
#[derive(Clone, Debug)]
pub struct Board {
    pub name: String,
    /// An ARM that is not a microcontroller runs Thumb code too, at odd code addresses.
    pub code: InstructionSet,
    pub big_endian: bool,
    pub address_bits: u32,
    pub elf_machine: Option<u16>,
    pub registers: Vec<Register>,
    pub io: Vec<RangeInclusive<u64>>,
}

impl Board {
    fn arm(&self) -> Arm {
        Arm { big_endian: self.big_endian, io_start: None }
    }

    /// Our MIPS decoder knows only 32-bit addresses.
    fn is_mips32(&self) -> bool {
        self.code == InstructionSet::Mips && self.address_bits == 32
    }

    /// The first word, as a little-endian CPU would hold it.
    fn little_endian(&self, code: &[u8]) -> Option<[u8; 4]> {
        self.arm().word(code).map(u32::to_le_bytes)
    }
}

impl Arch for Board {
    fn name(&self) -> &str {
        &self.name
    }

    fn big_endian(&self) -> bool {
        self.big_endian
    }

    fn elf_machine(&self) -> Option<u16> {
        self.elf_machine
    }

    fn registers(&self) -> Vec<Register> {
        self.registers.clone()
    }

    fn address_bits(&self) -> u32 {
        self.address_bits
    }

    fn region(&self, address: u64, length: u32) -> Region {
        let last = address.saturating_add(length.saturating_sub(1).into());
        let lazy_state = ExceptionFrame::LAZY_STATE..ExceptionFrame::LAZY_STATE + 8;
        if self.code == InstructionSet::Thumb && lazy_state.contains(&address) && lazy_state.contains(&last) {
            return Region::Other;
        }
        let touches = |io: &RangeInclusive<u64>| address <= *io.end() && *io.start() <= last;
        if self.io.iter().any(touches) { Region::Io } else { Region::Plain }
    }

    fn mirrors(&self) -> Mirrors {
        if self.is_mips32() { mips::generic().mirrors() } else { Mirrors::NONE }
    }

    fn locate(&self, pc: u64) -> Result<CodeAddress> {
        match self.code {
            InstructionSet::Arm | InstructionSet::Thumb if pc & 1 == 1 => InstructionSet::Thumb.at(pc - 1),
            set => set.at(pc),
        }
    }

    fn mode_bit(&self) -> Option<(&'static str, u128)> {
        (self.code == InstructionSet::Arm).then_some(("cpsr", CPSR_THUMB.into()))
    }

    fn predecessor(&self, pc: u64) -> Option<u64> {
        pc.checked_sub(4).filter(|_| self.code == InstructionSet::Mips)
    }

    fn bond(&self, code: &[u8]) -> Option<Bond> {
        mips::generic().bond(&self.little_endian(code).filter(|_| self.code == InstructionSet::Mips)?)
    }

    fn break_instruction(&self, length: u32) -> Option<Vec<u8>> {
        match (self.code, length) {
            (InstructionSet::Arm, 4) => self.arm().break_instruction(length),
            (InstructionSet::Arm | InstructionSet::Thumb, _) => Some(thumb::BREAK.to_vec()),
            (InstructionSet::Mips, _) => Some(self.arm().bytes(u32::from_le_bytes(mips::BREAK)).to_vec()),
            (InstructionSet::RiscV, 2) => Some(RISCV_BREAKS.0.to_vec()),
            (InstructionSet::RiscV, _) => Some(RISCV_BREAKS.1.to_vec()),
            _ => None,
        }
    }

    fn lacks_disassembler(&self) -> Option<&'static str> {
        let is_known = matches!(self.code, InstructionSet::Arm | InstructionSet::Thumb) || self.is_mips32();
        (!is_known).then_some("decimux does not know this CPU's instructions")
    }

    fn decode(&self, pc: u64, code: &[u8]) -> Option<Decoded> {
        let place = self.locate(pc).ok()?;
        let address = u32::try_from(place.pc).ok()?;
        match place.set {
            InstructionSet::Arm => self.arm().decode_newer(address, code),
            InstructionSet::Thumb => {
                let decoded = thumb::decode(address, code, self.big_endian)?;
                Some(if self.code == InstructionSet::Arm { thumb::stay(decoded) } else { decoded })
            }
            InstructionSet::Mips => mips::generic().decode(pc, &self.little_endian(code)?),
            _ => None,
        }
    }

    fn predicts_steps(&self) -> bool {
        self.code == InstructionSet::Arm || self.is_mips32()
    }

    fn successors(&self, pc: u64, code: &[u8], register: &dyn Fn(&str) -> Option<u128>) -> Vec<Successor> {
        match self.little_endian(code) {
            // Later versions have more ways to branch in Thumb code than we know.
            _ if self.code == InstructionSet::Arm && pc & 1 == 0 => self.arm().successors(pc, code, register),
            Some(word) if self.is_mips32() => mips::generic().successors(pc, &word, register),
            _ => Vec::new(),
        }
    }

    fn dwarf_register(&self, number: u16) -> Option<RegisterPart> {
        let candidates = match (self.code, self.elf_machine) {
            (InstructionSet::Arm | InstructionSet::Thumb, _) => numbers::arm(number),
            (InstructionSet::Mips, _) => numbers::mips(number, "f").into_iter().collect(),
            (InstructionSet::RiscV, _) => numbers::riscv(number),
            (_, Some(EM_AARCH64)) => numbers::aarch64(number),
            (_, Some(EM_386)) => numbers::x86(number),
            (_, Some(EM_X86_64)) => numbers::x86_64(number),
            _ => return None,
        };
        numbers::among(&self.registers, candidates)
    }

    fn convention(&self) -> Option<Convention> {
        let word = self.address_bits / 8;
        let arm = |decoder| Convention { decoder: Some(decoder), ..Convention::ARM };
        Some(match (self.code, self.elf_machine) {
            (InstructionSet::Arm, _) => arm(Decoder::Arm { has_thumb2: true }),
            (InstructionSet::Thumb, _) => arm(Decoder::Microcontroller),
            _ if self.is_mips32() => Convention::MIPS,
            (InstructionSet::Mips, _) => Convention { word, decoder: None, ..Convention::MIPS },
            (InstructionSet::RiscV, _) => Convention { word, ..Convention::RISCV },
            (_, Some(EM_AARCH64)) => Convention::AARCH64,
            (_, Some(EM_386)) => Convention::X86,
            (_, Some(EM_X86_64)) => Convention::X86_64,
            _ => return None,
        })
    }

    fn gdb_architecture(&self) -> (&str, gdb::Order) {
        let order = match self.code {
            InstructionSet::Arm | InstructionSet::Thumb => gdb::Order::Arm,
            InstructionSet::Mips => gdb::Order::Mips,
            _ => gdb::Order::Own,
        };
        (&self.name, order)
    }

    fn gdb_breakpoint(&self, address: u64, kind: usize) -> Result<u64> {
        Ok(address | u64::from(self.code == InstructionSet::Arm && kind < 4))
    }

    fn dbgp_protocol(&self) -> u16 {
        match self.code {
            InstructionSet::Arm | InstructionSet::Thumb => arm::DBGP,
            _ => super::OTHER_DBGP,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn board(code: InstructionSet, big_endian: bool) -> Board {
        let io = vec![0x4000_0000..=0x5fff_ffff];
        Board {
            name: String::new(),
            code,
            big_endian,
            address_bits: 32,
            elf_machine: None,
            registers: Vec::new(),
            io,
        }
    }

    #[test]
    fn calls_are_found_in_each_kind_of_code() {
        for (code, big_endian, bytes, target, returns_to) in [
            (InstructionSet::Mips, true, &[0x0c, 0, 0x20, 0x10][..], Some(0x8040), 0x8008),
            (InstructionSet::Mips, false, &[0x10, 0x20, 0, 0x0c], Some(0x8040), 0x8008),
            (InstructionSet::Arm, false, &[0x33, 0xff, 0x2f, 0xe1], None, 0x8004),
            (InstructionSet::Thumb, false, &[0xff, 0xf7, 0xf8, 0xff], Some(0x7ff4), 0x8004),
            (InstructionSet::Thumb, false, &[0x98, 0x47], None, 0x8002),
        ] {
            let decoded = board(code, big_endian).decode(0x8000, bytes).unwrap();
            assert_eq!((decoded.target, decoded.returns_to), (target, Some(returns_to)), "{}", decoded.text);
        }
    }

    #[test]
    fn an_odd_code_address_on_an_arm_is_thumb_code_at_the_even_one() {
        let arm = board(InstructionSet::Arm, false);
        assert_eq!(arm.locate(0x8003).unwrap(), InstructionSet::Thumb.at(0x8002).unwrap());
        assert!(arm.locate(0x8002).is_err());
        assert_eq!(arm.decode(0x8003, &[0x98, 0x47]).unwrap().returns_to, Some(0x8005));
        assert_eq!([2, 4].map(|kind| arm.gdb_breakpoint(0x8000, kind).unwrap()), [0x8001, 0x8000]);
    }

    #[test]
    fn the_kernel_segments_of_a_mips_are_one_memory_and_user_space_is_another() {
        let mirrors = board(InstructionSet::Mips, true).mirrors();
        assert_eq!(mirrors.key(0xa000_1000), mirrors.key(0x8000_1000));
        assert_ne!(mirrors.key(0x1000), mirrors.key(0x8000_1000));
    }

    #[test]
    fn a_range_that_touches_io_is_io() {
        let regions = [4, 5].map(|length| board(InstructionSet::Thumb, false).region(0x3fff_fffc, length));
        assert_eq!(regions, [Region::Plain, Region::Io]);
    }
}

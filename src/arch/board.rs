//! A CPU on a board that we know only from its stub and its settings.

use std::ops::RangeInclusive;

use super::arm::{Arm, thumb};
use super::{Arch, Decoded, Region, Successor, mips};
use crate::model::Register;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Code {
    Arm,
    Thumb,
    Mips,
    /// Nothing is known of its instructions.
    Unknown,
}

#[derive(Clone, Debug)]
pub struct Board {
    pub name: String,
    pub code: Code,
    pub big_endian: bool,
    pub elf_machine: Option<u16>,
    pub registers: Vec<Register>,
    pub io: Vec<RangeInclusive<u32>>,
}

impl Board {
    fn arm(&self) -> Arm {
        Arm { big_endian: self.big_endian, io_start: None }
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

    fn region(&self, address: u32, length: u32) -> Region {
        let last = address.saturating_add(length.saturating_sub(1));
        let touches = |io: &RangeInclusive<u32>| address <= *io.end() && *io.start() <= last;
        if self.io.iter().any(touches) { Region::Io } else { Region::Plain }
    }

    fn is_code_address(&self, address: u32) -> bool {
        address.is_multiple_of(match self.code {
            Code::Arm | Code::Mips => 4,
            Code::Thumb => 2,
            Code::Unknown => 1,
        })
    }

    fn decode(&self, address: u32, code: &[u8]) -> Option<Decoded> {
        match self.code {
            Code::Arm => self.arm().decode_newer(address, code),
            Code::Thumb => thumb::decode(address, code, self.big_endian),
            Code::Mips => mips::generic().decode(address, &self.little_endian(code)?),
            Code::Unknown => None,
        }
    }

    fn has_delay_slots(&self) -> bool {
        self.code == Code::Mips
    }

    fn has_delay_slot(&self, code: &[u8]) -> bool {
        self.has_delay_slots()
            && self.little_endian(code).is_some_and(|word| mips::generic().has_delay_slot(&word))
    }

    fn successors(&self, pc: u32, code: &[u8], register: &dyn Fn(&str) -> Option<u128>) -> Vec<Successor> {
        match (self.code, self.little_endian(code)) {
            (Code::Arm, _) => self.arm().successors(pc, code, register),
            (Code::Mips, Some(word)) => mips::generic().successors(pc, &word, register),
            _ => Vec::new(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn board(code: Code, big_endian: bool) -> Board {
        let io = vec![0x4000_0000..=0x5fff_ffff];
        Board { name: String::new(), code, big_endian, elf_machine: None, registers: Vec::new(), io }
    }

    #[test]
    fn calls_are_found_in_each_kind_of_code() {
        for (code, big_endian, bytes, target, returns_to) in [
            (Code::Mips, true, &[0x0c, 0, 0x20, 0x10][..], Some(0x8040), 0x8008),
            (Code::Mips, false, &[0x10, 0x20, 0, 0x0c], Some(0x8040), 0x8008),
            (Code::Arm, false, &[0x33, 0xff, 0x2f, 0xe1], None, 0x8004),
            (Code::Thumb, false, &[0xff, 0xf7, 0xf8, 0xff], Some(0x7ff4), 0x8004),
            (Code::Thumb, false, &[0x98, 0x47], None, 0x8002),
        ] {
            let decoded = board(code, big_endian).decode(0x8000, bytes).unwrap();
            assert_eq!((decoded.target, decoded.returns_to), (target, Some(returns_to)), "{}", decoded.text);
        }
    }

    #[test]
    fn a_range_that_touches_io_is_io() {
        let regions = [4, 5].map(|length| board(Code::Thumb, false).region(0x3fff_fffc, length));
        assert_eq!(regions, [Region::Plain, Region::Io]);
    }
}

//! The Parallax Propeller 2.
//!
//! A PC below 0x400 counts longs in the cog's own registers and LUT. From there on it counts bytes of hub RAM.

mod disassemble;
mod instruction;
mod mnemonics;
mod registers;

use decimux_model::{Register, Result, Space};
use instruction::Prefixes;
pub use instruction::{Word, opcode, unary};
pub use registers::{PTRA, PTRB, Source, source};

use super::frames::RegisterPart;
use super::{Arch, Bond, CodeAddress, CopiedCode, Decoded, Home, InstructionSet, Mirror, Mirrors, Region};

pub const LUT_START: u32 = 0x200;
pub const HUB_START: u32 = 0x400;
pub const HUB_SIZE: u32 = 0x8_0000;
pub const ADDRESS_MASK: u32 = 0xf_ffff;
/// The last 16 KiB of RAM appear again at the top of the address space.
const MIRROR: u32 = 0xf_c000;
const MIRRORS: &[Mirror] =
    &[Mirror { original: (MIRROR % HUB_SIZE) as u64, ..Mirror::window(MIRROR as u64, 16 << 10) }];
/// Where p2llvm links the run-time library that each cog copies to its LUT.
const LUT_IMAGE: u32 = 0x200;
const ALWAYS: u32 = 0xf;
const ELF_MACHINE: u16 = 300;
/// From the range for private use.
const DBGP: u16 = 0xe131;

/// The PC that is this many instructions further on.
pub fn advance(pc: u32, instructions: i32) -> u32 {
    pc.wrapping_add_signed(if pc < HUB_START { instructions } else { instructions * 4 }) & ADDRESS_MASK
}

/// The offset in RAM of a hub address, if there is RAM at it.
pub fn ram_offset(address: u32) -> Option<u32> {
    matches!(address, ..HUB_SIZE | MIRROR..=ADDRESS_MASK).then_some(address % HUB_SIZE)
}

/// The hub address of the code at a PC in the LUT or the hub.
pub fn hub_address(pc: u32) -> u32 {
    if pc < HUB_START { LUT_IMAGE + 4 * pc.saturating_sub(LUT_START) } else { pc }
}

/// One cog.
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
    fn region(&self, _address: u64, _length: u32) -> Region {
        Region::Other
    }

    /// The chip boots from there, and its compilers write raw binaries by default.
    fn boot_address(&self) -> Option<u64> {
        Some(0)
    }

    fn mirrors(&self) -> Mirrors {
        Mirrors(MIRRORS)
    }

    fn locate(&self, pc: u64) -> Result<CodeAddress> {
        let set = InstructionSet::Propeller2;
        let home = match u32::try_from(pc) {
            Ok(..LUT_START) => Home::FromOrigin(4 * pc),
            Ok(lut @ ..HUB_START) => Home::At(Space::Main, hub_address(lut).into()),
            _ => return set.at(pc),
        };
        Ok(CodeAddress { pc, set, home })
    }

    fn word_addressed_below(&self) -> Option<u64> {
        Some(HUB_START.into())
    }

    /// p2llvm links `main` above its library. An assembler's program may have hub code where that would be.
    fn copied_code(&self, main: u64) -> Option<CopiedCode> {
        let library = CopiedCode {
            address: LUT_IMAGE.into(),
            pc: LUT_START.into(),
            words: (HUB_START - LUT_START).into(),
        };
        (main >= library.address + 4 * library.words).then_some(library)
    }

    /// Execution does not pass from the LUT into the hub.
    fn predecessor(&self, pc: u64) -> Option<u64> {
        let pc = u32::try_from(pc).ok().filter(|&pc| pc != 0 && pc != HUB_START)?;
        Some(advance(pc, -1).into())
    }

    /// A prefix with a condition holds off the debug interrupt only when it runs.
    fn bond(&self, code: &[u8]) -> Option<Bond> {
        let word = Word(u32::from_le_bytes(*code.first_chunk()?));
        (word.is_prefix() && word.condition() == ALWAYS).then_some(Bond::Prefix)
    }

    fn decode(&self, pc: u64, code: &[u8]) -> Option<Decoded> {
        self.decode_after(&[], pc, code)
    }

    /// An AUGS, an AUGD and an ALTx.
    fn prefix_reach(&self) -> usize {
        3
    }

    fn decode_after(&self, before: &[u8], pc: u64, code: &[u8]) -> Option<Decoded> {
        let before = before.as_rchunks().1.iter().map(|&long| Word(u32::from_le_bytes(long)));
        let prefixes = before.fold(Prefixes::default(), Prefixes::then);
        let address = u32::try_from(pc).ok()?;
        let word = Word(u32::from_le_bytes(*code.first_chunk()?));
        let next = advance(address, 1).into();
        Some(Decoded {
            length: 4,
            next,
            text: disassemble::text(word, address, prefixes),
            target: prefixes.target(word, address).map(u64::from),
            returns_to: word.is_call().then_some(next),
        })
    }

    fn dwarf_register(&self, number: u16) -> Option<RegisterPart> {
        registers::of_dwarf(number).map(RegisterPart::whole)
    }

    fn dbgp_protocol(&self) -> u16 {
        DBGP
    }
}

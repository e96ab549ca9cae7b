//! What the host knows of each CPU: registers, memory map, instructions.
//!
//! This crate is internal to decimux, and its interface may change in any release.

pub mod arm;
pub mod board;
mod code;
mod flow;
pub mod frames;
pub mod gdb;
pub mod mips;
mod mirrors;
pub mod p2;

use decimux_model::{Address, DbgpRegister, Error, Register, RegisterFormat, Result};

pub use self::code::{Bond, CodeAddress, CopiedCode, Decoded, Home, InstructionSet, LONGEST_BOND, Successor};
pub use self::flow::{Flow, LOOK_BACK};
use self::frames::{Convention, RegisterPart};
pub use self::mirrors::{Key, Mirror, Mirrors, Stretch};

/// The DBGP protocol number, from the range for private use, of a CPU that has none of its own.
const OTHER_DBGP: u16 = 0xe132;

/// What kind of memory a range holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Region {
    /// Changes only when a CPU or a DMA channel writes it, so it may be cached.
    Plain,
    /// Reading has side effects, so a read counts as control.
    Io,
    /// Neither cached nor guarded.
    Other,
}

/// One kind of CPU. Nothing outside this crate decides anything by a CPU's name.
pub trait Arch: Send + Sync {
    /// The name that the API shows.
    fn name(&self) -> &str;

    fn big_endian(&self) -> bool {
        false
    }

    /// The width of an address.
    fn address_bits(&self) -> u32 {
        32
    }

    /// `e_machine` of the ELF files that run on it.
    fn elf_machine(&self) -> Option<u16>;

    /// Whether it is the CPU that PS-EXE and CPE files are built for.
    fn runs_playstation_files(&self) -> bool {
        false
    }

    /// Where a raw binary goes if the user names no address.
    fn boot_address(&self) -> Option<u64> {
        None
    }

    /// Every register that the CPU has, in display order.
    fn registers(&self) -> Vec<Register>;

    /// Whether writing this register can change where the core is stopped.
    fn moves_pc(&self, register: &str) -> bool {
        register == "pc"
    }

    /// The kind of a range of main memory: `Io` if any byte is, `Plain` only if all are.
    fn region(&self, address: u64, length: u32) -> Region;

    /// The places where the same memory appears again.
    fn mirrors(&self) -> Mirrors {
        Mirrors::NONE
    }

    /// Where the instruction at a code address is, and in which set. It refuses one that is not aligned.
    fn locate(&self, pc: u64) -> Result<CodeAddress>;

    /// The register and bit that say that the core runs the set which odd code addresses name.
    fn mode_bit(&self) -> Option<(&'static str, u128)> {
        None
    }

    /// Whether a function that starts with this code is in the set that an odd address stands for, if that shows.
    fn mode_of_entry(&self, _address: u64, _code: &[u8]) -> Option<bool> {
        None
    }

    /// Code addresses below this count instructions, not bytes.
    fn word_addressed_below(&self) -> Option<u64> {
        None
    }

    /// The code that runs elsewhere than it was linked, in a program whose `main` is at this address.
    fn copied_code(&self, _main: u64) -> Option<CopiedCode> {
        None
    }

    /// The code address before `pc`, on a CPU where one instruction can bind the next.
    fn predecessor(&self, _pc: u64) -> Option<u64> {
        None
    }

    /// Why execution cannot stop between the instruction in `code` and the next, if it cannot.
    fn bond(&self, _code: &[u8]) -> Option<Bond> {
        None
    }

    /// The instruction to plant for a breakpoint of this many bytes.
    fn break_instruction(&self, _length: u32) -> Option<Vec<u8>> {
        None
    }

    /// Why `decode` is of no use to people, if it is not.
    fn lacks_disassembler(&self) -> Option<&'static str> {
        None
    }

    /// `None` if `code` is too short. Words that are no instruction come back as data.
    fn decode(&self, pc: u64, code: &[u8]) -> Option<Decoded>;

    /// How many instructions before one can change what it means.
    fn prefix_reach(&self) -> usize {
        0
    }

    /// Decodes with regard to those instructions, which end `before`.
    fn decode_after(&self, _before: &[u8], pc: u64, code: &[u8]) -> Option<Decoded> {
        self.decode(pc, code)
    }

    /// Whether `successors` works, so that the host can step by breakpoint.
    fn predicts_steps(&self) -> bool {
        false
    }

    /// Where one step from `pc` can end; empty if the host cannot tell. `register` gives those of
    /// the general bank by name. A branch and its delay slot are one step.
    fn successors(&self, _pc: u64, _code: &[u8], _register: &dyn Fn(&str) -> Option<u128>) -> Vec<Successor> {
        Vec::new()
    }

    /// The register that has this number in DWARF, if the core has it.
    fn dwarf_register(&self, _number: u16) -> Option<RegisterPart> {
        None
    }

    /// How its calls work, if that is known.
    fn convention(&self) -> Option<Convention> {
        None
    }

    /// The register in which a call leaves its return address.
    fn return_address(&self) -> Option<&'static str> {
        self.convention()?.link.map(|link| link.1)
    }

    /// How many bytes only build the frame of the function that starts with `code`, at the code address `pc`.
    fn prologue_length(&self, pc: u64, code: &[u8]) -> Option<u64> {
        let convention = self.convention()?;
        let start = convention.without_mode(pc) as u32;
        let code = frames::Excerpt { start, bytes: code, big_endian: self.big_endian() };
        Some(convention.inference(&code)?.prologue_length(pc))
    }

    /// GDB's name for the CPU, and the order in which it expects the registers.
    fn gdb_architecture(&self) -> (&str, gdb::Order) {
        (self.name(), gdb::Order::Own)
    }

    /// The code address that GDB means by a breakpoint at `address` of this kind.
    fn gdb_breakpoint(&self, address: u64, _kind: usize) -> Result<u64> {
        Ok(address)
    }

    /// The protocol number under which DECI2 clients find it on a target that does not speak DBGP.
    fn dbgp_protocol(&self) -> u16 {
        OTHER_DBGP
    }
}

impl dyn Arch + '_ {
    /// The key by which this address is compared with others.
    pub fn key(&self, address: u64) -> Key {
        self.mirrors().key(address)
    }

    /// The highest address.
    pub fn last_address(&self) -> u64 {
        u64::MAX >> (64 - self.address_bits())
    }

    /// The address as the API shows it.
    pub fn address(&self, value: u64) -> Address {
        Address::of_width(value, self.address_bits())
    }

    /// The address in a register, which may be wider and hold its sign in the rest.
    pub fn address_in(&self, register: u128) -> u64 {
        register as u64 & self.last_address()
    }

    /// Refuses a range that does not lie within the address space.
    pub fn check_range(&self, address: u64, length: u64) -> Result<()> {
        let problem = match self.last_address().checked_sub(address) {
            None => format!("the address {address:#x} does not fit in {} bits", self.address_bits()),
            Some(room) if length.saturating_sub(1) > room => {
                format!("{length} bytes at {} would wrap the address space", self.address(address))
            }
            Some(_) => return Ok(()),
        };
        Err(Error::bad_request(problem))
    }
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

//! What this crate is handed of a target.

use decimux_arch::Arch;
use decimux_model::Result;

use crate::program::Symbols;

/// A core's registers and memory at one moment.
///
/// The server answers from what it has fetched so far, fails the rest, fetches all of that together, and then asks
/// its question again. So nothing that was read here may be remembered, and work should go on past a failed read
/// wherever later reads do not depend on it.
pub trait Machine {
    /// By its name in the core's table of registers.
    fn register(&self, name: &str) -> Result<u128>;

    /// Exactly `length` bytes of main memory.
    fn read(&self, address: u64, length: u32) -> Result<Vec<u8>>;
}

/// A program in a core.
#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub symbols: &'a Symbols,
    pub arch: &'a dyn Arch,
    pub machine: &'a dyn Machine,
    /// `None` while the core runs. It then has no frames and no registers.
    pub pc: Option<u64>,
    /// The innermost inlined calls at `pc` that count as not entered yet, and so have no frames.
    pub unentered: usize,
}

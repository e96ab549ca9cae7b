//! Finding a stopped core's callers, and the registers that each will get back.

use decimux_model::{Error, Result};

use crate::Context;
use crate::sections::Sections;

/// A program's unwind tables.
#[derive(Debug, Default)]
pub struct Tables {}

impl Tables {
    pub(crate) fn new(_sections: &Sections) -> Self {
        Self {}
    }
}

/// Where a frame's value of a register is.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Saved {
    /// In the core's register of this name.
    Register(String),
    Memory {
        address: u64,
        length: u32,
    },
    /// It was worked out, as a caller's stack pointer is.
    Value(u64),
    /// A callee was free to change it, and did not save it.
    Lost,
}

/// One call that has a frame of its own on the machine's stack.
#[derive(Clone, Debug)]
pub struct Frame {
    /// Without a bit for the instruction set.
    pub pc: u64,
    /// DWARF's canonical frame address: the stack pointer before the call that made this frame.
    pub base: Option<u64>,
    /// Its PC is a return address. That of the innermost frame is not, nor is that of an interrupted one.
    pub is_caller: bool,
    /// It stands for the entry to an exception handler, and has no code.
    pub is_exception: bool,
}

impl Frame {
    /// An address within the instruction that it is at. A return address may belong to another line.
    pub fn place(&self) -> u64 {
        self.pc.saturating_sub(self.is_caller.into())
    }

    /// Where its value of the register with this DWARF number is.
    pub fn locate(&self, _context: &Context, _number: u16) -> Result<Saved> {
        Err(Error::unsupported("this CPU's registers are not known"))
    }

    /// The same for a register's name. One that DWARF does not number is the core's own in every frame.
    pub fn locate_named(&self, _context: &Context, name: &str) -> Result<Saved> {
        Ok(Saved::Register(name.to_owned()))
    }
}

/// As many frames as could be found.
#[derive(Clone, Debug, Default)]
pub struct Frames {
    /// Innermost first. It is empty only while the core runs.
    pub frames: Vec<Frame>,
    /// Why the callers of the last are not known, if it is neither the outermost nor at the limit.
    pub cut: Option<String>,
}

/// Finds at most `limit` frames, and reads nothing that only a further one would need.
pub fn frames(context: &Context, _limit: usize) -> Frames {
    let frame = |pc| Frame { pc, base: None, is_caller: false, is_exception: false };
    Frames { frames: context.pc.map(frame).into_iter().collect(), cut: None }
}

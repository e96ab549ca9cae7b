//! Finding a stopped core's callers, and the registers that each will get back.

mod code;
mod layout;
mod registers;
mod step;
mod tables;
#[cfg(test)]
pub(crate) mod tests;

use std::sync::Arc;

use decimux_arch::frames::Convention;

use self::code::Instructions;
use self::registers::Restored;
pub use self::tables::Tables;
use crate::Context;

/// More than any answer holds.
const MOST_FRAMES: usize = 2048;

/// Where a frame's value of a register is.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Saved {
    /// In the core's register of this name.
    Register(String),
    /// In `length` bytes of one, which start `offset` bytes above its least significant.
    Part {
        name: String,
        offset: u32,
        length: u32,
    },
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
    /// The PC with its bit for the instruction set.
    code_address: u64,
    /// The status register of an interrupted frame.
    status: Option<u32>,
    /// `None` for the innermost frame, whose registers are the core's.
    restored: Option<Arc<Restored>>,
}

impl Frame {
    fn new(code_address: u64, convention: Option<&Convention>, restored: Option<Restored>) -> Self {
        Self {
            pc: convention.map_or(code_address, |convention| convention.without_mode(code_address)),
            base: None,
            is_caller: restored.as_ref().is_some_and(|restored| restored.return_address.is_some()),
            is_exception: false,
            code_address,
            status: None,
            restored: restored.map(Arc::new),
        }
    }

    /// An address within the instruction that it is at. A return address may belong to another line.
    pub fn place(&self) -> u64 {
        self.pc.saturating_sub(self.is_caller.into())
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

struct Unwinder<'a> {
    context: &'a Context<'a>,
    convention: Convention,
    code: Instructions<'a>,
}

/// Finds at most `limit` frames, and reads nothing that only a further one would need. The outermost is that of `main`.
pub fn frames(context: &Context, limit: usize) -> Frames {
    let Some(pc) = context.pc else { return Frames::default() };
    let convention = context.arch.convention();
    let innermost = Frame::new(pc, convention.as_ref(), None);
    let Some(convention) = convention else {
        let cut = (limit > 1).then(|| "decimux does not know how this CPU makes calls".to_owned());
        return Frames { frames: vec![innermost], cut };
    };
    let unwinder = Unwinder { context, convention, code: Instructions::new(context, true) };
    let mut found = Frames::default();
    let mut next = Some(innermost);
    while let Some(mut frame) = next.take() {
        let is_last = found.frames.len() + 1 >= limit.min(MOST_FRAMES);
        match unwinder.step(&mut frame, is_last) {
            Ok(caller) => next = caller,
            Err(reason) => found.cut = (!is_last).then_some(reason),
        }
        found.frames.push(frame);
    }
    found
}

//! The call stack as the source has it, where an inlined call is a frame too.

use std::ops::Range;

use decimux_model::{Error, Result, Stack, StackFrame};

use super::instances::{Instance, instances_at};
use crate::Context;
use crate::unwind::{self, Frame};

/// Where a frame of the stack is on the machine's stack.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FramePosition {
    /// An index into `unwind::frames`.
    pub physical: usize,
    /// An index into the `instances_at` that frame's place.
    pub instance: usize,
}

fn running() -> Error {
    Error::wrong_state("the core is running, so it has no frames; stop it first")
}

/// Frames are numbered as in the stack, where inlined calls count.
impl Context<'_> {
    /// The innermost frames, at most `limit` of them.
    pub fn stack(&self, limit: usize) -> Result<Stack> {
        self.pc.ok_or_else(running)?;
        let unwound = unwind::frames(self, limit.saturating_add(1));
        let mut frames = Vec::new();
        for (physical, frame) in unwound.frames.iter().enumerate() {
            let (instances, shown) = self.instances_of(physical, frame);
            frames.extend(shown.map(|index| self.stack_frame(frame, &instances, index)));
            if frames.len() > limit {
                frames.truncate(limit);
                return Ok(Stack { frames, more: true, cut: None });
            }
        }
        Ok(Stack { frames, more: false, cut: unwound.cut })
    }

    /// Which call on the machine's stack a frame belongs to.
    pub fn position_of(&self, frame: usize) -> Result<FramePosition> {
        Ok(self.find_frame(frame)?.0)
    }

    pub(super) fn find_frame(&self, number: usize) -> Result<(FramePosition, Frame)> {
        self.pc.ok_or_else(running)?;
        let unwound = unwind::frames(self, number.saturating_add(1));
        let mut count = 0;
        for (physical, frame) in unwound.frames.into_iter().enumerate() {
            let (_, mut shown) = self.instances_of(physical, &frame);
            let before = count;
            count += shown.len();
            if let Some(instance) = shown.nth(number - before) {
                return Ok((FramePosition { physical, instance }, frame));
            }
        }
        let why = unwound.cut.map_or_else(String::new, |why| format!(": {why}"));
        let last = count.saturating_sub(1);
        Err(Error::bad_request(format!("there is no frame {number}; the stack ends at frame {last}{why}")))
    }

    /// With the indices of those that are frames. Code that DWARF does not describe is one frame.
    fn instances_of(&self, physical: usize, frame: &Frame) -> (Vec<Instance>, Range<usize>) {
        let instances =
            if frame.is_exception { Vec::new() } else { instances_at(self.symbols, frame.place()) };
        let count = instances.len().max(1);
        let first = if physical == 0 { self.unentered.min(count - 1) } else { 0 };
        (instances, first..count)
    }

    fn stack_frame(&self, frame: &Frame, instances: &[Instance], index: usize) -> StackFrame {
        let pc = self.arch.address(frame.pc);
        if frame.is_exception {
            return StackFrame { function: Some("<exception>".into()), pc, source: None, inlined: false };
        }
        let (symbol, line) = self.symbols.describe_code(frame.place());
        let without_offset =
            |name: String| name.rsplit_once("+0x").map_or(&*name, |(name, _)| name).to_owned();
        let instance = instances.get(index);
        StackFrame {
            function: instance.map(|instance| instance.name.clone()).or(symbol.map(without_offset)),
            pc,
            source: index.checked_sub(1).map_or(line, |inner| instances[inner].call.clone()),
            inlined: instance.is_some_and(|instance| instance.is_inlined),
        }
    }
}

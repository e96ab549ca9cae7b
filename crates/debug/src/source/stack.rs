//! The call stack as the source has it, where inlined calls and tail calls have frames too.

use std::rc::Rc;

use decimux_model::{Error, Result, Stack, StackFrame};

use super::calls::tail_calls;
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

/// One frame of the stack.
#[derive(Clone)]
pub(super) struct Level {
    /// For a function that has left by a tail call, that of the function which now has its place on the stack.
    pub frame: Frame,
    pub physical: usize,
    pub tail_call: Option<TailCall>,
    /// An index into the instances at its place.
    pub instance: usize,
}

/// A jump by which a function has left the stack.
#[derive(Clone, Copy)]
pub(super) struct TailCall {
    /// Among those between two frames of the machine's stack, innermost first.
    pub index: usize,
    /// The address after it.
    pub pc: u64,
}

impl Level {
    /// An address within the instruction that it is at.
    pub fn place(&self) -> u64 {
        self.tail_call.map_or(self.frame.place(), |call| call.pc.saturating_sub(1))
    }
}

/// Frames are numbered as in the stack, where inlined calls count.
impl Context<'_> {
    /// The innermost frames, at most `limit` of them.
    pub fn stack(&self, limit: usize) -> Result<Stack> {
        self.pc.ok_or_else(running)?;
        let unwound = unwind::frames(self, limit.saturating_add(1));
        let mut levels = self.levels(&unwound.frames);
        let frames = levels
            .by_ref()
            .take(limit)
            .map(|(level, instances)| self.stack_frame(&level, &instances))
            .collect();
        let more = levels.next().is_some();
        Ok(Stack { frames, more, cut: unwound.cut.clone().filter(|_| !more) })
    }

    /// Which call on the machine's stack a frame belongs to. A function that has left by a tail call will return
    /// with the one that has taken its place, so it has that one's position.
    pub fn position_of(&self, frame: usize) -> Result<FramePosition> {
        let Level { frame, physical, tail_call, instance } = self.level(frame)?;
        let outermost = || instances_at(self.symbols, frame.place()).len().saturating_sub(1);
        Ok(FramePosition { physical, instance: if tail_call.is_some() { outermost() } else { instance } })
    }

    pub(super) fn level(&self, number: usize) -> Result<Level> {
        self.pc.ok_or_else(running)?;
        let unwound = unwind::frames(self, number.saturating_add(1));
        let found = self.levels(&unwound.frames).nth(number);
        found.map(|(level, _)| level).ok_or_else(|| {
            let why = unwound.cut.as_ref().map_or_else(String::new, |why| format!(": {why}"));
            let last = self.levels(&unwound.frames).count().saturating_sub(1);
            Error::bad_request(format!("there is no frame {number}; the stack ends at frame {last}{why}"))
        })
    }

    /// Each with the instances at its place.
    fn levels(&self, frames: &[Frame]) -> impl Iterator<Item = (Level, Rc<[Instance]>)> {
        let calls = frames.iter().enumerate().flat_map(move |(physical, frame)| {
            let gone = frames
                .get(physical + 1)
                .into_iter()
                .flat_map(|caller| tail_calls(self.symbols, frame, caller));
            let gone = gone.enumerate().map(|(index, pc)| Some(TailCall { index, pc }));
            let level = move |tail_call| Level { frame: frame.clone(), physical, tail_call, instance: 0 };
            std::iter::once(None).chain(gone).map(level)
        });
        calls.enumerate().flat_map(|(index, call)| {
            let instances: Rc<[_]> = if call.frame.is_exception {
                [].into()
            } else {
                instances_at(self.symbols, call.place()).into()
            };
            // Code that DWARF does not describe is one frame.
            let count = instances.len().max(1);
            let first = if index == 0 { self.unentered.min(count - 1) } else { 0 };
            (first..count).map(move |instance| (Level { instance, ..call.clone() }, instances.clone()))
        })
    }

    fn stack_frame(&self, level: &Level, instances: &[Instance]) -> StackFrame {
        let pc = self.arch.address(level.tail_call.map_or(level.frame.pc, |call| call.pc));
        if level.frame.is_exception {
            return StackFrame { function: Some("<exception>".into()), pc, source: None, inlined: false };
        }
        let (symbol, line) = self.symbols.describe_code(level.place());
        let without_offset =
            |name: String| name.rsplit_once("+0x").map_or(&*name, |(name, _)| name).to_owned();
        let instance = instances.get(level.instance);
        StackFrame {
            function: instance.map(|instance| instance.name.clone()).or(symbol.map(without_offset)),
            pc,
            source: level.instance.checked_sub(1).map_or(line, |inner| instances[inner].call.clone()),
            inlined: instance.is_some_and(|instance| instance.is_inlined),
        }
    }
}

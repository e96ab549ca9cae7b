//! The layout of a frame from the code alone.
//!
//! There are two ways. One follows the function from its entry, and sees where each register is put. The other goes on
//! to a return, and sees where each is taken from, so it needs no symbols. Both are right at every instruction.

use std::ops::ControlFlow::{Break, Continue};
use std::ops::Range;

use super::state::{REGISTERS, State, Value};
use super::walk::{Event, Path, Walker};
use super::{Code, Convention, Decoder, Effect, Flow, Instruction, Layout, Origin};
use crate::arm::registers::CPSR_THUMB;

/// In instructions.
const LONGEST_EPILOGUE: usize = 40;

/// Where a frame is in its code.
#[derive(Clone, Copy, Debug)]
pub struct Position {
    /// On ARM, an odd one is in Thumb code.
    pub pc: u64,
    /// The PC is a return address.
    pub is_caller: bool,
    /// The register that has the condition flags.
    pub status: Option<u32>,
}

/// Reads frames out of a program's code.
pub struct Inference<'a>(pub(super) Walker<'a>);

impl Convention {
    /// `None` if this CPU's instructions are not known.
    pub fn inference<'a>(&'a self, code: &'a dyn Code) -> Option<Inference<'a>> {
        Some(Inference(Walker { convention: self, decoder: self.decoder?, code }))
    }
}

fn narrow(range: &Range<u64>) -> Range<u32> {
    range.start as u32..range.end as u32
}

impl Inference<'_> {
    pub(super) fn stack_pointer(&self) -> u16 {
        self.0.convention.stack_pointer
    }

    pub(super) fn link(&self) -> u16 {
        self.0.convention.link.map_or(u16::MAX, |link| link.0)
    }

    pub(super) fn preserved(&self) -> impl Iterator<Item = u16> {
        (0..REGISTERS as u16).filter(|&number| self.0.convention.preserves(number))
    }

    pub(super) fn start(&self, at: Position) -> Path {
        let is_thumb = match self.0.decoder {
            Decoder::Mips => false,
            Decoder::Arm { .. } => at.status.is_some_and(|status| status & CPSR_THUMB != 0),
            Decoder::Microcontroller => true,
        };
        let mut path = Path::new(at.pc as u32 | u32::from(is_thumb));
        if let Some(status) = at.status {
            path.flags = 1 << (status >> 28);
            // Without a condition in the low bits, the others tell how far a multiple load has come.
            let block = (status >> 8 & 0xfc | status >> 25 & 3) as u8;
            path.block = if is_thumb && block & 15 != 0 { block } else { 0 };
        }
        if at.is_caller {
            path.state.pass_call(self.0.convention);
        }
        path
    }

    /// By following a function from its entry. `None` if no path leads to the position.
    pub fn since_entry(&self, function: &Range<u64>, at: Position) -> Option<Layout> {
        let goal = self.start(at);
        let arrival = if at.is_caller { Event::Returned } else { Event::Reached };
        let function = narrow(function);
        let mut found: Option<State> = None;
        let mut stack_varies = false;
        self.0.walk(Path::entering(function.start | goal.pc & 1), &function, false, |path, event| {
            stack_varies |= path.state.get(self.stack_pointer()) == Value::Unknown;
            if found.is_none() && event == arrival && path.pc == goal.pc && path.flags & goal.flags != 0 {
                found = Some(path.state.clone());
            }
            // With a frame pointer, it matters whether another path moves the stack pointer.
            let is_done =
                found.as_ref().is_some_and(|state| stack_varies || self.frame_pointer(state).is_none());
            if is_done { Break(()) } else { Continue(()) }
        });
        self.layout_of(&found?, stack_varies)
    }

    /// The frame that a function has where it jumps through a table, which its cases share.
    pub fn in_case(&self, function: &Range<u64>, at: Position) -> Option<Layout> {
        let function = narrow(function);
        let entry = Path::entering(function.start | self.start(at).pc & 1);
        let mut state = self.0.walk(entry, &function, false, |path, event| {
            let has_frame = path.state.slot_of(Value::Initial(self.link() as u8, 0)).is_some();
            if event == Event::Ran(Flow::IndirectJump) && has_frame {
                Break(path.state.clone())
            } else {
                Continue(())
            }
        })?;
        state.pass_call(self.0.convention);
        self.layout_of(&state, false)
    }

    /// A register that points into the frame, and how far from the frame's base.
    pub(super) fn anchor(&self, state: &State, number: u16) -> Option<(u16, i32)> {
        match state.get(number) {
            Value::Initial(base, offset) if u16::from(base) == self.stack_pointer() => Some((number, offset)),
            _ => None,
        }
    }

    fn frame_pointer(&self, state: &State) -> Option<(u16, i32)> {
        self.0.convention.frame_pointers.iter().rev().find_map(|&number| self.anchor(state, number))
    }

    fn layout_of(&self, state: &State, stack_varies: bool) -> Option<Layout> {
        let by_stack = self.anchor(state, self.stack_pointer());
        let by_frame = self.frame_pointer(state);
        let (anchor, offset) = if stack_varies { by_frame.or(by_stack) } else { by_stack.or(by_frame) }?;
        let origin = |number: u16| {
            let value = Value::Initial(number as u8, 0);
            match state.slot_of(value) {
                Some(Value::Initial(base, at)) if u16::from(base) == self.stack_pointer() => {
                    Origin::Memory(anchor, i64::from(at) - i64::from(offset))
                }
                _ => {
                    let holder = [number].into_iter().chain(0..32).find(|&other| state.get(other) == value);
                    holder.map_or(Origin::Lost, |holder| Origin::Register(holder, 0))
                }
            }
        };
        let return_address = origin(self.link());
        Some(self.layout(Origin::Register(anchor, -i64::from(offset)), return_address, origin))
    }

    fn layout(&self, base: Origin, return_address: Origin, origin: impl Fn(u16) -> Origin) -> Layout {
        let registers = self.preserved().map(|number| (number, origin(number)));
        let moved = registers.filter(|&(number, origin)| origin != Origin::Register(number, 0));
        Layout { base, return_address, registers: moved.collect() }
    }

    /// By following the code to a return. `end` is where the function ends, if that is known.
    pub fn until_return(&self, end: Option<u64>, at: Position) -> Option<Layout> {
        let start = self.start(at);
        let end = end.unwrap_or(0) as u32;
        if start.pc & !1 == end {
            return None;
        }
        self.0.walk(start, &(0..end), true, |Path { state, .. }, event| {
            let Event::Ran(Flow::Return(through)) = event else { return Continue(()) };
            let base = state.get(self.stack_pointer()).origin();
            let return_address = state.get(through).origin();
            let layout = self.layout(base, return_address, |number| state.get(number).origin());
            // Something is lost on a path that has run on past a call that never returns.
            let mut origins =
                layout.registers.iter().map(|register| register.1).chain([base, return_address]);
            if state.has_stray_save || origins.any(|origin| origin == Origin::Lost) {
                Continue(())
            } else {
                Break(layout)
            }
        })
    }

    /// Takes out the saves that are still to run in the delay slot of a call. GCC describes them before the call.
    pub fn without_pending_saves(&self, mut layout: Layout, at: Position) -> Layout {
        let call = self.0.decode(self.start(at).pc).filter(Instruction::is_call);
        for effect in call.iter().flat_map(|call| &call.effects) {
            if let Effect::Store { from, base, offset } = *effect {
                layout
                    .registers
                    .retain(|&save| save != (from as u16, Origin::Memory(base as u16, offset.into())));
            }
        }
        layout
    }

    /// Whether the function is left soon, before any call or choice, as it is in an epilogue.
    pub fn is_leaving(&self, function: &Range<u64>, at: Position) -> bool {
        let mut pc = self.start(at).pc;
        for _ in 0..LONGEST_EPILOGUE {
            let Some(instruction) = self.0.decode(pc) else { return false };
            match instruction.flow {
                Flow::Next => pc = pc.wrapping_add(instruction.length),
                Flow::Return(_) | Flow::IndirectJump => return true,
                Flow::Jump(target) | Flow::Branch(target) => {
                    return !function.contains(&u64::from(target & !1));
                }
                _ => return false,
            }
        }
        false
    }
}

//! Following every path through code from one instruction.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashSet};
use std::ops::{ControlFlow, Range};

use super::state::State;
use super::{Convention, Decoder, Flow, Instruction};
use crate::{arm, mips};

/// The most instructions that one walk looks at. Few functions have as many.
const LONGEST_WALK: usize = 16_384;

/// A program's instructions.
pub trait Code {
    /// The number in `length` bytes, which is 2 or 4, in the CPU's byte order.
    fn read(&self, address: u32, length: u32) -> Option<u32>;
}

/// The instructions from one address on.
pub struct Excerpt<'a> {
    pub start: u32,
    pub bytes: &'a [u8],
    pub big_endian: bool,
}

impl Code for Excerpt<'_> {
    fn read(&self, address: u32, length: u32) -> Option<u32> {
        let bytes =
            self.bytes.get(address.checked_sub(self.start)? as usize..)?.get(..length as usize)?.iter();
        let append = |number: u32, &byte| number << 8 | u32::from(byte);
        Some(if self.big_endian { bytes.fold(0, append) } else { bytes.rev().fold(0, append) })
    }
}

/// A point on one path.
#[derive(Clone)]
pub struct Path {
    /// It is odd for Thumb code.
    pub pc: u32,
    /// The values that the flags can have, as in [`Instruction::condition`].
    pub flags: u16,
    /// What is left of an `it` block.
    pub block: u8,
    pub calls: u32,
    pub state: State,
}

impl Path {
    pub fn new(pc: u32) -> Self {
        Self { pc, flags: Instruction::ALWAYS, block: 0, calls: 0, state: State::new() }
    }

    /// One that starts at a function's entry.
    pub fn entering(pc: u32) -> Self {
        let mut path = Self::new(pc);
        path.state.is_from_entry = true;
        path
    }
}

/// What a walk tells its visitor.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Event {
    /// The path has come to its PC.
    Reached,
    /// The instruction at its PC has run, and it goes on like this.
    Ran(Flow),
    /// A call has returned to its PC.
    Returned,
}

#[derive(Clone, Copy)]
pub struct Walker<'a> {
    pub convention: &'a Convention,
    pub decoder: Decoder,
    pub code: &'a dyn Code,
}

impl Walker<'_> {
    pub fn decode(&self, pc: u32) -> Option<Instruction> {
        match self.decoder {
            Decoder::Mips => mips::effects::decode(pc, self.code),
            Decoder::Arm { .. } if pc & 1 == 0 => arm::effects::decode_arm(pc, self.code),
            decoder => {
                arm::effects::decode_thumb(pc & !1, self.code, decoder != Decoder::Arm { has_thumb2: false })
            }
        }
    }

    /// Visits paths until `visit` breaks. No path runs on past the end of `function`, and only if `may_leave` does one
    /// jump out of it.
    ///
    /// Paths with fewer calls come first, since what follows a call that never returns belongs to another path. Of those
    /// the furthest comes first, since that is where a function ends.
    pub fn walk<T>(
        &self,
        start: Path,
        function: &Range<u32>,
        may_leave: bool,
        mut visit: impl FnMut(&Path, Event) -> ControlFlow<T>,
    ) -> Option<T> {
        let mut seen = HashSet::new();
        let mut waiting = BTreeMap::new();
        let mut next = vec![start];
        for _ in 0..LONGEST_WALK {
            for path in next.drain(..).filter(|path| may_leave || function.contains(&(path.pc & !1))) {
                waiting.entry((path.calls, Reverse(path.pc), path.flags)).or_insert(path);
            }
            let (_, path) = waiting.pop_first()?;
            if !seen.insert((path.pc, path.flags)) {
                continue;
            }
            if let ControlFlow::Break(found) = self.step(path, function.end, &mut next, &mut visit) {
                return Some(found);
            }
        }
        None
    }

    fn step<T>(
        &self,
        mut path: Path,
        end: u32,
        next: &mut Vec<Path>,
        visit: &mut impl FnMut(&Path, Event) -> ControlFlow<T>,
    ) -> ControlFlow<T> {
        visit(&path, Event::Reached)?;
        let Some(mut instruction) = self.decode(path.pc) else { return ControlFlow::Continue(()) };
        if path.block != 0 {
            instruction.condition = arm::effects::condition(u32::from(path.block >> 4));
            instruction.keeps_flags = !instruction.is_call();
            instruction.block =
                if path.block & 7 == 0 { 0 } else { path.block & 0xe0 | path.block << 1 & 0x1f };
        }
        path.block = instruction.block;
        let onward = path.pc.wrapping_add(instruction.length);
        let can_go_on = onward & !1 != end;
        let after = |flags| if instruction.keeps_flags { flags } else { Instruction::ALWAYS };
        let skipping = path.flags & !instruction.condition;
        if skipping != 0 && can_go_on {
            next.push(Path { pc: onward, flags: after(skipping), ..path.clone() });
        }
        if path.flags & instruction.condition == 0 {
            return ControlFlow::Continue(());
        }
        path.flags = after(path.flags & instruction.condition);
        for &effect in &instruction.effects {
            path.state.apply(effect, self.convention, self.code);
        }
        visit(&path, Event::Ran(instruction.flow))?;
        path.pc = onward;
        match instruction.flow {
            Flow::Next => {}
            Flow::Branch(pc) => next.push(Path { pc, ..path.clone() }),
            Flow::Jump(pc) => {
                next.push(Path { pc, ..path });
                return ControlFlow::Continue(());
            }
            Flow::Call(_) | Flow::IndirectCall(_) => {
                path.calls += 1;
                path.state.pass_call(self.convention);
                visit(&path, Event::Returned)?;
            }
            // What follows may be another function, and only the bounds of this one would tell.
            Flow::Trap if !path.state.is_from_entry => return ControlFlow::Continue(()),
            Flow::Trap => path.calls += 1,
            Flow::Return(_) | Flow::IndirectJump | Flow::Stop => return ControlFlow::Continue(()),
        }
        if can_go_on {
            next.push(path);
        }
        ControlFlow::Continue(())
    }
}

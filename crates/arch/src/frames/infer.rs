//! The layout of a frame from the code alone.
//!
//! There are two ways. One follows the function from its entry, and sees where each register is put. The other goes on
//! to a return, and sees where each is taken from, so it needs no symbols. Both are right at every instruction.

use std::collections::HashSet;
use std::ops::ControlFlow::{Break, Continue};
use std::ops::Range;

use super::state::{REGISTERS, State, Value};
use super::walk::{Event, Path, Walker};
use super::{Code, Convention, Decoder, Effect, Flow, Instruction, Layout, Operand, Operator, Origin};
use crate::arm::registers::CPSR_THUMB;

/// How far back the entry of a function without a symbol is looked for, in bytes.
const LONGEST_SEARCH: u32 = 8192;
/// Each guess at an entry costs a walk.
const MOST_GUESSES: usize = 4;
/// In instructions.
const LONGEST_EPILOGUE: usize = 40;
/// Compilers rely on what a callee leaves alone only if they have seen all that it calls, so such callees are small.
const LONGEST_CALLEE: usize = 2048;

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

/// The call that a return address follows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Call {
    To(u64),
    /// To a computed address, which may be the value of this register.
    Through(Option<u16>),
}

/// Reads frames out of a program's code.
pub struct Inference<'a>(Walker<'a>);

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
    fn stack_pointer(&self) -> u16 {
        self.0.convention.stack_pointer
    }

    fn link(&self) -> u16 {
        self.0.convention.link.map_or(u16::MAX, |link| link.0)
    }

    fn preserved(&self) -> impl Iterator<Item = u16> {
        (0..REGISTERS as u16).filter(|&number| self.0.convention.preserves(number))
    }

    fn start(&self, at: Position) -> Path {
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
    fn anchor(&self, state: &State, number: u16) -> Option<(u16, i32)> {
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

    /// Where the function may start: the nearest places before the position that open a frame.
    pub fn likely_entries(&self, at: Position) -> impl Iterator<Item = u64> {
        let pc = self.start(at).pc;
        let step = if pc & 1 == 1 { 2 } else { 4 };
        let opens = move |pc: u32| Some(self.opens_frame(&self.0.decode(pc)?));
        let before = (0..=LONGEST_SEARCH / step).map_while(move |count| pc.checked_sub(count * step));
        before
            .map_while(move |pc| Some((pc, opens(pc)?)))
            // Arguments may be pushed before the registers are.
            .filter(move |&(pc, is_opening)| is_opening && opens(pc.wrapping_sub(step)) != Some(true))
            .map(move |(pc, _)| {
                let before = (1..=2).map(|count| pc.wrapping_sub(4 * count));
                before.take_while(|&pc| step == 4 && self.sets_temporary(pc)).last().unwrap_or(pc)
            })
            .map(|pc| u64::from(pc & !1))
            .take(MOST_GUESSES)
    }

    fn opens_frame(&self, instruction: &Instruction) -> bool {
        let stack_pointer = u32::from(self.stack_pointer());
        let lowers = |effect: &Effect| match *effect {
            Effect::Compute { to, left, operator, right }
                if to == stack_pointer && left == Operand::Register(to) =>
            {
                operator == Operator::Subtract
                    || matches!(right, Operand::Number(amount) if (amount as i32) < 0)
            }
            _ => false,
        };
        instruction.flow == Flow::Next && instruction.effects.iter().any(lowers)
    }

    /// A function may start by working out the size of its frame, or by copying the stack pointer.
    fn sets_temporary(&self, pc: u32) -> bool {
        self.0.decode(pc).is_some_and(|instruction| match instruction.effects[..] {
            [Effect::Compute { to, .. }] if instruction.flow == Flow::Next => {
                let to = to as u16;
                to != self.stack_pointer() && to != self.link() && !self.0.convention.preserves(to)
            }
            _ => false,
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

    /// The call that returns to an address, if one does.
    pub fn call_before(&self, return_address: u64) -> Option<Call> {
        let pc = self.start(Position { pc: return_address, is_caller: false, status: None }).pc;
        let lengths: &[u32] = match self.0.decoder {
            Decoder::Mips => &[8],
            _ if pc & 1 == 1 => &[4, 2],
            _ => &[4],
        };
        lengths.iter().filter(|_| pc & 3 != 2).find_map(|&length| {
            match self.0.decode(pc.checked_sub(length)?).filter(|found| found.length == length)?.flow {
                Flow::Call(target) => Some(Call::To(target.into())),
                Flow::IndirectCall(register) => Some(Call::Through(register.map(|number| number as u16))),
                _ => None,
            }
        })
    }

    /// Whether a function can jump to a computed address.
    pub fn jumps_indirectly(&self, entry: u64) -> bool {
        let found =
            |_: &Path, event| if event == Event::Ran(Flow::IndirectJump) { Break(()) } else { Continue(()) };
        self.0.walk(Path::new(entry as u32), &(0..0), true, found).is_some()
    }

    /// Whether it is certain that neither a function nor what it calls writes a register.
    pub fn leaves_alone(&self, entry: u64, number: u16) -> bool {
        let is_float = number >= 32;
        let mut seen = HashSet::new();
        let mut waiting = vec![entry as u32];
        while let Some(pc) = waiting.pop() {
            if !seen.insert(pc) {
                continue;
            }
            let Some(instruction) = self.0.decode(pc).filter(|_| seen.len() <= LONGEST_CALLEE) else {
                return false;
            };
            let writes = |effect: &Effect| {
                *effect == Effect::Opaque
                    || (*effect == Effect::Float && is_float)
                    || effect.written() == Some(number.into())
            };
            if instruction.effects.iter().any(writes) {
                return false;
            }
            let onward = pc.wrapping_add(instruction.length);
            // What ends an `it` block may be skipped too.
            if instruction.block != 0 {
                let count = 4 - instruction.block.trailing_zeros().min(3);
                let skip = |pc: u32, _| Some(pc.wrapping_add(self.0.decode(pc)?.length));
                waiting.extend((0..count).try_fold(onward, skip));
            }
            waiting.extend((instruction.condition != Instruction::ALWAYS).then_some(onward));
            match instruction.flow {
                Flow::Next => waiting.push(onward),
                Flow::Branch(target) | Flow::Call(target) => waiting.extend([target, onward]),
                Flow::Jump(target) => waiting.push(target),
                Flow::Return(_) | Flow::Trap => {}
                Flow::IndirectCall(_) | Flow::IndirectJump | Flow::Stop => return false,
            }
        }
        true
    }

    /// The bytes at a function's start that only build its frame.
    pub(crate) fn prologue_length(&self, entry: u64) -> u64 {
        let start = self.start(Position { pc: entry, is_caller: false, status: None });
        let mut state = start.state;
        let mut length = 0;
        let mut end = 0;
        while let Some(instruction) = self.0.decode(start.pc.wrapping_add(length)) {
            let mut builds = false;
            let mut is_plain = instruction.flow == Flow::Next && instruction.condition == Instruction::ALWAYS;
            for &effect in &instruction.effects {
                state.apply(effect, self.0.convention, self.0.code);
                match (effect, effect.written().map(|number| (number as u16, state.get(number)))) {
                    (Effect::Store { base, .. }, _) if self.anchor(&state, base as u16).is_some() => {
                        builds = true
                    }
                    (_, Some((number, Value::Initial(from, _)))) => {
                        let is_pointer = self.0.convention.is_stack_anchor(number);
                        builds |= is_pointer && u16::from(from) == self.stack_pointer();
                        is_plain &= u16::from(from) == self.stack_pointer()
                            || self.0.convention.preserves(from.into());
                    }
                    // It may be the size of the frame.
                    (_, Some((_, Value::Number(_)))) => {}
                    _ => is_plain = false,
                }
            }
            // A push may take registers along for alignment, but one store of another register is the function's work.
            if let [Effect::Store { from, .. }] = instruction.effects[..] {
                is_plain &= self
                    .preserved()
                    .chain([self.link()])
                    .any(|number| number != 0 && state.get(from) == Value::Initial(number as u8, 0));
            }
            length += instruction.length;
            if !is_plain || length as usize > 4 * LONGEST_EPILOGUE {
                break;
            }
            if builds {
                end = length;
            }
        }
        end.into()
    }
}

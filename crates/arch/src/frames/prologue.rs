//! The instructions that open a frame: where they start, and where they end.

use super::state::Value;
use super::{Effect, Flow, Inference, Instruction, Operand, Operator, Position};

/// How far back the entry of a function without a symbol is looked for, in bytes.
const LONGEST_SEARCH: u32 = 8192;
/// Each guess at an entry costs a walk.
const MOST_GUESSES: usize = 4;
/// In bytes.
const LONGEST_PROLOGUE: u32 = 160;

impl Inference<'_> {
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
            if !is_plain || length > LONGEST_PROLOGUE {
                break;
            }
            if builds {
                end = length;
            }
        }
        end.into()
    }
}

//! Calls: the one before a return address, and what a callee can do.

use std::collections::HashSet;
use std::ops::ControlFlow::{Break, Continue};

use super::walk::{Event, Path};
use super::{Decoder, Effect, Flow, Inference, Instruction, Position};

/// Compilers rely on what a callee leaves alone only if they have seen all that it calls, so such callees are small.
const LONGEST_CALLEE: usize = 2048;

/// The call that a return address follows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Call {
    To(u64),
    /// To a computed address, which may be the value of this register.
    Through(Option<u16>),
}

impl Inference<'_> {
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
}

//! What ARM and Thumb instructions do to a frame. This file has what their encodings share.

mod arm;
mod thumb;
mod thumb2;

pub use self::arm::decode as decode_arm;
pub use self::thumb::decode as decode_thumb;
use super::flow;
use crate::frames::numbers::ARM_SINGLES;
use crate::frames::{Effect, Flow, Operand, Operator};

const SP: u32 = 13;
const LR: u32 = 14;
const PC: u32 = 15;
/// No register has this number. It holds the address of a transfer, which may overwrite its own base.
const ADDRESS: u32 = 31;

/// The effects of an instruction, and where it goes.
type Decoded = (Vec<Effect>, Flow);

/// The values of the flags under which a condition passes, as in `Instruction::condition`.
pub fn condition(code: u32) -> u16 {
    if code >= 14 {
        return u16::MAX;
    }
    (0..16).filter(|flags| flow::passes(code, flags << 28)).map(|flags| 1 << flags).sum()
}

fn bit(word: u32, number: u32) -> bool {
    word >> number & 1 == 1
}

fn signed(value: u32, bits: u32) -> i32 {
    (value << (32 - bits)) as i32 >> (32 - bits)
}

fn plain(effects: impl Into<Vec<Effect>>) -> Decoded {
    (effects.into(), Flow::Next)
}

fn clobber(registers: &[u32]) -> Decoded {
    plain(
        registers
            .iter()
            .filter(|&&number| number != PC)
            .map(|&number| Effect::Clobber(number))
            .collect::<Vec<_>>(),
    )
}

/// `movt` follows a `movw`, so the top half is still zero.
fn move_top(to: u32, half: u32) -> Decoded {
    plain([Effect::combine(to, to, Operator::Or, Operand::Number(half << 16))])
}

/// A load or a store of registers at rising addresses.
struct Transfer {
    is_load: bool,
    base: u32,
    /// That of the first register. `None` if it is in a register.
    offset: Option<i32>,
    /// What is added to the base.
    writeback: Option<i32>,
    /// Each register is moved whole.
    is_whole: bool,
}

impl Transfer {
    /// With the P, U and W bits of most encodings. `amount` is `None` if it is in a register.
    fn indexed(is_load: bool, base: u32, amount: Option<u32>, [before, up, writes]: [bool; 3]) -> Self {
        let amount = amount.map(|amount| if up { amount as i32 } else { -(amount as i32) });
        let offset = if before { amount } else { amount.map(|_| 0) };
        Self { is_load, base, offset, writeback: writes.then_some(amount.unwrap_or(0)), is_whole: true }
    }

    fn multiple(is_load: bool, base: u32, words: u32, [before, up, writes]: [bool; 3]) -> Self {
        let length = 4 * words as i32;
        let offset = if up { 0 } else { -length } + if before == up { 4 } else { 0 };
        let writeback = writes.then_some(if up { length } else { -length });
        Self { is_load, base, offset: Some(offset), writeback, is_whole: true }
    }

    fn of_list(self, list: u32) -> Decoded {
        self.of((0..16).filter(|&number| bit(list, number)))
    }

    fn of(self, registers: impl IntoIterator<Item = u32>) -> Decoded {
        let Self { is_load, base, offset, writeback, is_whole } = self;
        let mut moves = Vec::new();
        let mut flow = Flow::Next;
        for (number, skip) in registers.into_iter().zip((0..).step_by(4)) {
            let offset = offset.filter(|_| is_whole && base != PC).map(|offset| offset + skip);
            moves.extend(match (is_load, offset) {
                (true, Some(offset)) => Some(Effect::Load { to: number, base, offset }),
                (true, None) => Some(Effect::Clobber(number)),
                (false, offset) => offset.map(|offset| Effect::Store { from: number, base, offset }),
            });
            if is_load && number == PC {
                let is_return = offset.is_some() && (base == SP || (base == 11 && skip > 0));
                flow = if is_return { Flow::Return(PC) } else { Flow::IndirectJump };
            }
        }
        if is_load && moves.len() > 1 && moves.iter().any(|effect| effect.written() == Some(base)) {
            for effect in &mut moves {
                if let Effect::Load { base, .. } = effect {
                    *base = ADDRESS;
                }
            }
            moves.insert(0, Effect::add(ADDRESS, base, 0));
        } else if let Some(amount) = writeback {
            moves.push(if offset.is_some() {
                Effect::add(base, base, amount)
            } else {
                Effect::Clobber(base)
            });
        }
        (moves, flow)
    }
}

/// Coprocessor instructions, whose low 28 bits are the same in ARM and Thumb-2.
fn coprocessor(word: u32) -> Decoded {
    let [rn, rt, unit] = [16, 12, 8].map(|shift| word >> shift & 15);
    let is_load = bit(word, 20);
    let mode = [24, 23, 21].map(|number| bit(word, number));
    if bit(word, 25) || word & 0x01a0_0000 == 0 {
        return match (is_load, bit(word, 25), bit(word, 4)) {
            (true, false, _) => clobber(&[rt, rn]),
            (true, true, true) => clobber(&[rt]),
            _ => plain([Effect::Float]),
        };
    }
    let words = word & 0xff;
    let indexed = Transfer::indexed(is_load, rn, Some(4 * words), mode);
    if !matches!(unit, 10 | 11) {
        return indexed.of([]);
    }
    let high = word >> 22 & 1;
    let first = if unit == 10 { rt << 1 | high } else { (high << 4 | rt) * 2 };
    let (transfer, count) = match mode {
        [true, _, false] => (indexed, unit - 9),
        _ => (Transfer::multiple(is_load, rn, words, mode), if unit == 10 { words } else { words & !1 }),
    };
    let (mut effects, flow) =
        transfer.of((first..(first + count).min(32)).map(|single| u32::from(ARM_SINGLES) + single));
    effects.extend((is_load && first + count > 32).then_some(Effect::Float));
    (effects, flow)
}

//! ARM's 32-bit instructions.

use super::{Decoded, LR, PC, Transfer, bit, clobber, condition, coprocessor, move_top, plain, signed};
use crate::frames::{Code, Effect, Flow, Instruction, Operand, Operator};

/// `mov lr, pc` without its condition. Before version 5, it makes a call of the jump that follows.
const LINK: u32 = 0x01a0_e00f;

pub fn decode(pc: u32, code: &dyn Code) -> Option<Instruction> {
    let word = code.read(pc, 4)?;
    let class = word >> 25 & 7;
    let target = pc.wrapping_add(8).wrapping_add_signed(signed(word, 24) << 2);
    let (mut effects, mut flow) = match class {
        5 if word >> 28 == 15 => (Vec::new(), Flow::Call(target.wrapping_add(word >> 23 & 2) | 1)),
        _ if word >> 28 == 15 => plain([Effect::Float]),
        0 if word & 0x90 == 0x90 => multiply_or_transfer(word),
        0 | 1 if word & 0x0190_0000 == 0x0100_0000 => miscellaneous(word),
        0 | 1 => arithmetic(word),
        3 if bit(word, 4) => media(word),
        2 | 3 => transfer(pc, word),
        // With this bit it moves another mode's registers, or returns as 26-bit code does.
        4 if bit(word, 22) && !bit(word, 15) => (Vec::new(), Flow::Stop),
        4 => Transfer::multiple(bit(word, 20), word >> 16 & 15, (word & 0xffff).count_ones(), mode(word))
            .of_list(word),
        5 => (Vec::new(), if bit(word, 24) { Flow::Call(target) } else { Flow::Jump(target) }),
        7 if bit(word, 24) => plain([Effect::Opaque, Effect::Clobber(0)]),
        _ => coprocessor(word),
    };
    let is_linked = || code.read(pc.wrapping_sub(4), 4).is_some_and(|before| before & 0x0fff_ffff == LINK);
    if matches!(flow, Flow::IndirectJump | Flow::Return(_)) && is_linked() {
        flow = Flow::IndirectCall((class == 0).then_some(word & 15));
    }
    let is_call = matches!(flow, Flow::Call(_) | Flow::IndirectCall(_));
    effects.extend(is_call.then_some(Effect::Clobber(LR)));
    let keeps_flags = !is_call && class != 7 && !(class < 2 && bit(word, 20));
    Some(Instruction { condition: condition(word >> 28), keeps_flags, ..Instruction::new(4, effects, flow) })
}

fn mode(word: u32) -> [bool; 3] {
    [24, 23, 21].map(|number| bit(word, number))
}

/// An offset that is added after the transfer is always written back.
fn indexed(word: u32, is_load: bool, amount: Option<u32>) -> Transfer {
    let [before, up, writes] = mode(word);
    Transfer::indexed(is_load, word >> 16 & 15, amount, [before, up, writes || !before])
}

fn transfer(pc: u32, word: u32) -> Decoded {
    let rt = word >> 12 & 15;
    let transfer = indexed(word, bit(word, 20), (!bit(word, 25)).then_some(word & 0xfff));
    match transfer {
        Transfer { is_load: true, base: PC, offset: Some(offset), .. } if rt != PC && !bit(word, 22) => {
            plain([Effect::Literal { to: rt, address: pc.wrapping_add(8).wrapping_add_signed(offset) }])
        }
        _ => Transfer { is_whole: !bit(word, 22), ..transfer }.of([rt]),
    }
}

fn multiply_or_transfer(word: u32) -> Decoded {
    let [rn, rt] = [16, 12].map(|shift| word >> shift & 15);
    let amount = bit(word, 22).then_some(word >> 4 & 0xf0 | word & 15);
    match (word >> 5 & 3, bit(word, 20)) {
        (0, _) if bit(word, 24) => clobber(&[rt, rt | word >> 21 & 1]),
        (0, _) if word & 0x00c0_0000 != 0 => clobber(&[rn, rt]),
        (0, _) => clobber(&[rn]),
        (kind @ (2 | 3), false) => indexed(word, kind == 2, amount).of([rt, rt | 1]),
        (_, is_load) => Transfer { is_whole: false, ..indexed(word, is_load, amount) }.of([rt]),
    }
}

fn miscellaneous(word: u32) -> Decoded {
    let [rn, rd, rm] = [16, 12, 0].map(|shift| word >> shift & 15);
    let half = rn << 12 | word & 0xfff;
    match (word >> 20 & 0xff, word >> 4 & 15) {
        (0x12, 1) if rm == LR => (Vec::new(), Flow::Return(LR)),
        (0x12, 1) => (Vec::new(), Flow::IndirectJump),
        (0x12, 3) => (Vec::new(), Flow::IndirectCall(Some(rm))),
        (0x12, 7) => (Vec::new(), Flow::Trap),
        (0x30, _) => plain([Effect::constant(rd, half)]),
        (0x34, _) => move_top(rd, half),
        (0x14, 8..) => clobber(&[rn, rd]),
        (..0x20, 8..) => clobber(&[rn]),
        _ => clobber(&[rd]),
    }
}

fn media(word: u32) -> Decoded {
    let [rn, rd] = [16, 12].map(|shift| word >> shift & 15);
    match word >> 20 & 0x1f {
        0x1f if word & 0xf0 == 0xf0 => (Vec::new(), Flow::Trap),
        0x14 => clobber(&[rn, rd]),
        0x10..=0x18 => clobber(&[rn]),
        _ => clobber(&[rd]),
    }
}

fn arithmetic(word: u32) -> Decoded {
    let [operation, rn, rd, rm] = [21, 16, 12, 0].map(|shift| word >> shift & 15);
    let operand = match bit(word, 25) {
        true => Some(Operand::Number((word & 0xff).rotate_right(word >> 7 & 30))),
        false => (word & 0xff0 == 0 && rm != PC).then_some(Operand::Register(rm)),
    };
    match (operation, operand) {
        (8..=11, _) => plain([]),
        (13, Some(Operand::Register(LR))) if rd == PC => (Vec::new(), Flow::Return(LR)),
        _ if rd == PC => (Vec::new(), if bit(word, 20) { Flow::Stop } else { Flow::IndirectJump }),
        (13, Some(Operand::Register(from))) => plain([Effect::add(rd, from, 0)]),
        (13, Some(Operand::Number(number))) => plain([Effect::constant(rd, number)]),
        (15, Some(Operand::Number(number))) => plain([Effect::constant(rd, !number)]),
        (2, Some(right)) if rn != PC => plain([Effect::combine(rd, rn, Operator::Subtract, right)]),
        (4, Some(right)) if rn != PC => plain([Effect::combine(rd, rn, Operator::Add, right)]),
        (12, Some(right)) if rn != PC => plain([Effect::combine(rd, rn, Operator::Or, right)]),
        _ => clobber(&[rd]),
    }
}

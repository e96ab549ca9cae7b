//! Thumb's 32-bit instructions.

use super::{Decoded, PC, Transfer, bit, clobber, condition, coprocessor, move_top, plain, signed};
use crate::frames::{Effect, Flow, Instruction, Operand, Operator};

pub fn decode(pc: u32, first: u32, second: u32) -> Instruction {
    let rn = first & 15;
    let [rt, rd] = [12, 8].map(|shift| second >> shift & 15);
    let is_load = bit(first, 4);
    let mode = [8, 7, 5].map(|number| bit(first, number));
    let (effects, flow) = match first {
        0xe800..0xea00 if !bit(first, 6) && mode[0] == mode[1] => (Vec::new(), Flow::Stop),
        0xe800..0xea00 if !bit(first, 6) => {
            Transfer::multiple(is_load, rn, second.count_ones(), mode).of_list(second)
        }
        0xe800..0xea00 if mode[0] || mode[2] => {
            Transfer::indexed(is_load, rn, Some(4 * (second & 0xff)), mode).of([rt, rd])
        }
        0xe8d0..0xe8e0 if second & 0xffe0 == 0xf000 => (Vec::new(), Flow::IndirectJump),
        0xe800..0xea00 if is_load => clobber(&[rt, rd]),
        0xe800..0xea00 => clobber(&[if mode[1] { second & 15 } else { rd }]),
        0xea00..0xec00 => {
            arithmetic(first, rd, (second & 0x70f0 == 0).then_some(Operand::Register(second & 15)))
        }
        0xef00..0xf000 | 0xff00.. => plain([Effect::Float]),
        0xec00..0xef00 | 0xfc00..0xff00 => coprocessor(first << 16 | second),
        0xf000..0xf800 if bit(second, 15) => return control(pc, first, second),
        0xf000..0xf800 => immediate(first, second),
        0xf900..0xfa00 if !is_load => plain([Effect::Float, Effect::Opaque]),
        0xf800..0xfa00 => transfer(pc, first, second),
        0xfb80..0xfc00 => clobber(&[rd, rt]),
        _ => clobber(&[rd]),
    };
    Instruction::new(4, effects, flow)
}

fn arithmetic(first: u32, rd: u32, operand: Option<Operand>) -> Decoded {
    let rn = first & 15;
    match (first >> 5 & 15, operand) {
        _ if rd == PC => plain([]),
        (2, Some(Operand::Register(from))) if rn == PC => plain([Effect::add(rd, from, 0)]),
        (2, Some(Operand::Number(number))) if rn == PC => plain([Effect::constant(rd, number)]),
        (3, Some(Operand::Number(number))) if rn == PC => plain([Effect::constant(rd, !number)]),
        (8, Some(right)) => plain([Effect::combine(rd, rn, Operator::Add, right)]),
        (13, Some(right)) => plain([Effect::combine(rd, rn, Operator::Subtract, right)]),
        _ => clobber(&[rd]),
    }
}

fn immediate(first: u32, second: u32) -> Decoded {
    let rn = first & 15;
    let rd = second >> 8 & 15;
    let byte = second & 0xff;
    let twelve = (first >> 10 & 1) << 11 | (second >> 12 & 7) << 8 | byte;
    if !bit(first, 9) {
        let number = match [1, 0x0001_0001, 0x0100_0100, 0x0101_0101].get(twelve as usize >> 8) {
            Some(pattern) => byte * pattern,
            None => (byte | 0x80).rotate_right(twelve >> 7),
        };
        return arithmetic(first, rd, Some(Operand::Number(number)));
    }
    match first >> 4 & 31 {
        0 if rn != PC => plain([Effect::add(rd, rn, twelve as i32)]),
        10 if rn != PC => plain([Effect::add(rd, rn, -(twelve as i32))]),
        4 => plain([Effect::constant(rd, rn << 12 | twelve)]),
        12 => move_top(rd, rn << 12 | twelve),
        _ => clobber(&[rd]),
    }
}

fn transfer(pc: u32, first: u32, second: u32) -> Decoded {
    let rn = first & 15;
    let rt = second >> 12;
    let is_load = bit(first, 4);
    let is_whole = first >> 5 & 3 == 2;
    let (amount, mode) = match (bit(first, 7), bit(second, 11)) {
        (up, _) if up || rn == PC => (Some(second & 0xfff), [true, up, false]),
        (_, true) => (Some(second & 0xff), [10, 9, 8].map(|number| bit(second, number))),
        _ => (None, [true, true, false]),
    };
    match (Transfer { is_whole, ..Transfer::indexed(is_load, rn, amount, mode) }) {
        // A hint to preload.
        _ if rt == PC && !is_whole => plain([]),
        Transfer { base: PC, offset: Some(offset), .. } if is_load && is_whole && rt != PC => {
            plain([Effect::Literal {
                to: rt,
                address: (pc & !3).wrapping_add(4).wrapping_add_signed(offset),
            }])
        }
        transfer => transfer.of([rt]),
    }
}

fn control(pc: u32, first: u32, second: u32) -> Instruction {
    let [sign, j1, j2] = [first >> 10, second >> 13, second >> 11].map(|bits| bits & 1);
    let relative = |halves: i32| pc.wrapping_add(4).wrapping_add_signed(halves << 1);
    let far =
        sign << 23 | (j1 ^ sign ^ 1) << 22 | (j2 ^ sign ^ 1) << 21 | (first & 0x3ff) << 11 | second & 0x7ff;
    let far = relative(signed(far, 24));
    let flow = match second & 0x5000 {
        0x5000 => Flow::Call(far | 1),
        0x4000 => Flow::Call(far & !3),
        0x1000 => Flow::Jump(far | 1),
        _ if first >> 6 & 15 < 14 => {
            let near = sign << 19 | j2 << 18 | j1 << 17 | (first & 0x3f) << 11 | second & 0x7ff;
            let jump = Instruction::new(4, Vec::new(), Flow::Jump(relative(signed(near, 20)) | 1));
            return Instruction { condition: condition(first >> 6 & 15), keeps_flags: true, ..jump };
        }
        _ if first & 0xffe0 == 0xf3e0 => {
            return Instruction::new(4, clobber(&[second >> 8 & 15]).0, Flow::Next);
        }
        _ if first & 0xfff0 == 0xf7f0 => Flow::Trap,
        _ if first == 0xf3de => Flow::Stop,
        _ => Flow::Next,
    };
    Instruction::new(4, Vec::new(), flow)
}

//! Thumb's 16-bit instructions.

use super::{Decoded, LR, PC, SP, Transfer, bit, clobber, condition, plain, signed, thumb2};
use crate::frames::{Code, Effect, Flow, Instruction, Operand, Operator};

/// `mov lr, pc`, which makes a call of the jump that follows.
const LINK: u32 = 0x46fe;

pub fn decode(pc: u32, code: &dyn Code, has_thumb2: bool) -> Option<Instruction> {
    let half = code.read(pc, 2)?;
    let mut instruction = if half >> 11 == 0b11111 && !has_thumb2 {
        // A step has ended between the two halves of a call.
        Instruction::new(2, Vec::new(), Flow::IndirectCall(None))
    } else if half >> 11 >= 0b11101 {
        thumb2::decode(pc, half, code.read(pc.wrapping_add(2), 2)?)
    } else {
        let (effects, flow) = short(pc, half, code);
        let instruction = Instruction::new(2, effects, flow);
        match half {
            0xd000..0xde00 => {
                Instruction { condition: condition(half >> 8 & 15), keeps_flags: true, ..instruction }
            }
            0xbf00..0xc000 if half & 15 != 0 => {
                Instruction { block: half as u8, keeps_flags: true, ..instruction }
            }
            _ => instruction,
        }
    };
    if instruction.is_call() {
        instruction.effects.push(Effect::Clobber(LR));
    }
    Some(instruction)
}

fn short(pc: u32, half: u32, code: &dyn Code) -> Decoded {
    let [low, middle, third, high] = [0, 3, 6, 8].map(|shift| half >> shift & 7);
    let byte = half & 0xff;
    let five = half >> 6 & 31;
    let is_load = bit(half, 11);
    let relative = |halves: i32| pc.wrapping_add(4).wrapping_add_signed(halves << 1) | 1;
    let at = |base, offset| Transfer::indexed(is_load, base, Some(offset), [true, true, false]);
    let operator = if bit(half, 9) { Operator::Subtract } else { Operator::Add };
    match half {
        ..0x0800 => plain([Effect::combine(low, middle, Operator::ShiftLeft, Operand::Number(five))]),
        0x1800..0x1c00 => plain([Effect::combine(low, middle, operator, Operand::Register(third))]),
        0x1c00..0x2000 => plain([Effect::combine(low, middle, operator, Operand::Number(third))]),
        0x2000..0x2800 => plain([Effect::constant(high, byte)]),
        0x3000..0x3800 => plain([Effect::add(high, high, byte as i32)]),
        0x3800..0x4000 => plain([Effect::add(high, high, -(byte as i32))]),
        0x4240..0x4280 => {
            let right = Operand::Register(middle);
            plain([Effect::Compute {
                to: low,
                left: Operand::Number(0),
                operator: Operator::Subtract,
                right,
            }])
        }
        // Comparisons, and the stores that no prologue uses.
        0x2800..0x3000
        | 0x4200..0x4300
        | 0x4500..0x4600
        | 0x5000..0x5600
        | 0x7000..0x7800
        | 0x8000..0x8800 => plain([]),
        0x4400..0x4800 => high_registers(pc, half, code),
        0x4800..0x5000 => {
            plain([Effect::Literal { to: high, address: (pc & !3).wrapping_add(4 + 4 * byte) }])
        }
        0x6000..0x7000 => at(middle, 4 * five).of([low]),
        0x9000..0xa000 => at(SP, 4 * byte).of([high]),
        0xa000..0xa800 => clobber(&[high]),
        0xa800..0xb000 => plain([Effect::add(high, SP, 4 * byte as i32)]),
        0xb000..0xb080 => plain([Effect::add(SP, SP, 4 * byte as i32)]),
        0xb080..0xb100 => plain([Effect::add(SP, SP, -4 * (byte as i32 & 0x7f))]),
        _ if half & 0xf500 == 0xb100 => {
            (Vec::new(), Flow::Branch(relative((half >> 4 & 0x20 | half >> 3 & 31) as i32)))
        }
        0xb400..0xb600 | 0xbc00..0xbe00 => {
            let list = byte | (half >> 8 & 1) << if is_load { PC } else { LR };
            Transfer::multiple(is_load, SP, list.count_ones(), [!is_load, is_load, true]).of_list(list)
        }
        0xb600..0xb700 | 0xbf00..0xc000 => plain([]),
        0xbe00..0xbf00 | 0xde00..0xdf00 => (Vec::new(), Flow::Trap),
        0xc000..0xd000 => {
            let writes = !(is_load && bit(byte, high));
            Transfer::multiple(is_load, high, byte.count_ones(), [false, true, writes]).of_list(byte)
        }
        0xd000..0xde00 => (Vec::new(), Flow::Jump(relative(signed(half, 8)))),
        0xdf00..0xe000 => plain([Effect::Opaque, Effect::Clobber(0)]),
        0xe000.. => (Vec::new(), Flow::Jump(relative(signed(half, 11)))),
        _ => clobber(&[low]),
    }
}

fn high_registers(pc: u32, half: u32, code: &dyn Code) -> Decoded {
    let rd = half >> 4 & 8 | half & 7;
    let rm = half >> 3 & 15;
    let before = |halves: u32| code.read(pc.wrapping_sub(2 * halves), 2).unwrap_or(0);
    // Version 4 returns to ARM code by popping into a register. Pushed arguments are dropped in between.
    let is_popped = || {
        let pop = if before(1) & 0xff80 == 0xb000 { before(2) } else { before(1) };
        pop >> 8 == 0xbc && (pop & 0xff) >> rm == 1
    };
    let flow = match half >> 8 & 3 {
        0 | 2 if rd != PC && rm == PC => return clobber(&[rd]),
        0 if rd != PC => return plain([Effect::combine(rd, rd, Operator::Add, Operand::Register(rm))]),
        2 if rd != PC => return plain([Effect::add(rd, rm, 0)]),
        0 => Flow::IndirectJump,
        3 if bit(half, 7) => Flow::IndirectCall(Some(rm)),
        3 if rm == PC => Flow::Jump(pc.wrapping_add(4) & !3),
        _ if before(1) == LINK => Flow::IndirectCall(Some(rm)),
        _ if rm == LR || is_popped() => Flow::Return(rm),
        _ => Flow::IndirectJump,
    };
    (Vec::new(), flow)
}

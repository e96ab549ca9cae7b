//! What MIPS instructions do to a frame.

use super::flow::{Branch, ERET};
use crate::frames::numbers::MIPS_FLOATS;
use crate::frames::{Code, Effect, Flow, Instruction, Operand, Operator};

const RETURN_ADDRESS: u32 = 31;
const HI_AND_LO: [Effect; 2] = [Effect::Clobber(64), Effect::Clobber(65)];

/// A branch comes with its delay slot.
pub fn decode(pc: u32, code: &dyn Code) -> Option<Instruction> {
    let word = code.read(pc, 4)?;
    let Some(branch) = Branch::decode(pc, word, true) else {
        let flow = match word {
            ERET => Flow::Stop,
            _ if word & 0xfc00_003f == 0xd => Flow::Trap,
            _ => Flow::Next,
        };
        return Some(Instruction::new(4, effects(word), flow));
    };
    let [rs, rt] = [21, 16].map(|shift| word >> shift & 31);
    let opcode = word >> 26;
    let is_likely = matches!(opcode, 20..=23) || (matches!(opcode, 1 | 16..=18) && rt & 2 != 0);
    let is_certain = opcode == 2 || (opcode == 4 && rs == rt) || (opcode == 1 && rs == 0 && rt == 1);
    let flow = match branch.fixed_target() {
        Some(target) if branch.links => Flow::Call(target),
        Some(target) if is_certain || is_likely => Flow::Jump(target),
        Some(target) => Flow::Branch(target),
        None if branch.links => Flow::IndirectCall(Some(rs)),
        None if rs == RETURN_ADDRESS => Flow::Return(rs),
        None => Flow::IndirectJump,
    };
    let mut effects = effects(code.read(pc.wrapping_add(4), 4)?);
    effects.extend(branch.links.then_some(Effect::Clobber(RETURN_ADDRESS)));
    // A likely branch runs its slot only if it is taken, so it is a jump under some condition.
    let condition = if is_likely { 0xff } else { Instruction::ALWAYS };
    Some(Instruction { condition, ..Instruction::new(8, effects, flow) })
}

fn effects(word: u32) -> Vec<Effect> {
    let [rs, rt, rd, shift] = [21, 16, 11, 6].map(|shift| word >> shift & 31);
    let offset = i32::from(word as i16);
    let operand = |number| if number == 0 { Operand::Number(0) } else { Operand::Register(number) };
    let compute =
        |to, left, operator, right| vec![Effect::Compute { to, left: operand(left), operator, right }];
    let float = u32::from(MIPS_FLOATS) + rt;
    let load = |to, skip: i32| Effect::Load { to, base: rs, offset: offset + skip };
    let store = |from, skip: i32| Effect::Store { from, base: rs, offset: offset + skip };
    let mut effects = match (word >> 26, word & 63) {
        (0, 0) => compute(rd, rt, Operator::ShiftLeft, Operand::Number(shift)),
        (0, 0x0c) => vec![Effect::Opaque],
        (0, 0x0d | 0x0f | 0x30..=0x37) => Vec::new(),
        (0, 0x11 | 0x13 | 0x18..=0x1f) | (28, _) => {
            [Effect::Clobber(rd)].into_iter().chain(HI_AND_LO).collect()
        }
        (0, 0x20 | 0x21 | 0x2c | 0x2d) => compute(rd, rs, Operator::Add, operand(rt)),
        (0, 0x22 | 0x23 | 0x2e | 0x2f) => compute(rd, rs, Operator::Subtract, operand(rt)),
        (0, 0x25) => compute(rd, rs, Operator::Or, operand(rt)),
        (0, _) => vec![Effect::Clobber(rd)],
        (8 | 9 | 24 | 25, _) => compute(rt, rs, Operator::Add, Operand::Number(offset as u32)),
        (13, _) => compute(rt, rs, Operator::Or, Operand::Number(word & 0xffff)),
        (15, _) => vec![Effect::constant(rt, word << 16)],
        (16..=18, _) if rs < 4 => vec![Effect::Clobber(rt)],
        (17 | 19, _) => vec![Effect::Float],
        // `lw`, `ld` and the R5900's `lq`, and then their stores. Later CPUs use the last opcode for bit fields.
        (35 | 55 | 30, _) => vec![load(rt, 0)],
        (43 | 63, _) => vec![store(rt, 0)],
        (31, _) if rs == 29 => vec![store(rt, 0)],
        (31, _) => vec![Effect::Opaque],
        (10..=14 | 26 | 27 | 32..=39 | 48 | 52 | 56 | 60, _) => vec![Effect::Clobber(rt)],
        (49, _) => vec![load(float, 0)],
        (57, _) => vec![store(float, 0)],
        (53, _) if rt & 1 == 0 => vec![load(float, 0), load(float + 1, 4)],
        (61, _) if rt & 1 == 0 => vec![store(float, 0), store(float + 1, 4)],
        (53, _) => vec![Effect::Float],
        _ => Vec::new(),
    };
    effects.retain(|effect| effect.written() != Some(0) && !matches!(effect, Effect::Store { from: 0, .. }));
    effects
}

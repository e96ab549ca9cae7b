//! Where an instruction can lead, whatever the registers hold.

use crate::{Arch, Decoded, InstructionSet, Successor};

/// How many bytes before an instruction can make it conditional: those of a Thumb `it` block.
pub const LOOK_BACK: u32 = 14;

/// The ways on from one instruction. All are code addresses.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Flow {
    To(Vec<u64>),
    Call {
        target: Option<u64>,
        returns_to: u64,
    },
    /// Only running it tells, as with a return.
    Unknown,
}

impl dyn Arch + '_ {
    /// `before` is the [`LOOK_BACK`] bytes that end at `pc`, as far as there are any.
    pub fn flow(&self, pc: u64, before: &[u8], code: &[u8]) -> Flow {
        let (Ok(place), Some(decoded)) = (self.locate(pc), self.decode(pc, code)) else {
            return Flow::Unknown;
        };
        if let Some(returns_to) = decoded.returns_to {
            return Flow::Call { target: decoded.target, returns_to };
        }
        let number = |bytes: &[u8]| {
            let add = |sum: u32, byte: &u8| sum << 8 | u32::from(*byte);
            if self.big_endian() { bytes.iter().fold(0, add) } else { bytes.iter().rev().fold(0, add) }
        };
        let code = &code[..decoded.length.min(code.len())];
        let ways = match place.set {
            InstructionSet::Mips => mips(self.successors(pc, code, &|_| None), number(code)),
            InstructionSet::Arm => arm(number(code), &decoded),
            InstructionSet::Thumb => {
                let is_it = |half: u32| half >> 8 == 0xbf && half & 15 != 0;
                let halves: Vec<_> = code.chunks(2).map(number).collect();
                let ways = thumb(place.pc, &halves, before.rchunks_exact(2).map(number).any(is_it));
                ways.map(|ways| ways.into_iter().map(|way| way | decoded.next & 1).collect())
            }
            _ => None,
        };
        ways.map_or(Flow::Unknown, Flow::To)
    }
}

fn mips(successors: Vec<Successor>, word: u32) -> Option<Vec<u64>> {
    // The handler of a system call or a break may go on anywhere.
    let traps = word >> 26 == 0 && matches!(word & 63, 12 | 13);
    let ways = successors.into_iter().map(|each| match each {
        Successor::At(address) => Some(address),
        Successor::Loaded { .. } => None,
    });
    ways.collect::<Option<Vec<_>>>().filter(|ways| !ways.is_empty() && !traps)
}

fn arm(word: u32, decoded: &Decoded) -> Option<Vec<u64>> {
    const ALWAYS: u32 = 14;
    let may_leave = match word >> 25 & 7 {
        _ if word >> 28 > ALWAYS => true,
        // `bx` has the PC's number in this field too.
        0..=3 => word >> 12 & 15 == 15 || word & 0x0e00_0010 == 0x0600_0010,
        4 => word >> 15 & 1 == 1,
        5 => {
            let onward = (word >> 28 != ALWAYS).then_some(decoded.next);
            return Some(decoded.target.into_iter().chain(onward).collect());
        }
        _ => word >> 24 & 15 == 15,
    };
    (!may_leave).then(|| vec![decoded.next])
}

fn thumb(pc: u64, halves: &[u32], may_be_conditional: bool) -> Option<Vec<u64>> {
    let next = pc + 2 * halves.len() as u64;
    // `halfwords` has `bits` bits with its sign.
    let to = |halfwords: u32, bits: u32| {
        u64::from(
            (pc as u32).wrapping_add(4).wrapping_add_signed((halfwords << (32 - bits)) as i32 >> (31 - bits)),
        )
    };
    Some(match *halves {
        [half @ 0xd000..0xde00] => vec![to(half, 8), next],
        [half @ 0xe000..0xe800] if !may_be_conditional => vec![to(half, 11)],
        [half] if half & 0xf500 == 0xb100 => vec![to((half >> 9 & 1) << 5 | half >> 3 & 31, 7), next],
        [0x4700..0x4800 | 0xbd00..0xbf00 | 0xde00..=0xffff] => return None,
        [half] if half & 0xfc87 == 0x4487 => return None,
        [_] => vec![next],
        [first @ 0xf000..0xf800, second @ 0x8000..=0xffff] => {
            let [sign, j1, j2] = [first >> 10, second >> 13, second >> 11].map(|bit| bit & 1);
            let low = second & 0x7ff;
            match second & 0x5000 {
                0 if first >> 7 & 7 != 7 => {
                    vec![to(sign << 19 | j2 << 18 | j1 << 17 | (first & 63) << 11 | low, 20), next]
                }
                0x1000 if !may_be_conditional => {
                    vec![to(
                        sign << 23
                            | (j1 ^ sign ^ 1) << 22
                            | (j2 ^ sign ^ 1) << 21
                            | (first & 0x3ff) << 11
                            | low,
                        24,
                    )]
                }
                _ => return None,
            }
        }
        // Loads of several registers with the PC, table branches, and loads of the PC.
        [0xe800..0xea00, 0x8000..=0xffff] | [0xf800..0xfa00, 0xf000..=0xffff] => return None,
        [_, _] => vec![next],
        _ => return None,
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::board::Board;

    fn flow(code: InstructionSet, before: &[u8], bytes: &[u8]) -> Flow {
        let board = Board {
            name: String::new(),
            code,
            big_endian: false,
            address_bits: 32,
            elf_machine: None,
            registers: Vec::new(),
            io: Vec::new(),
        };
        (&board as &dyn Arch).flow(0x100, before, bytes)
    }

    #[test]
    fn branches_have_their_ways_and_whatever_else_can_write_the_pc_is_unknown() {
        use InstructionSet::*;
        for (set, bytes, ways) in [
            (Mips, &[0, 0, 0, 0][..], &[0x104][..]),
            (Mips, &[0xfd, 0xff, 0x43, 0x14], &[0xf8, 0x108]),
            (Mips, &[4, 0, 0, 0x10], &[0x114]),
            (Mips, &[8, 0, 0xe0, 3], &[]),
            (Arm, &[0xfc, 0xff, 0xff, 0x1a], &[0xf8, 0x104]),
            (Arm, &[1, 0, 0, 0xea], &[0x10c]),
            (Arm, &[0x1e, 0xff, 0x2f, 0xe1], &[]),
            (Arm, &[0x10, 0x80, 0xbd, 0xe8], &[]),
            (Thumb, &[0xfc, 0xd1], &[0xfc, 0x102]),
            (Thumb, &[0x02, 0xe0], &[0x108]),
            (Thumb, &[0x10, 0xb1], &[0x108, 0x102]),
            (Thumb, &[0x7f, 0xf4, 0xfc, 0xaf], &[0xfc, 0x104]),
            (Thumb, &[0xff, 0xf7, 0xfc, 0xbf], &[0xfc]),
            (Thumb, &[0x4f, 0xf0, 0x01, 0x00], &[0x104]),
            (Thumb, &[0xbd, 0xe8, 0xf0, 0x81], &[]),
            (Thumb, &[0xdf, 0xe8, 0x03, 0xf0], &[]),
            (Thumb, &[0x5d, 0xf8, 0x04, 0xfb], &[]),
        ] {
            let expected = if ways.is_empty() { Flow::Unknown } else { Flow::To(ways.to_vec()) };
            assert_eq!(flow(set, &[], bytes), expected, "{set:?} {bytes:x?}");
        }
    }

    #[test]
    fn a_branch_that_an_it_block_may_skip_is_unknown() {
        assert_eq!(flow(InstructionSet::Thumb, &[0x08, 0xbf], &[0x02, 0xe0]), Flow::Unknown);
    }
}

//! DWARF's numbers for registers, and the names that the same registers have in a core's table.

use decimux_model::Register;

use crate::{arm, mips};

pub(crate) const ARM_SINGLES: u16 = 64;
pub(crate) const ARM_DOUBLES: u16 = 256;
pub(crate) const MIPS_FLOATS: u16 = 32;

const RISCV: &str = "zero ra sp gp tp t0 t1 t2 fp s1 a0 a1 a2 a3 a4 a5 a6 a7 s2 s3 s4 s5 s6 s7 s8 s9 s10 s11 \
    t3 t4 t5 t6 ft0 ft1 ft2 ft3 ft4 ft5 ft6 ft7 fs0 fs1 fa0 fa1 fa2 fa3 fa4 fa5 fa6 fa7 \
    fs2 fs3 fs4 fs5 fs6 fs7 fs8 fs9 fs10 fs11 ft8 ft9 ft10 ft11";
const X86: &str = "eax ecx edx ebx esp ebp esi edi";
const X86_64: &str = "rax rdx rcx rbx rsi rdi rbp rsp r8 r9 r10 r11 r12 r13 r14 r15";

/// One of a core's registers, or some bytes of one.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RegisterPart {
    pub name: String,
    /// The offset from the least significant byte, and the length. `None` for the whole register.
    pub bytes: Option<(u32, u32)>,
}

impl RegisterPart {
    pub(crate) fn whole(name: impl Into<String>) -> Self {
        Self { name: name.into(), bytes: None }
    }
}

/// The first of the candidates that a stub has.
pub(crate) fn among(registers: &[Register], candidates: Vec<RegisterPart>) -> Option<RegisterPart> {
    candidates.into_iter().find(|part| registers.iter().any(|register| register.name == part.name))
}

fn named(names: impl IntoIterator<Item = String>) -> Vec<RegisterPart> {
    names.into_iter().map(RegisterPart::whole).collect()
}

fn listed(list: &str, number: u16) -> Option<String> {
    list.split(' ').nth(number.into()).map(str::to_owned)
}

/// `float` starts the names of the floating-point registers.
pub(crate) fn mips(number: u16, float: &str) -> Option<RegisterPart> {
    Some(RegisterPart::whole(match number {
        ..MIPS_FLOATS => mips::GENERAL[usize::from(number)].to_owned(),
        MIPS_FLOATS..64 => format!("{float}{}", number - MIPS_FLOATS),
        64 => "hi".to_owned(),
        65 => "lo".to_owned(),
        _ => return None,
    }))
}

/// The FPA's registers are left out. They hold every number in an extended format, which no C type has.
pub(crate) fn arm(number: u16) -> Vec<RegisterPart> {
    match number {
        ..16 => named([arm::registers::NAMES[usize::from(number)].to_owned()]),
        ARM_SINGLES..96 => {
            let single = u32::from(number - ARM_SINGLES);
            let half = RegisterPart { name: format!("d{}", single / 2), bytes: Some((single % 2 * 4, 4)) };
            vec![RegisterPart::whole(format!("s{single}")), half]
        }
        ARM_DOUBLES..288 => named([format!("d{}", number - ARM_DOUBLES)]),
        _ => Vec::new(),
    }
}

pub(crate) fn riscv(number: u16) -> Vec<RegisterPart> {
    let plain = if number < 32 { format!("x{number}") } else { format!("f{}", number - 32) };
    let usual = listed(RISCV, number).map(|usual| [usual, plain]);
    named(usual.into_iter().flatten().chain((number == 8).then(|| "s0".to_owned())))
}

pub(crate) fn aarch64(number: u16) -> Vec<RegisterPart> {
    named(match number {
        ..31 => Some(format!("x{number}")),
        31 => Some("sp".to_owned()),
        64..96 => Some(format!("v{}", number - 64)),
        _ => None,
    })
}

pub(crate) fn x86(number: u16) -> Vec<RegisterPart> {
    named(listed(X86, number).or_else(|| (21..29).contains(&number).then(|| format!("xmm{}", number - 21))))
}

pub(crate) fn x86_64(number: u16) -> Vec<RegisterPart> {
    named(
        listed(X86_64, number).or_else(|| (17..33).contains(&number).then(|| format!("xmm{}", number - 17))),
    )
}

#[cfg(test)]
mod tests {
    use crate::board::Board;
    use crate::{Arch, InstructionSet, mips, p2, register};

    fn name(arch: &dyn Arch, number: u16) -> Option<String> {
        arch.dwarf_register(number).map(|part| part.name)
    }

    #[test]
    fn every_number_names_a_register_that_the_core_has() {
        let cores: [(&dyn Arch, usize); 4] =
            [(&*mips::ps1(), 34), (&*mips::ee(), 66), (&crate::arm::Arm::default(), 16), (&p2::P2, 48)];
        for (arch, count) in cores {
            let table = arch.registers();
            let names: Vec<_> = (0..300).filter_map(|number| name(arch, number)).collect();
            assert!(
                names.iter().all(|name| table.iter().any(|register| register.name == *name)),
                "{names:?}"
            );
            assert_eq!(names.len(), count);
        }
        assert_eq!(name(&p2::P2, 44).unwrap(), "ptra");
        assert_eq!(name(&*mips::ee(), 44).unwrap(), "fpr12");
    }

    #[test]
    fn a_stub_may_have_any_of_the_usual_names() {
        for (code, elf_machine, number, wanted) in [
            (InstructionSet::RiscV, 243, 8, "fp"),
            (InstructionSet::RiscV, 243, 8, "s0"),
            (InstructionSet::RiscV, 243, 27, "x27"),
            (InstructionSet::RiscV, 243, 42, "fa0"),
            (InstructionSet::Words, 183, 31, "sp"),
            (InstructionSet::Words, 183, 72, "v8"),
            (InstructionSet::Thumb, 40, 67, "s3"),
            (InstructionSet::Thumb, 40, 67, "d1"),
            (InstructionSet::Unknown, 62, 1, "rdx"),
        ] {
            let board = Board {
                name: String::new(),
                code,
                big_endian: false,
                address_bits: 32,
                elf_machine: Some(elf_machine),
                registers: vec![register(wanted, "general", 64, None)],
                io: Vec::new(),
            };
            assert_eq!(name(&board, number).as_deref(), Some(wanted));
            assert_eq!(name(&board, 3), None);
        }
    }
}

//! Register tables, with the numbers that DBGP gives them.

use decimux_model::{GENERAL_GROUP, Register, RegisterFormat};

use crate::register;

pub const GENERAL: [&str; 32] = [
    "zero", "at", "v0", "v1", "a0", "a1", "a2", "a3", "t0", "t1", "t2", "t3", "t4", "t5", "t6", "t7", "s0",
    "s1", "s2", "s3", "s4", "s5", "s6", "s7", "t8", "t9", "k0", "k1", "gp", "sp", "fp", "ra",
];

// In these lists a name's place is its number, and `-` is a number that names nothing.
pub(super) const R3000_COP0: &str = "- - - bpc - bda tar dcic badvaddr bdam - bpcm sr cause epc prid";
pub(super) const GTE_DATA: &str = "vxy0 vz0 vxy1 vz1 vxy2 vz2 rgbc otz ir0 ir1 ir2 ir3 sxy0 sxy1 sxy2 sxyp \
    sz0 sz1 sz2 sz3 rgb0 rgb1 rgb2 res1 mac0 mac1 mac2 mac3 irgb orgb lzcs lzcr";
pub(super) const GTE_CONTROL: &str = "r11r12 r13r21 r22r23 r31r32 r33 trx try trz l11l12 l13l21 l22l23 l31l32 l33 \
    rbk gbk bbk lr1lr2 lr3lg1 lg2lg3 lb1lb2 lb3 rfc gfc bfc ofx ofy h dqa dqb zsf3 zsf4 flag";
pub(super) const R5900_COP0: &str = "index random entrylo0 entrylo1 context pagemask wired - badvaddr count entryhi \
    compare status cause epc prid config - - - - - - badpaddr debug perf - - taglo taghi errorepc";
const VU_CONTROL: &str = "- - - - - - - - - - - - - - - - status mac clip - r i q p - - \
    pc cmsar0 fbrst vpu_stat - cmsar1";

const READ_ONLY: &[&str] = &["zero", "prid", "fcr0", "vf00", "vi00"];

pub(super) fn r3000() -> Vec<Register> {
    finish([
        bank(GENERAL, GENERAL_GROUP, 32, 2),
        bank(["lo", "hi"], GENERAL_GROUP, 32, 1),
        derived_pc(),
        bank(R3000_COP0.split(' '), "cop0", 32, 3),
        bank(GTE_DATA.split(' '), "gte_data", 32, 6),
        bank(GTE_CONTROL.split(' '), "gte_control", 32, 7),
    ])
}

pub(super) fn r5900() -> Vec<Register> {
    let floats = bank((0..32).map(|number| format!("fpr{number}")), "fpu", 32, 5);
    finish([
        bank(GENERAL, GENERAL_GROUP, 128, 0),
        bank(["hi", "lo", "hi1", "lo1"], GENERAL_GROUP, 64, 1),
        vec![register("sa", GENERAL_GROUP, 32, Some((1, 4)))],
        derived_pc(),
        bank(R5900_COP0.split(' '), "cop0", 32, 2),
        formatted(floats, RegisterFormat::Float),
        bank(["fcr0", "fcr31"], "fpu", 32, 6),
        bank(["ccr", "ctr0", "ctr1"], "perf", 32, 3),
        bank(["bpc", "-", "iab", "iabm", "dab", "dabm", "dvb", "dvbm"], "debug", 32, 4),
    ])
}

pub(super) fn vector_unit(unit: u8) -> Vec<Register> {
    let (float_kind, integer_kind) = if unit == 0 { (7, 8) } else { (9, 10) };
    let mut control = bank(VU_CONTROL.split(' '), GENERAL_GROUP, 32, integer_kind);
    control.retain(|register| unit != 0 || register.name != "p");
    for register in control.iter_mut().filter(|register| ["i", "q", "p"].contains(&register.name.as_str())) {
        register.format = RegisterFormat::Float;
    }
    let floats = bank((0..32).map(|number| format!("vf{number:02}")), "float", 128, float_kind);
    finish([
        bank((0..16).map(|number| format!("vi{number:02}")), GENERAL_GROUP, 16, integer_kind),
        control,
        formatted(floats, RegisterFormat::FloatVector),
    ])
}

fn bank(names: impl IntoIterator<Item: Into<String>>, group: &str, bits: u8, kind: u8) -> Vec<Register> {
    let all =
        names.into_iter().zip(0..).map(|(name, number)| register(name, group, bits, Some((kind, number))));
    all.filter(|register| register.name != "-").collect()
}

fn derived_pc() -> Vec<Register> {
    vec![register("pc", GENERAL_GROUP, 32, None)]
}

fn formatted(bank: Vec<Register>, format: RegisterFormat) -> Vec<Register> {
    bank.into_iter().map(|register| Register { format, ..register }).collect()
}

fn finish(banks: impl IntoIterator<Item = Vec<Register>>) -> Vec<Register> {
    let guard = |register: Register| Register { writable: !READ_ONLY.contains(&&*register.name), ..register };
    banks.into_iter().flatten().map(guard).collect()
}

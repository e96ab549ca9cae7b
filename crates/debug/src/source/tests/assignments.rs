use decimux_arch::{Arch, arm, mips};

use super::*;
use crate::source::Write;

fn apply(core: &mut Core, writes: Vec<Write>) {
    for write in writes {
        match write {
            Write::Memory { address, bytes } => core.write(address as u32, &bytes),
            Write::Register { name, value } => core.set(&name, value as u64),
        }
    }
}

fn assign(run: &mut Run, frame: usize, target: &str, value: &str) {
    let writes = context(run).assignment(frame, target, value).unwrap();
    apply(&mut run.core, writes);
}

#[test]
fn a_value_is_converted_to_the_type_of_its_target() {
    let mut run = stopped("c-mips-gcc-O0", "source/main.c", "ARGUMENTS");
    for (target, value) in [
        ("first", "2.9"),
        ("wide", "-first"),
        ("real", "3"),
        ("letter", "'y'"),
        ("by_value.y", "-300"),
        ("local[1]", "0xffffffff"),
        ("state", "RUNNING"),
        ("access", "READ | WRITE"),
        ("chosen", "second"),
        ("head.next", "&ring"),
        ("message", "tail.name"),
        ("$a0", "0x80010000"),
    ] {
        assign(&mut run, 0, target, value);
    }
    assert_shows(
        &context(&run),
        0,
        r#"
        wide => -2
        real + letter => 124
        by_value => {x = 7, y = -300, z = 9}
        local => {10, -1, 12, 13}
        state => RUNNING
        access => (READ | WRITE)
        chosen => 0x* <second>
        head.next->id => 3
        message => 0x* "two"
        (unsigned)$a0 => 2147549184
    "#,
    );
}

#[test]
fn what_does_not_fit_or_is_no_place_is_refused() {
    let run = stopped("c-mips-gcc-O0", "source/main.c", "ARGUMENTS");
    for (target, value, cause) in [
        ("letter", "300", "300 does not fit in the 8 bits"),
        ("octet", "-1", "does not fit"),
        ("packed.negative", "16", "5 bits"),
        ("first", "1e10", "does not fit"),
        ("real", "1e39", "does not fit"),
        ("message", "0x100000000", "does not fit"),
        ("message", "1.5", "cannot be converted"),
        ("$a0", "0x100000000", "32 bits"),
        ("$zero", "1", "cannot be written"),
        ("head", "tail", "parts one by one"),
        ("first + 1", "2", "no variable"),
        ("(char)first", "2", "cast cannot be assigned"),
        ("RUNNING", "2", "kept nowhere"),
        ("first", "*(int *)0x100", "cannot be read"),
    ] {
        let refusal = context(&run).assignment(0, target, value).unwrap_err().detail;
        assert!(refusal.contains(cause), "{target}: {refusal}");
    }
}

#[test]
fn a_bit_field_keeps_its_neighbours_in_both_byte_orders() {
    let big = arm::Arm { big_endian: true, io_start: None };
    for (name, arch) in [("armeb-gcc-dwarf3", &big), ("arm-gcc-O2", &arm::Arm::default())] {
        let program =
            crate::program::parse(file(&format!("values/corners-{name}.elf")).into(), arch, None).unwrap();
        let mut core = Core::loaded(&program);
        core.set("pc", 0);
        let writes = core.context(&program.symbols, arch).assignment(0, "fields.across", "-4000").unwrap();
        apply(&mut core, writes);
        assert_shows(
            &core.context(&program.symbols, arch),
            0,
            r"fields => {low = 5 '\005', across = -4000, wide = 78187493530}",
        );
    }
}

#[test]
fn a_variable_in_a_register_is_changed_where_its_frame_will_find_it() {
    let mut run = stopped("c-mips-gcc-O2", "source/main.c", "FACTORIAL_BASE");
    assign(&mut run, 2, "n", "10");
    run_to(&mut run, "source/main.c", "FACTORIAL_AFTER");
    run.until(|run| functions(&context(run)) == ["main"]);
    assert_eq!(run.get("v0"), 2 * 10 * 4);
}

#[test]
fn a_narrow_variable_fills_its_register_but_for_the_upper_half_of_a_wide_one() {
    let program = crate::unwind::tests::parse("c-mips-gcc-O2", file("source/elf/c-mips-gcc-O2.elf"));
    let cpus: [(&dyn Arch, u128); 2] =
        [(&*mips::ps1(), 0xffff_fffe), (&*mips::ee(), 5 << 64 | 0xffff_ffff_ffff_fffe)];
    for (arch, value) in cpus {
        let mut core = Core::loaded(&program);
        core.set("pc", program.symbols.resolve("factorial").unwrap());
        core.registers.insert("a0".into(), value >> 64 << 64);
        let writes = core.context(&program.symbols, arch).assignment(0, "n", "-2");
        assert_eq!(writes, Ok(vec![Write::Register { name: "a0".into(), value }]));
    }
}

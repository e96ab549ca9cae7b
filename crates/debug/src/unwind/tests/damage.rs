//! Stacks after a crash.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::running::Run;
use super::*;
use crate::unwind::frames;

#[test]
fn a_call_to_a_null_or_wild_address_shows_its_caller() {
    for name in ["crash-mips-gcc-O0", "crash-mips-gcc-O2", "crash-arm-gcc-O2"] {
        for (how, pc) in [(1, 0), (2, 0x0bad_c0d0)] {
            let mut run = Run::new(name);
            run.core.write(run.program.symbols.resolve("how").unwrap() as u32, &[how]);
            run.core.write(0, &[0; 512]);
            run.until(|run| run.get("pc") == pc);
            let found = run.frames();
            assert_eq!(
                names(&run.program.symbols, &found),
                [&format!("{pc:#x}"), "dispatch", "main"],
                "{name}"
            );
            assert_eq!(found.cut, None);
            let bare = frames(&run.core.context(&Symbols::default(), &*run.arch), 3);
            assert_eq!(bare.frames[2].pc, found.frames[2].pc);
        }
    }
}

#[test]
fn a_return_to_a_wild_address_invents_no_caller() {
    let mut run = Run::new("c-arm-gcc-O2");
    run.until_function("report");
    run.core.set("pc", 0x0bad_c0d0);
    let found = run.frames();
    assert_eq!(found.frames.len(), 1);
    assert_eq!(found.cut.unwrap(), "the code at 0x0badc0d0 cannot be read: nothing is there");
}

#[test]
fn an_overwritten_return_address_ends_the_stack_and_is_named() {
    let mut run = Run::new("c-mips-gcc-O0");
    run.until_function("fill");
    let slot = run.frames().frames[1].base.unwrap() - 4;
    let data = run.program.symbols.resolve("head").unwrap();
    for (garbage, reason) in [(0x4141_4140, "0x41414140 cannot be read"), (data, "follows no call")] {
        run.core.write_words(slot, &[garbage]);
        let found = run.frames();
        assert_eq!(names(&run.program.symbols, &found), ["fill", "growing"]);
        assert!(found.cut.as_ref().unwrap().contains(reason), "{:?}", found.cut);
    }
}

#[test]
fn a_stack_in_io_registers_is_not_read() {
    let mut run = Run::new("c-mips-gcc-O2");
    run.until_function("report");
    run.core.set("sp", 0x1f80_1000);
    run.core.reads.take();
    assert!(run.frames().cut.unwrap().contains("is an I/O register"));
    assert!(run.core.reads.take().is_empty());
}

#[test]
fn the_words_of_one_frame_are_asked_for_together() {
    let mut run = Run::new("c-mips-gcc-O0");
    run.until_function("fill");
    let base = run.frames().frames[1].base.unwrap();
    run.core.pages.remove(&(base as u32 / 512));
    run.core.reads.take();
    assert_eq!(run.frames().frames.len(), 2);
    assert_eq!(run.core.reads.take(), [base - 4, base - 8]);
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 60, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn any_bytes_as_code_and_stack_give_a_bounded_answer(
        memory in prop::collection::vec(any::<u8>(), 2048),
        registers in prop::collection::vec(0..2048_u64, 32),
        start in prop::sample::select(vec![0x1000, 0xffff_f7ff_u32 & !511]),
    ) {
        for arch in [mips::ee(), Arc::new(arm::Arm::default()), cortex_m()] {
            let mut core = Core::default();
            core.write(start, &memory);
            let names = mips::GENERAL.into_iter().chain(arm::registers::NAMES).chain(["cpsr", "psp"]);
            for (name, value) in names.zip(registers.iter().cycle()) {
                core.set(name, u64::from(start) + value);
            }
            let symbols = Symbols::default();
            let context = core.context(&symbols, &*arch);
            let found = frames(&context, 20);
            prop_assert!(found.frames.len() == 20 || found.cut.is_some());
            prop_assert!(found.frames.last().unwrap().locate(&context, 4).is_ok());
        }
    }

    #[test]
    fn damaged_tables_give_a_bounded_answer(changes in prop::collection::vec((0..700_usize, any::<u8>()), 1..30)) {
        let name = "c-arm-gcc-O0";
        let mut run = Run::new(name);
        run.until_function("report");
        let mut bytes = file(name);
        let start = bytes.windows(9).rposition(|entry| entry == b"\x0c\0\0\0\xff\xff\xff\xff\x01").unwrap();
        for (offset, byte) in changes {
            bytes[start - offset] = byte;
        }
        run.program = parse(name, bytes);
        prop_assert!(!run.frames().frames.is_empty());
    }
}

//! Exception frames, laid out as the architecture defines them.

use decimux_arch::frames::ExceptionFrame;

use super::*;
use crate::unwind::frames;

const NAME: &str = "handlers-m7-gcc-psp";
const MAIN_STACK: u64 = 0x2000_7f00;
const PROCESS_STACK: u64 = 0x2000_ff00;
const THUMB: u64 = 1 << 24;
const PADDED: u64 = 1 << 9;

/// `on_tick` has interrupted the entry of `on_call`, and that the entry of `request`, which `thread` has called.
fn nested(program: &Program) -> Core {
    let address = |name| program.symbols.resolve(name).unwrap();
    let arch = cortex_m();
    let in_thread = (address("thread")..)
        .step_by(2)
        .find_map(|pc| arch.decode(pc, program.symbols.code_from(pc).unwrap()).unwrap().returns_to);
    let mut core = Core::loaded(program);
    for (name, value) in
        [("pc", address("on_tick")), ("lr", 0xffff_fff1), ("sp", MAIN_STACK), ("psp", PROCESS_STACK)]
    {
        core.set(name, value);
    }
    core.set("d0", 0x1111_1111_2222_2222);
    core.write_words(MAIN_STACK, &[10, 11, 12, 13, 14, 0xffff_ffed, address("on_call"), THUMB | PADDED]);
    core.write_words(
        PROCESS_STACK,
        &[20, 21, 22, 23, 24, in_thread.unwrap() | 1, address("request"), THUMB, 30, 31],
    );
    core
}

#[test]
fn the_stack_passes_through_padded_and_extended_frames_on_both_stacks() {
    let program = parse(NAME, file(NAME));
    let core = nested(&program);
    let arch = cortex_m();
    let context = core.context(&program.symbols, &*arch);
    let found = frames(&context, 6);
    assert_eq!(
        names(&program.symbols, &found),
        ["on_tick", "exception", "on_call", "exception", "request", "thread"]
    );
    let value = |frame: usize, name| core.value(found.frames[frame].locate_named(&context, name).unwrap());
    assert_eq!([value(2, "r1"), value(2, "r12"), value(2, "sp")], [11, 14, MAIN_STACK + 36].map(Some));
    assert_eq!([value(4, "r0"), value(4, "sp")], [20, PROCESS_STACK + 104].map(Some));
    assert_eq!(
        found.frames.iter().map(|frame| frame.is_caller).collect::<Vec<_>>(),
        [false, false, false, false, false, true]
    );
}

#[test]
fn floating_point_registers_are_live_until_the_cpu_has_pushed_them() {
    let program = parse(NAME, file(NAME));
    let mut core = nested(&program);
    let arch = cortex_m();
    for (control, single, double) in [(1, 0x1111_1111, 0x1111_1111_2222_2222), (0, 31, 31 << 32 | 30)] {
        core.write_words(ExceptionFrame::LAZY_STATE, &[control, PROCESS_STACK + 32]);
        let context = core.context(&program.symbols, &*arch);
        let request = &frames(&context, 5).frames[4];
        assert_eq!(
            [65, 256].map(|number| core.value(request.locate(&context, number).unwrap())),
            [Some(single), Some(double)]
        );
    }
}

#[test]
fn a_stub_without_the_process_stack_pointer_is_the_reason_for_a_cut() {
    let program = parse(NAME, file(NAME));
    let mut core = nested(&program);
    core.registers.remove("psp");
    let found = frames(&core.context(&program.symbols, &*cortex_m()), 64);
    assert_eq!(found.frames.len(), 4);
    assert!(found.cut.unwrap().contains("its register psp cannot be read"));
}

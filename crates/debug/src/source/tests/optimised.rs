use super::*;
use crate::source::{FramePosition, instances_named};

const MAIN: &str = "source/main.c";
const CORNERS: &str = "values/corners.c";

#[test]
fn an_inlined_call_is_a_frame_with_its_own_variables() {
    for name in ["c-mips-gcc-O2", "c-arm-gcc-O2", "c-arm-clang-O2"] {
        let mut run = stopped(name, "source/common.h", "CLAMP");
        let frames = context(&run).stack(64).unwrap().frames;
        assert_eq!(functions(&context(&run)), ["clamp", "inlining", "main"], "{name}");
        assert_eq!(frames.iter().map(|frame| frame.inlined).collect::<Vec<_>>(), [true, false, false]);
        let call = frames[1].source.as_ref().unwrap();
        assert!(run.program.symbols.files().contains(&call.file) && call.file.ends_with("main.c"));
        assert_eq!(locals(&context(&run), 0), "value = 101; limit = 50", "{name}");
        assert_shows(&context(&run), 1, "tripled => 3 \n value => 1 \n then => <optimised out>");
        assert_eq!(context(&run).position_of(2), Ok(FramePosition { physical: 1, instance: 0 }));
        let outside = Context { unentered: 1, ..context(&run) };
        assert_eq!(functions(&outside), ["inlining", "main"]);
        assert_eq!(outside.position_of(0), Ok(FramePosition { physical: 0, instance: 1 }));
        assert_eq!(instances_named(&run.program.symbols, "clamp").len(), 3);
        run_to(&mut run, MAIN, "PIECES");
        assert_shows(
            &context(&run),
            0,
            "pair => {low = 20, high = 21} \n constant => 12 \n &pair => error: not in memory",
        );
    }
}

#[test]
fn an_argument_that_is_gone_comes_from_its_call_unless_an_unknown_jump_came_between() {
    let mut run = stopped("corners-arm-gcc-O2", CORNERS, "FORGETFUL");
    assert_shows(&context(&run), 0, "given => 41");
    run_to(&mut run, CORNERS, "FORGETFUL");
    assert_eq!(functions(&context(&run)), ["forgetful", "jumping", "main"]);
    assert_eq!([0, 1].map(|frame| locals(&context(&run), frame)), ["given = 100", "given = 50"]);
    assert_shows(&context(&run), 1, "$sp => <cannot be read: *tail call>");
    assert_eq!([1, 2].map(|frame| context(&run).position_of(frame).unwrap().physical), [0, 1]);
    assert!(context(&run).stack(2).unwrap().more);
    run_to(&mut run, CORNERS, "FORGETFUL");
    assert_eq!(functions(&context(&run)), ["forgetful", "main"]);
    assert_shows(&context(&run), 0, "given => <optimised out> \n given + 1 => <optimised out>");
    assert!(context(&run).is_true("given == 100").unwrap_err().detail.contains("optimised out"));
    assert_eq!(context(&run).is_true("0 && given"), Ok(false));
}

#[test]
fn a_pointer_that_was_removed_still_leads_to_its_target() {
    for name in ["corners-arm-gcc-O2", "corners-arm-gcc-lto"] {
        let mut run = start(name);
        run.until(|run| {
            crate::source::instances_at(&run.program.symbols, run.get("pc"))
                .iter()
                .any(|each| each.name == "through")
        });
        assert_shows(&context(&run), 0, "pointer => <synthetic pointer> \n *pointer => 17 \n twin => 2");
    }
}

#[test]
fn a_removed_pointer_to_a_literal_shows_the_whole_string() {
    let run = stopped("traps-arm-gcc-O2", "values/traps.c", "LITERAL");
    assert_shows(&context(&run), 0, "text => <synthetic pointer> \"<!--\" \n text[1] => 33 '!'");
}

#[test]
fn a_function_that_has_given_up_its_frame_shows_no_junk() {
    let mut run = stopped("c-thumb-clang-O0", "source/other.c", "REPORT");
    let value = |run: &Run| context(run).evaluate(0, "value").unwrap().value;
    let right = value(&run);
    run.until(|run| value(run) != right);
    assert_eq!(value(&run), "<cannot be read: the function has given up its frame>");
}

/// Whatever is shown of these at any instruction must be what the source has.
#[test]
fn no_variable_has_a_wrong_value_at_any_instruction() {
    let known = [
        ("a", "1"),
        ("b", "2"),
        ("c", "3"),
        ("d", "4"),
        ("e", "5"),
        ("f", "6"),
        ("g", "3"),
        ("h", "7"),
        ("i", "11"),
        ("j", "10"),
    ];
    for name in ["c-mips-gcc-O2", "c-arm-gcc-O2"] {
        let mut run = start(name);
        run.until_function("crowded");
        let mut shown = 0;
        while let Some(frame) = functions(&context(&run)).iter().position(|function| function == "crowded") {
            let list = context(&run).variables(frame, VariableScope::Locals, ALL).unwrap().variables;
            for (variable, known) in list.iter().zip(known).filter(|(variable, _)| variable.available) {
                assert_eq!((&*variable.name, &*variable.value), known, "{name} at {:#x}", run.get("pc"));
                shown += 1;
            }
            run.until(|_| true);
        }
        assert!(shown > 300, "{name}: {shown}");
    }
}

#[test]
fn floats_are_found_in_halves_of_registers_and_in_whole_ones() {
    let name = "floats-m7-gcc-O2";
    let program = crate::unwind::tests::parse(name, file(&format!("source/elf/{name}.elf")));
    let arch = crate::unwind::tests::arch_of(name);
    let mut core = Core::loaded(&program);
    core.set("pc", program.symbols.resolve("blend").unwrap());
    core.set("d0", 1.25_f64.to_bits());
    core.set("d1", (-8.5_f64).to_bits());
    core.set("d2", 0.75_f32.to_bits().into());
    assert_shows(&core.context(&program.symbols, &*arch), 0, "from => 1.25 \n to => -8.5 \n share => 0.75");
    core.set("pc", program.symbols.resolve("scale").unwrap());
    core.set("d0", u64::from(3.0_f32.to_bits()) << 32 | u64::from(0.1_f32.to_bits()));
    assert_shows(&core.context(&program.symbols, &*arch), 0, "value => 0.1 \n factor => 3");
}

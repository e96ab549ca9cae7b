use decimux_arch::board::Board;
use decimux_arch::{InstructionSet, arm, mips};
use decimux_model::VariableKind;

use super::*;
use crate::source::{check, instances_at, instances_named};

const MAIN: &str = "source/main.c";
const CORNERS: &str = "values/corners.c";
const PLAIN: [&str; 4] = ["c-mips-gcc-O0", "c-mips2-clang-O0", "c-arm-gcc-O0", "c-arm-clang-O0"];

#[test]
fn globals_of_every_type_are_shown_while_the_core_runs() {
    for name in PLAIN.into_iter().chain(["c-mips-gcc-O2", "c-m3-clang-O2"]) {
        let arch = crate::unwind::tests::arch_of(name);
        while_running(file(&format!("source/elf/{name}.elf")), &*arch, |context, _| {
            assert_shows(
                context,
                0,
                r#"
                packed => struct packed is {small = 5, negative = -7, middle = 3000, sign = -1, access = EXECUTE, wide = 78187493530}
                word => union word is {integer = 1069547520, real = 1.5, bytes = {0 '\000', 0 '\000', 192 '\300', 63 '?'}}
                head => {next = 0x*, id = 1, position = {x = -1, y = 2, z = 3}, health = 100, fuel = 100, ...}
                head.next->name => char [8] is "two"
                head.fuel => unsigned int is 100
                ring.next->next->next->id => 3
                grid => int [2][3] is {{1, 2, 3}, {4, 5, 6}}
                row => int (*)[3] is 0x*
                *row => int [3] is {4, 5, 6}
                state => enum state is DEAD
                strange => 9
                access => (READ | EXECUTE)
                RUNNING + 1 => 6
                big => -1234567890123
                biggest => uint64_t is 18446744073709551615
                tiny => -5 '\373'
                ready => true
                small => float is 1e-30
                huge => 3e38
                precise => double is 3.25
                message => const char * is 0x* "hello"
                names[2] => 0x00000000
                chosen => operation is 0x* <factorial>
                factorial => int (int) is 0x* <factorial>
                chosen == factorial => 1
                operations => operation [2] is {0x* <report>, 0x* <second>}
                ((struct node *)anything)->position => vector is {x = -1, y = 2, z = 3}
                count => error: "count" is ambiguous
                'other.c'::count => 222
                arguments::calls => 40
                'main.c'::nobody => error: no variable "nobody" in "main.c"
                'none.c'::count => error: no source file "none.c"
                first => error: locals need a stopped core
                $sp => <cannot be read: the core is running>
            "#,
            );
            assert_expressions_lead_back(context, VariableScope::Globals);
            assert!(context.variables(0, VariableScope::Locals, ALL).is_err() && context.stack(1).is_err());
        });
    }
}

#[test]
fn rare_types_are_shown_in_each_width_byte_order_and_version() {
    let little = arm::Arm::default();
    let big = arm::Arm { big_endian: true, io_start: None };
    let wide = Board {
        name: "aarch64".into(),
        code: InstructionSet::Words,
        big_endian: false,
        address_bits: 64,
        elf_machine: Some(183),
        registers: Vec::new(),
        io: Vec::new(),
    };
    let builds: [(_, &dyn decimux_arch::Arch); 5] = [
        ("arm-gcc-O2", &little),
        ("arm-gcc-dwarf2", &little),
        ("arm-clang-O0", &little),
        ("armeb-gcc-dwarf3", &big),
        ("aarch64-clang-O0", &wide),
    ];
    for (name, arch) in builds {
        while_running(file(&format!("values/corners-{name}.elf")), arch, |context, _| {
            assert_shows(
                context,
                0,
                r#"
                fields => {low = 5 '\005', across = -1234, wide = 78187493530}
                *handle => struct hidden is {code = 77}
                message.text => char [] is 0x* "hi"
                permission => (SEE | SHARE | 0x10)
                count => 6
                wave => 1.5 + -2i
                escapes => "a\"\n\033\377é"
                unending => "xxxx*x"...
                numbers => {1, 2, 3, 0, *, ...}
                wide => -2
                qualified => const char * const volatile * is 0x00000000*
                table => int (*(*)[2])(const char *, ...) is 0x0*
                replaced => 2
                twin => error: ambiguous
                'hidden.c'::twin => 2
                sizeof(long) == sizeof(void *) && sizeof numbers == 1200 * sizeof(long) => 1
                base => error: its type is not known
                &base => void * is 0x*8000
            "#,
            );
        });
    }
}

#[test]
fn the_innermost_block_and_then_the_current_file_decide_what_a_name_means() {
    for name in PLAIN {
        let mut run = stopped(name, MAIN, "SCOPE_INNER");
        assert_eq!(locals(&context(&run), 0), "total = 5; count = 15; i = 0; shadowed = 100", "{name}");
        assert_shows(
            &context(&run),
            0,
            "::shadowed => 1 \n ::count => 111 \n v => error: no variable \"v\" in scope",
        );
        assert_shows(&context(&run), 1, "shadowed => 1 \n count => 111 \n v => {x = 7, y = 8, z = 9}");
        assert_expressions_lead_back(&context(&run), VariableScope::Globals);
        run_to(&mut run, MAIN, "SCOPE_MIDDLE");
        assert_shows(&context(&run), 0, "shadowed => 15");
        run_to(&mut run, "source/other.c", "SECOND_RETURN");
        assert_shows(&context(&run), 0, "count => 224 \n 'main.c'::count => 111");
    }
}

#[test]
fn arguments_come_first_and_each_frame_has_its_own() {
    for name in PLAIN {
        let mut run = stopped(name, MAIN, "ARGUMENTS");
        assert_eq!(
            locals(&context(&run), 0),
            "first = 10; wide = 4294967298; by_value = {x = 7, y = 8, z = 9}; letter = 120 'x'; real = 2.5; calls = 41; \
             local = {10, 11, 12, 13}; bits = {integer = 1075838976, real = 2.5, bytes = {0 '\\000', 0 '\\000', 32 ' ', 64 '@'}}"
        );
        let list = context(&run).variables(0, VariableScope::Locals, 4..6).unwrap();
        assert_eq!(
            list.variables.iter().map(|each| each.kind).collect::<Vec<_>>(),
            [VariableKind::Argument, VariableKind::Local]
        );
        assert_eq!(list.total, 8);
        run_to(&mut run, MAIN, "FACTORIAL_BASE");
        let context = context(&run);
        assert_eq!(
            [0, 1, 2, 3].map(|frame| context.evaluate(frame, "n").unwrap().value),
            ["1", "2", "3", "4"]
        );
        assert!(context.evaluate(5, "n").unwrap_err().detail.contains("the stack ends at frame 4"));
        assert!(context.stack(4).unwrap().more && !context.stack(5).unwrap().more);
    }
}

#[test]
fn an_argument_is_not_read_from_its_slot_before_it_is_stored_there() {
    for name in PLAIN {
        let mut run = start(name);
        run.until_function("arguments");
        assert_shows(&context(&run), 0, "first => <cannot be read: *frame yet> \n calls => 40");
        run.until(|run| context(run).evaluate(0, "letter").unwrap().available);
        assert_shows(&context(&run), 0, "first + letter + real => 132.5");
    }
}

#[test]
fn an_array_of_variable_length_has_the_length_of_its_frame() {
    for name in ["corners-arm-gcc-dwarf2", "corners-arm-clang-O0"] {
        let run = stopped(name, CORNERS, "VARYING");
        let whole = if name.contains("clang") { "row => {0, 1, 4, 9} \n sizeof row => 8" } else { "" };
        assert_shows(&context(&run), 0, &format!("row[3] => 9 \n twin => 1 \n {whole}"));
    }
    assert_shows(&context(&stopped("corners-arm-gcc-O2", CORNERS, "VARYING")), 0, "row => {0, 1, 4, 9}");
}

#[test]
fn parts_are_listed_by_range_and_cost_only_their_own_bytes() {
    while_running(file("values/corners-arm-gcc-O2.elf"), &arm::Arm::default(), |context, core| {
        assert!(context.variables(0, VariableScope::Globals, 0..0).unwrap().total > 10);
        assert_shows(
            context,
            0,
            "sizeof numbers => 4800 \n &numbers[2] - numbers => 2 \n sizeof *handle => 4",
        );
        assert!(core.reads.take().is_empty());
        let numbers = context.evaluate(0, "numbers").unwrap();
        assert_eq!((numbers.elements, numbers.size, core.reads.take().len()), (Some(1200), Some(4800), 1));
        let reference = numbers.reference.unwrap();
        let list = context.parts(0, &reference, 1..3).unwrap();
        assert_eq!(
            (pairs(&list.variables), list.total, core.reads.take().len()),
            ("[1] = 2; [2] = 3".into(), 1200, 1)
        );
        assert_eq!(context.parts(0, &reference, ALL).unwrap().variables.len(), 1000);
        assert!(context.parts(0, &reference, u64::MAX..u64::MAX).unwrap().variables.is_empty());
        assert_eq!(pairs(&parts(context, "handle")), "code = 77");
        assert_eq!(pairs(&parts(context, "&wide")), "*&wide = -2");
        for wrong in ["", ":", "9999.:enumbers", "x.:enumbers", ":g9999", ":l1", "0.0.:enumbers", ":é"] {
            assert!(context.parts(0, wrong, ALL).is_err(), "{wrong}");
        }
    });
}

#[test]
fn a_cyclic_list_can_be_opened_only_so_far_and_a_wild_pointer_says_why() {
    while_running(file("source/elf/c-mips-gcc-O0.elf"), &*mips::ps1(), |context, _| {
        let next = |node: &Variable| {
            Some(context.parts(0, node.reference.as_ref()?, 0..1).unwrap().variables.remove(0))
        };
        assert_eq!(std::iter::successors(context.evaluate(0, "ring").ok(), next).count(), 66);
        assert_shows(
            context,
            0,
            "
            *(struct node *)0x100 => <cannot be read: nothing*there>
            (char *)0x100 => 0x00000100 <cannot be read: *>
            *(int *)0xfffffffe => <cannot be read: *wrap*>
        ",
        );
        assert!(!context.evaluate(0, "tail.next->id + 1").unwrap().available);
        assert!(context.is_true("tail.next->id").unwrap_err().detail.contains("cannot be read"));
    });
}

#[test]
fn a_module_has_its_variables_where_it_was_loaded() {
    let arch = mips::iop();
    let program =
        crate::program::parse_symbols(file("iop-module/hello.irx").into(), &*arch, Some(0x4_0000)).unwrap();
    let symbols = &program.symbols;
    let context = Context { symbols, arch: &*arch, machine: &Core::default(), pc: None, unentered: 0 };
    assert_eq!(
        context.evaluate(0, "&greetings").unwrap().points_to.unwrap().value,
        symbols.resolve("greetings").unwrap()
    );
    assert_eq!(instances_named(symbols, "greet")[0].entry, symbols.resolve("greet").unwrap());
    assert_eq!(instances_at(symbols, 0x4_0000).len(), 1);
}

#[test]
fn what_the_linker_discarded_is_not_taken_for_what_is_at_its_place() {
    let symbols =
        crate::unwind::tests::parse("c-m3-gcc-atzero", file("source/elf/c-m3-gcc-atzero.elf")).symbols;
    assert!(instances_named(&symbols, "unused").is_empty());
    assert!(instances_at(&symbols, symbols.resolve("_start").unwrap()).is_empty());
    assert_shows(&context(&start("c-mips-gcc-O2")), 0, "limit => <optimised out>");
    let symbols =
        crate::program::parse(file("at-zero/at-zero.elf").into(), &*mips::ps1(), None).unwrap().symbols;
    assert_eq!(instances_at(&symbols, 4)[0].name, "start");
    assert!(instances_named(&symbols, "unused").is_empty());
}

#[test]
fn a_condition_is_checked_against_the_names_at_its_place() {
    let run = stopped("c-arm-gcc-O0", MAIN, "WALK");
    let check = |pc, text| check(&run.program.symbols, &*run.arch, pc, text).map_err(|error| error.detail);
    let here = Some(run.get("pc"));
    assert_eq!(check(here, "each && each->position.x / length > $r0"), Ok(()));
    assert!(check(here, "length && each->nothing").unwrap_err().contains("no member \"nothing\""));
    assert!(check(here, "tripled").unwrap_err().contains("no variable"));
    assert!(check(here, "$nothing").unwrap_err().contains("no register"));
    assert_eq!(check(None, "(unknown *)tripled == (other)1"), Ok(()));
    assert!(check(None, "length = 1").unwrap_err().contains("`==`"));
}

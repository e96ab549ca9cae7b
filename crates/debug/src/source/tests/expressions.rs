use decimux_arch::mips;

use super::*;
use crate::program::Symbols;

fn without_symbols(table: &str) {
    let arch = mips::ps1();
    let mut core = Core::default();
    core.write_words(0x8001_0000, &[7, 0xffff_fffe, 0x6968]);
    core.set("pc", 0x8001_0000);
    core.set("sp", 0x8001_0004);
    core.set("a0", 0xffff_ffff);
    assert_shows(&core.context(&Symbols::default(), &*arch), 0, table);
}

#[test]
fn arithmetic_follows_c_and_needs_no_debug_information() {
    without_symbols(
        r"
        1 + 2 * 3 - 4 / 2 => int is 5
        (1 + 2) * 3 % 4 << 2 | 1 ^ 3 & 2 => 7
        -7 / 2 * 10 + -7 % 2 => -31
        -1 < 1u => 0
        -1 < 1ull - 1 + 1ll => 0
        -1ll < 1u => 1
        2147483647 + 1 => int is -2147483648
        2147483648 => long long is 2147483648
        0x80000000 => unsigned int is 2147483648
        0xffffffffffffffff / 3 => 6148914691236517205
        (-2147483647 - 1) / -1 => -2147483648
        010 + 0b11 + 1_000 => 1011
        -8 >> 1 => -4
        ~0u >> 28 => 15
        (unsigned char)200 + (unsigned char)100 => int is 300
        (char)200 => -56 '\310'
        (uint16_t)-1 => 65535
        (bool)256 => true
        'a' + 1 == 'b' && '\n' == 10 && '\'' == 39 && '\x41' == '\101' => 1
        1 / 2.0 => double is 0.5
        0.1f + 0.2f => float is 0.3
        0.1 + 0.2 => 0.30000000000000004
        1e3 + .5 => 1000.5
        1 / 0.0 => inf
        0.0 / 0 != 0.0 / 0 => 1
        (int)-2.9 => -2
        1 ? 2 : 3.5 => double is 2
        0 ? 1 / 0 : 0 ? 2 : 3 => 3
        1 || 1 / 0 => 1
        !true + !nullptr + !NULL => 2
        sizeof(short) + sizeof 1.0 + sizeof(char *[3]) => unsigned int is 22
        *(int *)0x80010000 => 7
        *0x80010004 => -2
        ((short *)0x80010000)[2] => -2
        *(int *)0x80010000@2 => int [2] is {7, -2}
        *(unsigned (*)[2])$pc => {7, 4294967294}
        (char *)$sp + 4 => 0x80010008 *hi*
        (int *)$sp - (int *)$pc => 1
        (int *)$sp > 0x80010000 => 1
        $a0 < 0 && $a0 == 0xffffffff => 1
        $SP & 7 => 4
    ",
    );
}

#[test]
fn a_wrong_expression_is_refused_with_its_cause() {
    without_symbols(
        r#"
        1 + => error: ends where a value should be
        (1 => error: ends where `)` should be
        1 2 => error: expected an operator at "2"
        09 => error: not a number
        1 / 0 => error: division by zero
        1 << 32 => error: cannot be shifted by 32
        1.5 % 2 => error: needs integers
        (int)1e30 => error: does not fit
        (int *)0x100000000 => error: does not fit in 32 bits
        *$sp => error: pointer to void
        &1 => error: no address
        $a0.x => error: needs a struct
        $a0 = 1 => error: cannot assign
        $a0++ => error: cannot change a value
        f(1) => error: cannot call a function
        "text" => error: cannot hold a string
        (struct none *)0 => error: no type "none"
        (long char)0 => error: no type
        nobody => error: no symbols are known
    "#,
    );
}

#[test]
fn the_largest_expressions_stay_within_the_stack_and_larger_ones_are_refused() {
    let sum = |terms| vec!["1"; terms].join("+");
    let climb = "1||1&&1|1^1&1==1<1<<1+1*(";
    without_symbols(&format!(
        "{} => 200 \n {} => error: operators \n {}1 => error: nested \n {}1 => error: nested \n {}1{} => 1 \n {} => error: longer",
        sum(200),
        sum(2000),
        "(".repeat(2000),
        "!".repeat(2000),
        climb.repeat(19),
        ")".repeat(19),
        "x".repeat(5000)
    ));
}

#[test]
fn a_branch_that_is_not_taken_is_not_read() {
    while_running(file("source/elf/c-mips-gcc-O0.elf"), &*mips::ps1(), |context, core| {
        assert_shows(context, 0, "0 && big => 0 \n 1 || big => 1 \n 1 ? 2 : big => long long is 2");
        assert!(core.reads.take().is_empty());
        assert_eq!(context.is_true("tail.next && tail.next->id"), Ok(false));
        assert_eq!(core.reads.take().len(), 1);
    });
}

#[test]
fn a_register_is_that_of_the_chosen_frame() {
    let run = stopped("c-mips-gcc-O0", "source/main.c", "WALK");
    let context = context(&run);
    let caller = &context.stack(2).unwrap().frames[1];
    assert_eq!(context.evaluate(1, "$pc").unwrap().points_to, Some(caller.pc));
    assert!(context.evaluate(1, "$sp").unwrap().points_to.unwrap().value > run.get("sp"));
    assert_shows(&context, 1, "$v0 => <cannot be read: its register was not saved across the call>");
}

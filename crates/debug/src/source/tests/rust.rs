use super::*;

const ENUMS: &str = "source/enums.rs";

#[test]
fn enums_tuples_and_slices_are_shown_as_rust_writes_them() {
    let mut run = stopped("enums-mips-rustc-O0", ENUMS, "START");
    assert_shows(
        &context(&run),
        0,
        r#"
        origin => enums::Point is Point {x: -3, y: 4}
        shapes => [enums::Shape; 3] is [Empty, Circle(9), Rectangle {corner: Point {x: -3, y: 4}, width: 6}]
        shapes[1].0 + distance.0 => 259
        shapes[2].corner.y => 4
        shapes[0].0 => error: no member "0"
        shapes[3] => error: the length is 3
        heading => South
        heading == Direction::South => true
        wide => i64 is -5000000000
        GREETING => &str is "héllo"
        enums::PRIMES => [2, 3, 5, 7]
    "#,
    );
    assert_expressions_lead_back(&context(&run), VariableScope::Locals);
    run_to(&mut run, ENUMS, "SHIFTED");
    assert_shows(
        &context(&run),
        0,
        "self => &enums::Point is Point {x: -3, y: 4} \n (*self).x + self.y => 1",
    );
    run_to(&mut run, ENUMS, "TOTAL");
    assert_shows(
        &context(&run),
        0,
        "others => &[u16] is [3, 5, 7] \n numbers[3] + *first => 9 \n numbers.length => 4",
    );
    assert_eq!(pairs(&parts(&context(&run), "others")), "[0] = 3; [1] = 5; [2] = 7");
    assert_expressions_lead_back(&context(&run), VariableScope::Locals);
}

#[test]
fn an_enum_in_a_niche_has_the_right_variant_at_each_level_of_optimisation() {
    for name in ["enums-mips-rustc-O0", "enums-mips-rustc-O2"] {
        let run = stopped(name, ENUMS, "OPTIONS");
        assert_shows(
            &context(&run),
            0,
            "
            some => core::option::Option<i32> is Some(-8)
            none => None
            niche => Some(NonZero(*(3)))
            result => Err(South)
            pair => (1, true, 233 'é')
        ",
        );
        assert_eq!(functions(&context(&run)), ["enums::options", "enums::main"]);
    }
}

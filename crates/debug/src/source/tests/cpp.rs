use super::*;
use crate::source::instances_named;

const CLASSES: &str = "source/classes.cpp";
const PLAIN: [&str; 4] =
    ["classes-mips-gcc-O0", "classes-arm-clang-O0", "classes-arm-gcc-types4", "classes-arm-clang-types5"];

#[test]
fn a_method_sees_its_members_its_bases_and_their_statics_before_the_globals() {
    for name in PLAIN {
        let mut run = stopped(name, CLASSES, "UPDATE");
        assert_eq!(functions(&context(&run)), ["Player::update", "visit", "main"], "{name}");
        assert_shows(
            &context(&run),
            0,
            "
            health => 100
            ::health => 999
            id + health => 107
            Entity::id => 7
            this->Entity::id => 7
            alive => 4
            Player::alive => 4
            hidden => 33
            mode => Mode is Mode::Play
            mode == Mode::Play => bool is true
            color => gfx::Color is {r = 1 '\\001', g = 2 '\\002', b = 3 '\\003'}
            *this => Player is {id = 7, *, health = 100, *
            layers => (Back | Front)
            field => int Entity::* is &Entity::id
            gfx::detail::depth + 'snd::frame' => 46
            frame => error: did you mean gfx::frame or snd::frame?
            overloaded => error: ambiguous
            biggest<int> => 0x* <biggest<int>(int, int)>
            sizeof(Stack<short,3>) => 12
            id<health => true
        ",
        );
        assert_expressions_lead_back(&context(&run), VariableScope::Locals);
        assert_expressions_lead_back(&context(&run), VariableScope::Globals);
        run_to(&mut run, CLASSES, "DIAMOND");
        assert_shows(
            &context(&run),
            0,
            "
            shared * 1000 + left * 100 + right * 10 + own => 5678
            ((Diamond *)(Right *)this)->own => 8
            ((Diamond *)(Shared *)this)->own => <cannot be read: *not known*>
            (Right *)this == this => true
            *this => {shared = 5, left = 6, shared = 5, right = 7, own = 8}
        ",
        );
        assert_expressions_lead_back(&context(&run), VariableScope::Locals);
        run_to(&mut run, CLASSES, "LAMBDA");
        assert_shows(&context(&run), 0, "volume + i + more => 28");
    }
}

#[test]
fn a_function_sees_its_namespace_and_those_that_it_uses() {
    for name in PLAIN {
        let run = stopped(name, CLASSES, "MIX");
        assert_shows(
            &context(&run),
            0,
            "
            frame => 22
            gfx::frame => 11
            depth => 24
            volume => const int & is 26
            spare => int && is 28
            color.g + *&volume => 28
        ",
        );
    }
}

#[test]
fn an_object_behind_a_pointer_or_a_reference_has_the_class_of_its_vtable() {
    for name in PLAIN {
        let run = stopped(name, CLASSES, "VISIT");
        let context = context(&run);
        assert_shows(
            &context,
            0,
            "
            entity => Player & is {id = 7, *
            current => Player * is 0x*
            tagged => const Tagged * (in Player) is 0x*
            *tagged => Player is {id = 7, *
            tagged->health => 100
            (Player *)tagged == &player => true
            (Tagged *)(Player *)0 => 0x00000000
            &plain => Entity * is 0x*
        ",
        );
        let names: Vec<_> = parts(&context, "tagged").into_iter().map(|part| part.name).collect();
        assert_eq!(names, ["Entity", "Tagged", "health", "color", "mode"]);
        assert_eq!(pairs(&parts(&context, "plain")), "id = 7; alive = 4; most = 64");
        assert_expressions_lead_back(&context, VariableScope::Locals);
    }
}

#[test]
fn a_function_is_found_with_or_without_its_scopes_and_template_arguments() {
    for name in PLAIN.into_iter().chain(["classes-mips-gcc-O2"]) {
        let symbols = start(name).program.symbols;
        let count = |text| instances_named(&symbols, text).len();
        assert_eq!(
            ["biggest", "biggest<int>", "overloaded", "update", "Player::update"].map(count),
            [2, 1, 2, 2, 1],
            "{name}"
        );
        assert_eq!(
            ["mix", "snd::mix", "::mix", "nd::mix", "operator+", "~Guard"].map(count),
            [1, 1, 0, 0, 1, 1],
            "{name}"
        );
        assert_eq!(
            ["Stack::push", "Stack<short,3>::push", "Stack<int, 3>::push"].map(count),
            [1, 1, 0],
            "{name}"
        );
    }
}

//! Damaged DWARF and random text give an answer or an error, within bounds.

use std::ops::Range;

use object::read::elf::{FileHeader, SectionHeader};
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;

use super::*;
use crate::source::{instances_at, instances_named};

const STOPS: [(&str, &str, &str); 4] = [
    ("c-mips-gcc-O2", "source/main.c", "PIECES"),
    ("corners-arm-clang-O0", "values/corners.c", "VARYING"),
    ("classes-arm-gcc-types4", "source/classes.cpp", "DIAMOND"),
    ("enums-mips-rustc-O0", "source/enums.rs", "OPTIONS"),
];

const TOKENS: &str = "head grid row packed.wide message chosen by_value real big state RUNNING vector struct node int \
    char unsigned double void sizeof $pc $a0 0 1 -1 31 0x80000000 1e300 170141183460469231731687303715884105728 'x' ' \
    'main.c' :: . -> next ( ) ( ) [ ] * * & && || + - / % << >> < > == ? : @ ! ~ é \\ \"";

thread_local! {
    static RUNS: [Run; 4] = STOPS.map(|(name, source, mark)| stopped(name, source, mark));
}

fn section(file: &[u8], name: &str) -> Range<usize> {
    let header = object::elf::FileHeader32::<object::Endianness>::parse(file).unwrap();
    let endian = header.endian().unwrap();
    let found = header.sections(endian, file).unwrap().section_by_name(endian, name.as_bytes());
    let (start, length) = found.and_then(|(_, section)| section.file_range(endian)).unwrap_or_default();
    start as usize..(start + length) as usize
}

/// Where the entries, their abbreviations and their lists are in a file.
fn debug_offsets(file: &[u8]) -> Vec<usize> {
    let names = ["info", "types", "abbrev", "loc", "loclists", "ranges", "rnglists"];
    names.iter().flat_map(|name| section(file, &format!(".debug_{name}"))).collect()
}

/// Makes each entry with this tag its own type, or gives it the type of the entry around it.
fn with_cycles(file: &[u8], tag: gimli::DwTag, is_parent: bool) -> Vec<u8> {
    let read = |id: gimli::SectionId| {
        Ok::<_, ()>(gimli::EndianSlice::new(&file[section(file, id.name())], gimli::LittleEndian))
    };
    let dwarf = gimli::Dwarf::load(read).unwrap();
    let unit = dwarf.unit(dwarf.units().next().unwrap().unwrap()).unwrap();
    let mut entries = unit.entries_raw(None).unwrap();
    let mut changed = file.to_vec();
    let mut around = Vec::new();
    while !entries.is_empty() {
        around.truncate(entries.next_depth() as usize);
        around.push(entries.next_offset().0 as u32);
        let Some(form) = entries.read_abbreviation().unwrap() else { continue };
        for &spec in form.attributes() {
            if (form.tag(), spec.name()) == (tag, gimli::DW_AT_type) {
                let at = section(file, ".debug_info").start + entries.next_offset().0;
                changed[at..][..4]
                    .copy_from_slice(&around[around.len() - 1 - usize::from(is_parent)].to_le_bytes());
            }
            entries.read_attribute(spec).unwrap();
        }
    }
    changed
}

#[test]
fn a_type_that_holds_itself_is_harmless() {
    let name = "classes-mips-gcc-O0";
    let run = stopped(name, "source/classes.cpp", "VISIT");
    for (tag, is_parent) in [
        (gimli::DW_TAG_pointer_type, false),
        (gimli::DW_TAG_reference_type, false),
        (gimli::DW_TAG_const_type, false),
        (gimli::DW_TAG_member, true),
        (gimli::DW_TAG_inheritance, true),
    ] {
        let file = with_cycles(&program_file(name), tag, is_parent);
        assert_ne!(file, program_file(name));
        let symbols = crate::unwind::tests::parse(name, file).symbols;
        let context = Context { symbols: &symbols, ..context(&run) };
        for text in ["entity", "tagged", "player", "player.id", "(Entity)player", "Player::alive"] {
            context.evaluate(0, text).iter().for_each(|variable| explore(&context, 0, variable, 1));
        }
        assert_shows(&context, 0, "gfx::frame => 11");
    }
}

fn explore(context: &Context, frame: usize, variable: &Variable, depth: usize) {
    assert!(
        !variable.value.is_empty()
            && variable.value.len() < 8192
            && !variable.value.contains(char::is_control)
    );
    if let Some(text) = &variable.expression {
        let _ = context.assignment(frame, text, "1");
    }
    let parts = variable
        .reference
        .as_ref()
        .filter(|_| depth > 0)
        .and_then(|each| context.parts(frame, each, 0..3).ok());
    for part in parts.iter().flat_map(|list| &list.variables) {
        explore(context, frame, part, depth - 1);
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 128, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default()
    })]

    #[test]
    fn damaged_dwarf_is_harmless(which in 0..STOPS.len(), damage in prop::collection::vec(any::<(Index, u8)>(), 1..12)) {
        let name = STOPS[which].0;
        let mut file = program_file(name);
        let offsets = debug_offsets(&file);
        for (at, byte) in damage {
            file[*at.get(&offsets)] = byte;
        }
        let symbols = crate::unwind::tests::parse(name, file).symbols;
        RUNS.with(|runs| {
            let context = Context { symbols: &symbols, ..context(&runs[which]) };
            let _ = (instances_named(&symbols, "main"), instances_at(&symbols, runs[which].get("pc")));
            assert!(!context.stack(8).unwrap().frames.is_empty());
            for (frame, scope) in [(0, VariableScope::Locals), (1, VariableScope::Locals), (0, VariableScope::Globals)] {
                for variable in context.variables(frame, scope, 0..12).iter().flat_map(|list| &list.variables) {
                    explore(&context, frame, variable, 1);
                }
            }
        });
    }

    #[test]
    fn any_text_is_harmless(texts in prop::collection::vec(prop::collection::vec(select(TOKENS.split(' ').collect::<Vec<_>>()), 1..8), 16)) {
        RUNS.with(|runs| {
            let context = context(&runs[0]);
            for text in texts.iter().map(|tokens| tokens.join(" ")) {
                match context.evaluate(0, &text) {
                    Ok(variable) => explore(&context, 0, &variable, 1),
                    Err(error) => assert!(!error.detail.is_empty()),
                }
                let _ = (context.is_true(&text), context.parts(0, &text, ALL), context.assignment(0, "big", &text));
            }
        });
    }
}

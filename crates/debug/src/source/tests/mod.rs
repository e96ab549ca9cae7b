//! The programs run in an emulator to a marked line, and what is shown there is what their sources say.

mod assignments;
mod c;
mod cpp;
mod damage;
mod expressions;
mod optimised;
mod rust;

use decimux_model::{Variable, VariableScope};

use crate::Context;
use crate::unwind::tests::Core;
use crate::unwind::tests::running::Run;

const PROGRAMS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../programs");
const ALL: std::ops::Range<u64> = 0..u64::MAX;

fn file(path: &str) -> Vec<u8> {
    std::fs::read(format!("{PROGRAMS}/{path}")).unwrap()
}

/// A program of `programs/source` or of `programs/values`.
fn program_file(name: &str) -> Vec<u8> {
    let is_rare = name.starts_with("corners") || name.starts_with("traps") || name.contains("types");
    file(&format!("{}/{name}.elf", if is_rare { "values" } else { "source/elf" }))
}

fn start(name: &str) -> Run {
    Run::of_file(name, program_file(name))
}

/// Runs on to the line with a mark, where every call that was inlined counts as entered.
fn run_to(run: &mut Run, source: &str, mark: &str) {
    let text = String::from_utf8(file(source)).unwrap();
    let line = 1 + text.lines().position(|line| line.contains(&format!("/* {mark} */"))).unwrap();
    let sites = run.program.symbols.sites(&format!("{source}:{line}")).unwrap();
    run.until(|run| sites.iter().any(|site| site.pc & !1 == run.get("pc") & !1));
}

fn stopped(name: &str, source: &str, mark: &str) -> Run {
    let mut run = start(name);
    run_to(&mut run, source, mark);
    run
}

fn context(run: &Run) -> Context<'_> {
    run.core.context(&run.program.symbols, &*run.arch)
}

/// Calls `check` for a program as it is loaded, on a core that counts as running.
fn while_running(file: Vec<u8>, arch: &dyn decimux_arch::Arch, check: impl FnOnce(&Context, &Core)) {
    let program = crate::program::parse(file.into(), arch, None).unwrap();
    let core = Core::loaded(&program);
    check(&Context { symbols: &program.symbols, arch, machine: &core, pc: None, unentered: 0 }, &core);
}

/// Each line is an expression, ` => `, and its value, or `error: ` and a part of its refusal.
/// A type may stand before the value with ` is `, and `*` in a value stands for any text.
#[track_caller]
fn assert_shows(context: &Context, frame: usize, table: &str) {
    let mut faults = Vec::new();
    for line in table.lines().map(str::trim).filter(|line| !line.is_empty()) {
        let (text, wanted) = line.split_once(" => ").unwrap();
        let found = context.evaluate(frame, text);
        let is_right = match (&found, wanted.strip_prefix("error: ")) {
            (Err(error), Some(part)) => error.detail.contains(part),
            (Ok(found), None) => {
                let typed = wanted.split_once(" is ").filter(|_| !wanted.starts_with('<'));
                let (of, value) = typed.unwrap_or((&found.type_name, wanted));
                of == found.type_name && matches(&found.value, value)
            }
            _ => false,
        };
        if !is_right {
            faults.push(format!("{line}, but {:?}", found.map(|found| (found.type_name, found.value))));
        }
    }
    assert!(faults.is_empty(), "\n{}", faults.join("\n"));
}

fn matches(text: &str, pattern: &str) -> bool {
    match pattern.split_once('*') {
        None => text == pattern,
        Some((start, rest)) => text.strip_prefix(start).is_some_and(|text| {
            (0..=text.len()).any(|at| text.get(at..).is_some_and(|text| matches(text, rest)))
        }),
    }
}

fn pairs(variables: &[Variable]) -> String {
    variables.iter().map(|each| format!("{} = {}", each.name, each.value)).collect::<Vec<_>>().join("; ")
}

fn locals(context: &Context, frame: usize) -> String {
    pairs(&context.variables(frame, VariableScope::Locals, ALL).unwrap().variables)
}

fn parts(context: &Context, text: &str) -> Vec<Variable> {
    let reference = context.evaluate(0, text).unwrap().reference.unwrap();
    context.parts(0, &reference, ALL).unwrap().variables
}

fn functions(context: &Context) -> Vec<String> {
    context.stack(64).unwrap().frames.into_iter().map(|frame| frame.function.unwrap()).collect()
}

/// The expression of each variable and of each part, to some depth, must lead back to the same value.
#[track_caller]
fn assert_expressions_lead_back(context: &Context, scope: VariableScope) {
    let mut level = context.variables(0, scope, ALL).unwrap().variables;
    assert!(!level.is_empty());
    for _ in 0..4 {
        for variable in &level {
            let text = variable.expression.as_ref().unwrap_or_else(|| panic!("{variable:?}"));
            let again = context.evaluate(0, text).unwrap_or_else(|error| panic!("{text}: {error}"));
            assert_eq!((&again.value, again.address), (&variable.value, variable.address), "{text}");
        }
        let references = level.iter().filter_map(|variable| variable.reference.as_ref());
        level = references
            .filter_map(|each| context.parts(0, each, 0..6).ok())
            .flat_map(|list| list.variables)
            .collect();
    }
}

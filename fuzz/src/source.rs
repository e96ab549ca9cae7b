//! The DWARF of files that users upload, and the expressions that they type.

use std::sync::{Arc, LazyLock};

use bytes::Bytes;
use decimux_arch::arm::Arm;
use decimux_arch::{Arch, mips};
use decimux_debug::program::{self, Program};
use decimux_debug::{Context, Machine, source};
use decimux_model::{Result, Variable, VariableScope};

const CLASSES: &[u8] = include_bytes!("../../programs/source/elf/classes-mips-gcc-O0.elf");

/// The program's own bytes, and elsewhere words that point into the program.
struct Loaded<'a>(&'a Program);

impl Machine for Loaded<'_> {
    fn register(&self, _name: &str) -> Result<u128> {
        Ok(self.0.image.entry.into())
    }

    fn read(&self, address: u64, length: u32) -> Result<Vec<u8>> {
        assert!(length <= 64 << 10);
        let image = &self.0.image;
        let byte = |address: u64| {
            let stored = image
                .segments
                .iter()
                .find_map(|each| each.data.get(address.checked_sub(each.address)? as usize));
            stored.copied().unwrap_or(image.entry.to_le_bytes()[address as usize % 4])
        };
        Ok((0..length.into()).map(|offset| byte(address + offset)).collect())
    }
}

fn explore(context: &Context, variable: &Variable, depth: usize) {
    assert!(!variable.value.is_empty() && !variable.value.contains(char::is_control));
    if let Some(text) = &variable.expression {
        let _ = context.assignment(0, text, "1");
    }
    let reference = variable.reference.as_ref().filter(|_| depth > 0);
    for part in
        reference.and_then(|each| context.parts(0, each, 0..3).ok()).iter().flat_map(|list| &list.variables)
    {
        explore(context, part, depth - 1);
    }
}

/// An ELF file, with the variables at some of its functions.
pub fn variables(data: &[u8]) {
    let processors: [Arc<dyn Arch>; 3] =
        [mips::ps1(), Arc::new(Arm::default()), Arc::new(Arm { big_endian: true, io_start: None })];
    for arch in processors {
        let Ok(program) = program::parse_symbols(Bytes::copy_from_slice(data), &*arch, None) else {
            continue;
        };
        let symbols = &program.symbols;
        let functions = symbols.all().iter().filter(|symbol| symbol.function);
        for (index, function) in functions.skip(data.len() % 3).step_by(3).take(8).enumerate() {
            let pc = Some(function.address.value.wrapping_add(function.size / 8 * 4) & arch.last_address());
            let context = Context { symbols, arch: &*arch, machine: &Loaded(&program), pc, unentered: 0 };
            let _ = (context.stack(4), source::instances_named(symbols, &function.name));
            let scope = if index == 0 { VariableScope::Globals } else { VariableScope::Locals };
            for variable in context.variables(0, scope, 0..12).iter().flat_map(|list| &list.variables) {
                explore(&context, variable, 1);
            }
        }
    }
}

/// Text, as an expression, a new value and a reference in a method.
pub fn expressions(data: &[u8]) {
    static PROGRAM: LazyLock<Program> =
        LazyLock::new(|| program::parse(Bytes::from_static(CLASSES), &*mips::ps1(), None).unwrap());
    let text = &String::from_utf8_lossy(data);
    let symbols = &PROGRAM.symbols;
    let arch = mips::ps1();
    let pc = Some(symbols.sites("Player::update").unwrap()[0].pc);
    let context = Context { symbols, arch: &*arch, machine: &Loaded(&PROGRAM), pc, unentered: 0 };
    if let Ok(variable) = context.evaluate(0, text) {
        explore(&context, &variable, 1);
    }
    let _ = (context.is_true(text), context.assignment(0, "mode", text), context.parts(0, text, 0..4));
    let _ = (source::check(symbols, &*arch, pc, text), source::instances_named(symbols, text));
}

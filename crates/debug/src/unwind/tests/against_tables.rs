//! What the code tells of a frame is what the compiler's tables tell, also in code that no emulator here runs.

use decimux_arch::frames::{Excerpt, Layout, Origin, Position};

use super::*;

/// The register that anchors a frame and its distance from the base, and the offset of each slot from that base.
fn relative(layout: &Layout, arch: &dyn Arch) -> ((u16, i64), Vec<(u16, i64)>) {
    let convention = arch.convention().unwrap();
    let Origin::Register(anchor, base) = layout.base else { panic!("{layout:?}") };
    let link = (convention.link.unwrap().0, layout.return_address);
    let mut slots = Vec::new();
    for (number, origin) in layout.registers.iter().copied().chain([link]) {
        if let Origin::Memory(_, offset) = origin {
            match convention.halves(number) {
                Some([low, high]) => slots.extend([(low, offset - base), (high, offset - base + 4)]),
                None if convention.preserves(number) || number == link.0 => {
                    slots.push((number, offset - base))
                }
                None => {}
            }
        }
    }
    ((anchor, base), slots)
}

/// How many instructions were compared.
fn compare(name: &str, arch: &dyn Arch, symbols: &Symbols, faults: &mut Vec<String>) -> usize {
    let convention = arch.convention().unwrap();
    let mut compared = 0;
    for symbol in symbols.all().iter().filter(|symbol| symbol.function && symbol.size > 0) {
        let function = symbol.address.value..symbol.address.value + symbol.size;
        let Some(bytes) = symbols.code_from(function.start) else { continue };
        let code = Excerpt { start: function.start as u32, bytes, big_endian: false };
        let inference = convention.inference(&code).unwrap();
        for address in function.clone().step_by(2) {
            let at = Position { pc: symbols.code_address(address), is_caller: false, status: None };
            let Some(inferred) = inference.since_entry(&function, at) else { continue };
            let Some(row) = symbols.unwind.row(address, None) else { continue };
            // Only GCC describes epilogues, and neither those of the first Thumb nor each step out of a large frame.
            let is_exact = name.contains("-gcc-") && !name.contains("thumb") && symbol.name != "large";
            if !is_exact && inference.is_leaving(&function, at) {
                continue;
            }
            let (anchor, slots) = relative(&inferred, arch);
            let (described_anchor, described_slots) =
                relative(&inference.without_pending_saves(row.layout.clone(), at), arch);
            // The tables may tell of a save late.
            if (anchor.0 == described_anchor.0 && anchor != described_anchor)
                || !described_slots.iter().all(|slot| slots.contains(slot))
            {
                faults.push(format!("{name} at {address:#x}: {inferred:?} for {:?}", row.layout));
            }
            compared += 1;
        }
    }
    compared
}

#[test]
fn the_code_and_the_tables_agree_at_every_instruction() {
    let mut faults = Vec::new();
    let mut compared = 0;
    for entry in std::fs::read_dir(FOLDER).unwrap() {
        let name = entry.unwrap().file_name().into_string().unwrap().replace(".elf", "");
        compared += compare(&name, &*arch_of(&name), &parse(&name, file(&name)).symbols, &mut faults);
    }
    assert!(faults.is_empty(), "{} faults:\n{}", faults.len(), faults[..faults.len().min(40)].join("\n"));
    assert!(compared > 10_000, "only {compared} instructions were compared");
}

#[test]
fn the_entry_of_a_discarded_function_describes_no_code_at_its_place() {
    let name = "c-m3-gcc-atzero";
    let symbols = parse(name, file(name)).symbols;
    let start = symbols.resolve("_start").unwrap();
    assert!(symbols.unwind.row(start, None).is_none());
    assert!(symbols.unwind.row(start, Some(0x1000)).is_none());
    assert_eq!(symbols.unwind.row(symbols.resolve("factorial").unwrap(), None).unwrap().before, 0);
}

#[test]
fn a_prologue_is_what_only_builds_the_frame() {
    let length = |arch: &dyn Arch, pc, code: &str| arch.prologue_length(pc, &hex::decode(code).unwrap());
    // addiu sp; sw ra; sw fp; move fp, sp; sw a0; jal
    assert_eq!(
        length(&*mips::ps1(), 0, "e8ffbd271400bfaf1000beaf25f0a0031800c4af0000000c00000000"),
        Some(16)
    );
    // lui v0; jr ra
    assert_eq!(length(&*mips::ps1(), 0, "0180023c0800e00300000000"), Some(0));
    // mov ip, sp; push {fp, ip, lr, pc}; sub fp, ip, #4; sub sp, sp, #8; mov r0, #1; bl
    let apcs = "0dc0a0e100d82de904b04ce208d04de20100a0e3000000eb";
    assert_eq!(length(&arm::Arm::default(), 0, apcs), Some(16));
    // push {r3, r7, lr}; vpush {d8}; sub sp, #8; add r7, sp, #0; str r0, [r7, #4]
    assert_eq!(length(&*cortex_m(), 0, "88b52ded028b82b000af7860"), Some(10));
    assert_eq!(length(&decimux_arch::p2::P2, 0x400, "00000000"), None);
}

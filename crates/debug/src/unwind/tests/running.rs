//! Programs run in an emulator, which notes each call. The stack must tell the same at every instruction.

use std::collections::HashSet;

use armv4t_emu::{Mode, reg};
use decimux_sim::mips::{Bus, Fault, Model};

use super::*;
use crate::unwind::frames;

impl Core {
    fn bytes<const N: usize>(&self, address: u32) -> [u8; N] {
        std::array::from_fn(|offset| self.byte(address + offset as u32).unwrap_or(0))
    }
}

impl Bus for Core {
    fn fetch(&mut self, address: u32) -> std::result::Result<u32, Fault> {
        Ok(u32::from_le_bytes(self.bytes(address)))
    }

    fn load(&mut self, address: u32, data: &mut [u8]) -> std::result::Result<(), Fault> {
        data.copy_from_slice(&self.bytes::<4>(address)[..data.len()]);
        Ok(())
    }

    fn store(&mut self, address: u32, data: &[u8]) -> std::result::Result<(), Fault> {
        self.write(address, data);
        Ok(())
    }
}

impl armv4t_emu::Memory for Core {
    fn r8(&mut self, address: u32) -> u8 {
        self.bytes::<1>(address)[0]
    }

    fn r16(&mut self, address: u32) -> u16 {
        u16::from_le_bytes(self.bytes(address))
    }

    fn r32(&mut self, address: u32) -> u32 {
        u32::from_le_bytes(self.bytes(address))
    }

    fn w8(&mut self, address: u32, value: u8) {
        self.write(address, &[value]);
    }

    fn w16(&mut self, address: u32, value: u16) {
        self.write(address, &value.to_le_bytes());
    }

    fn w32(&mut self, address: u32, value: u32) {
        self.write(address, &value.to_le_bytes());
    }
}

enum Cpu {
    Mips(Box<decimux_sim::mips::Cpu>),
    Arm(armv4t_emu::Cpu),
}

/// A test program that runs.
pub struct Run {
    pub arch: Arc<dyn Arch>,
    pub program: Program,
    pub core: Core,
    cpu: Cpu,
}

impl Run {
    pub fn new(name: &str) -> Self {
        Self::of_file(name, file(name))
    }

    pub fn of_file(name: &str, file: Vec<u8>) -> Self {
        let program = parse(name, file);
        let entry = program.image.entry as u32;
        let cpu = if name.contains("-mips") {
            Cpu::Mips(Box::new(decimux_sim::mips::Cpu::new(Model::R5900, entry)))
        } else {
            let mut cpu = armv4t_emu::Cpu::new();
            cpu.reg_set(Mode::User, reg::PC, entry);
            cpu.reg_set(Mode::User, reg::CPSR, 0x10);
            Cpu::Arm(cpu)
        };
        let mut run = Self { arch: arch_of(name), core: Core::loaded(&program), program, cpu };
        run.step();
        run
    }

    pub fn get(&self, name: &str) -> u64 {
        self.core.registers[name] as u64
    }

    /// A branch and its delay slot are one step.
    fn step(&mut self) {
        match &mut self.cpu {
            Cpu::Mips(cpu) => {
                cpu.step(&mut self.core).unwrap();
                if cpu.in_delay_slot() {
                    cpu.step(&mut self.core).unwrap();
                }
                for (number, name) in mips::GENERAL.into_iter().enumerate() {
                    self.core.set(name, cpu.get(number).into());
                }
                self.core.set("pc", cpu.pc().into());
            }
            Cpu::Arm(cpu) => {
                assert!(cpu.step(&mut self.core));
                for (number, name) in (0..).zip(arm::registers::NAMES) {
                    self.core.set(name, cpu.reg_get(Mode::User, number).into());
                }
                self.core.set("cpsr", cpu.reg_get(Mode::User, reg::CPSR).into());
                self.core.set("pc", (cpu.reg_get(Mode::User, reg::PC) | u32::from(cpu.thumb_mode())).into());
            }
        }
    }

    pub fn until(&mut self, is_there: impl Fn(&Self) -> bool) {
        let reached = (0..100_000).any(|_| {
            self.step();
            is_there(self)
        });
        assert!(reached);
    }

    pub fn until_function(&mut self, name: &str) {
        let address = self.program.symbols.resolve(name).unwrap();
        self.until(|run| run.get("pc") & !1 == address);
    }

    pub fn frames(&self) -> Frames {
        frames(&self.core.context(&self.program.symbols, &*self.arch), 64)
    }

    fn function(&self) -> &str {
        self.program.symbols.covering(self.get("pc") & !1).map_or("", |(symbol, _)| &symbol.name)
    }
}

/// What a caller had when it made its call.
struct Caller {
    pc: u64,
    sp: u64,
    registers: Vec<(u16, u64)>,
}

/// The symbols of a program with all, some and none of what helps to unwind it.
fn descriptions(name: &str, run: &Run) -> [(&'static str, Symbols); 4] {
    let mut without_tables = file(name);
    for at in 0..without_tables.len() {
        if without_tables[at..].starts_with(b"_frame\0") {
            without_tables[at + 1] = b'x';
        }
    }
    let functions = run.program.symbols.all().iter().filter(|symbol| symbol.function);
    let list =
        functions.enumerate().map(|(index, symbol)| format!("{:08x} T f{index}\n", symbol.address.value));
    let list = program::parse_symbols(list.collect::<String>().into(), &*run.arch, None).unwrap();
    [
        ("all", parse(name, file(name)).symbols),
        ("no tables", parse(name, without_tables).symbols),
        ("a list of names", list.symbols),
        ("nothing", Symbols::default()),
    ]
}

fn check(run: &Run, symbols: &Symbols, callers: &[Caller]) -> std::result::Result<(), String> {
    let context = run.core.context(symbols, &*run.arch);
    let found = frames(&context, callers.len() + 1);
    let places: Vec<_> = found.frames.windows(2).map(|pair| (pair[1].pc, pair[0].base.unwrap())).collect();
    let wanted: Vec<_> = callers.iter().rev().map(|caller| (caller.pc, caller.sp)).collect();
    if places != wanted {
        return Err(format!("{places:x?} for {wanted:x?}, {:?}", found.cut));
    }
    for (frame, caller) in found.frames[1..].iter().zip(callers.iter().rev()) {
        for &(number, value) in &caller.registers {
            let saved = frame.locate(&context, number).unwrap();
            if run.core.value(saved.clone()) != Some(value) {
                return Err(format!("register {number} of the frame at {:#x} is not {saved:x?}", frame.pc));
            }
        }
    }
    Ok(())
}

fn stack_is_right_at_every_instruction(name: &str) {
    let mut run = Run::new(name);
    let descriptions = descriptions(name, &run);
    let convention = run.arch.convention().unwrap();
    let link = run.arch.return_address().unwrap();
    let call_lengths: &[u64] = if name.contains("-mips") { &[8] } else { &[2, 4] };
    run.until_function("main");
    let mut callers: Vec<Caller> = Vec::new();
    let mut seen = HashSet::new();
    let mut faults = Vec::new();
    for _ in 0..4_000 {
        let before = run.get("pc");
        run.step();
        let pc = run.get("pc");
        // These return to a case of a `switch`, and not to where they were called.
        if run.function().starts_with("__gnu_thumb1_case") {
            run.until(|run| !run.function().starts_with("__gnu_thumb1_case"));
            continue;
        }
        let is_return = |caller: &mut Caller| caller.pc == pc & !1 && caller.sp == run.get("sp");
        let has_jumped =
            !(1..=8).contains(&pc.wrapping_sub(before)) || run.program.symbols.starts_symbol(pc & !1);
        let follows = call_lengths.contains(&(run.get(link) | 1).wrapping_sub(before | 1));
        if callers.pop_if(is_return).is_none() && has_jumped && follows && run.get(link) != pc {
            let preserved = (1..32).filter(|&number| convention.preserves(number));
            let registers =
                preserved.map(|number| (number, run.get(&run.arch.dwarf_register(number).unwrap().name)));
            callers.push(Caller {
                pc: run.get(link) & !1,
                sp: run.get("sp"),
                registers: registers.collect(),
            });
        }
        // The first Thumb calls a pointer through one instruction at the caller's end, which is no function.
        let is_stub = follows && has_jumped && !run.program.symbols.starts_symbol(pc & !1);
        if !is_stub && seen.insert(pc) {
            for (known, symbols) in &descriptions {
                let fault = check(&run, symbols, &callers).err();
                faults.extend(
                    fault.map(|fault| format!("at {pc:#x} in {}, with {known}: {fault}", run.function())),
                );
            }
        }
    }
    assert!(
        faults.is_empty(),
        "{} faults in {name}:\n{}",
        faults.len(),
        faults[..faults.len().min(12)].join("\n")
    );
    assert!(seen.len() > 150, "only {} instructions of {name} ran", seen.len());
}

macro_rules! programs {
    ($($test:ident: $name:literal,)*) => {$(
        #[test]
        fn $test() {
            for level in ["O0", "O2"] {
                stack_is_right_at_every_instruction(&format!("{}-{level}", $name));
            }
        }
    )*};
}

programs! {
    gcc_for_mips: "c-mips-gcc",
    clang_for_mips: "c-mips2-clang",
    rustc_for_mips: "enums-mips-rustc",
    gcc_for_arm: "c-arm-gcc",
    clang_for_arm: "c-arm-clang",
    gcc_for_thumb: "c-thumb-gcc",
    clang_for_thumb: "c-thumb-clang",
}

#[test]
fn other_kinds_of_table() {
    for name in ["c-mips-gcc-ehframe", "c-arm-gcc-exidx"] {
        stack_is_right_at_every_instruction(name);
    }
}

#[test]
fn the_stack_ends_at_main_and_the_last_frame_costs_no_read() {
    let mut run = Run::new("c-mips-gcc-O0");
    run.until_function("fill");
    let found = run.frames();
    assert_eq!(names(&run.program.symbols, &found), ["fill", "growing", "frames", "main"]);
    assert_eq!(found.cut, None);

    run.core.reads.take();
    let found = frames(&run.core.context(&run.program.symbols, &*run.arch), 1);
    assert_eq!((found.frames[0].base, found.cut), (Some(run.get("sp")), None));
    assert!(run.core.reads.take().is_empty());
}

#[test]
fn a_scratch_register_is_lost_unless_the_callee_leaves_it_alone() {
    for (name, written, untouched) in [("c-mips-gcc-O2", "v0", "t5"), ("c-arm-gcc-O2", "r2", "r1")] {
        let mut run = Run::new(name);
        run.until_function("report");
        let context = run.core.context(&run.program.symbols, &*run.arch);
        let found = run.frames();
        let locate = |frame: usize, name| found.frames[frame].locate_named(&context, name).unwrap();
        assert_eq!(locate(1, written), Saved::Lost);
        assert_eq!(locate(1, untouched), Saved::Register(untouched.into()));
        assert_eq!(locate(0, written), Saved::Register(written.into()));
        assert_eq!(locate(1, "pc"), Saved::Value(found.frames[1].pc));
    }
}

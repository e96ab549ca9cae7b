mod against_tables;
mod cortex_m;
mod damage;
pub mod running;

use std::cell::RefCell;
use std::collections::HashMap;
use std::sync::Arc;

use decimux_arch::board::Board;
use decimux_arch::{Arch, InstructionSet, arm, mips, register};
use decimux_model::{Error, Result};

use super::{Frames, Saved};
use crate::program::{self, Program, Symbols};
use crate::{Context, Machine};

const FOLDER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../programs/source/elf");

fn board(code: InstructionSet, elf_machine: u16, names: impl Iterator<Item = String>) -> Arc<dyn Arch> {
    Arc::new(Board {
        name: "board".into(),
        code,
        big_endian: false,
        address_bits: 32,
        elf_machine: Some(elf_machine),
        registers: names
            .map(|name| register(&name, "general", if name.starts_with('d') { 64 } else { 32 }, None))
            .collect(),
        io: vec![0x4000_0000..=0x5fff_ffff],
    })
}

fn cortex_m() -> Arc<dyn Arch> {
    let names = arm::registers::NAMES.into_iter().chain(["xpsr", "psp"]).map(String::from);
    board(InstructionSet::Thumb, 40, names.chain((0..16).map(|number| format!("d{number}"))))
}

/// The CPU for which a test program is built.
pub fn arch_of(name: &str) -> Arc<dyn Arch> {
    match name.split('-').nth(1).unwrap() {
        "mips" => mips::ps1(),
        "mips2" | "mipsfpu" => board(InstructionSet::Mips, 8, mips::GENERAL.into_iter().map(String::from)),
        "arm" | "thumb" => Arc::new(arm::Arm::default()),
        _ => cortex_m(),
    }
}

fn file(name: &str) -> Vec<u8> {
    std::fs::read(format!("{FOLDER}/{name}.elf")).unwrap()
}

pub fn parse(name: &str, file: Vec<u8>) -> Program {
    program::parse(file.into(), &*arch_of(name), None).unwrap()
}

/// A core whose unwritten memory cannot be read.
#[derive(Default)]
pub struct Core {
    pub registers: HashMap<String, u128>,
    pages: HashMap<u32, [u8; 512]>,
    pub reads: RefCell<Vec<u64>>,
}

impl Core {
    pub fn loaded(program: &Program) -> Self {
        let mut core = Self::default();
        for segment in &program.image.segments {
            core.write(segment.address as u32, &vec![0; segment.size() as usize]);
            core.write(segment.address as u32, &segment.data);
        }
        core
    }

    pub fn set(&mut self, name: &str, value: u64) {
        self.registers.insert(name.to_owned(), value.into());
    }

    pub fn write(&mut self, address: u32, bytes: &[u8]) {
        for (address, &byte) in (address..).zip(bytes) {
            self.pages.entry(address / 512).or_insert([0; 512])[address as usize % 512] = byte;
        }
    }

    pub fn write_words(&mut self, address: u64, words: &[u64]) {
        let bytes: Vec<_> = words.iter().flat_map(|&word| (word as u32).to_le_bytes()).collect();
        self.write(address as u32, &bytes);
    }

    fn byte(&self, address: u32) -> Option<u8> {
        Some(self.pages.get(&(address / 512))?[address as usize % 512])
    }

    pub fn context<'a>(&'a self, symbols: &'a Symbols, arch: &'a dyn Arch) -> Context<'a> {
        Context { symbols, arch, machine: self, pc: Some(self.registers["pc"] as u64), unentered: 0 }
    }

    /// `None` if it is lost.
    fn value(&self, saved: Saved) -> Option<u64> {
        Some(match saved {
            Saved::Register(name) => self.registers[&name] as u64,
            Saved::Part { name, offset, .. } => u64::from((self.registers[&name] >> (8 * offset)) as u32),
            Saved::Memory { address, length } => self
                .read(address, length)
                .unwrap()
                .iter()
                .rev()
                .fold(0, |sum, &byte| sum << 8 | u64::from(byte)),
            Saved::Value(value) => value,
            Saved::Lost => return None,
        })
    }
}

impl Machine for Core {
    fn register(&self, name: &str) -> Result<u128> {
        self.registers.get(name).copied().ok_or_else(|| Error::not_found(format!("there is no {name}")))
    }

    fn read(&self, address: u64, length: u32) -> Result<Vec<u8>> {
        self.reads.borrow_mut().push(address);
        let bytes = (0..length).map(|offset| self.byte((address as u32).wrapping_add(offset)));
        bytes.collect::<Option<_>>().ok_or_else(|| Error::target_error("nothing is there"))
    }
}

/// The function of each frame.
fn names(symbols: &Symbols, found: &Frames) -> Vec<String> {
    let name = |frame: &super::Frame| match symbols.covering(frame.place()) {
        _ if frame.is_exception => "exception".to_owned(),
        Some((symbol, _)) => symbol.name.clone(),
        None => format!("{:#x}", frame.pc),
    };
    found.frames.iter().map(name).collect()
}

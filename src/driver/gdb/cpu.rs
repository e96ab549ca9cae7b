//! Which CPU is behind the stub, and where each register is in its packets.

use std::collections::HashSet;
use std::sync::Arc;

use super::Options;
use crate::arch::board::{Board, Code};
use crate::arch::{Arch, arm, mips, register};
use crate::model::{GENERAL_GROUP, Register, RegisterFormat};
use crate::wire::gdb::{DescribedRegister, Element};

/// The values of the `arch` setting, named as QEMU and Debian name them.
pub const ARCHES: &[&str] = &["arm", "armeb", "thumb", "mips", "mipsel", "ps1"];

/// The start of GDB's name for a CPU, its number in ELF files, and whether it is usually big-endian.
const MACHINES: &[(&str, u16, bool)] = &[
    ("arm", 40, false),
    ("mips", 8, false),
    ("i386", 3, false),
    ("riscv", 243, false),
    ("xtensa", 94, false),
    ("sh", 42, false),
    ("powerpc", 20, true),
    ("m68k", 4, true),
    ("sparc", 2, true),
];
const LONGEST_NAME: usize = 40;

#[derive(Clone)]
pub struct Slot {
    pub register: Register,
    pub number: u32,
    /// In bytes, within the list of all registers.
    pub offset: usize,
    pub size: usize,
}

pub struct Cpu {
    pub arch: Arc<dyn Arch>,
    pub code: Code,
    /// By rising number.
    pub slots: Vec<Slot>,
}

impl Cpu {
    /// Without a description, the settings alone decide.
    pub fn new(options: &Options, description: &[Element]) -> Self {
        let described = description.iter().find_map(|element| match element {
            Element::Architecture(name) => Some(name.as_str()),
            _ => None,
        });
        let has_feature = |part: &str| {
            description.iter().any(|element| matches!(element, Element::Feature(name) if name.contains(part)))
        };
        let is_microcontroller = has_feature(".arm.m-profile");
        let (name, code) = match options.arch.or(described).unwrap_or("unknown") {
            name if name == "thumb" || is_microcontroller => ("arm".to_owned(), Code::Thumb),
            name if name.starts_with("arm") || has_feature(".arm.core") => ("arm".to_owned(), Code::Arm),
            name if name.starts_with("mips") || name == "ps1" || has_feature(".mips.cpu") => {
                ("mips".to_owned(), Code::Mips)
            }
            name => (plain(name), Code::Unknown),
        };
        let slots = match slots(description, code) {
            none if none.is_empty() => slots(&usual_registers(code, options.arch == Some("ps1")), code),
            some => some,
        };
        if options.arch == Some("ps1") {
            return Self { arch: mips::ps1(), code, slots };
        }
        let machine = MACHINES.iter().find(|(start, ..)| name.starts_with(start));
        let is_usually_big =
            matches!(options.arch, Some("armeb" | "mips")) || machine.is_some_and(|known| known.2);
        let io = match options.io.clone() {
            Some(range) => vec![range],
            // The architecture keeps these for peripherals, devices and the system.
            None if is_microcontroller => vec![0x4000_0000..=0x5fff_ffff, 0xa000_0000..=u32::MAX],
            None => Vec::new(),
        };
        let board = Board {
            name,
            code,
            big_endian: options.big_endian.unwrap_or(is_usually_big),
            elf_machine: machine.map(|known| known.1),
            registers: slots.iter().map(|slot| slot.register.clone()).collect(),
            io,
        };
        Self { arch: Arc::new(board), code, slots }
    }

    pub fn slot(&self, name: &str) -> Option<&Slot> {
        self.slots.iter().find(|slot| slot.register.name == name)
    }

    /// The instruction that GDB plants where a stub sets no breakpoints.
    pub fn break_instruction(&self) -> Option<[u8; 4]> {
        let word = match self.code {
            Code::Arm => 0xe7ff_defe,
            Code::Mips => u32::from_le_bytes(mips::BREAK),
            Code::Thumb | Code::Unknown => return None,
        };
        Some(if self.arch.big_endian() { word.to_be_bytes() } else { word.to_le_bytes() })
    }

    /// The size of the instruction that the stub should plant.
    pub fn break_size(&self) -> u32 {
        match self.code {
            Code::Thumb => 2,
            Code::Unknown if self.arch.name().starts_with("i386") => 1,
            Code::Unknown if ["sh", "m68k"].iter().any(|start| self.arch.name().starts_with(start)) => 2,
            _ => 4,
        }
    }
}

/// A stub's name for something, made fit for URLs and terminals.
fn plain(name: &str) -> String {
    let keep =
        |c: char| if c.is_ascii_alphanumeric() || ":-.".contains(c) { c.to_ascii_lowercase() } else { '_' };
    name.chars().take(LONGEST_NAME).map(keep).collect()
}

/// The layout that GDB assumes for a stub without a description.
fn usual_registers(code: Code, is_ps1: bool) -> Vec<Element> {
    let mut elements = Vec::new();
    let mut add = |group: &str, kind: &str, bits, names: &[&str]| {
        elements.extend(names.iter().map(|&name| {
            let (name, kind, group) = (name.to_owned(), kind.to_owned(), Some(group.to_owned()));
            Element::Register(DescribedRegister { name, bits, number: None, kind, group })
        }));
    };
    match code {
        Code::Arm | Code::Thumb => {
            add(GENERAL_GROUP, "", 32, &arm::registers::NAMES);
            (0..8).for_each(|number| add("fpa", "", 96, &[&format!("f{number}")]));
            add("fpa", "", 32, &["fps"]);
            add(GENERAL_GROUP, "", 32, &["cpsr"]);
        }
        Code::Mips => {
            add(GENERAL_GROUP, "", 32, &mips::GENERAL);
            add("cop0", "", 32, &["sr"]);
            add(GENERAL_GROUP, "", 32, &["lo", "hi"]);
            add("cop0", "", 32, &["badvaddr", "cause"]);
            add(GENERAL_GROUP, "", 32, &["pc"]);
            if !is_ps1 {
                (0..32).for_each(|number| add("fpu", "ieee_single", 32, &[&format!("f{number}")]));
                add("fpu", "", 32, &["fcsr", "fir"]);
            }
        }
        Code::Unknown => {}
    }
    elements
}

/// The name that the same register has on our other targets.
fn usual_name(name: String, code: Code) -> String {
    let names: &[&str] = match code {
        Code::Arm | Code::Thumb => &arm::registers::NAMES,
        Code::Mips => &mips::GENERAL,
        Code::Unknown if matches!(&*name, "eip" | "rip") => return "pc".to_owned(),
        Code::Unknown => &[],
    };
    let usual = name.strip_prefix('r').and_then(|number| names.get(number.parse::<usize>().ok()?));
    usual.map_or(name, |&usual| usual.to_owned())
}

fn slots(description: &[Element], code: Code) -> Vec<Slot> {
    let (mut numbered, mut features, mut next) = (Vec::new(), Vec::new(), 0);
    for element in description {
        match element {
            Element::Feature(name) => features.push(name.rsplit('.').next().unwrap_or_default()),
            Element::Register(register) => {
                let number = register.number.unwrap_or(next);
                next = number.saturating_add(1);
                let feature = features.last().filter(|_| features.len() > 1).copied();
                numbered.push((number, register, register.group.as_deref().or(feature)));
            }
            _ => {}
        }
    }
    numbered.sort_by_key(|&(number, ..)| number);

    let known = match code {
        Code::Arm | Code::Thumb => arm::Arm::default().registers(),
        Code::Mips => mips::ps1().registers(),
        Code::Unknown => Vec::new(),
    };
    let (mut slots, mut names, mut offset) = (Vec::new(), HashSet::new(), 0);
    for (number, described, group) in numbered {
        let (name, size) = (usual_name(plain(&described.name), code), described.bits.div_ceil(8).into());
        if let Ok(bits @ 1..=128) = u8::try_from(described.bits)
            && !name.is_empty()
            && names.insert(name.clone())
        {
            let group = group.filter(|_| name != "pc").map_or(GENERAL_GROUP.to_owned(), plain);
            let is_float = matches!(&*described.kind, "float" | "ieee_single" | "ieee_double");
            let register = Register {
                format: if is_float && matches!(bits, 32 | 64) {
                    RegisterFormat::Float
                } else {
                    RegisterFormat::Integer
                },
                writable: name != "zero",
                dbgp: known
                    .iter()
                    .find(|each| each.name == name && each.bits == bits)
                    .and_then(|each| each.dbgp),
                ..register(name, &group, bits, None)
            };
            slots.push(Slot { register, number, offset, size });
        }
        offset += size;
    }
    slots
}

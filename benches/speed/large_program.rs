//! A large ELF file with what a compiler writes: symbols, lines, unwind tables, types, functions and variables.

use crate::container::{ENTRY, elf, with_length, words};

const FUNCTIONS_IN_UNIT: u32 = 100;
const INSTRUCTIONS: u32 = 16;
const CODE_SIZE: u32 = 4 * INSTRUCTIONS;
const MEMBERS: u32 = 10;
const LOCALS: u32 = 8;

/// The entries of DWARF 4 that are used, each with its tag, whether it has children, and its attributes and forms.
const ABBREVIATIONS: [&[u8]; 7] = [
    // A unit: name, language, low PC, high PC and line table.
    &[0x11, 1, 0x03, 0x0e, 0x13, 0x0b, 0x11, 0x01, 0x12, 0x06, 0x10, 0x17],
    // A base type: name, size and encoding.
    &[0x24, 0, 0x03, 0x08, 0x0b, 0x0b, 0x3e, 0x0b],
    // A structure: name and size.
    &[0x13, 1, 0x03, 0x0e, 0x0b, 0x0b],
    // A member: name, type and offset.
    &[0x0d, 0, 0x03, 0x0e, 0x49, 0x13, 0x38, 0x0b],
    // A function: name, linkage name, low PC, high PC, frame base and that it is external.
    &[0x2e, 1, 0x03, 0x0e, 0x6e, 0x0e, 0x11, 0x01, 0x12, 0x06, 0x40, 0x18, 0x3f, 0x19],
    // A variable: name, type and location.
    &[0x34, 0, 0x03, 0x0e, 0x49, 0x13, 0x02, 0x18],
    // A namespace: name.
    &[0x39, 1, 0x03, 0x0e],
];

#[derive(Default)]
struct Sections {
    info: Vec<u8>,
    strings: Vec<u8>,
    lines: Vec<u8>,
    frames: Vec<u8>,
    symbols: Vec<u8>,
    names: Vec<u8>,
    functions: u32,
}

fn add_text(table: &mut Vec<u8>, text: &str) -> u32 {
    let offset = table.len() as u32;
    table.extend(text.bytes().chain([0]));
    offset
}

impl Sections {
    fn size(&self) -> usize {
        let parts = [&self.info, &self.strings, &self.lines, &self.frames, &self.symbols, &self.names];
        parts.map(Vec::len).iter().sum::<usize>() + (self.functions * CODE_SIZE) as usize
    }

    fn add_unit(&mut self, number: u32, shared_names: &[u32]) {
        let start = ENTRY + self.functions * CODE_SIZE;
        let file = format!("/src/module{number}.cpp");
        let space = format!("module{number}");
        // Offsets within a unit count its length too.
        let here = |unit: &Vec<u8>| unit.len() as u32 + 4;
        let mut unit = vec![4, 0, 0, 0, 0, 0, 4, 1];
        unit.extend(words(&[add_text(&mut self.strings, &file)]));
        unit.push(4);
        unit.extend(words(&[start, FUNCTIONS_IN_UNIT * CODE_SIZE, self.lines.len() as u32]));
        let integer = here(&unit);
        unit.extend(b"\x02int\0\x04\x05\x07");
        unit.extend(words(&[add_text(&mut self.strings, &space)]));
        for _ in 0..FUNCTIONS_IN_UNIT {
            let record = here(&unit);
            unit.push(3);
            unit.extend(words(&[add_text(&mut self.strings, &format!("EntityState{}", self.functions))]));
            unit.push(4 * MEMBERS as u8);
            for member in 0..MEMBERS {
                unit.extend(
                    [&[4][..], &words(&[shared_names[member as usize], integer]), &[4 * member as u8]]
                        .concat(),
                );
            }
            unit.push(0);
            self.add_function(&mut unit, &space);
            for local in 0..LOCALS {
                let kind = if local == 0 { record } else { integer };
                unit.extend(
                    [
                        &[6][..],
                        &words(&[shared_names[local as usize], kind]),
                        &[2, 0x91, 0x7c - 4 * local as u8],
                    ]
                    .concat(),
                );
            }
            unit.push(0);
        }
        unit.extend([0, 0]);
        self.info.extend(with_length(&unit));
        self.add_lines(&file, start);
    }

    fn add_function(&mut self, unit: &mut Vec<u8>, space: &str) {
        let address = ENTRY + self.functions * CODE_SIZE;
        let name = function_name(self.functions);
        let mangled = format!("_ZN{}{space}{}{name}Ev", space.len(), name.len());
        let names = [&name, &mangled].map(|text| add_text(&mut self.strings, text));
        unit.extend([&[5][..], &words(&names), &words(&[address, CODE_SIZE]), &[1, 0x9c]].concat());
        self.symbols.extend(words(&[
            add_text(&mut self.names, &mangled),
            address,
            CODE_SIZE,
            1 << 16 | 0x12,
        ]));
        // After one instruction the frame has 96 bytes, and after another the return address is saved.
        let rules = [0x44, 0x0e, 96, 0x44, 0x9f, 1, 0, 0];
        self.frames.extend(with_length(&[&words(&[0, address, CODE_SIZE])[..], &rules].concat()));
        self.functions += 1;
    }

    fn add_lines(&mut self, file: &str, start: u32) {
        let header = [&[4, 1, 0, 2, 10, 0, 1, 1, 1, 1, 0, 0, 0, 1, 0][..], file.as_bytes(), &[0; 5]].concat();
        let mut program = [&[0, 5, 2][..], &words(&[start]), &[1]].concat();
        // Each of these moves on by two instructions and one line, and adds a row.
        program.resize(program.len() + (FUNCTIONS_IN_UNIT * INSTRUCTIONS / 2 - 1) as usize, 10 + 2 * 2 + 1);
        program.extend([2, 2, 0, 1, 1]);
        self.lines.extend(with_length(&[&[2, 0][..], &with_length(&header), &program].concat()));
    }
}

pub fn function_name(number: u32) -> String {
    format!("update_entity_{number}")
}

/// A file of at least this many bytes.
pub fn of_size(size: usize) -> Vec<u8> {
    let mut sections = Sections {
        frames: with_length(&[0xff, 0xff, 0xff, 0xff, 1, 0, 1, 0x7c, 31, 0x0c, 29, 0]),
        symbols: vec![0; 16],
        names: vec![0],
        ..Sections::default()
    };
    let shared_names: Vec<_> =
        (0..MEMBERS).map(|n| add_text(&mut sections.strings, &format!("value{n}"))).collect();
    for number in 0.. {
        sections.add_unit(number, &shared_names);
        if sections.size() >= size {
            break;
        }
    }
    let abbreviations = (1..).zip(ABBREVIATIONS).flat_map(|(code, entry)| [&[code], entry, &[0, 0]].concat());
    elf(vec![
        (".text", vec![0; (sections.functions * CODE_SIZE) as usize]),
        (".debug_abbrev", abbreviations.chain([0]).collect()),
        (".debug_info", sections.info),
        (".debug_str", sections.strings),
        (".debug_line", sections.lines),
        (".debug_frame", sections.frames),
        (".symtab", sections.symbols),
        (".strtab", sections.names),
    ])
}

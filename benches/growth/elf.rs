//! An ELF file for the EE that names any number of source files, each with one instruction.

use crate::container::{ENTRY, elf, with_length, words};

pub fn file_name(number: usize) -> String {
    format!("/src/f{number}.c")
}

/// A line table of DWARF 2.
fn lines(count: usize) -> Vec<u8> {
    let mut header = vec![4, 1, 0, 1, 10, 0, 1, 1, 1, 1, 0, 0, 0, 1, 0];
    let mut program = [&[0, 5, 2][..], &words(&[ENTRY])].concat();
    for number in 0..count {
        header.extend([file_name(number).as_bytes(), &[0; 4]].concat());
        // Set the file, add a row, and move on by one instruction.
        let file = number + 1;
        program.extend([4, file as u8 | 0x80, (file >> 7) as u8 | 0x80, (file >> 14) as u8, 1, 2, 1]);
    }
    header.push(0);
    with_length(&[&[2, 0][..], &with_length(&header), &program, &[0, 1, 1]].concat())
}

pub fn with_files(count: usize) -> Vec<u8> {
    elf(vec![
        (".text", vec![0; 4 * count]),
        (".debug_abbrev", vec![1, 0x11, 0, 0x10, 0x06, 0, 0, 0]),
        (".debug_info", with_length(&[2, 0, 0, 0, 0, 0, 4, 1, 0, 0, 0, 0])),
        (".debug_line", lines(count)),
    ])
}

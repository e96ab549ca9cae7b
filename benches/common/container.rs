//! Wraps sections into an ELF file for the EE.

pub const ENTRY: u32 = 0x10_0000;
const HEADERS: usize = 52 + 32;

pub fn words(words: &[u32]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_le_bytes()).collect()
}

pub fn with_length(body: &[u8]) -> Vec<u8> {
    [&words(&[body.len() as u32]), body].concat()
}

/// `.text` comes first, and a `.strtab` right after its `.symtab`.
pub fn elf(sections: Vec<(&str, Vec<u8>)>) -> Vec<u8> {
    let code_size = sections[0].1.len() as u32;
    let count = sections.len() as u32;
    let mut names = vec![0];
    let mut body = Vec::new();
    let mut table = vec![0; 40];
    for (index, (name, data)) in (1..).zip(sections) {
        let (flags, address) = if name == ".text" { (6, ENTRY) } else { (0, 0) };
        let (kind, link, entry_size) = match name {
            ".symtab" => (2, index + 1, 16),
            ".strtab" => (3, 0, 0),
            _ => (1, 0, 0),
        };
        body.resize(body.len().next_multiple_of(4), 0);
        table.extend(words(&[
            names.len() as u32,
            kind,
            flags,
            address,
            (HEADERS + body.len()) as u32,
            data.len() as u32,
            link,
            0,
            1,
            entry_size,
        ]));
        names.extend([name.as_bytes(), &[0]].concat());
        body.extend(data);
    }
    table.extend(words(&[0, 3, 0, 0, (HEADERS + body.len()) as u32, names.len() as u32, 0, 0, 1, 0]));
    body.extend(names);
    body.resize(body.len().next_multiple_of(4), 0);
    let table_at = (HEADERS + body.len()) as u32;
    let header = words(&[
        0x464c_457f,
        0x01_0101,
        0,
        0,
        8 << 16 | 2,
        1,
        ENTRY,
        52,
        table_at,
        0,
        32 << 16 | 52,
        40 << 16 | 1,
        (count + 1) << 16 | (count + 2),
    ]);
    let segment = words(&[1, HEADERS as u32, ENTRY, ENTRY, code_size, code_size, 5, 4]);
    [header, segment, body, table].concat()
}

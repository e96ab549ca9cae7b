//! A cog's named registers, and the fields of its status words.

use std::sync::LazyLock;

use decimux_model::{GENERAL_GROUP, Register};

use crate::register;

pub const PTRA: u32 = 0x1f8;
pub const PTRB: u32 = 0x1f9;
/// The compiler's r0.
const FIRST_GENERAL: u32 = 0x1d0;
const FIRST_SPECIAL: u32 = 0x1f0;
const SPECIAL: [&str; 16] = [
    "ijmp3", "iret3", "ijmp2", "iret2", "ijmp1", "iret1", "pa", "pb", "ptra", "ptrb", "dira", "dirb", "outa",
    "outb", "ina", "inb",
];

const GENERAL_KIND: u8 = 0;
const SPECIAL_KIND: u8 = 1;
const STATUS_KIND: u8 = 2;

/// The link word follows the three status words.
const LINK: usize = 3;

/// Name, word, lowest bit and width.
const FIELDS: &[(&str, usize, u8, u8)] = &[
    ("c", LINK, 31, 1),
    ("z", LINK, 30, 1),
    ("brk_code", 0, 24, 8),
    ("coginit", 0, 23, 1),
    ("colorspace_busy", 0, 22, 1),
    ("streamer_busy", 0, 21, 1),
    ("fifo_writing", 0, 20, 1),
    ("int3_source", 0, 16, 4),
    ("int2_source", 0, 12, 4),
    ("int1_source", 0, 8, 4),
    ("int3_state", 0, 6, 2),
    ("int2_state", 0, 4, 2),
    ("int1_state", 0, 2, 2),
    ("interrupts_stalled", 0, 1, 1),
    ("started_in_hub", 0, 0, 1),
    ("skip_call_depth", 1, 28, 4),
    ("skip_mode", 1, 27, 1),
    ("lut_sharing", 1, 26, 1),
    ("xbyte_pending", 1, 25, 1),
    ("xbyte_mode", 1, 16, 9),
    ("event_qmt", 1, 15, 1),
    ("event_atn", 1, 14, 1),
    ("event_xrl", 1, 13, 1),
    ("event_xro", 1, 12, 1),
    ("event_xfi", 1, 11, 1),
    ("event_xmt", 1, 10, 1),
    ("event_fbw", 1, 9, 1),
    ("event_pat", 1, 8, 1),
    ("event_se", 1, 4, 4),
    ("event_ct", 1, 1, 3),
    ("event_int", 1, 0, 1),
    ("skip_pattern", 2, 0, 32),
];

/// Where a register's value is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Source {
    Cog(u32),
    /// In the three status words and the link word: mask, then shift.
    Status {
        word: usize,
        mask: u32,
        shift: u8,
    },
}

static TABLE: LazyLock<Vec<(Register, Source)>> = LazyLock::new(|| {
    let status = |word, mask| Source::Status { word, mask, shift: 0 };
    let cog = |address: u32, group| {
        let (kind, first) = if address < FIRST_SPECIAL {
            (GENERAL_KIND, FIRST_GENERAL)
        } else {
            (SPECIAL_KIND, FIRST_SPECIAL)
        };
        (register(name(address), group, 32, Some((kind, (address - first) as u8))), Source::Cog(address))
    };
    let mut table = vec![
        (register("pc", GENERAL_GROUP, 32, Some((STATUS_KIND, 0))), status(LINK, super::ADDRESS_MASK)),
        (register("flags", GENERAL_GROUP, 32, Some((STATUS_KIND, 1))), status(LINK, 3 << 30)),
    ];
    table.extend(
        [PTRA, PTRB].into_iter().chain(FIRST_GENERAL..FIRST_SPECIAL).map(|at| cog(at, GENERAL_GROUP)),
    );
    table.extend((FIRST_SPECIAL..0x200).filter(|at| ![PTRA, PTRB].contains(at)).map(|at| cog(at, "special")));
    for (word, name) in ["status_a", "status_b", "status_c"].into_iter().enumerate() {
        table.push((
            register(name, "status", 32, Some((STATUS_KIND, 2 + word as u8))),
            status(word, u32::MAX),
        ));
    }
    table.extend(FIELDS.iter().map(|&(name, word, shift, bits)| {
        let mask = u32::MAX >> (32 - bits) << shift;
        (register(name, "status", bits, None), Source::Status { word, mask, shift })
    }));
    table
});

pub fn table() -> Vec<Register> {
    TABLE.iter().map(|(register, _)| Register { writable: false, ..register.clone() }).collect()
}

pub fn source(name: &str) -> Option<Source> {
    TABLE.iter().find(|(register, _)| register.name == name).map(|&(_, source)| source)
}

/// The name of the register that p2llvm gives this number in DWARF.
pub fn of_dwarf(number: u16) -> Option<String> {
    match u32::from(number) {
        number @ ..32 => Some(name(FIRST_GENERAL + number)),
        number @ 36..52 => Some(name(FIRST_SPECIAL + number - 36)),
        _ => None,
    }
}

/// How an instruction's D or S field is written.
pub fn name(address: u32) -> String {
    match address {
        FIRST_GENERAL..FIRST_SPECIAL => format!("r{}", address - FIRST_GENERAL),
        FIRST_SPECIAL..0x200 => SPECIAL[(address - FIRST_SPECIAL) as usize].to_owned(),
        _ => format!("${address:03x}"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_fields_cover_each_status_word_once() {
        for word in 0..3 {
            let mut fields: Vec<_> = FIELDS.iter().filter(|field| field.1 == word).collect();
            fields.reverse();
            let end = fields.iter().try_fold(0, |at, field| (field.2 == at).then_some(at + field.3));
            assert_eq!(end, Some(32), "word {word}");
        }
    }

    #[test]
    fn names_lead_to_their_places() {
        assert_eq!(source("r0"), Some(Source::Cog(0x1d0)));
        assert_eq!(source("r31"), Some(Source::Cog(0x1ef)));
        assert_eq!(source("pa"), Some(Source::Cog(0x1f6)));
        assert_eq!(source("int2_state"), Some(Source::Status { word: 0, mask: 0x30, shift: 4 }));
    }
}

//! Plain lists of names and addresses, as emulators, nm, disassemblers and the PsyQ linker write them.

use std::ops::Range;

use decimux_arch::Arch;
use decimux_model::{Address, Result, parse_number};

use super::code::Marks;
use super::symbols::{Definition, Symbols};
use super::text::{bad_line, hex, lines, without_parameters};

/// The headings in a map of the PsyQ linker.
const HEADINGS: [&str; 3] = ["Start Stop Length", "Address Names", "Program entry point"];

/// What one line says.
struct Entry<'a> {
    name: &'a str,
    value: u64,
    size: u64,
    /// As nm gives it.
    letter: Option<char>,
}

impl<'a> Entry<'a> {
    fn plain(name: &'a str, value: u64) -> Option<Self> {
        let is_name = |c: char| c.is_alphanumeric() || "_.$@:?~<>".contains(c);
        let is_name = name.chars().all(is_name) && name.starts_with(|c: char| !c.is_ascii_digit());
        is_name.then_some(Self { name, value, size: 0, letter: None })
    }
}

/// Tools for 32-bit MIPS may print an address with its sign in 64 bits.
pub fn address_on(arch: &dyn Arch, line: usize, value: u64) -> Result<Address> {
    let value = if i64::from(value as i32) == value as i64 { value & arch.last_address() } else { value };
    let fits = arch.check_range(value, 1).map(|()| arch.address(value));
    fits.map_err(|_| bad_line(line, format!("has the address {value:#x}, which this core cannot have")))
}

/// Each line with its number and its remark. A semicolon ends an assignment, and otherwise starts a comment.
fn statements(text: &str) -> impl Iterator<Item = (usize, &str, &str)> {
    lines(text).flat_map(|(number, line)| {
        let (line, remark) = line.split_once("//").unwrap_or((line, ""));
        let line = line.split('#').next().unwrap_or("");
        let mut parts = line.split(';');
        let first = parts.next().unwrap_or("");
        let more = parts.take_while(move |part| first.contains('=') && part.contains('='));
        [first].into_iter().chain(more).map(move |part| (number, part.trim(), remark))
    })
}

pub fn parse(text: &str, arch: &dyn Arch) -> Result<Symbols> {
    let mut definitions = Vec::new();
    let mut sections: Vec<(Range<u64>, bool)> = Vec::new();
    let mut marks = Vec::new();
    for (number, line, remark) in statements(text) {
        let words: Vec<_> = line.split_whitespace().collect();
        let is_heading = HEADINGS
            .iter()
            .any(|heading| heading.split(' ').eq(words.iter().copied().take(heading.split(' ').count())));
        match words[..] {
            // These are nm's undefined symbols, and a placeholder of armips.
            [] | ["U" | "w" | "v", _] | [_, "U" | "w" | "v"] | [_, "0"] => {}
            _ if is_heading => {}
            [start, last, length, _, .., name]
                if [start, last, length].iter().all(|word| word.len() == 8 && hex(word).is_some()) =>
            {
                sections.extend(
                    hex(start)
                        .zip(hex(length))
                        .map(|(start, length)| (start..start.saturating_add(length), name == ".text")),
                );
            }
            [at, mode @ (".arm" | ".thumb")] => marks.extend(hex(at).map(|at| (at, Some(mode == ".thumb")))),
            [at, data] if hex(at).is_some() && data.starts_with('.') && data.contains(':') => {}
            _ => {
                let entry = entry(line, &words, remark).ok_or_else(|| {
                    bad_line(
                        number,
                        "is no symbol; write an address in hex and a name, such as `80010000 main` or `main = 0x80010000;`",
                    )
                })?;
                definitions.push(define(&entry, address_on(arch, number, entry.value)?, &sections));
            }
        }
    }
    Ok(Symbols::of(definitions, arch).with_marks(Marks { modes: marks, ..Marks::default() }))
}

fn define(entry: &Entry, address: Address, sections: &[(Range<u64>, bool)]) -> Definition {
    let mut definition = Definition::listed(entry.name, address);
    definition.symbol.size = entry.size;
    if let Some(letter) = entry.letter {
        definition.global = letter.is_ascii_uppercase();
        definition.symbol.function = "TtW".contains(letter);
        definition.section_end.take_if(|_| "AaN".contains(letter));
    } else if !sections.is_empty() {
        let section = sections.iter().find(|(range, _)| range.contains(&address.value));
        definition.symbol.function = section.is_some_and(|(_, is_code)| *is_code);
        definition.section_end = section.map(|(range, _)| range.end);
    }
    definition
}

fn letter(word: &str) -> Option<char> {
    word.parse().ok().filter(|letter: &char| letter.is_ascii_alphabetic() || *letter == '?')
}

fn entry<'a>(line: &'a str, words: &[&'a str], remark: &str) -> Option<Entry<'a>> {
    let by_nm = |name: &'a str, value, size: Option<&str>, kind| {
        let name = Some(without_parameters(name)).filter(|name| !name.is_empty())?;
        Some(Entry {
            name,
            value: hex(value)?,
            size: size.map_or(Some(0), hex)?,
            letter: Some(letter(kind)?),
        })
    };
    // With -l, nm adds a tab and the source line.
    let columns = line.split('\t').next().unwrap_or(line);
    let after = |count: usize| {
        let rest = (0..count).try_fold(columns, |rest, _| Some(rest.split_once(' ')?.1.trim_start()));
        rest.unwrap_or(words[count.min(words.len() - 1)])
    };
    // A short word of hex digits may be a name, but one of a whole address's length is not.
    let is_address = |word: &str| {
        hex(word).is_some() && (word.len() >= 8 || word.starts_with(|c: char| c.is_ascii_digit()))
    };
    match *words {
        [value, kind, _, ..] if is_address(value) && letter(kind).is_some() => {
            by_nm(after(2), value, None, kind)
        }
        [value, size, kind, _, ..] if is_address(value) && letter(kind).is_some() => {
            by_nm(after(3), value, Some(size), kind)
        }
        [name, kind, value, ..] if letter(kind).is_some() => {
            by_nm(name, value, columns.split_whitespace().nth(3), kind)
        }
        _ if line.contains('=') => {
            let (name, value) = line.split_once('=')?;
            let size = remark.split_whitespace().find_map(|word| parse_number(word.strip_prefix("size:")?));
            let letter =
                remark.contains("type:").then_some(if remark.contains("type:func") { 'T' } else { 'D' });
            let value = value.trim();
            // Without `0x`, a linker would read mere digits as decimal, and other tools as hex.
            let is_hex = value.starts_with("0x")
                || (value.len() >= 8 && !value.bytes().all(|byte| byte.is_ascii_digit()));
            let entry = Entry::plain(name.trim(), hex(value).filter(|_| is_hex)?)?;
            Some(Entry { size: size.and_then(|size| size.try_into().ok()).unwrap_or(0), letter, ..entry })
        }
        [value, name] if is_address(value.trim_end_matches(':')) => {
            let (name, size) = name.split_once(',').unwrap_or((name, "0"));
            Some(Entry { size: hex(size)?, ..Entry::plain(name, hex(value.trim_end_matches(':'))?)? })
        }
        [name, value] if is_address(value) => Entry::plain(name, hex(value)?),
        _ => None,
    }
}

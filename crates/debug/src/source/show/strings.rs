//! The target's text, quoted so that it stays on one line and does nothing to a terminal.

use crate::source::dwarf::Language;
use crate::source::scope::Scope;
use crate::source::types::{Kind, Type};
use crate::source::values::{Known, Value};

/// Most strings end within this many characters, so no more is read at first.
const FIRST_READ: u64 = 32;
/// Memory ends at a multiple of this, so a read that stays within one does not fail for lying partly outside.
const PAGE: u64 = 1024;

/// A character as C would write it between these quotes.
pub fn escaped(letter: char, quote: char) -> String {
    match letter {
        '\\' => "\\\\".into(),
        _ if letter == quote => format!("\\{quote}"),
        '\x07'..='\r' => format!("\\{}", &"abtnvfr"[letter as usize - 7..][..1]),
        ' '..='~' => letter.into(),
        '\0'..='\x7f' => format!("\\{:03o}", u32::from(letter)),
        _ => letter.escape_debug().collect(),
    }
}

impl Scope<'_> {
    /// The string that a pointer or an array without a length leads to, or why it cannot be read.
    pub(super) fn string_behind(&self, value: &Value, longest: u64) -> Option<String> {
        let (first, element) = match &value.of.kind {
            Kind::Pointer(element) if element.is_text() && element.language != Language::Rust => {
                (self.target(value, element), element)
            }
            Kind::Array(element, None) if element.is_text() => (value.clone(), element),
            _ => return None,
        };
        let length = if first.address().is_some() { u64::MAX } else { first.bits_left() / 8 };
        let string = || self.string(&first, element, length, longest).unwrap_or_else(|why| why.to_string());
        (first.address() != Some(0)).then(string)
    }

    /// An array's characters. Those of C end at a zero.
    pub(super) fn string(&self, array: &Value, element: &Type, length: u64, longest: u64) -> Known<String> {
        let size = element.size.clone()?.max(1);
        let is_terminated = element.language != Language::Rust;
        let mut units: Vec<u32> = Vec::new();
        let mut is_complete = length <= longest;
        while (units.len() as u64) < length.min(longest) {
            let done = units.len() as u64;
            let next = self.element(array, element, Ok(done.into()));
            let mut count = length.min(longest) - done;
            if is_terminated {
                let in_page = next.address().map_or(count, |address| (PAGE - address % PAGE).div_ceil(size));
                count = count.min(in_page).min(if done < FIRST_READ { FIRST_READ } else { count });
            }
            let bytes = match self.gather(&next, count * size * 8) {
                Err(_) if done > 0 => {
                    is_complete = false;
                    break;
                }
                bytes => bytes?,
            };
            units.extend(bytes.chunks(size as usize).map(|unit| self.to_number(unit) as u32));
            if let Some(end) = units.iter().position(|&unit| unit == 0).filter(|_| is_terminated) {
                units.truncate(end);
                is_complete = true;
                break;
            }
        }
        Ok(format!("\"{}\"{}", decoded(&units, size), if is_complete { "" } else { "..." }))
    }
}

/// Bytes are taken for UTF-8, and wider units for code points.
fn decoded(units: &[u32], size: u64) -> String {
    if size > 1 {
        let letter = |&unit: &u32| {
            char::from_u32(unit).map_or_else(|| format!("\\x{unit:x}"), |letter| escaped(letter, '"'))
        };
        return units.iter().map(letter).collect();
    }
    let bytes: Vec<_> = units.iter().map(|&unit| unit as u8).collect();
    let mut text = String::new();
    for chunk in bytes.utf8_chunks() {
        text.extend(chunk.valid().chars().map(|letter| escaped(letter, '"')));
        text.extend(chunk.invalid().iter().map(|byte| format!("\\{byte:03o}")));
    }
    text
}

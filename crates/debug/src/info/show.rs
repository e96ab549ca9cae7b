//! Values and types in words, and the parts that an editor unfolds.

use std::ops::Range;

use decimux_model::Result;
use gimli::{DW_ATE_boolean, DW_ATE_float, DW_ATE_signed_char, DW_ATE_unsigned_char};

use super::{DebugInfo, Kind, Memory, Type, TypeId, Value};

/// Each byte may cost a round trip on a serial line.
const LONGEST_STRING: u32 = 64;
/// Parts that lie within this many bytes are read together.
const LARGEST_READ: u32 = 4096;
/// For an editor that asks for all of a large array at once.
const MOST_ELEMENTS: u32 = 1000;

/// The parts that a value unfolds into.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Children {
    None,
    Named,
    Indexed(u32),
}

/// A value as an editor shows it.
pub struct Shown {
    pub text: String,
    pub type_name: String,
    pub children: Children,
    /// Where it points to, or else where it is.
    pub memory: Option<u32>,
}

fn quoted(bytes: &[u8], is_whole: bool) -> String {
    let end = bytes.iter().position(|&byte| byte == 0);
    let text = String::from_utf8_lossy(&bytes[..end.unwrap_or(bytes.len())]);
    format!("{text:?}{}", if end.is_some() || is_whole { "" } else { "…" })
}

impl DebugInfo {
    fn type_name(&self, id: Option<TypeId>) -> String {
        let mut qualifiers = String::new();
        let mut declarator = String::new();
        let mut name = "void".to_owned();
        for layer in self.layers(id) {
            let own = layer.name.as_deref().unwrap_or("{…}");
            if declarator.starts_with('*') && matches!(layer.kind, Kind::Array(_) | Kind::Function) {
                declarator = format!("({declarator})");
            }
            match layer.kind {
                Kind::Alias(word) if layer.name.is_none() => {
                    if !qualifiers.contains(word) {
                        qualifiers += &format!("{word} ");
                    }
                }
                Kind::Pointer => declarator = format!("*{}{declarator}", std::mem::take(&mut qualifiers)),
                Kind::Array(count) => {
                    declarator += &count.map_or("[]".to_owned(), |count| format!("[{count}]"))
                }
                Kind::Function => declarator += "()",
                Kind::Record(keyword, _) => name = format!("{keyword} {own}"),
                Kind::Enum(_) => name = format!("enum {own}"),
                Kind::Base(_) | Kind::Alias(_) => name = own.to_owned(),
            }
            if name != "void" {
                break;
            }
        }
        format!("{qualifiers}{name} {declarator}").trim_end().to_owned()
    }

    /// Plain `char`. The other kinds of byte are more often numbers.
    fn is_text(&self, id: Option<TypeId>) -> bool {
        self.bare(id).is_some_and(|bare| bare.name.as_deref() == Some("char"))
    }

    pub fn is_array(&self, value: &Value) -> bool {
        matches!(self.bare(value.type_id), Some(Type { kind: Kind::Array(_), .. }))
    }

    /// What cannot be read says why, in angle brackets.
    pub async fn show(&self, value: &Value, memory: &impl Memory) -> Shown {
        let type_name = self.type_name(value.type_id);
        let mut shown =
            Shown { text: String::new(), type_name, children: Children::None, memory: value.address };
        shown.text =
            self.describe(value, &mut shown, memory).await.unwrap_or_else(|error| format!("<{error}>"));
        shown
    }

    async fn describe(&self, value: &Value, shown: &mut Shown, memory: &impl Memory) -> Result<String> {
        if value.address.is_none() {
            value.fetch(0, memory).await?;
        }
        let Some(Type { kind, inner, size, .. }) = self.bare(value.type_id) else {
            return Ok("?".to_owned());
        };
        Ok(match *kind {
            Kind::Record(..) => {
                shown.children = Children::Named;
                "{…}".to_owned()
            }
            Kind::Array(Some(count @ 1..)) => {
                shown.children = Children::Indexed(count);
                match self.is_text(*inner) {
                    true => quoted(
                        &value.fetch(count.min(LONGEST_STRING), memory).await?,
                        count <= LONGEST_STRING,
                    ),
                    false => format!("[{count}]"),
                }
            }
            Kind::Array(_) | Kind::Function | Kind::Alias(_) => {
                format!("{:#010x}", value.address.unwrap_or(0))
            }
            Kind::Pointer => {
                let address = self.scalar(value, memory).await? as u32;
                let text = format!("{address:#010x}");
                shown.memory = Some(address);
                if address == 0 || self.size_of(*inner).is_none() {
                    return Ok(text);
                }
                shown.children = Children::Named;
                if self.is_text(*inner)
                    && let Ok(bytes) = memory.read(address, LONGEST_STRING).await
                {
                    return Ok(format!("{text} {}", quoted(&bytes, false)));
                }
                text
            }
            Kind::Enum(ref names) => {
                let number = self.scalar(value, memory).await?;
                let name = names.iter().find(|&&(its, _)| i128::from(its) == number);
                name.map_or(number.to_string(), |(_, name)| name.clone())
            }
            Kind::Base(encoding) => match (self.scalar(value, memory).await?, size) {
                (bits, Some(4)) if encoding == DW_ATE_float => f32::from_bits(bits as u32).to_string(),
                (bits, Some(8)) if encoding == DW_ATE_float => f64::from_bits(bits as u64).to_string(),
                (bits, _) if encoding == DW_ATE_float => format!("{bits:#x}"),
                (number @ (0 | 1), _) if encoding == DW_ATE_boolean => (number == 1).to_string(),
                (number @ 0x20..0x7f, _)
                    if [DW_ATE_signed_char, DW_ATE_unsigned_char].contains(&encoding) =>
                {
                    format!("{number} {:?}", char::from(number as u8))
                }
                (number, _) => number.to_string(),
            },
        })
    }

    /// Reads a value's first bytes in one request, so that its parts need none.
    async fn prefetched(value: Value, length: Option<u32>, memory: &impl Memory) -> Value {
        match length {
            Some(length @ 1..=LARGEST_READ) => {
                Value { bytes: value.fetch(length, memory).await.ok(), ..value }
            }
            _ => value,
        }
    }

    /// `range` picks among an array's elements. A pointer to a structure has that one's members.
    pub async fn children(
        &self,
        value: &Value,
        range: Range<u32>,
        memory: &impl Memory,
    ) -> Result<Vec<(String, Value)>> {
        let is_pointer = matches!(self.bare(value.type_id), Some(Type { kind: Kind::Pointer, .. }));
        let value = if is_pointer { self.element(value, 0, memory).await? } else { value.clone() };
        Ok(match self.bare(value.type_id) {
            Some(Type { kind: Kind::Record(_, members), size, .. }) => {
                let whole = Self::prefetched(value, *size, memory).await;
                let name = |member: &super::Member| {
                    member.name.clone().unwrap_or_else(|| self.type_name(member.type_id))
                };
                members.iter().map(|member| (name(member), whole.member(member))).collect()
            }
            Some(&Type { kind: Kind::Array(count), inner, .. }) if !is_pointer => {
                let size = self.size_of(inner).unwrap_or(0);
                let count = range.end.min(count.unwrap_or(0)).saturating_sub(range.start).min(MOST_ELEMENTS);
                let first = value.part(inner, size.wrapping_mul(range.start));
                let first = Self::prefetched(first, size.checked_mul(count), memory).await;
                let element =
                    |at: u32| (format!("[{}]", range.start + at), first.part(inner, size.wrapping_mul(at)));
                (0..count).map(element).collect()
            }
            _ => vec![("*".to_owned(), value)],
        })
    }
}

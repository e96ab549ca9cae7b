//! Numbers, enums and pointers as text.

use super::strings::escaped;
use crate::source::dwarf::{Die, Language};
use crate::source::scope::Scope;
use crate::source::types::{Kind, Type};
use crate::source::values::{Absent, Known, Value, mask};

/// The shortest text that reads back as the same float.
fn float_text(bits: u128, size: u32) -> String {
    let text = match size {
        32 => format!("{:?}", f32::from_bits(bits as u32)),
        _ => format!("{:?}", f64::from_bits(bits as u64)),
    };
    text.strip_suffix(".0").unwrap_or(&text).to_lowercase()
}

impl Scope<'_> {
    pub(super) fn scalar_text(&self, value: &Value) -> Known<String> {
        let number = || {
            Ok(if value.of.is_signed() {
                self.integer(value)?.to_string()
            } else {
                self.bits(value)?.to_string()
            })
        };
        match &value.of.kind {
            Kind::Void => Ok("()".into()),
            Kind::Opaque(why) => Err(value.absence().unwrap_or_else(|| why.clone())),
            Kind::Bool => Ok(match self.bits(value)? {
                0 => "false".into(),
                1 => "true".into(),
                other => other.to_string(),
            }),
            Kind::Character { .. } => {
                let code = self.bits(value)? as u32;
                let letter = char::from_u32(code).filter(|letter| letter.is_ascii() || value.of.bits() > 8);
                let letter = letter.map_or_else(|| format!("\\{code:03o}"), |letter| escaped(letter, '\''));
                Ok(format!("{} '{letter}'", number()?))
            }
            Kind::Float => Ok(float_text(self.bits(value)?, value.of.bits())),
            Kind::Complex => {
                let half = Type::float((value.of.bits() / 16).into());
                let [real, imaginary] =
                    [0, 1].map(|index| self.scalar_text(&self.element(value, &half, Ok(index))));
                Ok(format!("{} + {}i", real?, imaginary?))
            }
            Kind::Enum { die, .. } => self.enum_text(die, value)?.map_or_else(number, Ok),
            Kind::Pointer(_) if self.implicit_target(value).is_some() => Ok("<synthetic pointer>".into()),
            Kind::Pointer(target) if matches!(target.kind, Kind::Function(_)) => {
                Ok(self.code_text(self.pointer(value)?))
            }
            Kind::Pointer(_) | Kind::Reference(_) => {
                Ok(self.context.arch.address(self.pointer(value)?).to_string())
            }
            Kind::Function(_) => Ok(self
                .code_text(value.address().ok_or_else(|| value.absence().unwrap_or_else(Absent::damaged))?)),
            Kind::MemberPointer(class, member) => self.member_pointer_text(value, class, member),
            _ => number(),
        }
    }

    fn code_text(&self, pointer: u64) -> String {
        let symbols = self.context.symbols;
        let code = if symbols.is_thumb(pointer & !1) == Some(true) { pointer & !1 } else { pointer };
        let address = self.context.arch.address(pointer);
        match symbols.describe_code(code).0.filter(|_| pointer != 0) {
            Some(name) => format!("{address} <{name}>"),
            None => address.to_string(),
        }
    }

    /// `None` if the value has no name.
    fn enum_text(&self, die: &Die, value: &Value) -> Known<Option<String>> {
        let all = mask(value.of.bits());
        let bits = self.integer(value)? as u128 & all;
        let enumerators = die.children_tagged(gimli::DW_TAG_enumerator);
        let enumerators: Vec<_> =
            enumerators.filter_map(|each| Some((each.integer(gimli::DW_AT_const_value)?, each))).collect();
        self.spend(enumerators.len() as u32 / 16)?;
        let name =
            |each: &Die| if die.language() == Language::Rust { each.name() } else { each.written_name() };
        if let Some((_, exact)) = enumerators.iter().find(|(own, _)| *own as u128 & all == bits) {
            return Ok(name(exact));
        }
        let numbers = || enumerators.iter().map(|(own, _)| *own);
        if die.language() == Language::Rust || !are_flags(&numbers().collect::<Vec<_>>()) {
            return Ok(None);
        }
        let mut rest = bits;
        let mut names = Vec::new();
        for (flag, each) in enumerators.iter().filter(|(own, _)| own.count_ones() == 1) {
            if rest & *flag as u128 != 0 {
                rest &= !(*flag as u128);
                names.extend(name(each));
            }
        }
        let unnamed = if rest == 0 { String::new() } else { format!(" | {rest:#x}") };
        Ok((!names.is_empty()).then(|| format!("({}{unnamed})", names.join(" | "))))
    }

    fn member_pointer_text(&self, value: &Value, class: &Die, member: &Type) -> Known<String> {
        let word = Type::integer(self.pointer_size(), true);
        let [first, second] = [0, 1].map(|index| self.element(value, &word, Ok(index)));
        if matches!(member.kind, Kind::Function(_)) {
            // The two words are a function or a place in the vtable, and an adjustment. ABIs differ on the details.
            let (function, adjustment) = (self.pointer(&first), self.integer(&second));
            return Ok(format!("{{{}, {}}}", self.code_text(function?), adjustment?));
        }
        let offset = self.integer(&first)?;
        let is_there = |field: &Die| field.integer(gimli::DW_AT_data_member_location) == Some(offset);
        Ok(
            match class
                .children_tagged(gimli::DW_TAG_member)
                .find(is_there)
                .and_then(|field| field.written_name())
            {
                Some(name) => format!("&{name}"),
                None if offset == -1 => "nullptr".into(),
                None => offset.to_string(),
            },
        )
    }
}

/// Flags are single bits. A few masks may stand beside them, but a plain count has those too.
fn are_flags(numbers: &[i128]) -> bool {
    let singles = numbers.iter().filter(|number| number.count_ones() == 1);
    let union = singles.clone().fold(0, |union, number| union | number);
    let masks = numbers.iter().filter(|number| number.count_ones() > 1);
    let is_count = (1..=4).all(|number| numbers.contains(&number));
    masks.clone().next().is_none()
        || !is_count && singles.count() >= 3 && masks.clone().all(|mask| mask & !union == 0)
}

//! Rust's enums and slices, which DWARF describes as structs.

use super::{Absent, Known, Value, mask, signed};
use crate::source::dwarf::{Die, Language};
use crate::source::scope::Scope;
use crate::source::types::{Kind, Type};

impl Scope<'_> {
    /// For an enum with data, the variant that it holds, as a struct of that name.
    pub fn active_variant(&self, value: &Value) -> Option<Known<Value>> {
        let record = value.of.record().filter(|record| record.language() == Language::Rust)?;
        let part = record.children_tagged(gimli::DW_TAG_variant_part).next()?;
        Some(self.choose_variant(value, &part))
    }

    fn choose_variant(&self, value: &Value, part: &Die) -> Known<Value> {
        let mut variants = part.children_tagged(gimli::DW_TAG_variant);
        let chosen = match part.follow(gimli::DW_AT_discr) {
            None => variants.next(),
            Some(tag) => {
                let tag = self.field(value, &tag);
                let bits = self.bits(&tag)?;
                let is_chosen = |variant: &Die| {
                    discriminant(variant, tag.of.is_signed()).map(|own| own as u128 & mask(tag.of.bits()))
                        == Some(bits)
                };
                // With a niche, every value that no other variant has belongs to the one with the data.
                let others = || {
                    part.children_tagged(gimli::DW_TAG_variant)
                        .find(|each| !each.has(gimli::DW_AT_discr_value))
                };
                variants.find(is_chosen).or_else(others)
            }
        };
        let member = chosen.and_then(|variant| variant.children_tagged(gimli::DW_TAG_member).next());
        Ok(self.field(value, &member.ok_or_else(|| Absent::because("its tag is that of no variant"))?))
    }

    /// For a slice or a `&str`, the array that it leads to. That of a string has characters of one byte.
    pub fn slice(&self, value: &Value) -> Option<Value> {
        let record = value.of.record().filter(|record| record.language() == Language::Rust)?;
        let name = record.name()?;
        let pointers = ["&mut ", "&", "*const ", "*mut ", "alloc::boxed::Box<"];
        let target = pointers.iter().find_map(|pointer| name.strip_prefix(pointer))?;
        let is_string = target == "str" || target.starts_with("str,");
        if !is_string && !target.starts_with('[') {
            return None;
        }
        let data = self.member_named(value, "data_ptr").ok()??;
        let length = self.member_named(value, "length").ok()??;
        let mut element = data.of.pointee()?.clone();
        if is_string {
            element = Type::builtin("u8", Kind::Character { signed: false }, 1);
        }
        element.language = Language::Rust;
        Some(self.target(&data, &element.array(Some(self.pointer(&length)))))
    }
}

/// LLVM writes a negative one in as few bytes as it fits in.
fn discriminant(variant: &Die, is_signed: bool) -> Option<i128> {
    let value = variant.integer(gimli::DW_AT_discr_value)?;
    Some(match variant.get(gimli::DW_AT_discr_value)? {
        gimli::AttributeValue::Data1(_) if is_signed => signed(value as u128, 8),
        gimli::AttributeValue::Data2(_) if is_signed => signed(value as u128, 16),
        gimli::AttributeValue::Data4(_) if is_signed => signed(value as u128, 32),
        _ => value,
    })
}

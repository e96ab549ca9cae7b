//! The members and elements of a value, and what a pointer points to.

use std::ops::Range;

use decimux_model::{Result, VariableKind};

use super::lists::clamped;
use super::{Item, Spelling, quoted};
use crate::source::dwarf::Language;
use crate::source::scope::Scope;
use crate::source::types::Kind;
use crate::source::values::{Member, Role, Value};

/// The steps of a reference, in bytes. It lets a list be followed for 64 nodes, each of which costs a round trip.
pub const LONGEST_PATH: usize = 128;
/// A struct or an element up to this size is read whole, though its preview may need less.
const SMALL: u64 = 256;

impl Item {
    fn part(
        &self,
        index: u64,
        name: String,
        kind: VariableKind,
        value: Value,
        spelling: Option<Spelling>,
    ) -> Self {
        let longer = |reference: &String| {
            let (steps, root) = reference.split_once(':')?;
            let steps = format!("{steps}{index}.");
            (steps.len() <= LONGEST_PATH).then(|| format!("{steps}:{root}"))
        };
        Self { name, kind, value, spelling, reference: self.reference.as_ref().and_then(longer) }
    }
}

impl Scope<'_> {
    /// `shown` is a view.
    pub(super) fn has_parts(&self, shown: &Value) -> bool {
        match &shown.of.kind {
            Kind::Array(_, length) => matches!(length, Some(Ok(1..))),
            Kind::Record(record) => self.members(record).is_ok_and(|members| !members.is_empty()),
            Kind::Pointer(target) => {
                let has_value = target.size.is_ok() && !matches!(target.kind, Kind::Void | Kind::Function(_));
                let is_derived = || self.pointee_derived(shown, target).is_some();
                !matches!(self.pointer(shown), Ok(0)) && (has_value || is_derived())
            }
            _ => false,
        }
    }

    /// Those in a range, and how many there are in all. What `is_shown` is read ahead.
    pub(super) fn parts_of(
        &self,
        item: &Item,
        range: Range<u64>,
        is_shown: bool,
    ) -> Result<(Vec<Item>, u64)> {
        let shown = self.view(&item.value);
        if let Some(why) = shown.absence().filter(|_| !matches!(shown.of.kind, Kind::Pointer(_))) {
            return Err(why.into());
        }
        let is_reference = matches!(item.value.of.kind, Kind::Reference(_));
        match &shown.of.kind {
            Kind::Array(element, Some(length)) => {
                let total = length.clone()?;
                let range = clamped(range, total);
                let at = |index: u64| self.element(&shown, element, Ok(index.into()));
                if let (Some(address), Ok(size @ ..=super::preview::WINDOW), true) =
                    (at(range.start).address(), &element.size, is_shown)
                {
                    self.read_ahead(address, (size * range.end.saturating_sub(range.start)) as usize);
                }
                let part = |index| {
                    let name = format!("[{index}]");
                    let spelling = item.spelling.as_ref().map(|whole| whole.followed_by(&name));
                    item.part(index, name, VariableKind::Element, at(index), spelling)
                };
                Ok((range.map(part).collect(), total))
            }
            Kind::Record(record) => {
                let is_derived = is_reference
                    && record.language() == Language::Cpp
                    && self.referent(&item.value).of.record() != Some(record);
                let spelling = if is_derived {
                    self.cast_spelling(item.spelling.as_ref(), &shown)
                } else {
                    item.spelling.clone()
                };
                self.members_of(item, &shown, spelling.as_ref(), ".", range, is_shown)
            }
            Kind::Pointer(target) if self.has_parts(&shown) => {
                // In Rust, one `*` goes only through the reference.
                let pointer = item
                    .spelling
                    .as_ref()
                    .filter(|_| !is_reference || item.value.of.language != Language::Rust);
                let pointee = pointer.map(|pointer| pointer.preceded_by("*"));
                let object = self.target(&shown, target);
                if let Some(whole) = self.most_derived(&object) {
                    let spelling = self.cast_spelling(pointee.as_ref(), &whole);
                    return self.members_of(item, &whole, spelling.as_ref(), ".", range, is_shown);
                }
                if target.record().is_some()
                    && self.active_variant(&object).is_none()
                    && self.slice(&object).is_none()
                {
                    return self.members_of(item, &object, pointer, "->", range, is_shown);
                }
                let part = |index| {
                    item.part(
                        index,
                        format!("*{}", item.name),
                        VariableKind::Member,
                        object.clone(),
                        pointee.clone(),
                    )
                };
                Ok((clamped(range, 1).map(part).collect(), 1))
            }
            _ => Ok((Vec::new(), 0)),
        }
    }

    /// `whole` spells the record, or with `->` as the `sign`, a pointer to it.
    fn members_of(
        &self,
        item: &Item,
        record: &Value,
        whole: Option<&Spelling>,
        sign: &str,
        range: Range<u64>,
        is_shown: bool,
    ) -> Result<(Vec<Item>, u64)> {
        let members = record.of.record().map_or(Ok([].into()), |die| self.members(die))?;
        let total = members.len() as u64;
        let range = clamped(range, total);
        if let (Some(address), Ok(size @ ..=SMALL), true) =
            (record.address(), &record.of.size, is_shown && !range.is_empty())
        {
            self.read_ahead(address, *size as usize);
        }
        let part = |index: u64| {
            let member = &members[index as usize];
            let value = self.member(record, member);
            let name = self.member_name(member, &value);
            let spelling = match member.role {
                Role::Base if sign == "->" => {
                    self.cast_spelling(whole.map(|whole| whole.preceded_by("*")).as_ref(), &value)
                }
                Role::Base => self.cast_spelling(whole, &value),
                _ => whole.map(|whole| whole.followed_by(&format!("{sign}{}", quoted(&name)))),
            };
            item.part(index, name, VariableKind::Member, value, spelling)
        };
        Ok((range.map(part).collect(), total))
    }

    /// A base class goes by its type, and the field of a Rust tuple by its number.
    pub(super) fn member_name(&self, member: &Member, value: &Value) -> String {
        let Some(name) = &member.name else { return self.type_name(&value.of) };
        member.number().map_or_else(|| name.clone(), |number| number.to_string())
    }

    /// An object, cast to the class that `to` has.
    pub(super) fn cast_spelling(&self, object: Option<&Spelling>, to: &Value) -> Option<Spelling> {
        Some(object?.preceded_by(&format!("({})", quoted(&to.of.record()?.written_name()?))))
    }
}

//! A value on one line. That of an aggregate is cut short, so that it costs the wire little.

use crate::source::dwarf::{Die, Language, without_arguments};
use crate::source::scope::Scope;
use crate::source::types::{Kind, Type};
use crate::source::values::{Absent, Known, Member, Role, Value};

/// How many bytes of an aggregate are read for its preview.
pub const WINDOW: u64 = 64;
/// No further member is begun after this many bytes of text.
const LONGEST: usize = 80;
const DEEPEST: usize = 4;
/// The most characters of a string within an aggregate, and of one by itself.
const SHORT_STRING: u64 = 24;
const LONG_STRING: u64 = 256;

struct Preview<'a> {
    scope: &'a Scope<'a>,
    text: String,
    /// How many more bytes may be read.
    room: u64,
    is_any_known: bool,
    failure: Option<Absent>,
}

impl Scope<'_> {
    pub fn text_of(&self, value: &Value) -> Known<String> {
        self.text_of_view(&self.view(value))
    }

    pub(super) fn text_of_view(&self, shown: &Value) -> Known<String> {
        if let Some(text) = self.leaf(shown, LONG_STRING) {
            let text = text?;
            return Ok(self
                .string_behind(shown, LONG_STRING)
                .map_or(text.clone(), |string| format!("{text} {string}")));
        }
        let size = shown.absence().map_or_else(|| shown.of.size.clone(), Err)?;
        if let Some(address) = shown.address() {
            self.read_ahead(address, size.min(WINDOW) as usize);
        }
        let mut preview =
            Preview { scope: self, text: String::new(), room: WINDOW, is_any_known: false, failure: None };
        preview.add(shown, 0);
        match preview.failure {
            Some(why) if !preview.is_any_known => Err(why),
            _ => Ok(preview.text),
        }
    }

    /// Those of a base count as the object's own, which keeps a deep hierarchy short. It stops when a line is full.
    fn add_fields(&self, whole: &Value, record: &Die, fields: &mut Vec<(Member, Value)>) -> Known<()> {
        for member in self.members(record)?.iter().filter(|member| member.role != Role::Static) {
            if fields.len() > LONGEST / 3 + 1 {
                break;
            }
            let value = self.member(whole, member);
            match value.of.record().filter(|_| member.role == Role::Base && value.of.size.is_ok()) {
                Some(base) => self.nested(|| self.add_fields(&value, base, fields))?,
                None => fields.push((member.clone(), value)),
            }
        }
        Ok(())
    }

    /// `None` for what is shown member by member.
    fn leaf(&self, shown: &Value, longest_string: u64) -> Option<Known<String>> {
        match &shown.of.kind {
            Kind::Array(_, Some(Err(why))) => Some(Err(why.clone())),
            // Without a length, all that is known of an array is where it starts.
            Kind::Array(_, None) => {
                Some(self.decayed(shown).map_err(Absent::from).and_then(|start| self.scalar_text(&start)))
            }
            Kind::Array(element, Some(Ok(length))) if element.is_text() => {
                Some(self.string(shown, element, *length, longest_string))
            }
            Kind::Array(..) | Kind::Record(_) => None,
            _ => Some(self.scalar_text(shown)),
        }
    }
}

impl Preview<'_> {
    fn add(&mut self, shown: &Value, depth: usize) {
        let leaf = match shown.absence() {
            Some(why) if !matches!(shown.of.kind, Kind::Pointer(_)) => Some(Err(why)),
            _ => self.scope.leaf(shown, SHORT_STRING),
        };
        match (leaf, &shown.of.kind) {
            (Some(text), _) => {
                self.room = self.room.saturating_sub(shown.of.size.clone().unwrap_or(1).min(SHORT_STRING));
                self.add_leaf(text);
            }
            (_, Kind::Array(element, Some(Ok(length)))) => self.add_elements(shown, element, *length, depth),
            (_, Kind::Record(record)) => self.add_members(shown, record, depth),
            _ => {}
        }
    }

    fn add_leaf(&mut self, text: Known<String>) {
        self.is_any_known |= text.is_ok();
        match text {
            Ok(text) => self.text += &text,
            Err(why) => {
                self.text +=
                    if matches!(why, Absent::OptimisedOut) { "<optimised out>" } else { "<cannot be read>" };
                // A value is only optimised out if all of it is.
                if !matches!(self.failure, Some(Absent::Unreadable(_))) {
                    self.failure = Some(why);
                }
            }
        }
    }

    /// Writes what goes before a member or an element. False if there is no room for it.
    fn begin(&mut self, index: u64, depth: usize) -> bool {
        if index > 0 {
            self.text += ", ";
        }
        let has_room = self.text.len() < LONGEST && self.room > 0 && depth < DEEPEST;
        if !has_room {
            self.text += "...";
        }
        has_room
    }

    fn add_elements(&mut self, array: &Value, element: &Type, length: u64, depth: usize) {
        let is_rust = array.of.language == Language::Rust;
        self.text.push(if is_rust { '[' } else { '{' });
        for index in 0..length {
            if !self.begin(index, depth) {
                break;
            }
            self.add(&self.scope.view(&self.scope.element(array, element, Ok(index.into()))), depth + 1);
        }
        self.text.push(if is_rust { ']' } else { '}' });
    }

    fn add_members(&mut self, whole: &Value, record: &Die, depth: usize) {
        let mut fields = Vec::new();
        if let Err(why) = self.scope.add_fields(whole, record, &mut fields) {
            return self.add_leaf(Err(why));
        }
        let is_tuple = fields.first().is_some_and(|(first, _)| first.number().is_some());
        if record.language() == Language::Rust {
            let name =
                record.name().filter(|name| !name.starts_with('(')).map(|name| without_arguments(&name));
            self.text += name.as_deref().unwrap_or_default();
            // The variant is known, even if its fields are not.
            self.is_any_known |= record.parent().is_some_and(|parent| parent.is_record());
            if name.is_some() && fields.is_empty() {
                return;
            }
            self.text += if is_tuple { "" } else { " " };
        }
        self.text.push(if is_tuple { '(' } else { '{' });
        for (index, (member, value)) in (0..).zip(&fields) {
            if !self.begin(index, depth) {
                break;
            }

            if !is_tuple {
                let name = self.scope.member_name(member, value);
                let name =
                    if member.role == Role::Base { format!("<{}>", without_arguments(&name)) } else { name };
                self.text += &name[..name.floor_char_boundary(LONGEST)];
                self.text += if record.language() == Language::Rust { ": " } else { " = " };
            }
            self.add(&self.scope.view(value), depth + 1);
        }
        self.text.push(if is_tuple { ')' } else { '}' });
        if depth == 0 && !self.is_any_known && whole.address().is_none() && self.text.contains("...") {
            // What was left out may be known, since the whole is not absent.
            self.is_any_known = matches!(self.failure, Some(Absent::OptimisedOut));
        }
    }
}

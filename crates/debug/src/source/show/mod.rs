//! Values as users see them: one line of text each, and parts that are listed on demand.

mod lists;
mod parts;
mod preview;
mod scalars;
mod strings;

use decimux_model::{Variable, VariableKind};

use super::dwarf::Language;
use super::scope::Scope;
use super::types::{Kind, Type};
use super::values::Value;

/// A value, and the ways to get back to it.
struct Item {
    name: String,
    kind: VariableKind,
    value: Value,
    spelling: Option<Spelling>,
    /// The root and the steps from it.
    reference: Option<String>,
}

/// An expression for a value.
#[derive(Clone)]
struct Spelling {
    text: String,
    /// A `.` or a `[` may follow without parentheses around it.
    is_postfix: bool,
}

impl Spelling {
    fn postfix(text: String) -> Self {
        Self { text, is_postfix: true }
    }

    fn followed_by(&self, suffix: &str) -> Self {
        let text = &self.text;
        Self::postfix(if self.is_postfix { format!("{text}{suffix}") } else { format!("({text}){suffix}") })
    }

    fn preceded_by(&self, prefix: &str) -> Self {
        let text = &self.text;
        let is_bare = self.is_postfix || text.strip_prefix('*').is_some_and(|rest| rest.chars().all(is_name));
        Self {
            text: if is_bare { format!("{prefix}{text}") } else { format!("{prefix}({text})") },
            is_postfix: false,
        }
    }
}

fn is_name(letter: char) -> bool {
    letter.is_alphanumeric() || letter == '_' || letter == ':'
}

/// A name as an expression can have it. One with brackets or spaces needs quotes.
fn quoted(name: &str) -> String {
    if name.chars().all(is_name) { name.to_owned() } else { format!("'{name}'") }
}

impl Scope<'_> {
    /// What stands for a value: the object behind a reference, a slice's elements, or an enum's variant.
    fn view(&self, value: &Value) -> Value {
        let mut shown = self.referent(value);
        if matches!(value.of.kind, Kind::Reference(_)) {
            shown = self.most_derived(&shown).unwrap_or(shown);
        }
        match self.active_variant(&shown) {
            Some(Ok(variant)) => variant,
            Some(Err(why)) => Value::new(shown.of, Err(why)),
            None => self.slice(&shown).unwrap_or(shown),
        }
    }

    fn describe(&self, item: Item) -> Variable {
        let shown = self.view(&item.value);
        let text = self.text_of_view(&shown);
        let address = |address| self.context.arch.address(address);
        let is_rust_reference =
            matches!((&item.value.of.kind, item.value.of.language), (Kind::Reference(_), Language::Rust));
        let pointer = if is_rust_reference { Some(&item.value) } else { shown.of.pointee().map(|_| &shown) };
        let number =
            (shown.of.is_integral() || shown.of.is_float()).then(|| self.float(&shown).ok()).flatten();
        Variable {
            name: item.name,
            type_name: self.dynamic_type_name(&item.value, &shown),
            available: text.is_ok(),
            reference: item.reference.filter(|_| text.is_ok() && self.has_parts(&shown)),
            value: text.unwrap_or_else(|why| why.to_string()),
            kind: item.kind,
            expression: item.spelling.map(|spelling| spelling.text),
            elements: if let Kind::Array(_, Some(Ok(length))) = shown.of.kind { Some(length) } else { None },
            address: shown.address().map(address),
            size: shown
                .of
                .size
                .as_ref()
                .ok()
                .copied()
                .filter(|_| !matches!(shown.of.kind, Kind::Function(_))),
            points_to: pointer.and_then(|pointer| self.pointer(pointer).ok()).map(address),
            number: number.filter(|number| number.is_finite()),
        }
    }

    /// A pointer or a reference to a base class has the name of the class that the object really has.
    fn dynamic_type_name(&self, value: &Value, shown: &Value) -> String {
        let declared = self.type_name(&value.of);
        match &value.of.kind {
            Kind::Pointer(target) if target.record().is_some() && target.language == Language::Cpp => {
                let Some(whole) = self.pointee_derived(value, target) else { return declared };
                let class = self.type_name(&whole.of);
                if whole.address() == self.pointer(value).ok() {
                    format!("{class} *")
                } else {
                    format!("{declared} (in {class})")
                }
            }
            Kind::Reference(target)
                if target.language == Language::Cpp && target.record() != shown.of.record() =>
            {
                format!("{} &", self.type_name(&shown.of))
            }
            _ => declared,
        }
    }

    fn pointee_derived(&self, pointer: &Value, target: &Type) -> Option<Value> {
        self.most_derived(&self.target(pointer, target))
    }
}

//! The types that casts and `sizeof` name.

use decimux_model::{Error, Result};

use super::parser::Parser;
use super::{BaseType, Layer, Literal, TypeName};
use crate::source::dwarf::{Key, Meaning};
use crate::source::lookup::{Path, Wanted};
use crate::source::scope::Scope;
use crate::source::types::{Kind, Type};

const WORDS: [&str; 12] = [
    "void", "bool", "_Bool", "char", "short", "int", "long", "__int128", "signed", "unsigned", "float",
    "double",
];
const TAGS: [&str; 4] = ["struct", "class", "union", "enum"];
const MOST_LAYERS: usize = 16;

impl Parser<'_> {
    /// Takes nothing if the parentheses hold an expression.
    pub(super) fn type_in_parentheses(&mut self, is_cast: bool) -> Result<Option<TypeName>> {
        let before = self.text;
        let found = self.text.take("(").then(|| self.type_name()).flatten().filter(|_| self.text.take(")"));
        match found {
            Some(name) if name.layers.len() > MOST_LAYERS => {
                Err(Error::bad_request("the type is nested too deeply"))
            }
            Some(name) if self.is_type(&name, is_cast) => Ok(Some(name)),
            _ => {
                self.text = before;
                Ok(None)
            }
        }
    }

    /// `(a) - b` and `(a[2])` may be either, and then the program decides.
    fn is_type(&self, name: &TypeName, is_cast: bool) -> bool {
        let BaseType::Named(path) = &name.base else { return true };
        let starts_operand = |first: char| first.is_alphanumeric() || "_$'~(".contains(first);
        name.layers.contains(&Layer::Pointer)
            || name.is_const
            || name.is_volatile
            || is_cast && self.text.rest.starts_with(starts_operand)
            || self.scope.dry(|| {
                self.scope.described_value(path).is_ok_and(|value| value.is_none())
                    && self.scope.named_type(path).is_ok()
            })
    }

    fn type_name(&mut self) -> Option<TypeName> {
        let mut name = TypeName {
            base: BaseType::Words(Vec::new()),
            is_const: false,
            is_volatile: false,
            layers: Vec::new(),
        };
        let mut words = Vec::new();
        self.qualifiers(&mut name);
        while let Some(word) = WORDS.into_iter().find(|word| self.text.take(word)) {
            words.push(word);
            self.qualifiers(&mut name);
        }
        name.base = if !words.is_empty() {
            BaseType::Words(words)
        } else if TAGS.iter().any(|tag| self.text.take(tag)) {
            BaseType::Tagged(self.path()?)
        } else if self.text.clone().character().is_some() {
            return None;
        } else {
            BaseType::Named(self.path()?)
        };
        self.qualifiers(&mut name);
        name.layers = self.pointers();
        // A cast to a reference gives the object, as one to its class does.
        self.text.take("&");
        let mut outer = Vec::new();
        if self.text.take("(") {
            outer = self.pointers();
            (!outer.is_empty() && self.text.take(")")).then_some(())?;
        }
        let mut lengths = Vec::new();
        while self.text.take("[") {
            let Ok(Literal::Integer { value, .. }) = self.text.number()? else { return None };
            lengths.push(Layer::Array(value.try_into().ok()?));
            self.text.take("]").then_some(())?;
        }
        name.layers.extend(lengths.into_iter().rev().chain(outer));
        Some(name)
    }

    fn qualifiers(&mut self, name: &mut TypeName) {
        while let Some(word) = ["const", "volatile"].into_iter().find(|word| self.text.take(word)) {
            name.is_const |= word == "const";
            name.is_volatile |= word == "volatile";
        }
    }

    fn pointers(&mut self) -> Vec<Layer> {
        let mut layers = Vec::new();
        while self.text.take("*") {
            layers.push(Layer::Pointer);
            while self.text.take("const") || self.text.take("volatile") {}
        }
        layers
    }
}

impl Scope<'_> {
    pub(super) fn resolve_type(&self, name: &TypeName) -> Result<Type> {
        let base = match &name.base {
            BaseType::Words(words) => self.builtin_type(words)?,
            BaseType::Tagged(path) => self.type_named(path, Wanted::Tag)?.ok_or_else(|| no_type(path))?,
            BaseType::Named(path) => self.named_type(path)?,
        };
        let wrap = |inner: Type, layer: &Layer| match *layer {
            Layer::Pointer => inner.pointer(self.pointer_size()),
            Layer::Array(length) => inner.array(Some(Ok(length))),
        };
        Ok(name.layers.iter().fold(base.qualified(name.is_const, name.is_volatile), wrap))
    }

    /// The integers of fixed widths are known even where the program does not use them.
    fn named_type(&self, path: &Path) -> Result<Type> {
        let standard = || {
            let signed = path.name.starts_with('i');
            let width =
                ["uint", "int"].iter().find_map(|start| path.name.strip_prefix(start)?.strip_suffix("_t"));
            let size = match width.or_else(|| path.name.strip_prefix(['u', 'i'])).unwrap_or(&path.name) {
                "8" => 1,
                "16" => 2,
                "32" => 4,
                "64" => 8,
                "ptr" | "size" | "size_t" => self.pointer_size(),
                _ => return None,
            };
            (path.name != "size" && path.name != "ptr").then(|| Type::integer(size, signed))
        };
        self.type_named(path, Wanted::Type)?.or_else(standard).ok_or_else(|| no_type(path))
    }

    /// The program's own account of a type that compilers differ on.
    fn base_type(&self, names: &[&str]) -> Option<Type> {
        let mut found = names.iter().flat_map(|name| self.index().find(Key::ROOT.child(name), Meaning::Type));
        Some(self.read_type(&found.find(|die| die.language() != crate::source::dwarf::Language::Rust)?))
    }

    pub(super) fn char_type(&self) -> Type {
        let signed = self.base_type(&["char"]).is_none_or(|own| own.is_signed());
        Type::builtin("char", Kind::Character { signed }, 1)
    }

    pub(super) fn long_type(&self, signed: bool) -> Type {
        let own = self.base_type(&["long", "long int", "unsigned long", "long unsigned int"]);
        let size = own.and_then(|own| own.size.ok()).filter(|size| matches!(size, 4 | 8));
        let name = if signed { "long" } else { "unsigned long" };
        Type::builtin(name, Kind::Integer { signed }, size.unwrap_or(self.pointer_size().max(4)))
    }

    fn builtin_type(&self, words: &[&str]) -> Result<Type> {
        let signed = !words.contains(&"unsigned");
        let mut rest: Vec<_> = words.iter().copied().filter(|word| !word.ends_with("signed")).collect();
        let signs = words.len() - rest.len();
        rest.sort_unstable();
        Ok(match (&rest[..], signs) {
            (["void"], 0) => Type::void(),
            (["bool" | "_Bool"], 0) => Type::bool(),
            (["float"], 0) => Type::float(4),
            (["double"], 0) => Type::float(8),
            (["double", "long"], 0) if let Some(own) = self.base_type(&["long double"]) => own,
            (["char"], 0) => self.char_type(),
            (["char"], 1) => Type::builtin(
                if signed { "signed char" } else { "unsigned char" },
                Kind::Character { signed },
                1,
            ),
            (["short"] | ["int", "short"], ..=1) => Type::integer(2, signed),
            ([] | ["int"], ..=1) => Type::integer(4, signed),
            (["long"] | ["int", "long"], ..=1) => self.long_type(signed),
            (["long", "long"] | ["int", "long", "long"], ..=1) => Type::integer(8, signed),
            (["__int128"], ..=1) => Type::integer(16, signed),
            _ => return Err(Error::bad_request(format!("there is no type {:?}", words.join(" ")))),
        })
    }
}

fn no_type(path: &Path) -> Error {
    Error::bad_request(format!("the program has no type \"{path}\""))
}

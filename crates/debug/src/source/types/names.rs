//! Types as C or Rust would write them.

use super::{Kind, Name, Type};
use crate::source::dwarf::{Die, Language};
use crate::source::scope::Scope;

/// Function types can double a name at each level.
const LONGEST_NAME: usize = 2048;

fn keyword(die: &Die) -> &'static str {
    match die.tag {
        gimli::DW_TAG_structure_type => "struct ",
        gimli::DW_TAG_class_type => "class ",
        gimli::DW_TAG_union_type => "union ",
        gimli::DW_TAG_enumeration_type => "enum ",
        _ => "",
    }
}

impl Type {
    /// Whether an array of these is meant as text. Unsigned ones are more often bytes.
    pub fn is_text(&self) -> bool {
        let is_byte = |name: String| ["unsigned char", "signed char"].contains(&&*name);
        let base = |die: &Die| {
            let chain = std::iter::successors(Some(die.clone()), |die| die.follow(gimli::DW_AT_type));
            chain.take(16).last()?.name()
        };
        matches!(self.kind, Kind::Character { .. })
            && match &self.name {
                Name::Of(die) => die.language() != Language::Rust && !base(die).is_some_and(is_byte),
                Name::Builtin(name) => ["char", "u8"].contains(name),
                Name::None => false,
            }
    }
}

impl Scope<'_> {
    pub fn type_name(&self, of: &Type) -> String {
        let mut name = self.declare(of, String::new());
        name.truncate(name.floor_char_boundary(LONGEST_NAME));
        name
    }

    /// C writes a type from the inside out. `declarator` is what has been written so far.
    fn declare(&self, of: &Type, declarator: String) -> String {
        self.nested(|| Ok(self.declare_layer(of, declarator))).unwrap_or_else(|_| "?".into())
    }

    fn declare_layer(&self, of: &Type, declarator: String) -> String {
        let qualifiers = of.qualifiers;
        let named = |name: &str| format!("{qualifiers}{name} {declarator}").trim_end().to_owned();
        let indirect = |sign: &str, target: &Type| {
            let space = if qualifiers.is_empty() { "" } else { " " };
            let inner = format!("{sign}{space}{qualifiers}{declarator}").trim_end().to_owned();
            let binds_tighter =
                matches!((&target.kind, &target.name), (Kind::Array(..) | Kind::Function(_), Name::None));
            self.declare(target, if binds_tighter { format!("({inner})") } else { inner })
        };
        match (&of.name, &of.kind) {
            (Name::Builtin(sign), Kind::Reference(target)) => indirect(sign, target),
            (Name::Builtin(name), _) => named(name),
            (Name::Of(die), _) => {
                let keyword = if die.language() == Language::C { keyword(die) } else { "" };
                named(&format!("{keyword}{}", die.full_name().unwrap_or_default()))
            }
            (_, Kind::Pointer(target)) if of.language == Language::Rust => {
                named(&format!("*mut {}", self.type_name(target)))
            }
            (_, Kind::Array(element, length)) if of.language == Language::Rust => {
                let length = length.iter().flatten().map(|length| format!("; {length}")).collect::<String>();
                named(&format!("[{}{length}]", self.type_name(element)))
            }
            (_, Kind::Pointer(target) | Kind::Reference(target)) => indirect("*", target),
            (_, Kind::MemberPointer(class, member)) => {
                indirect(&format!("{}::*", class.full_name().unwrap_or_default()), member)
            }
            (_, Kind::Array(element, length)) => {
                let length = length.iter().flatten().map(u64::to_string).collect::<String>();
                self.declare(element, format!("{declarator}[{length}]"))
            }
            (_, Kind::Function(Some(die))) => {
                self.declare(&self.type_of(die), format!("{declarator}{}", self.parameters(die)))
            }
            (_, Kind::Function(None)) => format!("void {declarator}()"),
            (_, Kind::Record(die) | Kind::Enum { die, .. }) => named(&format!("{}{{...}}", keyword(die))),
            _ => named("?"),
        }
    }

    fn parameters(&self, function: &Die) -> String {
        let mut names = Vec::new();
        let mut length = 0;
        for child in function.declaration().children().filter(|child| !child.has(gimli::DW_AT_artificial)) {
            let name = match child.tag {
                _ if length > LONGEST_NAME => break,
                gimli::DW_TAG_formal_parameter => self.type_name(&self.type_of(&child)),
                gimli::DW_TAG_unspecified_parameters if !names.is_empty() => "...".into(),
                _ => continue,
            };
            length += name.len() + 2;
            names.push(name);
        }
        let is_void = names.is_empty() && function.with(gimli::DW_AT_prototyped).is_some();
        format!("({})", if is_void { "void".into() } else { names.join(", ") })
    }
}

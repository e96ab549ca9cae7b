//! The names of entries, with their scopes, and the keys under which they are indexed.

use decimux_model::printable;

use super::die::{Die, Language};

pub const ANONYMOUS_NAMESPACE: &str = "(anonymous namespace)";
/// Templates can make names of megabytes, and a list repeats them.
const LONGEST_NAME: usize = 1024;
const DEEPEST_SCOPE: usize = 24;

/// A hash of a name with its scopes. What `canonical` leaves out does not count.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Key(u64);

impl Key {
    /// The key of the global scope.
    pub const ROOT: Self = Self(0xcbf2_9ce4_8422_2325);

    /// It stands for a scope that was not looked up.
    pub const UNKNOWN: Self = Self(1);

    /// The key of a name within this scope. The name may have scopes of its own.
    pub fn child(self, name: &str) -> Self {
        self.child_bytes(name.as_bytes())
    }

    /// This is FNV-1a, which can go on from the hash of the scope.
    pub(super) fn child_bytes(self, name: &[u8]) -> Self {
        let respelt = name.contains(&b'<').then(|| canonical(&String::from_utf8_lossy(name)));
        let name = respelt.as_ref().map_or(name, String::as_bytes);
        let bytes = b"::".iter().chain(name).filter(|&&byte| byte != b' ');
        Self(bytes.fold(self.0, |hash, &byte| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3)))
    }

    /// The key of a name as a demangler writes it.
    pub fn of(name: &str) -> Self {
        let scope = format!("{ANONYMOUS_NAMESPACE}::");
        let (outer, arguments) = name.split_at(name.find('<').unwrap_or(name.len()));
        Self::ROOT.child(&(outer.replace(&scope, "") + arguments))
    }
}

/// One spelling for what compilers, demanglers and users write differently: `Box<unsigned long,3>` for
/// `Box<long unsigned int, 3U>`, and without spaces.
pub fn canonical(name: &str) -> String {
    let is_word = |letter: char| letter.is_alphanumeric() || letter == '_';
    let mut text = String::with_capacity(name.len());
    // Where the words of an integer's type began.
    let mut integer = None;
    for token in name.split_inclusive(|letter| !is_word(letter)) {
        let word = token.trim_end_matches(|letter| !is_word(letter));
        match (word, integer) {
            ("int", Some(_)) => {}
            ("unsigned", Some(start)) => text.insert_str(start, word),
            ("short" | "long" | "unsigned", _) => {
                integer = integer.or(Some(text.len()));
                text += word;
            }
            _ if word.starts_with(|first: char| first.is_ascii_digit()) => {
                text += word.trim_end_matches(['u', 'U', 'l', 'L'])
            }
            _ => text += word,
        }
        let sign = token[word.len()..].trim_start();
        text += sign;
        integer = integer.filter(|_| sign.is_empty());
    }
    text
}

/// A name without its scopes and its template arguments.
pub fn base_name(name: &str) -> String {
    let plain = without_arguments(name);
    let scopes = operator_start(&plain).unwrap_or(plain.len());
    plain[plain[..scopes].rfind("::").map_or(0, |at| at + 2)..].to_owned()
}

/// `Box::get` for `Box<int>::get<char>`.
pub fn without_arguments(name: &str) -> String {
    let mut plain = String::new();
    let mut depth = 0_usize;
    let mut previous = ' ';
    for (at, character) in name.char_indices() {
        match character {
            // The brackets in an operator's name are not those of a template.
            'o' if depth == 0 && (at == 0 || previous == ':') && operator_start(&name[at..]) == Some(0) => {
                let rest = &name[at..];
                return plain + rest.split_once(" <").map_or(rest, |(operator, _)| operator);
            }
            '<' => depth += 1,
            '>' if previous != '-' => depth = depth.saturating_sub(1),
            _ if depth == 0 => plain.push(character),
            _ => {}
        }
        previous = character;
    }
    plain
}

fn operator_start(name: &str) -> Option<usize> {
    let start = name.find("operator")?;
    let next = name[start + "operator".len()..].chars().next()?;
    (!next.is_alphanumeric() && !"_:".contains(next)).then_some(start)
}

pub(super) fn shown(name: &[u8]) -> String {
    printable(&String::from_utf8_lossy(&name[..name.len().min(LONGEST_NAME)]))
}

impl Die {
    pub fn name(&self) -> Option<String> {
        self.origins().find_map(|die| die.text(gimli::DW_AT_name).map(shown))
    }

    pub fn linkage_name(&self) -> Option<String> {
        self.origins().find_map(|die| {
            let name = die.text(gimli::DW_AT_linkage_name).or(die.text(gimli::DW_AT_MIPS_linkage_name))?;
            Some(printable(&String::from_utf8_lossy(name)))
        })
    }

    /// The namespaces and types that it is declared in, innermost first. They end at a function.
    pub fn scopes(&self) -> Vec<Self> {
        let outer = |die: &Self| {
            let parent = die.declaration().parent()?;
            let is_scope = parent.is_record()
                || matches!(parent.tag, gimli::DW_TAG_namespace | gimli::DW_TAG_enumeration_type);
            (is_scope && parent.language() != Language::C)
                .then(|| parent.follow(gimli::DW_AT_signature).unwrap_or(parent))
        };
        std::iter::successors(outer(self), outer).take(DEEPEST_SCOPE).collect()
    }

    /// With its namespaces and classes.
    pub fn full_name(&self) -> Option<String> {
        let mut name = self.name()?;
        for scope in self.scopes().iter().filter(|scope| !scope.is_plain_enum()) {
            let anonymous = || (scope.tag == gimli::DW_TAG_namespace).then(|| ANONYMOUS_NAMESPACE.to_owned());
            if let Some(outer) = scope.name().or_else(anonymous).filter(|_| name.len() < LONGEST_NAME) {
                name = format!("{outer}::{name}");
            }
        }
        Some(name)
    }

    /// The same as users write it.
    pub fn written_name(&self) -> Option<String> {
        Some(self.full_name()?.replace(&format!("{ANONYMOUS_NAMESPACE}::"), ""))
    }

    /// An enum whose enumerators belong to the scope around it.
    pub fn is_plain_enum(&self) -> bool {
        self.tag == gimli::DW_TAG_enumeration_type && !self.has(gimli::DW_AT_enum_class)
    }

    /// The key of the scope that it is declared in.
    pub fn scope_key(&self) -> Key {
        self.scopes().iter().rev().fold(Key::ROOT, |key, scope| scope.key_within(key))
    }

    pub fn key(&self) -> Key {
        self.key_within(self.scope_key())
    }

    /// What has no name, such as an anonymous namespace, adds nothing to the keys of its members.
    pub fn key_within(&self, scope: Key) -> Key {
        let named = |die: Self| Some(scope.child_bytes(die.text(gimli::DW_AT_name)?));
        named(self.clone()).or_else(|| self.origins().find_map(named)).unwrap_or(scope)
    }
}

//! The words, numbers and signs of an expression.

use decimux_model::{Error, Result};

use super::Literal;

/// Longer ones come before those that they start with.
const SIGNS: [&str; 44] = [
    "<<=", ">>=", "->", "::", "++", "--", "<<", ">>", "<=", ">=", "==", "!=", "&&", "||", "+=", "-=", "*=",
    "/=", "%=", "&=", "|=", "^=", "+", "-", "*", "/", "%", "&", "|", "^", "~", "!", "<", ">", "=", "?", ":",
    "@", ".", ",", "(", ")", "[", "]",
];

/// What is left of the text. Templates make the tokens depend on the program, so they are read on demand.
#[derive(Clone, Copy)]
pub struct Cursor<'a> {
    pub rest: &'a str,
}

fn is_word(letter: char) -> bool {
    letter.is_alphanumeric() || letter == '_'
}

impl<'a> Cursor<'a> {
    pub fn new(text: &'a str) -> Self {
        Self { rest: text.trim_start() }
    }

    pub fn advance(&mut self, length: usize) -> &'a str {
        let (taken, rest) = self.rest.split_at(length);
        self.rest = rest.trim_start();
        taken
    }

    pub fn sign(&self) -> Option<&'static str> {
        SIGNS.into_iter().find(|sign| self.rest.starts_with(sign))
    }

    /// Takes a sign or a whole word, if it comes next.
    pub fn take(&mut self, token: &str) -> bool {
        let is_next = self.sign().unwrap_or_else(|| self.word()) == token;
        if is_next {
            self.advance(token.len());
        }
        is_next
    }

    pub fn expect(&mut self, sign: &str) -> Result<()> {
        if self.take(sign) { Ok(()) } else { Err(self.unexpected(&format!("`{sign}`"))) }
    }

    /// The letters and digits that come next.
    pub fn word(&self) -> &'a str {
        &self.rest[..self.rest.find(|letter| !is_word(letter)).unwrap_or(self.rest.len())]
    }

    pub fn identifier(&mut self) -> Option<&'a str> {
        let word = self.word();
        word.starts_with(|first: char| !first.is_ascii_digit()).then(|| self.advance(word.len()))
    }

    pub fn unexpected(&self, wanted: &str) -> Error {
        let is_assignment = |sign: &str| sign.ends_with('=') && !["==", "!=", "<=", ">="].contains(&sign);
        Error::bad_request(match self.sign() {
            Some("=") => {
                "an expression cannot assign; compare with `==`, or change the value by an assignment".into()
            }
            Some(sign) if is_assignment(sign) || sign == "++" || sign == "--" => {
                format!("an expression cannot change a value, as `{sign}` would")
            }
            _ if self.rest.starts_with('"') => {
                "an expression cannot hold a string; compare its characters".into()
            }
            _ if self.rest.is_empty() => format!("the expression ends where {wanted} should be"),
            _ => format!("expected {wanted} at {:?}", &self.rest[..self.rest.floor_char_boundary(24)]),
        })
    }

    /// The text from a `<` to its `>`, if it could be the arguments of a template.
    pub fn template_arguments(&self) -> Option<&'a str> {
        self.sign().filter(|&sign| sign == "<")?;
        let mut depth = 0;
        for (at, letter) in self.rest.char_indices() {
            match letter {
                '<' => depth += 1,
                '>' if self.rest[..at].ends_with('-') => {}
                '>' if depth == 1 => return Some(&self.rest[..=at]),
                '>' => depth -= 1,
                '|' | '?' => break,
                _ => {}
            }
        }
        None
    }

    /// The text between single quotes.
    pub fn quoted(&mut self) -> Option<&'a str> {
        let inner = self.rest.strip_prefix('\'')?;
        let skipped = if inner.starts_with("\\'") { 2 } else { 0 };
        let length = skipped + inner[skipped..].find('\'')?;
        self.advance(length + 2);
        Some(&inner[..length])
    }

    pub fn character(&mut self) -> Option<Literal> {
        let mut ahead = *self;
        let text = ahead.quoted().filter(|_| ahead.sign() != Some("::"))?;
        let code = match text.strip_prefix('\\') {
            None => text.parse::<char>().ok()?.into(),
            Some(escape) => match "abtnvfr".find(escape).filter(|_| escape.len() == 1) {
                Some(index) => 7 + index as u32,
                None if ["\\", "'", "\"", "?"].contains(&escape) => escape.chars().next()?.into(),
                None => match escape.strip_prefix('x') {
                    Some(digits) => u8::from_str_radix(digits, 16).ok()?.into(),
                    None => u8::from_str_radix(escape, 8).ok()?.into(),
                },
            },
        };
        *self = ahead;
        Some(Literal::Character(code))
    }

    pub fn number(&mut self) -> Option<Result<Literal>> {
        let digits = self.rest.strip_prefix('.').unwrap_or(self.rest);
        digits.starts_with(|first: char| first.is_ascii_digit()).then_some(())?;
        let is_hex = self.rest.starts_with("0x") || self.rest.starts_with("0X");
        let ends = |&(at, letter): &(usize, char)| {
            let is_exponent = "+-".contains(letter) && !is_hex && self.rest[..at].ends_with(['e', 'E']);
            !is_word(letter) && letter != '.' && !is_exponent
        };
        let text = self.advance(self.rest.char_indices().find(ends).map_or(self.rest.len(), |(at, _)| at));
        let number = number(&text.to_lowercase().replace('_', ""));
        Some(number.ok_or_else(|| Error::bad_request(format!("{text:?} is not a number, or is too large"))))
    }
}

fn number(text: &str) -> Option<Literal> {
    if !text.starts_with("0x") && text.contains(['.', 'e']) {
        return Some(match text.strip_suffix('f') {
            Some(digits) => Literal::Float { value: digits.parse::<f32>().ok()?.into(), is_single: true },
            None => Literal::Float {
                value: text.strip_suffix('l').unwrap_or(text).parse().ok()?,
                is_single: false,
            },
        });
    }
    let digits = text.trim_end_matches(['u', 'l']);
    let suffix = &text[digits.len()..];
    ["", "u", "l", "ul", "lu", "ll", "ull", "llu"].contains(&suffix).then_some(())?;
    let (radix, digits) = match digits.split_at_checked(2) {
        Some(("0x", rest)) => (16, rest),
        Some(("0b", rest)) => (2, rest),
        _ if digits.starts_with('0') => (8, digits),
        _ => (10, digits),
    };
    Some(Literal::Integer {
        value: u128::from_str_radix(digits, radix).ok()?,
        is_decimal: radix == 10,
        is_unsigned: suffix.contains('u'),
        longs: suffix.matches('l').count(),
    })
}

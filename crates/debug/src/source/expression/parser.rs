//! From text to a tree, by C's grammar.

use decimux_model::{Error, Result};

use super::tokens::Cursor;
use super::{Binary, Expression, Literal, Unary};
use crate::source::lookup::{Path, Wanted};
use crate::source::scope::Scope;

/// Far more than anyone types. The names of templates can be long.
const LONGEST_TEXT: usize = 4096;
/// Parsing and evaluating both recurse, so these two keep them within the stack.
const DEEPEST: usize = 48;
const MOST_OPERATORS: usize = 200;
const MOST_SCOPES: usize = 16;

/// By precedence, lowest first.
const LEVELS: [&[(&str, Binary)]; 11] = [
    &[("||", Binary::Or)],
    &[("&&", Binary::And)],
    &[("|", Binary::BitOr)],
    &[("^", Binary::BitXor)],
    &[("&", Binary::BitAnd)],
    &[("==", Binary::Equal), ("!=", Binary::Unequal)],
    &[("<", Binary::Less), (">", Binary::Greater), ("<=", Binary::AtMost), (">=", Binary::AtLeast)],
    &[("<<", Binary::ShiftLeft), (">>", Binary::ShiftRight)],
    &[("@", Binary::Repeat)],
    &[("+", Binary::Add), ("-", Binary::Subtract)],
    &[("*", Binary::Multiply), ("/", Binary::Divide), ("%", Binary::Remainder)],
];

const PREFIXES: [(&str, Unary); 7] = [
    ("+", Unary::Plus),
    ("-", Unary::Negate),
    ("~", Unary::Complement),
    ("!", Unary::Not),
    ("*", Unary::Dereference),
    ("&", Unary::AddressOf),
    ("sizeof", Unary::SizeOf),
];

pub(super) struct Parser<'a> {
    pub text: Cursor<'a>,
    /// C cannot be parsed without knowing which names are types or templates.
    pub scope: &'a Scope<'a>,
    depth: usize,
    operators: usize,
}

impl Binary {
    pub(super) fn sign(self) -> &'static str {
        LEVELS.iter().copied().flatten().find(|(_, each)| *each == self).map_or("[]", |(sign, _)| sign)
    }
}

pub fn parse(text: &str, scope: &Scope) -> Result<Expression> {
    if text.len() > LONGEST_TEXT {
        return Err(Error::bad_request(format!("the expression is longer than {LONGEST_TEXT} bytes")));
    }
    let mut parser = Parser { text: Cursor::new(text), scope, depth: 0, operators: 0 };
    if parser.text.rest.is_empty() {
        return Err(Error::bad_request("the expression is empty"));
    }
    let expression = parser.conditional()?;
    if parser.text.rest.is_empty() { Ok(expression) } else { Err(parser.text.unexpected("an operator")) }
}

/// The path that a text is, if it is nothing more.
pub fn parse_path(text: &str, scope: &Scope) -> Option<Path> {
    if let Ok(Expression::Name(path)) = parse(text, scope) { Some(path) } else { None }
}

impl Parser<'_> {
    fn nested(&mut self, parse: fn(&mut Self) -> Result<Expression>) -> Result<Expression> {
        self.depth += 1;
        if self.depth > DEEPEST {
            return Err(Error::bad_request(format!("the expression is nested more than {DEEPEST} deep")));
        }
        let inner = parse(self);
        self.depth -= 1;
        inner
    }

    pub(super) fn count_operator(&mut self) -> Result<()> {
        self.operators += 1;
        if self.operators > MOST_OPERATORS {
            return Err(Error::bad_request(format!(
                "the expression has more than {MOST_OPERATORS} operators"
            )));
        }
        Ok(())
    }

    fn conditional(&mut self) -> Result<Expression> {
        let condition = self.binary(0)?;
        if !self.text.take("?") {
            return Ok(condition);
        }
        self.count_operator()?;
        let then = self.nested(Self::conditional)?;
        self.text.expect(":")?;
        Ok(Expression::Conditional([condition, then, self.nested(Self::conditional)?].into()))
    }

    /// Takes the operators of this level and of higher ones.
    fn binary(&mut self, lowest: usize) -> Result<Expression> {
        let mut left = self.unary()?;
        while let Some(sign) = self.text.sign()
            && let Some((level, operator)) = find_operator(sign).filter(|&(level, _)| level >= lowest)
        {
            self.count_operator()?;
            self.text.advance(sign.len());
            left = Expression::Binary(operator, [left, self.binary(level + 1)?].into());
        }
        Ok(left)
    }

    fn unary(&mut self) -> Result<Expression> {
        if let Some(&(_, operator)) = PREFIXES.iter().find(|(sign, _)| self.text.take(sign)) {
            self.count_operator()?;
            if operator == Unary::SizeOf
                && let Some(of) = self.type_in_parentheses(false)?
            {
                return Ok(Expression::SizeOfType(of));
            }
            return Ok(Expression::Unary(operator, self.nested(Self::unary)?.into()));
        }
        if let Some(to) = self.type_in_parentheses(true)? {
            self.count_operator()?;
            return Ok(Expression::Cast(to, self.nested(Self::unary)?.into()));
        }
        let primary = self.primary()?;
        self.postfix(primary)
    }

    fn postfix(&mut self, mut left: Expression) -> Result<Expression> {
        loop {
            left = if self.text.take("[") {
                let index = self.nested(Self::conditional)?;
                self.text.expect("]")?;
                Expression::Binary(Binary::Index, [left, index].into())
            } else if self.text.take(".") || self.text.take("->") {
                Expression::Member(left.into(), self.member()?)
            } else if self.text.sign() == Some("(") {
                return Err(Error::bad_request("an expression cannot call a function"));
            } else {
                return Ok(left);
            };
            self.count_operator()?;
        }
    }

    fn member(&mut self) -> Result<Path> {
        let word = self.text.word();
        // The fields of a Rust tuple have numbers.
        if word.parse::<u32>().is_ok() {
            return Ok(Path { name: self.text.advance(word.len()).into(), ..Path::default() });
        }
        self.path().ok_or_else(|| self.text.unexpected("a member's name"))
    }

    fn primary(&mut self) -> Result<Expression> {
        if self.text.take("(") {
            let inner = self.nested(Self::conditional)?;
            self.text.expect(")")?;
            return Ok(inner);
        }
        if let Some(rest) = self.text.rest.strip_prefix('$') {
            self.text.rest = rest;
            let name = self.text.identifier().ok_or_else(|| self.text.unexpected("a register's name"))?;
            return Ok(Expression::Register(name.into()));
        }
        let words = [
            ("true", Literal::Bool(true)),
            ("false", Literal::Bool(false)),
            ("nullptr", Literal::Null),
            ("NULL", Literal::Null),
        ];
        let word = words.into_iter().find(|(word, _)| self.text.take(word)).map(|(_, literal)| literal);
        match word.or_else(|| self.text.character()).map(Ok).or_else(|| self.text.number()) {
            Some(literal) => literal.map(Expression::Literal),
            None => self.path().map(Expression::Name).ok_or_else(|| self.text.unexpected("a value")),
        }
    }

    /// Takes nothing if no name comes next.
    pub(super) fn path(&mut self) -> Option<Path> {
        let before = self.text;
        let path = self.try_path().filter(|path| !path.name.is_empty() && path.scopes.len() <= MOST_SCOPES);
        if path.is_none() {
            self.text = before;
        }
        path
    }

    fn try_path(&mut self) -> Option<Path> {
        let mut path = Path { is_absolute: self.text.take("::"), ..Path::default() };
        while path.scopes.len() <= MOST_SCOPES {
            if let Some(quoted) = self.text.quoted() {
                let is_file = quoted.contains(['.', '/']) && !quoted.contains('<');
                if is_file && path.is_plain() && self.text.take("::") {
                    path.file = Some(quoted.into());
                    continue;
                }
                path.scopes.extend(split_scopes(quoted));
                path.name = path.scopes.pop()?;
            } else {
                path.name = self.text.identifier()?.into();
                self.template_arguments(&mut path);
            }
            if !self.text.take("::") {
                return Some(path);
            }
            path.scopes.push(std::mem::take(&mut path.name));
        }
        None
    }

    /// A `<` after a name is a comparison, unless the program has that template or nothing else would make sense.
    fn template_arguments(&mut self, path: &mut Path) {
        let Some(arguments) = self.text.template_arguments() else { return };
        let mut after = self.text;
        after.advance(arguments.len());
        let longer = Path { name: format!("{}{arguments}", path.name), ..path.clone() };
        let is_known = || {
            self.scope.entry_named(&longer).is_ok_and(|found| found.is_some())
                || self.scope.type_named(&longer, Wanted::Type).is_ok_and(|found| found.is_some())
        };
        let ends = after.rest.is_empty() || after.rest.trim_start_matches(['*', ' ']).starts_with(')');
        if ends || after.sign() == Some("::") || is_known() {
            self.text = after;
            *path = longer;
        }
    }
}

fn find_operator(sign: &str) -> Option<(usize, Binary)> {
    let in_level = |(level, operators): (usize, &&[(&str, Binary)])| {
        Some((level, operators.iter().find(|(each, _)| *each == sign)?.1))
    };
    LEVELS.iter().enumerate().find_map(in_level)
}

/// Splits a name at each `::` that is outside brackets.
fn split_scopes(name: &str) -> Vec<String> {
    let mut parts: Vec<String> = Vec::new();
    let mut depth = 0;
    for part in name.split("::") {
        match parts.last_mut().filter(|_| depth > 0) {
            Some(open) => *open += &format!("::{part}"),
            None => parts.push(part.trim().into()),
        }
        depth += part.matches('<').count() as isize - part.replace("->", "").matches('>').count() as isize;
    }
    parts.retain(|part| part != "(anonymous namespace)");
    parts
}

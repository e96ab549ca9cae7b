//! The text of a log breakpoint: words, with expressions in braces.

use decimux_model::{Error, Result};

/// One piece of it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Part {
    Words(String),
    Expression(String),
}

/// A doubled brace stands for itself.
pub fn parse(text: &str) -> Result<Vec<Part>> {
    let unmatched =
        |brace| Error::bad_request(format!("the log text has a lone {brace}; write it twice to print it"));
    let mut parts = Vec::new();
    let mut rest = text;
    while let Some(at) = rest.find(['{', '}']) {
        let (words, brace) = rest.split_at(at);
        if brace.starts_with("{{") || brace.starts_with("}}") {
            parts.push(Part::Words(rest[..=at].to_owned()));
            rest = &brace[2..];
        } else {
            let inside = brace.strip_prefix('{').ok_or_else(|| unmatched('}'))?;
            let (expression, after) = inside.split_once('}').ok_or_else(|| unmatched('{'))?;
            parts.extend([Part::Words(words.to_owned()), Part::Expression(expression.to_owned())]);
            rest = after;
        }
    }
    parts.push(Part::Words(rest.to_owned()));
    Ok(parts)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn expressions_are_told_from_words_and_a_lone_brace_is_refused() {
        let shown = parse("{{i}} is {i + 1}é").unwrap().into_iter().map(|part| match part {
            Part::Words(words) => words,
            Part::Expression(text) => format!("<{text}>"),
        });
        assert_eq!(String::from_iter(shown), "{i} is <i + 1>é");
        assert!(parse("a {b").is_err() && parse("a } b").is_err());
    }
}

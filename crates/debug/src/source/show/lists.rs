//! The variables of a scope, the value of an expression, and the references by which their parts are asked for.
//!
//! A reference is the indices of the parts on the way down, a colon, and a root: `l` and the id of a local's entry,
//! `g` and a global's place in their list, or `e` and an expression.

use std::ops::Range;

use decimux_model::{Error, Result, Variable, VariableKind, VariableList, VariableScope, printable};

use super::{Item, Spelling, quoted};
use crate::source::dwarf::Die;
use crate::source::expression::{Binary, Expression, Unary, parse, parse_path};
use crate::source::scope::Scope;

/// The most variables in one answer.
const MOST_LISTED: u64 = 1000;

/// The part of a range that exists and fits in an answer.
pub(super) fn clamped(range: Range<u64>, total: u64) -> Range<u64> {
    range.start.min(total)..range.end.min(total).min(range.start.saturating_add(MOST_LISTED))
}

fn stale() -> Error {
    Error::bad_request("the reference is not that of a variable in this frame; list the variables again")
}

impl Scope<'_> {
    pub fn list(&self, scope: VariableScope, range: Range<u64>) -> Result<VariableList> {
        let (total, items): (_, Vec<_>) = match scope {
            VariableScope::Locals => {
                if self.stopped().is_err() {
                    return Err(Error::wrong_state(
                        "the core is running, so it has no locals; stop it first",
                    ));
                }
                let locals = self.locals();
                let total = locals.len() as u64;
                (total, clamped(range, total).map(|index| self.local_item(&locals[index as usize])).collect())
            }
            VariableScope::Globals => {
                let total = self.index().globals.len() as u64;
                (total, clamped(range, total).filter_map(|index| self.global_item(index as usize)).collect())
            }
        };
        Ok(VariableList { variables: items.into_iter().map(|item| self.describe(item)).collect(), total })
    }

    pub fn show_expression(&self, text: &str) -> Result<Variable> {
        Ok(self.describe(self.expression_item(text)?))
    }

    pub fn list_parts(&self, reference: &str, range: Range<u64>) -> Result<VariableList> {
        let (steps, root) = reference
            .split_once(':')
            .filter(|(steps, _)| steps.len() <= super::parts::LONGEST_PATH)
            .ok_or_else(stale)?;
        let mut item = match root.split_at_checked(1) {
            Some(("e", text)) => Some(self.expression_item(text)?),
            Some(("g", index)) => index.parse().ok().and_then(|index| self.global_item(index)),
            Some(("l", id)) => self
                .locals()
                .iter()
                .find(|(_, die)| Ok(die.id()) == id.parse())
                .map(|local| self.local_item(local)),
            _ => None,
        }
        .ok_or_else(stale)?;
        for step in steps.split_terminator('.') {
            let index: u64 = step.parse().map_err(|_| stale())?;
            item = self.parts_of(&item, index..index.saturating_add(1), false)?.0.pop().ok_or_else(stale)?;
        }
        let (items, total) = self.parts_of(&item, range, true)?;
        Ok(VariableList { variables: items.into_iter().map(|item| self.describe(item)).collect(), total })
    }

    fn local_item(&self, (name, die): &(String, Die)) -> Item {
        let is_argument = die.tag == gimli::DW_TAG_formal_parameter;
        Item {
            name: name.clone(),
            kind: if is_argument { VariableKind::Argument } else { VariableKind::Local },
            value: self.local_variable(die),
            spelling: Some(Spelling::postfix(quoted(name))),
            reference: Some(format!(":l{}", die.id())),
        }
    }

    fn global_item(&self, index: usize) -> Option<Item> {
        let die = self.index().die(*self.index().globals.get(index)?)?;
        Some(Item {
            name: die.full_name()?,
            kind: VariableKind::Global,
            value: self.variable(&die),
            spelling: self.global_spelling(&die).map(Spelling::postfix),
            reference: Some(format!(":g{index}")),
        })
    }

    /// The shortest name that means this global here, where a local or another file's may have the same.
    fn global_spelling(&self, die: &Die) -> Option<String> {
        let name = quoted(&die.written_name()?);
        let root = die.declaration().root()?;
        let units = &self.index().units;
        let unit =
            units.binary_search_by_key(&root.id(), |&(_, id)| id as usize).map_or("", |at| &units[at].0);
        let file = unit.rsplit('/').next().unwrap_or(unit);
        let is_meant = |text: &String| {
            let value =
                parse_path(text, self).and_then(|path| self.dry(|| self.described_value(&path)).ok()?);
            value
                .and_then(|value| value.address())
                .is_some_and(|at| Some(at) == self.dry(|| self.variable(die)).address())
        };
        [name.clone(), format!("::{name}"), format!("'{file}'::{name}"), format!("'{unit}'::{name}")]
            .into_iter()
            .find(is_meant)
    }

    fn expression_item(&self, text: &str) -> Result<Item> {
        let expression = parse(text, self)?;
        let text = printable(text.trim());
        let mut value = self.evaluate(&expression)?;
        let is_postfix = matches!(
            expression,
            Expression::Name(_)
                | Expression::Register(_)
                | Expression::Member(..)
                | Expression::Binary(Binary::Index, _)
        );
        let mut spelling = Some(Spelling { text: text.clone(), is_postfix });
        if matches!(expression, Expression::Unary(Unary::Dereference, _))
            && let Some(whole) = self.most_derived(&value)
        {
            spelling = self.cast_spelling(spelling.as_ref(), &whole);
            value = whole;
        }
        Ok(Item {
            reference: Some(format!(":e{text}")),
            name: text,
            kind: VariableKind::Expression,
            value,
            spelling,
        })
    }
}

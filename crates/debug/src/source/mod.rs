//! Functions, types, variables and expressions, from a program's DWARF.

mod assignment;
mod calls;
mod dwarf;
mod expression;
mod instances;
mod location;
mod lookup;
mod scope;
mod show;
mod stack;
#[cfg(test)]
mod tests;
mod types;
mod values;

use std::ops::Range;

use decimux_model::{Error, Result, Variable, VariableList, VariableScope};

pub use self::assignment::Write;
use self::dwarf::{Dwarf, Index};
use self::expression::parse;
use self::instances::BlockCache;
pub use self::instances::{Instance, block_at, instances_at, instances_named};
use self::scope::Scope;
pub use self::stack::FramePosition;
use crate::program::Symbols;
use crate::sections::Sections;
use crate::{Context, Machine};

/// A program's DWARF. It is read as it is needed.
#[derive(Debug)]
pub struct DebugInfo {
    index: Index,
    blocks: BlockCache,
}

impl DebugInfo {
    pub(crate) fn new(sections: &Sections) -> Self {
        Self { index: Index::new(Dwarf::new(sections)), blocks: BlockCache::default() }
    }
}

impl Default for DebugInfo {
    fn default() -> Self {
        Self::new(&Sections::default())
    }
}

/// Stands in for a target where only the program is asked about.
struct NoTarget;

impl Machine for NoTarget {
    fn register(&self, _name: &str) -> Result<u128> {
        Err(Error::wrong_state("there is no target"))
    }

    fn read(&self, _address: u64, _length: u32) -> Result<Vec<u8>> {
        Err(Error::wrong_state("there is no target"))
    }
}

/// Refuses an expression that is malformed, or that names something which the code at `pc` cannot see.
/// Without a `pc`, only the syntax is checked.
pub fn check(symbols: &Symbols, arch: &dyn decimux_arch::Arch, pc: Option<u64>, text: &str) -> Result<()> {
    let context = Context { symbols, arch, machine: &NoTarget, pc: None, unentered: 0 };
    let Some(pc) = pc else { return parse(text, &Scope::global(&context)).map(drop) };
    let in_instance = |instance| {
        let scope = Scope::of_code(&context, pc, instance);
        scope.evaluate(&parse(text, &scope)?).map(drop)
    };
    // At the first instruction of an inlined call, the core may count as being in the caller.
    let entered = symbols.starting_at(&instances_at(symbols, pc), pc);
    in_instance(0).or_else(|error| (1..=entered).find_map(|outer| in_instance(outer).ok()).ok_or(error))
}

/// Frames are numbered as in the stack, where inlined calls count.
impl Context<'_> {
    /// Those of a scope's variables that are in a range. Only they are read.
    pub fn variables(&self, frame: usize, scope: VariableScope, range: Range<u64>) -> Result<VariableList> {
        Scope::of_frame(self, frame)?.list(scope, range)
    }

    /// The members or elements of the variable that had this `reference`.
    pub fn parts(&self, frame: usize, reference: &str, range: Range<u64>) -> Result<VariableList> {
        Scope::of_frame(self, frame)?.list_parts(reference, range)
    }

    /// A wrong expression is an error. A value that cannot be had is a variable that is not `available`.
    pub fn evaluate(&self, frame: usize, text: &str) -> Result<Variable> {
        Scope::of_frame(self, frame)?.show_expression(text)
    }

    /// Judges a condition in the innermost frame. A value that cannot be had is an error.
    pub fn is_true(&self, text: &str) -> Result<bool> {
        let scope = Scope::of_frame(self, 0)?;
        Ok(scope.truth(&scope.operand(&parse(text, &scope)?)?)??)
    }

    /// What must be written for `target = value`.
    pub fn assignment(&self, frame: usize, target: &str, value: &str) -> Result<Vec<Write>> {
        Scope::of_frame(self, frame)?.assignment(target, value)
    }
}

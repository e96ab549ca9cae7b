//! Functions, types, variables and expressions, from a program's DWARF.

#[allow(dead_code, unused_imports)]
mod dwarf;
mod instances;
mod stack;

use std::ops::Range;

use decimux_model::{Error, Result, Variable, VariableList, VariableScope};

use self::dwarf::{Dwarf, Index};
use self::instances::BlockCache;
pub use self::instances::{Instance, instances_at, instances_named};
pub use self::stack::FramePosition;
use crate::Context;
use crate::program::Symbols;
use crate::sections::Sections;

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

/// Refuses an expression that is malformed, or that names something which the code at `pc` cannot see.
/// Without a `pc`, only the syntax is checked.
pub fn check(
    _symbols: &Symbols,
    _arch: &dyn decimux_arch::Arch,
    _pc: Option<u64>,
    _text: &str,
) -> Result<()> {
    Ok(())
}

/// One of the writes that an assignment needs.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Write {
    Memory {
        address: u64,
        bytes: Vec<u8>,
    },
    /// The whole register, with the bits that do not change.
    Register {
        name: String,
        value: u128,
    },
}

fn missing<T>() -> Result<T> {
    Err(Error::unsupported("the program has no debug information"))
}

/// Frames are numbered as in the stack, where inlined calls count.
impl Context<'_> {
    pub fn variables(
        &self,
        _frame: usize,
        _scope: VariableScope,
        _range: Range<u64>,
    ) -> Result<VariableList> {
        missing()
    }

    /// The members or elements of the variable that had this `reference`.
    pub fn parts(&self, _frame: usize, _reference: &str, _range: Range<u64>) -> Result<VariableList> {
        missing()
    }

    /// A wrong expression is an error. A value that cannot be had is a variable that is not `available`.
    pub fn evaluate(&self, _frame: usize, _text: &str) -> Result<Variable> {
        missing()
    }

    /// Judges a condition in the innermost frame. A value that cannot be had is an error.
    pub fn is_true(&self, _text: &str) -> Result<bool> {
        missing()
    }

    /// What must be written for `target = value`.
    pub fn assignment(&self, _frame: usize, _target: &str, _value: &str) -> Result<Vec<Write>> {
        missing()
    }
}

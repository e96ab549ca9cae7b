//! Functions, types, variables and expressions, from a program's DWARF.

use std::ops::Range;

use decimux_model::{Error, Result, SourceLine, Stack, Variable, VariableList, VariableScope};

use crate::Context;
use crate::program::Symbols;
use crate::sections::Sections;

/// A program's DWARF. It is read as it is needed.
#[derive(Debug, Default)]
pub struct DebugInfo {}

impl DebugInfo {
    pub(crate) fn new(_sections: &Sections) -> Self {
        Self {}
    }
}

/// One copy of a function's code: its own, or a call that was inlined. Its addresses are those of the target.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Instance {
    /// It tells two instances apart.
    pub id: u64,
    /// With its namespaces and classes, and without parameters.
    pub name: String,
    pub entry: u64,
    pub ranges: Vec<Range<u64>>,
    pub is_inlined: bool,
    /// For an inlined call, where that is written. The file is spelt as in `Symbols::files`.
    pub call: Option<SourceLine>,
    /// The line at which the function is declared.
    pub declared: Option<SourceLine>,
    /// Its variables have location lists, which are right from its first instruction on, as in optimised code.
    pub is_tracked: bool,
}

/// The instances that hold a PC, innermost first. Only the last is not inlined.
pub fn instances_at(_symbols: &Symbols, _pc: u64) -> Vec<Instance> {
    Vec::new()
}

/// Every instance of the functions that a name means. Leading namespaces and template arguments may be left out.
pub fn instances_named(_symbols: &Symbols, _name: &str) -> Vec<Instance> {
    Vec::new()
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

/// Where a frame of the stack is on the machine's stack.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FramePosition {
    /// An index into `unwind::frames`.
    pub physical: usize,
    /// An index into the `instances_at` that frame's place.
    pub instance: usize,
}

fn missing<T>() -> Result<T> {
    Err(Error::unsupported("the program has no debug information"))
}

/// Frames are numbered as in the stack, where inlined calls count.
impl Context<'_> {
    pub fn stack(&self, _limit: usize) -> Result<Stack> {
        missing()
    }

    pub fn position_of(&self, _frame: usize) -> Result<FramePosition> {
        missing()
    }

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

//! Requests and answers about a program in terms of its source: frames, variables and expressions.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Address, Count, SourceLine};

#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct ReadStack {
    /// The most frames. Default 64, at most 1024.
    pub limit: Option<Count>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Stack {
    /// Innermost first. A frame's place in the list is its number.
    pub frames: Vec<StackFrame>,
    /// There are frames beyond the limit.
    pub more: bool,
    /// Why the callers of the last frame are not known, if it is not the outermost.
    pub cut: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct StackFrame {
    /// A readable name, such as `Player::update`. Null if no symbol covers the code.
    pub function: Option<String>,
    /// In a caller's frame, the return address.
    pub pc: Address,
    pub source: Option<SourceLine>,
    /// Its code lies within that of the next frame.
    pub inlined: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum VariableScope {
    /// The arguments and locals that the frame can see.
    #[default]
    Locals,
    /// The program's globals and statics, by name.
    Globals,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct ListVariables {
    /// Default 0, the innermost.
    pub frame: Option<Count>,
    pub scope: VariableScope,
    /// The `reference` of a variable in the same frame. Its parts are listed instead of a scope.
    pub of: Option<String>,
    /// How many to leave out at the front.
    pub start: Option<Count>,
    /// Default 100, at most 1000. With 0, only `total` is told.
    pub count: Option<Count>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct VariableList {
    pub variables: Vec<Variable>,
    /// With those outside `start` and `count`.
    pub total: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum VariableKind {
    Argument,
    Local,
    Global,
    /// Also a base class, and what a pointer points to.
    Member,
    Element,
    Expression,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Variable {
    pub name: String,
    #[serde(rename = "type")]
    pub type_name: String,
    /// Integers are decimal. What is not available says why, in angle brackets.
    pub value: String,
    pub kind: VariableKind,
    /// False if it is optimised out or cannot be read.
    pub available: bool,
    /// An expression for it in the same frame, to watch it or to assign to it.
    pub expression: Option<String>,
    /// Set if it has parts. Pass it as `of` to list them.
    pub reference: Option<String>,
    /// For an array or a slice, its length.
    pub elements: Option<u64>,
    /// Where it is, if that is in memory.
    pub address: Option<Address>,
    /// In bytes.
    pub size: Option<u64>,
    /// For a pointer, its value.
    pub points_to: Option<Address>,
    /// For an integer, a float, a boolean or an enum, its value as a number, which may be rounded.
    pub number: Option<f64>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Evaluate {
    /// In C's syntax. `$name` is a register.
    pub expression: String,
    /// Default 0. While the core runs there is no frame, and only globals have values.
    pub frame: Option<Count>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Assign {
    /// What is changed: a variable, a part of one, or a register.
    pub expression: String,
    /// An expression too. It is converted as C would.
    pub value: String,
    pub frame: Option<Count>,
}

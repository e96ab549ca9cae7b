//! Requests and answers about breakpoints and watchpoints.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Address, Count, Location, SourceLine};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum BreakpointKind {
    #[default]
    Execute,
    Read,
    Write,
    Access,
}

impl BreakpointKind {
    pub fn is_watchpoint(self) -> bool {
        matches!(self, Self::Read | Self::Write | Self::Access)
    }
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct AddBreakpoint {
    /// A function or `file.c:line` stands for every copy of that code, and is resolved again at each load.
    pub address: Location,
    #[serde(default)]
    pub kind: BreakpointKind,
    /// Bytes to watch. Default 4.
    pub length: Option<Count>,
    /// Stop on every `count`th pass. Default 1.
    pub count: Option<Count>,
    /// Use the CPU's debug registers, which change no code and so also work in ROM.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub hardware: bool,
    /// Which addresses a watchpoint covers. Default: `length` bytes from `address`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub compare: Option<Comparison>,
    /// For `compare = mask`, the bits that must equal those of `address`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub mask: Option<Address>,
    /// An expression. A pass counts only if it is true. If it cannot be evaluated, the core stops and says why.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub condition: Option<String>,
    /// Text with `{expression}` in it. It becomes a `log` event, and the core goes on.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub log: Option<String>,
    /// Passes to let go by before `count` starts.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub skip: Option<Count>,
    /// Switch it off once it has fired.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub once: bool,
}

/// What is left out stays as it is.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct ChangeBreakpoint {
    pub id: Count,
    pub enabled: Option<bool>,
    /// An empty text removes it.
    pub condition: Option<String>,
    /// An empty text removes it.
    pub log: Option<String>,
}

impl AddBreakpoint {
    /// An ordinary breakpoint that stops at every pass.
    pub fn at(address: Location) -> Self {
        Self {
            address,
            kind: BreakpointKind::Execute,
            length: None,
            count: None,
            hardware: false,
            compare: None,
            mask: None,
            condition: None,
            log: None,
            skip: None,
            once: false,
        }
    }
}

/// How a watchpoint compares the address of an access with its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Comparison {
    Above,
    AtOrAbove,
    Below,
    AtOrBelow,
    /// Anywhere but in the `length` bytes.
    Outside,
    Mask,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct RemoveBreakpoint {
    pub id: Count,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct ListBreakpoints {}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Breakpoint {
    pub id: u64,
    pub address: Address,
    pub kind: BreakpointKind,
    pub length: u32,
    pub count: u32,
    /// Passes until it stops the core, as of the last stop.
    pub remaining: u32,
    pub hits: u64,
    pub user: String,
    /// It belongs to a debugger's connection and goes with it.
    pub debugger: bool,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub hardware: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub compare: Option<Comparison>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub mask: Option<Address>,
    pub symbol: Option<String>,
    pub source: Option<SourceLine>,
    /// The name or line by which it was set.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub place: Option<String>,
    /// Where it is beside `address`, if its code has several copies.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub copies: Vec<Address>,
    /// Why its place cannot be found in the present program. It cannot fire until a load brings that back.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub lost: Option<String>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub disabled: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub condition: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub log: Option<String>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub once: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct BreakpointList {
    pub breakpoints: Vec<Breakpoint>,
}

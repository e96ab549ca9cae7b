//! Stops that are stored, so that they can be looked at after the target has moved on.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Count, StackFrame, Stop, Timestamp, Value as Bits, Variable};

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct ListStops {}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct StopList {
    /// Newest first.
    pub stops: Vec<StopSummary>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct StopSummary {
    pub id: u64,
    pub time: Timestamp,
    pub core: String,
    /// The name of the core's program at that time.
    pub program: Option<String>,
    /// Who had set the core going.
    pub user: Option<String>,
    #[serde(flatten)]
    pub stop: Stop,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct ReadStop {
    pub id: Count,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct KeptStop {
    #[serde(flatten)]
    pub summary: StopSummary,
    /// Innermost first.
    pub frames: Vec<KeptFrame>,
    /// Why there are no more frames, if the last is not the outermost.
    pub cut: Option<String>,
    /// The general bank.
    pub registers: BTreeMap<String, Bits>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct KeptFrame {
    #[serde(flatten)]
    pub frame: StackFrame,
    /// Its arguments and locals. None has a `reference`.
    pub variables: Vec<Variable>,
    /// The lines around its own, if the source file had been supplied.
    pub excerpt: Option<Excerpt>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Excerpt {
    pub first_line: u32,
    pub lines: Vec<String>,
}

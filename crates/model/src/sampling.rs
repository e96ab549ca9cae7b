//! Requests and answers about looking at a program while it runs: samples, profiles and searches.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Address, Count, Location, Variable};

/// What a look has cost the program.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Cost {
    /// The core was running. If not, it has cost nothing.
    pub running: bool,
    /// At most this often was the core halted and resumed.
    pub interruptions: u32,
    /// The time spent on the link. The program was held up for at most this long.
    pub busy_ms: f64,
    /// The bytes of memory that were read.
    pub bytes: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct TakeSample {
    /// At most 16. While the core runs, they can name only globals.
    pub expressions: Vec<String>,
    /// Halt a running core for the reads, as some targets need. That is control.
    #[serde(default)]
    pub interrupt: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Sample {
    /// One for each expression. One that is wrong is not `available`, and its value says why.
    pub values: Vec<Variable>,
    pub cost: Cost,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct TakeProfile {
    /// Default 100, at most 10000.
    pub samples: Option<Count>,
    /// How long the program runs between two samples, on average. Default 20.
    pub interval_ms: Option<Count>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Profile {
    /// Fewer than were asked for if the core stopped, or was mostly held up by conditions.
    pub samples: u32,
    /// The busiest first.
    pub functions: Vec<FunctionShare>,
    pub elapsed_ms: f64,
    pub cost: Cost,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct FunctionShare {
    /// Null for the code that no symbol covers.
    pub function: Option<String>,
    /// Its most frequent PC.
    pub pc: Address,
    pub samples: u32,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct SearchMemory {
    pub address: Location,
    /// The range may hold no I/O registers.
    pub length: Count,
    /// Bytes in hex and in memory order, where `??` is any byte. Give this or `text`.
    pub bytes: Option<String>,
    /// It is searched for in the console's encoding.
    pub text: Option<String>,
    /// The most matches. Default 100, at most 1000.
    pub limit: Option<Count>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct SearchResult {
    pub matches: Vec<Match>,
    /// Set if it ended at its limit of matches or of time. Search again from here for the rest.
    pub next: Option<Address>,
    pub cost: Cost,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Match {
    pub address: Address,
    pub symbol: Option<String>,
}

//! What happened, as everyone is told.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{
    Address, Breakpoint, Client, Count, Data, LinkState, LockStatus, ProgramStatus, RunState, Stop,
    Timestamp, Waiter,
};

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Event {
    /// Rises with every event of this server, also across restarts.
    pub seq: u64,
    pub time: Timestamp,
    /// Null for a `gap`.
    pub target: Option<String>,
    /// Who caused it, where someone did.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub user: Option<String>,
    #[serde(flatten)]
    pub kind: EventKind,
}

impl EventKind {
    /// Its `type`.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Stopped { .. } => "stopped",
            Self::Resumed { .. } => "resumed",
            Self::State { .. } => "state",
            Self::Reset => "reset",
            Self::Console { .. } => "console",
            Self::Lock { .. } => "lock",
            Self::Link { .. } => "link",
            Self::Clients { .. } => "clients",
            Self::Breakpoints { .. } => "breakpoints",
            Self::MemoryWritten { .. } => "memory_written",
            Self::RegistersWritten { .. } => "registers_written",
            Self::Loading { .. } => "loading",
            Self::Program { .. } => "program",
            Self::Log { .. } => "log",
            Self::Xgkick { .. } => "xgkick",
            Self::Command { .. } => "command",
            Self::Target { .. } => "target",
            Self::Gap { .. } => "gap",
        }
    }
}

impl Event {
    /// Whether a client that wants these targets and not these types should get it.
    pub fn is_wanted(&self, target: impl Fn(&str) -> bool, exclude: &[String]) -> bool {
        self.target
            .as_deref()
            .is_none_or(|name| target(name) && !exclude.iter().any(|kind| kind == self.kind.name()))
    }

    /// Stands for the events after `after` up to `seq`.
    pub fn gap(after: u64, seq: u64) -> Self {
        Self { seq, time: Timestamp::now(), target: None, user: None, kind: EventKind::Gap { after } }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum TargetAction {
    Added,
    Changed,
    Removed,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(tag = "type", rename_all = "snake_case")]
pub enum EventKind {
    Stopped {
        core: String,
        #[serde(flatten)]
        stop: Stop,
    },
    Resumed {
        core: String,
    },
    /// A core's state was lost, or was learnt without a stop or a resume.
    State {
        core: String,
        state: RunState,
    },
    Reset,
    Console {
        channel: String,
        /// A character that is split between two events is whole in the second.
        text: String,
        data: Data,
    },
    Lock {
        action: LockAction,
        /// The lock and its queue as they stand now.
        lock: Option<LockStatus>,
        queue: Vec<Waiter>,
    },
    Link {
        state: LinkState,
        error: Option<String>,
    },
    Clients {
        clients: Vec<Client>,
    },
    /// The core's whole table, after a change.
    Breakpoints {
        core: String,
        breakpoints: Vec<Breakpoint>,
    },
    /// These bytes were written or, if the write failed on its way, may have been.
    MemoryWritten {
        core: String,
        address: Address,
        length: u32,
    },
    RegistersWritten {
        core: String,
        names: Vec<String>,
    },
    /// Progress of a load, in bytes. One that ends early has an `error`.
    Loading {
        core: String,
        name: String,
        done: u64,
        total: u64,
        error: Option<String>,
    },
    /// The core has a new program, new symbols or a new source file.
    Program {
        core: String,
        program: ProgramStatus,
    },
    /// A breakpoint with a `log` text has been passed.
    Log {
        core: String,
        breakpoint: u64,
        text: String,
    },
    /// The GIF data of one traced XGKICK.
    Xgkick {
        offset: u32,
        flags: u32,
        data: Data,
    },
    /// A command from the config has ended: `power on`, `power off`, `power cycle` or `on_release`.
    Command {
        name: String,
        error: Option<String>,
    },
    /// A target has come or gone, or its settings, cores or maintenance have changed.
    Target {
        action: TargetAction,
    },
    /// Events between `after` and this one are lost. Read the state again.
    Gap {
        after: u64,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum LockAction {
    Acquired,
    Renewed,
    Shared,
    Released,
    Expired,
    Broken,
    Queued,
    LeftQueue,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct ListEvents {
    /// Only events with a greater `seq`. Default: all that are kept.
    pub after: Option<u64>,
    pub target: Option<String>,
    /// Only the newest this many of those in memory.
    pub last: Option<Count>,
    /// Types to leave out, such as `console`.
    pub exclude: Vec<String>,
    /// Default 10000.
    pub limit: Option<Count>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct EventList {
    pub events: Vec<Event>,
    /// Pass this as `after` to go on from here.
    pub seq: u64,
    /// The list ends at its limit, in events or in bytes. Ask again after `seq` for the rest.
    #[serde(default)]
    pub more: bool,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Subscribe {
    /// Default: every target. Naming a target also lists the user among its clients.
    pub targets: Option<Vec<String>>,
    /// Types to leave out, such as `console`. A `gap` always comes.
    pub exclude: Vec<String>,
    /// Replay the events after this `seq` first. Default: new events only.
    pub after: Option<u64>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Subscribed {
    /// Events after this one follow.
    pub seq: u64,
}

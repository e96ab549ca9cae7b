//! Shares one target among many clients: locks, the order of requests, run control and events.
//!
//! A front calls [`Target::call`]. The command runs in the caller's task, passes the `gate`, and
//! hands the channel's [`Worker`] one short job at a time. The worker owns the [`driver::Driver`],
//! and leaves every decision to `control`, which does no I/O. Nothing here names a protocol or a CPU.
//!
//! This crate is internal to decimux, and its interface may change in any release.

mod commands;
mod control;
pub mod driver;
pub mod events;
mod extensions;
mod gate;
mod hooks;
mod inquiry;
mod keeper;
mod locking;
mod metrics;
mod order;
mod session;
mod storage;
mod supervision;
mod target;
#[cfg(test)]
mod tests;
mod waitlist;
mod worker;

pub use commands::Call;
pub use control::breakpoints::Passes;
pub use control::queue::Standard;
pub use extensions::Extensions;
pub use gate::{Access, Need, Pass};
pub use hooks::Hooks;
pub use locking::{Applicant, Terms};
pub use metrics::Metrics;
pub use order::{Order, Turn};
pub use session::{Notice, Notices, Presence, Session, SessionInfo};
pub use storage::{Storage, StoredConsole, Upload};
pub use supervision::keep_running;
pub use target::{CARRIED_KEYS, ChannelSetup, Controllers, CoreInfo, Options, Setup, Target, carry_over};
pub use waitlist::Waitlist;
pub use worker::{Purpose, Worker, link_failure, may_have_happened};

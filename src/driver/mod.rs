//! One driver per protocol: it carries out commands and reports what happened.
//!
//! The target task calls one method at a time and never cancels any but `wait`. It has checked the
//! lock, the capability, and that ranges do not wrap. `link_down` makes it drop the driver and
//! reopen the link. After any other error the driver must be fit for the next call: if a reply
//! was missed, it resynchronises before it sends again, and it never repeats a write.

mod core;
pub mod deci2;
mod gdb;
mod p2db;
mod pcsx;
mod psn00b;
mod rdp;
#[cfg(test)]
mod testing;

use std::sync::Arc;

use async_trait::async_trait;
use bytes::Bytes;

pub use self::core::{CoreId, CoreSpec, Loading};
use crate::hostfs::HostRoot;
use crate::link::Link;
use crate::model::{BreakpointKind, Command, Error, Register, Reply, Reset, Result, Settings, Space, Stop};
use crate::program::Image;

type Configure = fn(&mut dyn Settings) -> Arc<dyn Protocol>;

/// Every value of a target's `protocol` key, with the function that reads its other keys.
pub const PROTOCOLS: &[(&str, Configure)] = &[
    ("deci2", deci2::configure),
    ("psn00b", psn00b::configure),
    ("pcsx", pcsx::configure),
    ("rdp", rdp::configure),
    ("p2db", p2db::configure),
    ("gdb", gdb::configure),
];

/// A protocol with one target's settings.
pub trait Protocol: Send + Sync {
    /// For a serial link that names none.
    fn default_baud(&self) -> u32;

    /// Whether DECI2 clients' packets can pass to the target as they are.
    fn speaks_deci2(&self) -> bool {
        false
    }

    /// The cores as far as they are known before the target has answered.
    fn cores(&self) -> Vec<CoreSpec>;

    /// A driver for one opening of the link.
    fn driver(&self, link: Link, context: Context) -> Box<dyn Driver>;
}

#[derive(Clone)]
pub struct Context {
    pub reports: Arc<dyn Reports>,
    /// The folder that the target may use, if one is configured.
    pub host_root: Option<Arc<HostRoot>>,
}

/// Where a driver says what happened. No call blocks.
pub trait Reports: Send + Sync {
    fn report(&self, report: Report);

    /// Console output. A target with one terminal calls it [`MAIN_CONSOLE`].
    fn console(&self, channel: &str, bytes: Bytes);

    /// The DECI2 clients, for a driver that passes their packets.
    fn switchboard(self: Arc<Self>) -> Arc<dyn deci2::Switchboard>;
}

pub use crate::model::MAIN_CONSOLE;

#[derive(Clone, Debug, PartialEq)]
pub enum Report {
    /// Once for each stop, whatever caused it. The host reads the PC if the stop has none.
    Stopped(CoreId, Stop),
    /// The core was found running. Not needed after `resume`.
    Running(CoreId),
    /// Nothing is known of the core any more.
    Unknown(CoreId),
    /// The target was reset, by us or not, and has lost its breakpoints. Report the cores next.
    Reset,
    /// The breakpoints are gone without a reset, and the host should set them again.
    BreakpointsLost,
    /// Why the target does not answer although the link is open, or `None` once it does again.
    Trouble(Option<String>),
}

/// A range of memory of at least one byte.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Span {
    pub space: Space,
    pub address: u32,
    pub length: u32,
    /// Bytes in each access, a power of two that divides address and length; or the driver's choice.
    pub width: Option<u32>,
}

impl Span {
    pub fn main(address: u32, length: u32) -> Self {
        Self { space: Space::Main, address, length, width: None }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Move {
    Continue,
    Step(u32),
    Next(u32),
    Launch(Launch),
}

/// How a loaded program starts.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Launch {
    pub entry: u32,
    pub gp: Option<u32>,
    pub sp: Option<u32>,
    /// From `argv[0]` on.
    pub arguments: Vec<Bytes>,
}

/// One entry of the merged breakpoint table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Point {
    pub address: u32,
    pub kind: BreakpointKind,
    pub length: u32,
    /// Stop on this pass; `None` for every pass. Only set where the core `counts_passes`.
    pub passes: Option<u32>,
}

/// How far a load through a boot loader has come, in the image's bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Boot {
    Sent(u64),
    Done,
}

#[async_trait]
pub trait Driver: Send {
    /// Greets the target and reports the state of each core. Any error closes the link.
    async fn attach(&mut self) -> Result<()>;

    /// The same cores as the protocol's, with what the target has said of itself.
    fn cores(&self) -> Vec<CoreSpec>;

    /// Returns when `service` has work: input has come, or a poll is due. Cancel-safe.
    async fn wait(&mut self) -> Result<()>;

    /// Handles input, and polls if that is due. Also called between requests when they keep coming.
    async fn service(&mut self) -> Result<()>;

    /// Leaves the monitor in good order before the link is closed on purpose.
    async fn detach(&mut self) {}

    /// The bytes of memory to move in one call, so that it takes about 50 ms.
    fn piece(&self) -> u32;

    /// Refuses a whole transfer before its first piece moves. No I/O.
    fn check_span(&self, _core: CoreId, _span: Span, _write: bool) -> Result<()> {
        Ok(())
    }

    /// Exactly `span.length` bytes, without any break instruction that the monitor planted.
    async fn read_memory(&mut self, core: CoreId, span: Span) -> Result<Bytes>;

    async fn write_memory(&mut self, _core: CoreId, _span: Span, _data: Bytes) -> Result<()> {
        Err(lacking())
    }

    /// The main-memory address of the instruction at this value of the PC.
    fn code_address(&self, _core: CoreId, pc: u32) -> Result<u32> {
        Ok(pc)
    }

    /// One value for each register. Where that needs a stopped core: `wrong_state`.
    async fn read_registers(&mut self, core: CoreId, registers: &[Register]) -> Result<Vec<u128>>;

    async fn write_registers(&mut self, _core: CoreId, _values: &[(Register, u128)]) -> Result<()> {
        Err(lacking())
    }

    /// Fills in what it takes another request to learn of a reported stop.
    async fn explain_stop(&mut self, _core: CoreId, _stop: &mut Stop) -> Result<()> {
        Ok(())
    }

    /// Returns once the stop is reported. On a core whose stop is already reported it does nothing.
    async fn halt(&mut self, _core: CoreId) -> Result<()> {
        Err(lacking())
    }

    /// Sets a stopped core going. Its stop is reported, from this call or a later one.
    async fn resume(&mut self, core: CoreId, how: Move) -> Result<()>;

    /// Refuses a breakpoint that could not fire. The host has ruled out delay slots and bad alignment.
    async fn check_breakpoint(&mut self, _core: CoreId, _point: Point) -> Result<()> {
        Ok(())
    }

    /// Makes these the core's only breakpoints. If that cannot be done while it runs: `wrong_state`.
    async fn set_breakpoints(&mut self, core: CoreId, points: &[Point]) -> Result<()>;

    /// Address and passes still to go, for the counted points that were last set. 0 once it has fired.
    async fn passes_left(&mut self, _core: CoreId) -> Result<Vec<(u32, u32)>> {
        Ok(Vec::new())
    }

    /// Resets the target and reports that.
    async fn reset(&mut self, _reset: &Reset) -> Result<()> {
        Err(lacking())
    }

    /// Sets the registers of a stopped core for a program that has just been written.
    async fn prepare(&mut self, _core: CoreId, _launch: &Launch) -> Result<()> {
        Err(lacking())
    }

    /// Does the next 50 ms or so of a load. With `first`, it starts over; the host may never finish.
    async fn boot(&mut self, _image: &Image, _first: bool) -> Result<Boot> {
        Err(lacking())
    }

    async fn write_console(&mut self, _channel: Option<&str>, _bytes: Bytes) -> Result<()> {
        Err(lacking())
    }

    /// A command that only this protocol has, such as `SaveState`. Locations in it are addresses.
    async fn special(&mut self, _core: CoreId, _command: Command) -> Result<Reply> {
        Err(lacking())
    }

    /// For a target that speaks DECI2 itself.
    fn passthrough(&mut self) -> Option<&mut dyn deci2::Passthrough> {
        None
    }
}

fn lacking() -> Error {
    Error::unsupported("this target's protocol has no such request")
}

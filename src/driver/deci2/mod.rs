//! PS2 devkits (through their manager) and bare DECI2 targets.

mod connection;
mod control;
mod cores;
mod exchange;
mod files;
mod gs;
mod host_files;
mod kernel;
mod memory;
mod nodes;
mod registers;
mod relay;

use std::sync::Arc;

use async_trait::async_trait;
use bytes::Bytes;
use parking_lot::Mutex;
use tokio::sync::Notify;

pub use gs::GsRead;
pub use memory::span_of;

use super::{Context, CoreSpec, Driver, Protocol};
use crate::link::Link;
use crate::model::{Error, Result, SessionId, Settings};
use crate::wire::deci2::{self as wire, Packet, dcmp::Boot};

/// Above every stock tool, so that none of them can take a protocol from under the lock holder.
const DEFAULT_PRIORITY: u8 = 0xf8;

/// What DECI2 clients send or do that needs no turn on the wire.
pub enum Post {
    Packet(SessionId, Packet),
    /// A client has opened these protocols.
    Registered(Vec<u16>),
    Left(SessionId),
}

/// The DECI2 clients, as the driver sees them. No call blocks.
pub trait Switchboard: Send + Sync {
    /// Notified when `take_post` has something.
    fn posted(&self) -> &Notify;

    fn take_post(&self) -> Option<Post>;

    /// False if the client has gone.
    fn deliver(&self, session: SessionId, packet: Packet) -> bool;

    fn broadcast(&self, packet: Packet);

    /// The client with the highest priority for a protocol.
    fn owner(&self, protocol: u16) -> Option<SessionId>;

    /// The client that should serve a new host file request.
    fn file_server(&self, protocol: u16) -> Option<SessionId>;

    /// The GIF data of one XGKICK.
    fn traced(&self, offset: u32, flags: u32, data: Bytes);
}

#[async_trait]
pub trait Passthrough: Send {
    /// Sends a DBGP request unchanged. Returns its reply, or all of them for an image.
    async fn exchange(&mut self, request: &Packet, from: Option<SessionId>) -> Result<Vec<Packet>>;
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Peer {
    Manager,
    Bare,
}

#[derive(Clone)]
struct Deci2 {
    peer: Peer,
    priority: u8,
    /// Registered with a manager besides the standard ones, since the list cannot grow later.
    extra_protocols: Vec<u16>,
    /// A bare target is told these on each connect, also when a reset closes the link.
    boot: Arc<Mutex<Boot>>,
}

pub fn configure(settings: &mut dyn Settings) -> Arc<dyn Protocol> {
    Arc::new(Deci2 {
        peer: match settings.choice("peer", &["manager", "target"]) {
            Some("target") => Peer::Bare,
            _ => Peer::Manager,
        },
        priority: settings.number("priority", 1..=255).map_or(DEFAULT_PRIORITY, |priority| priority as u8),
        extra_protocols: settings
            .numbers("extra_protocols", 2..=0xefff)
            .into_iter()
            .map(|number| number as u16)
            .collect(),
        boot: Arc::default(),
    })
}

impl Protocol for Deci2 {
    fn default_baud(&self) -> u32 {
        115_200
    }

    fn speaks_deci2(&self) -> bool {
        true
    }

    fn cores(&self) -> Vec<CoreSpec> {
        cores::describe([None, None])
    }

    fn driver(&self, link: Link, context: Context) -> Box<dyn Driver> {
        Box::new(connection::Connection::new(self.clone(), link, context))
    }
}

fn unsendable(error: wire::Error) -> Error {
    Error::too_large(error.to_string())
}

fn malformed(what: impl std::fmt::Display) -> Error {
    Error::target_error(format!("the target's reply makes no sense: {what}"))
}

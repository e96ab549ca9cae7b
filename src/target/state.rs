//! A target's bookkeeping, and the events that its changes cause.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use bytes::Bytes;

use super::Setup;
use super::breakpoints::BreakpointTable;
use super::commands::KnownProgram;
use super::console::Console;
use super::gate::Job;
use super::lock::LockTable;
use super::plants::Plants;
use super::scheduler::Scheduler;
use super::session::{Notice, Peer};
use super::switchboard::Posts;
use crate::driver::{CoreId, CoreSpec, Launch, Report};
use crate::model::{
    Address, AuditEntry, Breakpoint, Capability, Client, CoreStatus, Data, Error, EventKind, LinkState,
    LinkStatus, LockAction, Place, Result, RunState, SessionId, Stop, TargetStatus,
};
use crate::store::Store;

/// The piece until a driver has said what suits its link.
const FIRST_PIECE: u32 = 512;

pub struct Core {
    pub spec: Arc<CoreSpec>,
    pub state: RunState,
    pub stop: Option<Stop>,
    pub program: Option<KnownProgram>,
    /// A program was loaded and not started, and only the monitor's own way of starting it will do.
    pub pending_launch: Option<Launch>,
}

impl Core {
    pub fn place(&self, address: u32) -> Place {
        let symbols = self.program.as_ref().map(|program| &program.symbols);
        Place {
            address: Address(address),
            symbol: symbols.and_then(|symbols| symbols.describe(address)),
            source: symbols.and_then(|symbols| symbols.line_at(address)),
        }
    }
}

pub struct State {
    pub name: Arc<str>,
    pub store: Arc<Store>,
    /// What the store was last given.
    pub saved: BTreeMap<&'static str, Option<Bytes>>,
    /// Another target may have its name now, so it must write nothing more.
    pub is_closed: bool,
    pub link: LinkStatus,
    /// This server's name in its farm.
    pub node: Option<String>,
    /// Another node claims this target's name.
    pub dispute: Option<String>,
    pub piece: u32,
    pub lock: LockTable,
    pub scheduler: Scheduler<Job>,
    pub cores: Vec<Core>,
    pub breakpoints: BreakpointTable,
    pub plants: Plants,
    /// The target may hold breakpoints or planted words that nobody owns any more.
    pub untidy: bool,
    pub peers: BTreeMap<SessionId, Peer>,
    /// Who last had a control request admitted.
    pub last_controller: Option<Arc<str>>,
    pub console: Console,
    /// From the driver, for the worker.
    pub reports: VecDeque<Report>,
    pub posts: Posts,
}

impl State {
    pub fn new(setup: &Setup, store: Arc<Store>) -> Self {
        let core = |spec| Core {
            spec: Arc::new(spec),
            state: RunState::Unknown,
            stop: None,
            program: None,
            pending_launch: None,
        };
        Self {
            name: setup.name.clone(),
            store,
            saved: BTreeMap::new(),
            is_closed: false,
            link: LinkStatus { state: LinkState::Connecting, error: None },
            node: None,
            dispute: None,
            piece: FIRST_PIECE,
            lock: LockTable::new(setup.name.clone(), setup.lock_mode),
            scheduler: Scheduler::default(),
            cores: setup.protocol.cores().into_iter().map(core).collect(),
            breakpoints: BreakpointTable::default(),
            plants: Plants::default(),
            untidy: false,
            peers: BTreeMap::new(),
            last_controller: None,
            console: Console::new(setup.console_encoding),
            reports: VecDeque::new(),
            posts: Posts::default(),
        }
    }

    pub fn status(&self, setup: &Setup) -> TargetStatus {
        let core_status = |core: &Core| CoreStatus {
            name: core.spec.name.clone(),
            arch: core.spec.arch.name().to_owned(),
            big_endian: core.spec.arch.big_endian(),
            state: core.spec.runs_with.map_or(core.state, |leader| self.cores[leader].state),
            stop: core.stop.clone(),
            capabilities: Capability::ALL
                .iter()
                .copied()
                .filter(|each| !core.spec.unsupported.contains_key(each))
                .collect(),
            unsupported: core
                .spec
                .unsupported
                .iter()
                .map(|(&capability, &reason)| (capability, reason.into()))
                .collect(),
            spaces: core.spec.spaces.clone(),
            program: core.program.as_ref().map(|program| program.status.clone()),
        };
        TargetStatus {
            name: self.name.to_string(),
            protocol: setup.protocol_name.to_owned(),
            tags: setup.tags.clone(),
            link: LinkStatus { error: self.link.error.clone().or_else(|| self.dispute.clone()), ..self.link },
            lock_mode: setup.lock_mode,
            lock: self.lock.status(),
            queue: self.lock.queue(),
            clients: self.clients(),
            ports: setup.ports.clone(),
            power: setup.hooks.power_actions(),
            node: self.node.clone(),
            cores: self.cores.iter().map(core_status).collect(),
        }
    }

    /// With no name, the first core.
    pub fn core_named(&self, name: Option<&str>) -> Result<CoreId> {
        let Some(name) = name else { return Ok(0) };
        self.cores.iter().position(|core| core.spec.name == name).ok_or_else(|| {
            let names: Vec<_> = self.cores.iter().map(|core| core.spec.name.as_str()).collect();
            Error::not_found(format!("{} has no core {name:?}; it has {}", self.name, names.join(", ")))
        })
    }

    pub fn core_name(&self, core: CoreId) -> String {
        self.cores[core].spec.name.clone()
    }

    pub fn link_error(&self) -> Error {
        let cause = self.link.error.as_deref().unwrap_or("it is still being opened");
        Error::link_down(format!("the link to {} is down: {cause}. It is retried by itself", self.name))
    }

    /// One for each user and program, so that a thousand pages of one user are one line.
    pub fn clients(&self) -> Vec<Client> {
        let mut seen = std::collections::BTreeSet::new();
        let distinct =
            self.peers.values().filter(|peer| peer.announced && seen.insert((&peer.user, &peer.program)));
        distinct
            .map(|peer| Client {
                user: peer.user.to_string(),
                program: peer.program.clone(),
                since: peer.since,
            })
            .collect()
    }

    pub fn breakpoints_of(&self, core: CoreId) -> Vec<Breakpoint> {
        self.breakpoints.of(core).map(|entry| entry.show(self.cores[core].place(entry.address))).collect()
    }

    pub fn newest_seq(&self) -> u64 {
        self.store.events().newest()
    }

    pub fn publish(&self, user: Option<&str>, kind: EventKind) -> u64 {
        self.store.events().publish(&self.name, user, kind)
    }

    pub fn audit(&self, entry: AuditEntry) {
        self.store.audit(AuditEntry { target: Some(self.name.to_string()), ..entry });
    }

    /// The cores whose code this is: cogs share their memory, and so their program.
    pub fn sharing_cores(&self, core: CoreId) -> Vec<CoreId> {
        let shared = self.cores[core].spec.loading == crate::driver::Loading::ByBootLoader;
        (0..self.cores.len()).filter(|&other| shared || other == core).collect()
    }

    pub fn publish_lock(&mut self, user: &str, action: LockAction) {
        self.save_lock();
        if !matches!(action, LockAction::Renewed | LockAction::Queued | LockAction::LeftQueue) {
            self.audit(AuditEntry::new(user, format!("lock {action:?}").to_lowercase()));
        }
        self.publish(
            Some(user),
            EventKind::Lock { action, lock: self.lock.status(), queue: self.lock.queue() },
        );
    }

    pub fn publish_breakpoints(&mut self, user: Option<&str>, core: CoreId) {
        self.save_breakpoints();
        self.publish(
            user,
            EventKind::Breakpoints { core: self.core_name(core), breakpoints: self.breakpoints_of(core) },
        );
    }

    pub fn set_link(&mut self, state: LinkState, error: Option<String>) {
        let link = LinkStatus { state, error: error.clone() };
        if std::mem::replace(&mut self.link, link) != self.link {
            tracing::info!(target = &*self.name, ?state, error, "link");
            self.publish(None, EventKind::Link { state, error });
        }
    }

    pub fn tell_all(&mut self, notice: impl Fn(SessionId) -> Notice) {
        self.peers.iter_mut().for_each(|(&id, peer)| {
            peer.tell(notice(id));
        });
    }

    pub fn console_output(&mut self, channel: &str, bytes: &[u8]) {
        // A copy, or a few kept bytes would pin the link's whole read buffer.
        let bytes = Bytes::copy_from_slice(bytes);
        let (channel, text) = self.console.decode(channel, &bytes);
        let event = EventKind::Console {
            channel: channel.to_string(),
            text: text.clone(),
            data: Data(bytes.clone()),
        };
        let seq = self.publish(None, event);
        self.tell_all(|_| Notice::Console { channel: channel.clone(), bytes: bytes.clone() });
        self.console.keep(seq, channel, bytes, text);
    }
}

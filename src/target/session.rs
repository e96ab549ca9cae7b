//! Connections to one target: who is there, what each is told, and what goes when it leaves.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};

use bytes::Bytes;
use tokio::sync::mpsc;
use tokio_util::sync::CancellationToken;

use super::Target;
use super::breakpoints::Owner;
use super::plants::Planter;
use super::state::State;
use crate::driver::CoreId;
use crate::driver::deci2::Post;
use crate::model::{Caller, EventKind, LockAction, Request, Result, SessionId, Stop, Timestamp, printable};
use crate::wire::deci2::{Packet, netmp::Registration};

/// Past this backlog a debugger misses console output, and is told so.
const CONSOLE_BACKLOG: usize = 4 << 20;
/// Past this it would miss what it cannot do without, so it is disconnected.
const LONGEST_BACKLOG: usize = 8 << 20;
const NOTICE_OVERHEAD: usize = 256;
const LONGEST_PROGRAM_NAME: usize = 64;

/// What a debugger is told, in the order in which it happened.
#[derive(Clone, Debug)]
pub enum Notice {
    Console {
        channel: Arc<str>,
        bytes: Bytes,
    },
    /// Console output was dropped because this debugger did not read.
    ConsoleLost,
    /// `yours` if this debugger asked for it.
    Running {
        core: CoreId,
        yours: bool,
    },
    /// `yours` if this debugger started the run or asked for the halt.
    Stopped {
        core: CoreId,
        stop: Box<Stop>,
        yours: bool,
    },
    Reset,
    LinkLost(String),
    Packet(Packet),
}

impl Notice {
    fn weight(&self) -> usize {
        NOTICE_OVERHEAD
            + match self {
                Self::Console { bytes, .. } => bytes.len(),
                Self::Packet(packet) => packet.bytes().len(),
                _ => 0,
            }
    }
}

struct Mailbox {
    sender: mpsc::UnboundedSender<Notice>,
    /// This is what bounds the channel.
    backlog: Arc<AtomicUsize>,
    losing_console: bool,
    dismissed: CancellationToken,
}

pub struct Notices {
    receiver: mpsc::UnboundedReceiver<Notice>,
    backlog: Arc<AtomicUsize>,
}

impl Notices {
    /// `None` once the connection has been dismissed. Cancel-safe.
    pub async fn next(&mut self) -> Option<Notice> {
        self.receiver.recv().await.map(|notice| self.taken(notice))
    }

    pub fn try_next(&mut self) -> Option<Notice> {
        self.receiver.try_recv().ok().map(|notice| self.taken(notice))
    }

    fn taken(&self, notice: Notice) -> Notice {
        self.backlog.fetch_sub(notice.weight(), Ordering::Relaxed);
        notice
    }
}

pub struct Peer {
    pub user: Arc<str>,
    pub program: String,
    pub since: Timestamp,
    /// It has said who it is, and is listed among the clients.
    pub announced: bool,
    pub is_debugger: bool,
    pub may_control: bool,
    pub has_controlled: bool,
    /// `None` until a DECI2 client has connected.
    pub registrations: Option<Vec<Registration>>,
    pub label: Bytes,
    mailbox: Option<Mailbox>,
}

impl Peer {
    /// Never waits. False if the notice will not arrive.
    pub fn tell(&mut self, mut notice: Notice) -> bool {
        let Some(mailbox) = &mut self.mailbox else { return false };
        let backlog = mailbox.backlog.load(Ordering::Relaxed);
        if matches!(notice, Notice::Console { .. }) {
            let was_losing = mailbox.losing_console;
            mailbox.losing_console = backlog > if was_losing { CONSOLE_BACKLOG / 2 } else { CONSOLE_BACKLOG };
            match (was_losing, mailbox.losing_console) {
                (true, true) => return false,
                (false, true) => notice = Notice::ConsoleLost,
                _ => {}
            }
        } else if backlog > LONGEST_BACKLOG {
            self.dismiss("it has stopped reading");
            return false;
        }
        mailbox.backlog.fetch_add(notice.weight(), Ordering::Relaxed);
        mailbox.sender.send(notice).is_ok()
    }

    pub fn dismiss(&mut self, reason: &str) {
        if let Some(mailbox) = self.mailbox.take() {
            tracing::info!(user = &*self.user, program = self.program, reason, "closing a connection");
            mailbox.dismissed.cancel();
        }
    }
}

/// Lists a user among a target's clients until it is dropped.
pub struct Attendance {
    target: Arc<Target>,
    id: SessionId,
}

impl Drop for Attendance {
    fn drop(&mut self) {
        let target = &self.target;
        let state = &mut *target.state.lock();
        let Some(mut peer) = target.change_peers(state, |state| state.peers.remove(&self.id)) else { return };
        if peer.has_controlled {
            target.disown(state, |owner| owner.session == Some(self.id));
        }
        if peer.is_debugger || peer.has_controlled {
            target.release_if_deserted(state);
        }
        if let Some(registrations) = peer.registrations.take() {
            state.mark_console_seen(&registrations);
            target.tell_driver(state, Post::Left(self.id));
        }
    }
}

/// A debugger's connection. Dropping it removes its breakpoints and may end its user's lock.
pub struct Session {
    attendance: Attendance,
    caller: parking_lot::Mutex<Caller>,
    dismissed: CancellationToken,
}

impl Session {
    pub fn target(&self) -> &Arc<Target> {
        &self.attendance.target
    }

    pub fn caller(&self) -> Caller {
        self.caller.lock().clone()
    }

    pub(super) fn id(&self) -> SessionId {
        self.attendance.id
    }

    pub async fn ask<R: Request>(&self, core: CoreId, request: R) -> Result<R::Reply> {
        let spec = self.target().spec(core);
        self.target().ask(&self.caller(), Some(&spec.name), request).await
    }

    /// Completes when the front must close the connection, whatever it is doing.
    pub async fn dismissed(&self) {
        self.dismissed.cancelled().await;
    }

    /// Says who is behind a connection that was opened without a program's name.
    pub fn announce(&self, user: Arc<str>, program: &str) {
        let target = self.target();
        let state = &mut *target.state.lock();
        target.change_peers(state, |state| {
            if let Some(peer) = state.peers.get_mut(&self.id()) {
                // What it has done so far stays with the name under which it did it.
                if !peer.has_controlled {
                    peer.user = user.clone();
                    self.caller.lock().user = user;
                }
                (peer.program, peer.announced) = (program_name(program), true);
            }
        });
    }

    /// Whether another debugger that is still connected has controlled the target.
    pub fn another_debugger_drives(&self) -> bool {
        self.target().state.lock().peers.iter().any(|(&id, peer)| id != self.id() && peer.has_controlled)
    }
}

fn program_name(program: &str) -> String {
    printable(program).chars().take(LONGEST_PROGRAM_NAME).collect()
}

impl Target {
    /// Lists a watcher, such as a page, among the clients.
    pub fn attend(self: &Arc<Self>, caller: &Caller, program: &str) -> Attendance {
        self.add_peer(caller, Some(program), None)
    }

    /// Connects a debugger. Without a `program` it stays unlisted until it announces itself.
    pub fn connect(self: &Arc<Self>, caller: &Caller, program: Option<&str>) -> (Session, Notices) {
        let (sender, receiver) = mpsc::unbounded_channel();
        let (backlog, dismissed) = (Arc::<AtomicUsize>::default(), self.closing.child_token());
        let mailbox =
            Mailbox { sender, backlog: backlog.clone(), losing_console: false, dismissed: dismissed.clone() };
        let attendance = self.add_peer(caller, program, Some(mailbox));
        let caller = Caller { session: Some(attendance.id), ..caller.clone() }.into();
        (Session { attendance, caller, dismissed }, Notices { receiver, backlog })
    }

    /// Connects a terminal: it is told what a debugger is, but keeps no automatic lock alive.
    pub fn connect_terminal(self: &Arc<Self>, caller: &Caller, program: &str) -> (Session, Notices) {
        let (session, notices) = self.connect(caller, Some(program));
        self.state.lock().peers.entry(session.id()).and_modify(|peer| peer.is_debugger = false);
        (session, notices)
    }

    fn add_peer(
        self: &Arc<Self>,
        caller: &Caller,
        program: Option<&str>,
        mailbox: Option<Mailbox>,
    ) -> Attendance {
        static LAST_ID: AtomicU64 = AtomicU64::new(0);
        let id = SessionId(LAST_ID.fetch_add(1, Ordering::Relaxed));
        let peer = Peer {
            user: caller.user.clone(),
            program: program_name(program.unwrap_or("debugger")),
            since: Timestamp::now(),
            announced: program.is_some(),
            is_debugger: mailbox.is_some(),
            may_control: super::gate::check_role(caller).is_ok(),
            has_controlled: false,
            registrations: None,
            label: Bytes::new(),
            mailbox,
        };
        self.change_peers(&mut self.state.lock(), |state| state.peers.insert(id, peer));
        Attendance { target: self.clone(), id }
    }

    fn change_peers<T>(&self, state: &mut State, change: impl FnOnce(&mut State) -> T) -> T {
        let before = state.clients().len();
        let changed = change(state);
        let clients = state.clients();
        if clients.len() != before {
            state.publish(None, EventKind::Clients { clients });
        }
        changed
    }

    /// A debugger's own lock ends with its user's last debugger.
    fn release_if_deserted(&self, state: &mut State) {
        let Some(lock) = state.lock.current().filter(|lock| lock.is_automatic()) else { return };
        if !state.peers.values().any(|peer| peer.is_debugger && peer.user == lock.user) {
            self.end_lock(state, None, LockAction::Released);
        }
    }

    /// Drops these owners' breakpoints and planted words. The keeper takes them out of the target.
    pub(super) fn disown(&self, state: &mut State, gone: impl Fn(&Owner) -> bool) {
        let removed = state.breakpoints.remove(|entry| gone(&entry.owner));
        for core in (0..state.cores.len()).filter(|&core| removed.iter().any(|entry| entry.core == core)) {
            state.publish_breakpoints(None, core);
        }
        for plant in &mut state.plants.0 {
            if matches!(&plant.planter, Planter::Debugger(owner) if gone(owner)) {
                plant.planter = Planter::Orphan;
            }
        }
        self.ask_for_tidying(state);
    }

    pub(super) fn ask_for_tidying(&self, state: &mut State) {
        state.untidy = true;
        self.chores.notify_one();
    }
}

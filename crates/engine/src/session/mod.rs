//! Connections to one target: what each may ask, what it is told, and what goes when it leaves.

mod mailbox;
mod table;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use decimux_model::{Caller, Capability, ErrorCode, Request, Result, RunState, SessionId};
use parking_lot::Mutex;
use tokio_util::sync::CancellationToken;

use self::mailbox::Mailbox;
pub use self::mailbox::{Notice, Notices};
pub use self::table::SessionInfo;
pub(crate) use self::table::Sessions;
use crate::driver::{CoreId, Launch, Move};
use crate::target::State;
use crate::{Access, Call, Need, Pass, Passes, Target};

/// Lists a user among a target's clients until it is dropped.
pub struct Presence {
    target: Arc<Target>,
    id: SessionId,
}

impl Presence {
    /// For a watcher, such as a page, that follows the event log.
    pub fn new(target: &Arc<Target>, caller: &Caller, program: &str) -> Self {
        Self::add(target, SessionInfo::new(caller, Some(program), false), None)
    }

    fn add(target: &Arc<Target>, info: SessionInfo, mailbox: Option<Mailbox>) -> Self {
        static LAST_ID: AtomicU64 = AtomicU64::new(0);
        let id = SessionId(LAST_ID.fetch_add(1, Ordering::Relaxed));
        target.state.lock().change_sessions(|sessions| sessions.insert(id, info, mailbox));
        Self { target: target.clone(), id }
    }
}

impl Drop for Presence {
    fn drop(&mut self) {
        self.target.state.lock().end_session(self.id);
    }
}

/// A debugger's connection. Dropping it removes its breakpoints and may end its user's lock.
pub struct Session {
    presence: Presence,
    caller: Mutex<Caller>,
    dismissed: CancellationToken,
}

impl Session {
    /// Connects a debugger. Without a `program` it stays unlisted until it announces itself.
    pub fn debugger(target: &Arc<Target>, caller: &Caller, program: Option<&str>) -> (Self, Notices) {
        Self::open(target, caller, SessionInfo::new(caller, program, true))
    }

    /// Connects a terminal: it is told what a debugger is, but keeps no automatic lock alive.
    pub fn terminal(target: &Arc<Target>, caller: &Caller, program: &str) -> (Self, Notices) {
        Self::open(target, caller, SessionInfo::new(caller, Some(program), false))
    }

    fn open(target: &Arc<Target>, caller: &Caller, info: SessionInfo) -> (Self, Notices) {
        let dismissed = target.closing.child_token();
        let (mailbox, notices) = Mailbox::new(dismissed.clone());
        let presence = Presence::add(target, info, Some(mailbox));
        let caller = Mutex::new(Caller { session: Some(presence.id), ..caller.clone() });
        (Self { presence, caller, dismissed }, notices)
    }

    pub fn target(&self) -> &Arc<Target> {
        &self.presence.target
    }

    /// The identity for this session's requests, which makes it the owner of what they leave.
    pub fn caller(&self) -> Caller {
        self.caller.lock().clone()
    }

    pub fn id(&self) -> SessionId {
        self.presence.id
    }

    pub fn info(&self) -> SessionInfo {
        let state = self.target().state.lock();
        state.sessions.get(self.id()).cloned().expect("a session is listed until it is dropped")
    }

    /// Says who is behind a connection that was opened without a program's name.
    /// What it has done so far stays with the name under which it did it.
    pub fn announce(&self, user: Arc<str>, program: &str) {
        let mut state = self.target().state.lock();
        if state.change_sessions(|sessions| sessions.announce(self.id(), user.clone(), program)) {
            self.caller.lock().user = user;
        }
    }

    /// Queues a notice for this debugger. False if it will not arrive.
    pub fn tell(&self, notice: Notice) -> bool {
        self.target().state.lock().sessions.tell(self.id(), notice)
    }

    /// Has the front close the connection.
    pub fn dismiss(&self, reason: &str) {
        self.target().state.lock().sessions.dismiss(self.id(), reason);
    }

    /// Completes when the front must close the connection, whatever it is doing.
    pub async fn dismissed(&self) {
        self.dismissed.cancelled().await;
    }

    /// Whether another debugger that is still connected has controlled the target.
    pub fn another_debugger_drives(&self) -> bool {
        self.target().state.lock().sessions.has_other_controller(self.id())
    }

    /// Another user who holds the lock, or works with the target without one.
    pub fn other_at_work(&self) -> Option<Arc<str>> {
        let user = self.caller().user;
        self.target().state.lock().other_at_work(&user)
    }

    /// Whether a control request would be admitted now.
    pub fn may_control(&self) -> bool {
        let caller = self.caller();
        self.target().state.lock().check(&caller, Access::Control).is_ok()
    }

    /// Checks the role and the lock, for something that neither needs the wire nor takes a free lock.
    pub fn check(&self, access: Access, action: &str) -> Result<()> {
        let caller = self.caller();
        let checked = self.target().state.lock().check(&caller, access);
        checked.inspect_err(|error| self.target().audit_refusal(&caller, action, error))
    }

    /// Admits a request in the target's own protocol. One that is for no core in particular names none.
    pub async fn admit(&self, core: Option<CoreId>, access: Access, need: Need<'_>) -> Result<Pass> {
        let core = core.map(|core| self.target().core(core)).transpose()?;
        Call::new(self.target(), &self.caller(), core).admit(access, need).await
    }

    /// Counts and times such a request in the target's metrics.
    pub async fn measure<T>(&self, request: impl Future<Output = Result<T>>) -> Result<T> {
        self.target().metrics.measure(request).await
    }

    /// Counts one that has no answer to wait for.
    pub fn count(&self, failure: Option<ErrorCode>) {
        self.target().metrics.count(failure);
    }

    /// Carries out an API method as this debugger.
    pub async fn ask<R: Request>(&self, core: CoreId, request: R) -> Result<R::Reply> {
        let core = self.target().core(core)?;
        self.target().ask(&self.caller(), Some(&core.name), request).await
    }

    /// Sets a core going. The start and the stop come as notices, marked as this debugger's.
    pub async fn start(&self, core: CoreId, how: Move) -> Result<()> {
        let caller = self.caller();
        let call = self.call(&caller, core)?;
        self.measure(call.control(Capability::Resume.words(), call.start_move(how))).await
    }

    /// Gives a stopped core the start state of a program that this debugger has written.
    pub async fn prepare_launch(&self, core: CoreId, launch: Launch) -> Result<()> {
        let caller = self.caller();
        let call = self.call(&caller, core)?;
        self.measure(call.control(Capability::Load.words(), call.prepare_launch(launch))).await
    }

    /// Waits for a core to come up after a reset, so that a halt is not overtaken by its start.
    pub async fn await_boot(&self, core: CoreId) {
        let is_up =
            |state: &State| state.cores.iter().nth(core).is_none_or(|core| core.state != RunState::Unknown);
        self.target().settle(self.target().options().timeout, is_up).await;
    }

    /// True if the core was stopped already. Otherwise the stop comes as a notice, marked as this debugger's.
    pub async fn halt(&self, core: CoreId) -> Result<bool> {
        let caller = self.caller();
        let call = self.call(&caller, core)?;
        self.measure(call.control(Capability::Halt.words(), call.halt()))
            .await
            .map(|(_, was_stopped)| was_stopped)
    }

    /// Replaces this debugger's execution breakpoints. With `is_checked`, one that could not fire is refused.
    pub async fn replace_breakpoints(
        &self,
        core: CoreId,
        list: Vec<(u64, Passes)>,
        is_checked: bool,
    ) -> Result<()> {
        let caller = self.caller();
        let call = self.call(&caller, core)?;
        let replaced = call.replace_breakpoints(list, is_checked);
        self.measure(call.control(Capability::Breakpoints.words(), replaced)).await
    }

    /// This debugger's breakpoints, each with the passes that it has left.
    pub fn own_breakpoints(&self, core: CoreId) -> Vec<(u64, Passes)> {
        let state = self.target().state.lock();
        let own = state.breakpoints.of(core).filter(|entry| entry.owner.session == Some(self.id()));
        own.map(|entry| match entry.passes {
            Passes::Once(_) => (entry.address, Passes::Once(entry.remaining)),
            every => (entry.address, every),
        })
        .collect()
    }

    fn call<'a>(&'a self, caller: &'a Caller, core: CoreId) -> Result<Call<'a>> {
        Ok(Call::new(self.target(), caller, Some(self.target().core(core)?)))
    }
}

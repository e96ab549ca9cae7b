//! One shared target: its settings, its bookkeeping and its channels.
//!
//! The bookkeeping sits behind a mutex that is never held across an await, so locks and status answer
//! at once however slow the wire is. A channel's own mutex may be taken under it, never the reverse.

mod channel;
mod console;
mod cores;
mod journal;
mod kept;
mod life;
mod program;
mod saved;
mod state;
mod task;

use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use decimux_link::{LinkAddress, Patience};
use decimux_model::{
    AuditEntry, Availability, Caller, Command, Error, EventKind, LinkState, LinkStatus, LockMode, Port,
    Reply, Request, Result, RunState, TargetAction, TargetStatus, Timestamp,
};
use futures_util::FutureExt;
use parking_lot::{Mutex, RwLock};
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

pub(crate) use self::channel::{Channel, NO_TICKET};
pub use self::cores::CoreInfo;
pub(crate) use self::cores::{Core, PendingModule};
pub(crate) use self::kept::KeptStops;
pub(crate) use self::program::{KnownProgram, Text};
pub(crate) use self::saved::restore_programs;
pub use self::saved::{CARRIED_KEYS, carry_over};
pub use self::state::Controllers;
pub(crate) use self::state::State;
pub(crate) use self::task::ChannelRef;
use crate::control::lock::Condition;
use crate::driver::{CoreId, Protocol};
use crate::metrics::TargetMetrics;
use crate::{Call, Extensions, Hooks, Metrics, Storage, Waitlist};

/// The channel that has the target's cores, and whose link the status shows.
pub(crate) const MAIN_CHANNEL: usize = 0;

/// One link of a target, and the protocol on it.
#[derive(Clone)]
pub struct ChannelSetup {
    pub protocol_name: &'static str,
    pub protocol: Arc<dyn Protocol>,
    pub link: LinkAddress,
}

/// The part of a target's config that cannot change while it is open.
#[derive(Clone)]
pub struct Setup {
    pub name: Arc<str>,
    /// The debug link.
    pub main: ChannelSetup,
    /// Further links under the same lock, each a console of that name.
    pub consoles: Vec<(Arc<str>, ChannelSetup)>,
}

/// The part that can.
#[derive(Clone, PartialEq, Eq)]
pub struct Options {
    pub tags: Vec<String>,
    pub lock_mode: LockMode,
    /// The wait for a reply, beyond its time on the wire.
    pub timeout: Duration,
    pub console_encoding: &'static encoding_rs::Encoding,
    pub hooks: Hooks,
    pub ports: Vec<Port>,
}

/// A target whose cables are on this machine.
pub struct Target {
    pub(crate) setup: Setup,
    options: RwLock<Arc<Options>>,
    /// The open links share this with the options' `timeout`.
    patience: Patience,
    pub(crate) state: Mutex<State>,
    pub(crate) channels: Vec<Channel>,
    pub(crate) waitlist: Arc<Waitlist>,
    pub(crate) metrics: TargetMetrics,
    extensions: Arc<Extensions>,
    /// Wakes requests that wait for a hand-over to end or for the link to come back.
    pub(crate) settled: watch::Sender<()>,
    /// Two loads at once would leave a mix of both programs.
    pub(crate) loading: tokio::sync::Mutex<()>,
    /// One power command or `on_release` at a time.
    pub(crate) hook_turn: Arc<tokio::sync::Mutex<()>>,
    /// One upload of symbols or of a source file at a time.
    pub(crate) storing: Arc<tokio::sync::Mutex<()>>,
    /// The three stages of its end: no new lock begins, the links close, and all is over.
    pub(crate) winding_down: CancellationToken,
    pub(crate) closing: CancellationToken,
    closed: CancellationToken,
}

impl Target {
    /// A target with what the store has of it. It touches no link before [`Self::start`].
    pub async fn open(
        setup: Setup,
        options: Options,
        storage: Arc<dyn Storage>,
        metrics: &Metrics,
        waitlist: &Arc<Waitlist>,
    ) -> Result<Arc<Self>> {
        let consoles = setup.consoles.iter().map(|(name, channel)| (Some(name.clone()), channel));
        let channels = [(None, &setup.main)].into_iter().chain(consoles);
        let target = Arc::new(Self {
            channels: channels
                .map(|(name, channel)| Channel::new(&setup.name, name, channel.clone()))
                .collect(),
            state: Mutex::new(State::new(&setup.name, &options, storage, waitlist)),
            metrics: metrics.of(&setup.name),
            setup,
            waitlist: waitlist.clone(),
            patience: options.timeout.into(),
            options: RwLock::new(Arc::new(options)),
            extensions: Arc::default(),
            settled: watch::Sender::new(()),
            loading: tokio::sync::Mutex::new(()),
            hook_turn: Arc::default(),
            storing: Arc::default(),
            winding_down: CancellationToken::new(),
            closing: CancellationToken::new(),
            closed: CancellationToken::new(),
        });
        saved::restore(&target).await?;
        Ok(target)
    }

    pub fn options(&self) -> Arc<Options> {
        self.options.read().clone()
    }

    /// Takes up new options. The link, the lock, the queue and every client that may still see the target go on.
    pub fn set_options(&self, options: Options) {
        self.patience.set(options.timeout);
        {
            let mut state = self.state.lock();
            state.lock.mode = options.lock_mode;
            state.console.set_encoding(options.console_encoding);
            state.sessions.dismiss_strangers(&options.tags);
            *self.options.write() = Arc::new(options);
            state.journal.publish(None, EventKind::Target { action: TargetAction::Changed });
        }
        self.review_queue();
    }

    /// Brings up to date what decides who may have the lock, and grants it if that has made it possible.
    pub(crate) fn review_queue(&self) {
        let options = self.options();
        let mut state = self.state.lock();
        let link = self.main().link();
        let condition = Condition {
            tags: options.tags.clone(),
            is_dead: !link.works() && options.hooks.power_actions().is_empty(),
            is_connecting: link.state == LinkState::Connecting,
            is_disputed: state.dispute.is_some(),
        };
        if link.works() {
            state.note_working();
        }
        state.set_condition(condition);
    }

    /// Ends the lock if `is_revoked` holds for its holder, and its sharing with others for whom it does.
    /// That is also given the time at which the lock began. `by` stands in the event and the audit trail.
    pub fn drop_revoked(&self, by: &str, is_revoked: impl Fn(&str, Timestamp) -> bool) {
        self.state.lock().drop_revoked(by, is_revoked);
    }

    /// Puts a refused control request in the audit trail.
    pub fn audit_refusal(&self, caller: &Caller, action: &str, error: &Error) {
        let state = self.state.lock();
        let program = caller.session.and_then(|id| state.sessions.get(id)?.program.clone());
        state
            .journal
            .audit(AuditEntry { program, ..AuditEntry::new(&caller.user, action).refused_with(error) });
    }

    /// Counts a request that did not come through [`Self::call`].
    pub fn count_request(&self, failure: Option<&Error>) {
        self.metrics.count(failure.map(|error| error.code));
    }

    pub fn setup(&self) -> &Setup {
        &self.setup
    }

    /// The state that the protocol's driver shares with its front.
    pub fn extensions(&self) -> &Arc<Extensions> {
        &self.extensions
    }

    /// The target as clients see it. It never waits for the wire.
    pub fn status(&self) -> TargetStatus {
        let options = self.options();
        let state = self.state.lock();
        TargetStatus {
            name: self.setup.name.to_string(),
            protocol: self.setup.main.protocol_name.to_owned(),
            tags: options.tags.clone(),
            link: self.shown_link(&state),
            has_worked: state.has_worked,
            lock_mode: options.lock_mode,
            lock: state.lock.status(),
            queue: state.lock.queue(),
            maintenance: state.lock.maintenance.clone(),
            clients: state.sessions.clients(),
            ports: options.ports.clone(),
            power: options.hooks.power_actions(),
            node: state.node.clone(),
            cores: state.cores.status(),
        }
    }

    /// What a choice among targets goes by. It costs far less than the status.
    pub fn availability(&self) -> Availability {
        let has_power = !self.options().hooks.power_actions().is_empty();
        let state = self.state.lock();
        Availability {
            link: self.main().link(),
            has_power,
            has_worked: state.has_worked,
            is_heard: state.cores.iter().next().is_none()
                || state.cores.iter().any(|core| core.state != RunState::Unknown),
            maintenance: state.lock.maintenance.clone(),
            is_free: state.lock.current().is_none()
                && !state.lock.is_handing_over()
                && !state.lock.has_waiters(),
        }
    }

    fn shown_link(&self, state: &State) -> LinkStatus {
        let LinkStatus { state: link, error } = self.main().link();
        LinkStatus { state: link, error: error.or_else(|| state.dispute.clone()) }
    }

    /// The cores as they are known now. A link that opens may find others.
    pub fn cores(&self) -> Vec<Arc<CoreInfo>> {
        self.state.lock().cores.infos()
    }

    /// It fails if the cores have changed, and there is no such core any more.
    pub fn core(&self, core: CoreId) -> Result<Arc<CoreInfo>> {
        self.state.lock().cores.numbered(core)
    }

    /// The bytes that move in about 50 ms on the debug link.
    pub fn piece(&self) -> u32 {
        self.main().piece()
    }

    /// Returns once the target has left one piece of a read unanswered for seconds.
    pub async fn stalls(&self) {
        self.main().stalls().await;
    }

    /// Who may control the target now.
    pub fn controllers(&self) -> Controllers {
        self.state.lock().controllers()
    }

    /// The `seq` of the server's newest event.
    pub fn newest_seq(&self) -> u64 {
        self.state.lock().journal.newest_seq()
    }

    /// The last `most` bytes that a terminal has printed after the event `after`, or since the target was opened.
    pub fn console_tail(&self, terminal: &str, after: Option<u64>, most: usize) -> Bytes {
        self.state.lock().console.tail(terminal, after, most)
    }

    /// Sets the name that this server has in its farm.
    pub fn set_node(&self, node: &str) {
        self.state.lock().node = Some(node.to_owned());
    }

    /// Shows why the rest of the farm cannot use this target, if there is a reason.
    pub fn set_dispute(&self, dispute: Option<String>) {
        let mut state = self.state.lock();
        if std::mem::replace(&mut state.dispute, dispute) != state.dispute {
            let LinkStatus { state: link, error } = self.shown_link(&state);
            state.journal.publish(None, EventKind::Link { state: link, error });
            drop(state);
            self.review_queue();
        }
    }

    /// Brings the gauges up to date, for a scrape.
    pub fn sample_metrics(&self) {
        self.metrics.sample(&self.state.lock(), &self.channels);
    }

    /// Carries out a command. With no `core`, one that needs a core is for the first.
    /// Dropping the future drops whatever has not reached the wire.
    pub async fn call(
        self: &Arc<Self>,
        caller: &Caller,
        core: Option<&str>,
        command: Command,
    ) -> Result<Reply> {
        let action = command.control_action();
        let core = self.core_for(caller, core);
        let core = core.inspect_err(|error| {
            action.iter().for_each(|action| self.audit_refusal(caller, action, error))
        })?;
        // A library that panics on some input costs one request, and its client still gets an answer.
        let answered = AssertUnwindSafe(Call::new(self, caller, core).run(command)).catch_unwind().await;
        answered
            .unwrap_or_else(|_| Err(Error::internal("the request failed; the server's log has the details")))
    }

    fn core_for(&self, caller: &Caller, core: Option<&str>) -> Result<Option<Arc<CoreInfo>>> {
        if !caller.may_see(&self.options.read().tags) {
            return Err(Error::not_found(format!("there is no target {:?}", self.setup.name)));
        }
        if self.closing.is_cancelled() {
            return Err(Error::closing(&self.setup.name));
        }
        self.state.lock().cores.named(core)
    }

    /// [`Self::call`], with the types of one method.
    pub async fn ask<R: Request>(
        self: &Arc<Self>,
        caller: &Caller,
        core: Option<&str>,
        request: R,
    ) -> Result<R::Reply> {
        R::answer(self.call(caller, core, request.into()).await?)
    }

    pub(crate) fn main(&self) -> &Channel {
        &self.channels[MAIN_CHANNEL]
    }

    /// Waits until every change so far would survive a crash.
    pub(crate) async fn saved(&self) -> bool {
        let storage = self.state.lock().journal.storage();
        storage.saved().await
    }

    /// Waits at most `limit` for a hand-over or the link to make `is_done` true.
    pub(crate) async fn settle(&self, limit: Duration, is_done: impl Fn(&State) -> bool) -> bool {
        let mut settled = self.settled.subscribe();
        let wait = async { while !is_done(&self.state.lock()) && settled.changed().await.is_ok() {} };
        tokio::time::timeout(limit, wait).await.is_ok()
    }
}

//! One task per target, and the handle through which every front reaches it.
//!
//! The bookkeeping (`state`) sits behind a mutex that is never held across an await, so locks and
//! status answer at once however slow the wire is. The wire belongs to the `worker`, which takes
//! one job at a time from the `scheduler`. Nothing becomes a job without passing the `gate`.

mod breakpoints;
mod commands;
mod console;
mod gate;
mod handle;
mod hooks;
mod hub;
mod lock;
mod locking;
mod metrics;
mod plants;
mod saved;
mod scheduler;
mod session;
mod state;
mod switchboard;
mod task;
mod worker;

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::{Notify, watch};
use tokio_util::sync::CancellationToken;

pub use commands::check_wrap;
pub use handle::{Attending, Handle, Remote, Visitor};
pub use hooks::Hooks;
pub use hub::{Elsewhere, Hub};
pub use locking::Applicant;
pub use session::{Notice, Notices, Session};

use crate::capture::Recorder;
use crate::driver::Protocol;
/// What a front needs to know of a core, without knowing any driver.
pub use crate::driver::{CoreId, CoreSpec, Launch, Loading, Move};
use crate::hostfs::HostRoot;
use crate::link::LinkAddress;
use crate::model::{Caller, LockMode, Request, Result, TargetStatus};
use crate::store::Store;
use metrics::TargetMetrics;
use state::State;

/// All that a target needs from the config.
#[derive(Clone)]
pub struct Setup {
    pub name: Arc<str>,
    pub protocol_name: &'static str,
    pub protocol: Arc<dyn Protocol>,
    pub link: LinkAddress,
    pub tags: Vec<String>,
    pub lock_mode: LockMode,
    /// The wait for a reply, beyond its time on the wire.
    pub timeout: Duration,
    pub host_root: Option<Arc<HostRoot>>,
    pub console_encoding: &'static encoding_rs::Encoding,
    pub hooks: Hooks,
    pub ports: Vec<crate::model::Port>,
}

pub struct Target {
    setup: Setup,
    state: Mutex<State>,
    metrics: TargetMetrics,
    recorder: Recorder,
    /// Wakes the worker: there is a job or a report.
    work: Notify,
    /// Wakes a DECI2 driver: a client has posted a packet.
    posted: Notify,
    /// Wakes the keeper: the lock's deadline has moved, or there is something to clean up.
    chores: Notify,
    /// Wakes requests that wait for a handover to end or for the link to come back.
    settled: watch::Sender<()>,
    /// Two loads at once would leave a mix of both programs.
    loading: tokio::sync::Mutex<()>,
    /// One power command or `on_release` at a time.
    hook_turn: Arc<tokio::sync::Mutex<()>>,
    /// Has the link reopened, so that the target is greeted anew.
    relink: AtomicBool,
    closing: CancellationToken,
    closed: CancellationToken,
}

impl Target {
    fn new(setup: Setup, store: Arc<Store>, metrics: TargetMetrics) -> Self {
        Self {
            state: Mutex::new(State::new(&setup, store)),
            recorder: Recorder::new(&setup.name, setup.protocol_name),
            setup,
            metrics,
            work: Notify::new(),
            posted: Notify::new(),
            chores: Notify::new(),
            settled: watch::Sender::new(()),
            loading: tokio::sync::Mutex::new(()),
            hook_turn: Arc::default(),
            relink: AtomicBool::new(false),
            closing: CancellationToken::new(),
            closed: CancellationToken::new(),
        }
    }

    pub fn setup(&self) -> &Setup {
        &self.setup
    }

    pub fn status(&self) -> TargetStatus {
        self.state.lock().status(&self.setup)
    }

    pub async fn ask<R: Request>(
        self: &Arc<Self>,
        caller: &Caller,
        core: Option<&str>,
        request: R,
    ) -> Result<R::Reply> {
        Handle::Local(self.clone()).ask(caller, core, request).await
    }

    /// Waits until every change so far would survive a crash.
    async fn saved(&self) {
        let store = self.state.lock().store.clone();
        store.saved().await;
    }

    async fn close(&self) {
        self.closing.cancel();
        self.work.notify_one();
        self.closed.cancelled().await;
    }

    pub fn cores(&self) -> Vec<Arc<CoreSpec>> {
        self.state.lock().cores.iter().map(|core| core.spec.clone()).collect()
    }

    /// The bytes that move in about 50 ms on this target's link.
    pub fn piece(&self) -> u32 {
        self.state.lock().piece
    }

    fn spec(&self, core: CoreId) -> Arc<CoreSpec> {
        self.state.lock().cores[core].spec.clone()
    }

    /// Waits at most `limit` for a handover or the link to make `done` true.
    async fn settle(&self, limit: Duration, done: impl Fn(&State) -> bool) -> bool {
        let mut settled = self.settled.subscribe();
        let wait = async { while !done(&self.state.lock()) && settled.changed().await.is_ok() {} };
        tokio::time::timeout(limit, wait).await.is_ok()
    }
}

//! The owner of an open link. It runs one job at a time, and acts on what the driver reports.
//!
//! The worker fetches and sends. What to plant, how to step and what a stop means is decided in `control`.

mod arming;
mod cache;
mod code;
mod conditions;
mod inspecting;
mod keeping;
mod memory;
mod modules;
mod registers;
mod reports;
mod running;
mod sampling;
mod settings;
mod stepping;
mod stopping;

use std::any::Any;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use decimux_model::{Caller, Error, ErrorCode, LinkState, NativeError, Result, RunState, Stop};
use futures_util::FutureExt;
use parking_lot::MutexGuard;
use tokio::sync::oneshot;

use self::cache::Cache;
pub use self::memory::Purpose;
use self::sampling::Sampling;
use crate::control::motion::Motion;
use crate::control::run::Run;
use crate::driver::{CoreId, Driver};
use crate::gate::{Access, Job, Pass};
use crate::target::{ChannelRef, CoreInfo, NO_TICKET, State};

/// Runs the jobs of one channel while its link is open.
pub struct Worker {
    channel: ChannelRef,
    pub(crate) driver: Box<dyn Driver>,
    /// These three have one entry for each core.
    cores: Vec<Arc<CoreInfo>>,
    runs: Vec<Run>,
    /// The request that waits for the core's next stop.
    waiters: Vec<Option<oneshot::Sender<Result<Stop>>>>,
    cache: Cache,
    /// A core that stands between two legs, though everyone else takes it to be running.
    paused: Option<CoreId>,
    sampling: Sampling,
    /// The tenure during which the cache was filled.
    tenure: u64,
    /// The pass of the job in hand, and its place in the queue.
    pass: Option<Pass>,
    ticket: u64,
}

/// Keeps only the kind of error after which the link must be reopened.
pub fn link_failure<T>(result: &Result<T>) -> Result<()> {
    match result {
        Err(error) if error.code == ErrorCode::LinkDown => Err(error.clone()),
        _ => Ok(()),
    }
}

/// Whether a change that ended like this has, or may have, reached the target in whole or in part.
pub fn may_have_happened<T>(result: &Result<T>) -> bool {
    result.as_ref().err().is_none_or(|error| {
        matches!(error.code, ErrorCode::Timeout | ErrorCode::LinkDown | ErrorCode::TargetError)
            && !matches!(error.native, Some(NativeError::Discarded(_)))
    })
}

impl Worker {
    pub(crate) fn new(channel: ChannelRef, driver: Box<dyn Driver>, mut runs: Vec<Run>) -> Self {
        let cores = if channel.is_main() { channel.target.cores() } else { Vec::new() };
        runs.resize_with(cores.len(), Run::default);
        let waiters = cores.iter().map(|_| None).collect();
        Self {
            channel,
            driver,
            cores,
            runs,
            waiters,
            cache: Cache::default(),
            paused: None,
            sampling: Sampling::No,
            tenure: 0,
            pass: None,
            ticket: NO_TICKET,
        }
    }

    /// The driver, for a protocol's own code that knows its type.
    pub fn driver_as<D: Driver>(&mut self) -> Result<&mut D> {
        let driver: &mut dyn Any = &mut *self.driver;
        driver.downcast_mut().ok_or_else(|| Error::unsupported("this target speaks another protocol"))
    }

    /// Drops all cached reads, for a command that may change anything in the target.
    pub fn forget_cached(&mut self) {
        self.cache.clear();
    }

    /// Returns `Ok` when the target closes or the link is to be reopened, and otherwise the link's failure.
    pub(crate) async fn serve(&mut self) -> Result<()> {
        self.channel.take_reopening();
        self.learn_cores().await;
        self.take_reports().await?;
        let tidied = self.tidy().await;
        self.retry_later(&tidied)?;
        let link = self.channel.link();
        self.channel.publish_link(LinkState::Up, link.error.filter(|_| link.state == LinkState::Up));

        while !self.channel.target.closing.is_cancelled() {
            if self.channel.take_reopening() {
                self.driver.detach().await;
                return Ok(());
            }
            if let Some(ready) = self.work_or_wait().await? {
                link_failure(&ready)?;
                link_failure(&self.driver.service().await)?;
            }
            self.take_reports().await?;
        }
        self.clear_target().await;
        self.driver.detach().await;
        Ok(())
    }

    /// Runs one job, or waits for something to do. Gives the outcome of the driver's wait, if that has ended.
    async fn work_or_wait(&mut self) -> Result<Option<Result<()>>> {
        if let Some(job) = self.channel.next_job() {
            self.run(job).await?;
            // With more jobs waiting, the target's own traffic would otherwise never get a turn.
            let is_busy = self.channel.waiting_jobs() > 0;
            return Ok(is_busy.then(|| self.driver.wait().now_or_never()).flatten());
        }
        if self.channel.waiting_reports() > 0 {
            // A long emulated step must not keep the thread from everyone else.
            tokio::task::yield_now().await;
            return Ok(None);
        }
        self.cache.forget_recent();
        Ok(tokio::select! {
            biased;
            () = self.channel.work.notified() => None,
            ready = self.driver.wait() => Some(ready),
        })
    }

    async fn run(&mut self, job: Job) -> Result<()> {
        if let Err(failure) = self.end_deserted_moves().await {
            job.refuse(failure.clone());
            return Err(failure);
        }
        if let Some(Err(refusal)) = job.pass.as_ref().map(Pass::check) {
            job.refuse(refusal);
            return Ok(());
        }
        let tenure = self.state().tenure;
        let is_read = job.pass.as_ref().is_some_and(|pass| pass.access() == Access::Read);
        if std::mem::replace(&mut self.tenure, tenure) != tenure {
            self.cache.clear();
        } else if !is_read {
            self.cache.forget_recent();
        }
        self.pass = job.pass;
        self.ticket = job.ticket;
        self.channel.reading.store(if is_read { job.ticket } else { NO_TICKET }, Relaxed);
        let outcome = match (job.work)(Ok(self)) {
            Some(work) => work.await,
            None => Ok(()),
        };
        self.note_settings();
        self.pass = None;
        self.ticket = NO_TICKET;
        self.channel.reading.store(NO_TICKET, Relaxed);
        outcome
    }

    /// The store keeps the API's breakpoints for the next run. The target must not.
    async fn clear_target(&mut self) {
        if !self.channel.is_main() {
            return;
        }
        {
            let mut state = self.state();
            state.freeze_breakpoints();
            state.plants.disown(|_| true);
            state.settings.disown(|_| true);
        }
        for motion in self.runs.iter_mut().filter_map(|run| run.motion.as_mut()) {
            motion.abandon();
        }
        // A step under way ends at a breakpoint of its own, which nobody would take out later.
        let mut outcome = Ok(());
        for core in 0..self.runs.len() {
            outcome = outcome.and(self.follow_while(core, Motion::is_stepping).await);
        }
        for motion in self.runs.iter_mut().filter_map(|run| run.motion.as_mut()) {
            motion.temporary.clear();
        }
        if let Err(error) = outcome.and(self.tidy().await) {
            tracing::warn!(target = &*self.channel.target.setup.name, %error, "breakpoints may be left in the target");
        }
    }

    /// Closes the link. Returns what must be remembered for the next one.
    pub(crate) fn finish(mut self: Box<Self>, cause: &Error) -> Vec<Run> {
        self.take_reported_reset();
        (0..self.runs.len()).for_each(|core| self.lose(core, cause));
        self.runs
    }

    /// Drops the console input that the last holder has left waiting.
    pub(crate) async fn discard_input(&mut self) -> Result<()> {
        if let Ok(input) = self.driver.console_input() {
            input.discard_input();
        }
        Ok(())
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.channel.target.state.lock()
    }

    /// Who asked for the job in hand.
    fn caller(&self) -> Option<&Caller> {
        self.pass.as_ref().map(Pass::caller)
    }

    fn user(&self) -> Option<Arc<str>> {
        self.caller().map(|caller| caller.user.clone())
    }

    pub(crate) fn run_state(&self, core: CoreId) -> RunState {
        self.state().cores[core].state
    }
}

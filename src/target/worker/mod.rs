//! The owner of an open link. It runs one job at a time, and acts on what the driver reports.

mod access;
mod arming;
mod cache;
mod motion;
mod packets;
mod stopping;

use std::sync::Arc;
use std::sync::atomic::Ordering;

use futures_util::FutureExt;

pub use motion::Goal;

use super::Target;
use super::gate::{Access, Job};
use super::plants::Planter;
use super::session::Notice;
use crate::driver::{CoreId, CoreSpec, Driver, Point, Report};
use crate::model::{Caller, Error, ErrorCode, EventKind, LinkState, Result, RunState};
use cache::Cache;
use motion::Motion;

/// What the worker knows of one core's execution.
#[derive(Default)]
pub struct CoreRun {
    /// Present while the core runs.
    motion: Option<Motion>,
    /// What the driver was last given.
    installed: Vec<Point>,
    /// The target is known to hold exactly `installed`.
    trusted: bool,
    /// Every point that has stood since the last stop: one may fire just as it is removed.
    armed: Vec<Point>,
    /// Breakpoints whose count ran out, found before their stop was.
    fired: Vec<u64>,
}

pub struct Worker {
    target: Arc<Target>,
    pub driver: Box<dyn Driver>,
    specs: Vec<Arc<CoreSpec>>,
    runs: Vec<CoreRun>,
    cache: Cache,
    /// Who asked for the job in hand, and its place in the queue.
    caller: Option<Caller>,
    ticket: u64,
}

/// Keeps only the kind of error after which the link must be reopened.
pub fn link_failure<T>(result: &Result<T>) -> Result<()> {
    match result {
        Err(error) if error.code == ErrorCode::LinkDown => Err(error.clone()),
        _ => Ok(()),
    }
}

impl Worker {
    pub fn new(target: Arc<Target>, driver: Box<dyn Driver>, runs: Vec<CoreRun>) -> Self {
        let specs = target.cores();
        Self { target, driver, specs, runs, cache: Cache::default(), caller: None, ticket: u64::MAX }
    }

    /// Returns `Ok` when the target closes, and otherwise the link's failure.
    pub async fn serve(&mut self) -> Result<()> {
        self.target.relink.store(false, Ordering::Relaxed);
        self.learn_cores();
        self.take_reports().await?;
        let tidied = self.tidy().await;
        self.retry_later(&tidied)?;
        {
            let mut state = self.target.state.lock();
            let trouble = state.link.error.clone().filter(|_| state.link.state == LinkState::Up);
            state.set_link(LinkState::Up, trouble);
        }
        self.target.settled.send_replace(());

        while !self.target.closing.is_cancelled() {
            if self.target.relink.swap(false, Ordering::Relaxed) {
                self.driver.detach().await;
                return Err(Error::link_down("it is being reopened after a power command"));
            }
            let job = self.target.state.lock().scheduler.pop();
            let ready = match job {
                Some(job) => {
                    self.run(job).await?;
                    // With more jobs waiting, the target's own traffic would otherwise never get a turn.
                    let is_busy = self.target.state.lock().scheduler.len() > 0;
                    is_busy.then(|| self.driver.wait().now_or_never()).flatten()
                }
                None if !self.target.state.lock().reports.is_empty() => {
                    // A long emulated step must not keep the thread from everyone else.
                    tokio::task::yield_now().await;
                    None
                }
                None => {
                    self.cache.forget_recent();
                    tokio::select! {
                        biased;
                        () = self.target.work.notified() => None,
                        ready = self.driver.wait() => Some(ready),
                    }
                }
            };
            if let Some(ready) = ready {
                link_failure(&ready)?;
                link_failure(&self.driver.service().await)?;
            }
            self.take_reports().await?;
        }

        {
            // The store keeps the API's breakpoints for the next run. The target must not.
            let state = &mut *self.target.state.lock();
            state.breakpoints.remove(|_| true);
            self.target.disown(state, |_| true);
        }
        self.runs.iter_mut().filter_map(|run| run.motion.as_mut()).for_each(Motion::abandon);
        if let Err(error) = self.tidy().await {
            tracing::warn!(target = &*self.target.setup.name, %error, "breakpoints may be left in the target");
        }
        self.driver.detach().await;
        Ok(())
    }

    /// Closes the link. Returns what must be remembered for the next one.
    pub fn finish(mut self: Box<Self>, cause: &Error) -> Vec<CoreRun> {
        self.take_reported_reset();
        (0..self.runs.len()).for_each(|core| self.lose(core, cause));
        self.runs
    }

    async fn run(&mut self, job: Job) -> Result<()> {
        if let Some(pass) = &job.pass {
            let admitted = self.target.check(&mut self.target.state.lock(), &pass.caller, pass.access);
            if let Err(refusal) = admitted {
                job.refuse(refusal);
                return Ok(());
            }
        }
        if job.pass.as_ref().is_none_or(|pass| pass.access != Access::Read) {
            self.cache.forget_recent();
        }
        (self.caller, self.ticket) = (job.pass.map(|pass| pass.caller), job.ticket);
        let outcome = match (job.work)(Ok(self)) {
            Some(work) => work.await,
            None => Ok(()),
        };
        (self.caller, self.ticket) = (None, u64::MAX);
        outcome
    }

    fn user(&self) -> Option<Arc<str>> {
        self.caller.as_ref().map(|caller| caller.user.clone())
    }

    fn run_state(&self, core: CoreId) -> RunState {
        self.target.state.lock().cores[core].state
    }

    /// A target may describe itself anew after a reset.
    fn learn_cores(&mut self) {
        let mut state = self.target.state.lock();
        for ((core, ours), spec) in state.cores.iter_mut().zip(&mut self.specs).zip(self.driver.cores()) {
            *ours = Arc::new(spec);
            core.spec = ours.clone();
        }
        state.piece = self.driver.piece().max(1);
    }

    /// Acts on the reports that wait now. Those that this causes wait for the next call, so jobs get a turn.
    pub async fn take_reports(&mut self) -> Result<()> {
        let waiting = self.target.state.lock().reports.len();
        for _ in 0..waiting {
            let Some(report) = self.target.state.lock().reports.pop_front() else { break };
            let handled = self.take_report(report).await;
            self.retry_later(&handled)?;
        }
        Ok(())
    }

    /// Leaves breakpoints that could not be set or cleared to the keeper, which tries until they are.
    fn retry_later(&self, outcome: &Result<()>) -> Result<()> {
        link_failure(outcome)?;
        if let Err(error) = outcome {
            tracing::warn!(target = &*self.target.setup.name, %error, "could not set the breakpoints");
            self.target.ask_for_tidying(&mut self.target.state.lock());
        }
        Ok(())
    }

    async fn take_report(&mut self, report: Report) -> Result<()> {
        match report {
            Report::Stopped(core, _) | Report::Running(core) if self.run_state(core) == RunState::Unknown => {
                self.learn_cores();
                match report {
                    Report::Stopped(_, stop) => self.stopped(core, stop).await?,
                    _ => self.found_running(core),
                }
                return self.tidy_core(core).await;
            }
            Report::Stopped(core, stop) => return self.stopped(core, stop).await,
            Report::Running(core) if self.runs[core].motion.is_none() => {
                self.found_running(core);
                return self.tidy_core(core).await;
            }
            Report::Running(_) => {}
            Report::Unknown(core) => self.lose(core, &Error::target_error("the target stopped answering")),
            Report::Reset => self.was_reset(),
            Report::BreakpointsLost => {
                self.runs.iter_mut().for_each(|run| run.trusted = false);
                return self.tidy().await;
            }
            Report::Trouble(trouble) => self.target.state.lock().set_link(LinkState::Up, trouble),
        }
        Ok(())
    }

    fn was_reset(&mut self) {
        let (cause, user) = (Error::wrong_state("the target was reset"), self.user());
        let mut state = self.target.state.lock();
        state.publish(user.as_deref(), EventKind::Reset);
        state.tell_all(|_| Notice::Reset);
        // Memory may survive a reset, and a word is only put back where it still is a break.
        state.plants.0.iter_mut().for_each(|plant| plant.planter = Planter::Orphan);
        state.cores.iter_mut().for_each(|core| core.pending_launch = None);
        drop(state);
        (0..self.runs.len()).for_each(|core| self.lose(core, &cause));
    }

    /// Nothing is known of the core any more.
    fn lose(&mut self, core: CoreId, cause: &Error) {
        self.cache.clear();
        let run = &mut self.runs[core];
        run.trusted = false;
        run.fired.clear();
        if let Some(motion) = run.motion.take() {
            motion.end(&Err(cause.clone()));
        }
        let mut state = self.target.state.lock();
        state.cores[core].stop = None;
        // Its memory may have been lost too, so our words are checked and planted anew.
        for plant in
            state.plants.0.iter_mut().filter(|plant| plant.core == core && plant.planter == Planter::Host)
        {
            plant.planter = Planter::Orphan;
        }
        if std::mem::replace(&mut state.cores[core].state, RunState::Unknown) != RunState::Unknown {
            state.publish(None, EventKind::State { core: state.core_name(core), state: RunState::Unknown });
        }
    }

    /// For a link that has failed: some targets answer a reset by closing it.
    pub fn take_reported_reset(&mut self) -> bool {
        let reported = std::mem::take(&mut self.target.state.lock().reports).contains(&Report::Reset);
        if reported {
            self.was_reset();
        }
        reported
    }

    /// For a command that may have changed anything in the target.
    pub fn forget_cached(&mut self) {
        self.cache.clear();
    }
}

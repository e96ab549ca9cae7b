//! Halt, resume, step and reset.

use std::time::Duration;

use decimux_debug::stepping::Request;
use decimux_model::{
    Capability, Done, Error, ErrorCode, Location, MonitorOutput, RUN_MONITOR_COMMAND, Reset, Result, Resume,
    RunMonitorCommand, RunState, Step, StepUnit, Stop,
};
use tokio::sync::oneshot;

use super::Call;
use crate::control::motion::Goal;
use crate::driver::Move;
use crate::gate::{Access, Need};
use crate::target::State;

/// More would take hours where the host makes each step.
const MOST_STEPS: u32 = 100_000;
/// Added to the timeout for each step: a step may be several exchanges on a slow wire.
const TIME_PER_STEP: Duration = Duration::from_millis(250);
/// Added to it for a call that is stepped over.
const TIME_FOR_CALL: Duration = Duration::from_secs(10);
/// How long a target that answers a reset by closing the link gets to come back.
const REBOOT_TIME: Duration = Duration::from_secs(30);

/// `None` for a step by instruction.
fn source_step(request: &Step, count: u32) -> Result<Option<Request>> {
    match *request {
        _ if !(1..MOST_STEPS).contains(&count) => Err(bad_count()),
        Step { out: true, .. } if count > 1 => {
            Err(Error::bad_request("`out` takes no `count`; give the `frame` that must return"))
        }
        Step { out: true, frame, .. } => {
            Ok(Some(Request::Out { frame: frame.map_or(0, |frame| frame.0 as usize) }))
        }
        Step { frame: Some(_), .. } => Err(Error::bad_request("`frame` goes with `out`")),
        Step { by, over, .. } => Ok((by == StepUnit::Line).then_some(Request::Lines { count, over })),
    }
}

fn bad_count() -> Error {
    Error::bad_request(format!("count must be at least 1 and below {MOST_STEPS}"))
}

impl Call<'_> {
    /// Returns the stop, and whether the core was stopped before.
    pub(crate) async fn halt(&self) -> Result<(Stop, bool)> {
        let core = self.core()?.id;
        let pass = self.admit(Access::Halt, Need::Capability(Capability::Halt)).await?;
        pass.run(move |worker| Box::pin(worker.halt(core))).await
    }

    async fn start(&self, goal: Goal, waiter: Option<oneshot::Sender<Result<Stop>>>) -> Result<()> {
        let capability = match goal {
            Goal::Run { .. } => Capability::Resume,
            Goal::Steps { left: 0 | MOST_STEPS.., .. } => return Err(bad_count()),
            Goal::Steps { over: false, .. } => Capability::Step,
            Goal::Steps { over: true, .. } => Capability::StepOver,
            Goal::Launch(_) => Capability::Load,
        };
        let core = self.core()?.id;
        let pass = self.admit(Access::Control, Need::Capability(capability)).await?;
        pass.run(move |worker| Box::pin(worker.start(core, goal, waiter))).await
    }

    /// Starts a debugger's move, whose stop comes as a notice.
    pub(crate) async fn start_move(&self, how: Move) -> Result<()> {
        let goal = match how {
            Move::Continue => Goal::FREE,
            Move::Step(left) => Goal::Steps { left, over: false },
            Move::Next(left) => Goal::Steps { left, over: true },
            Move::Launch(launch) => Goal::Launch(launch),
        };
        self.start(goal, None).await
    }

    /// A function is reached at its first instruction. A line, or a function that is only inlined, is reached in any copy.
    async fn destinations(&self, location: &Location) -> Result<Vec<u64>> {
        let sites = self.sites_at(location).await?;
        let entry = self.resolve_code(location).ok().filter(|_| !location.is_line());
        Ok(entry.map_or_else(|| sites.iter().map(|site| site.pc).collect(), |entry| vec![entry]))
    }

    pub(super) async fn resume(&self, request: Resume) -> Result<Done> {
        let Some(until) = request.until else { return self.start(Goal::FREE, None).await.map(|()| Done {}) };
        let places = self.destinations(&until).await?;
        let core = self.core()?.id;
        let pass = self.admit(Access::Control, Need::Capability(Capability::RunTo)).await?;
        let started = pass.run(move |worker| {
            Box::pin(async move {
                worker.require_stopped(core).await?;
                let mut until = Vec::new();
                for pc in places {
                    until.push(worker.checked_point_at(core, pc).await?);
                }
                worker.start(core, Goal::Run { until }, None).await
            })
        });
        started.await.map(|()| Done {})
    }

    async fn start_source_step(&self, step: Request, waiter: oneshot::Sender<Result<Stop>>) -> Result<()> {
        self.require(Capability::RunTo)?;
        let core = self.core()?.id;
        if matches!(step, Request::Lines { .. })
            && !self.symbols()?.is_some_and(|symbols| symbols.has_lines())
        {
            return Err(Error::wrong_state(
                "no source lines are known; load or attach an ELF file that was built with -g and without -gz",
            ));
        }
        let pass = self.admit(Access::Control, Need::Capability(Capability::Step)).await?;
        pass.run(move |worker| Box::pin(worker.start_source_step(core, step, waiter))).await
    }

    /// If the caller goes, the step under way is the last.
    pub(super) async fn step(&self, request: Step) -> Result<Stop> {
        let left = request.count.map_or(1, |count| count.0);
        let (waiter, mut stopped) = oneshot::channel();
        let source_step = source_step(&request, left)?;
        match source_step {
            Some(step) => self.start_source_step(step, waiter).await?,
            None => self.start(Goal::Steps { left, over: request.over }, Some(waiter)).await?,
        }
        self.caller.on_start.notify();
        let for_call = if request.over || source_step.is_some() { TIME_FOR_CALL } else { Duration::ZERO };
        match tokio::time::timeout(
            self.target.options().timeout + TIME_PER_STEP * left + for_call,
            &mut stopped,
        )
        .await
        {
            Ok(outcome) => outcome.unwrap_or_else(|_| Err(self.target.main().link_error())),
            Err(_) => {
                // The caller has not gone, and is told that the steps go on.
                tokio::spawn(stopped);
                Err(Error::timeout(
                    "the step has not ended and the core still runs; wait for its stop, or halt it",
                ))
            }
        }
    }

    pub(super) async fn run_monitor_command(&self, request: RunMonitorCommand) -> Result<MonitorOutput> {
        let pass = self.admit(Access::Control, Need::Action(RUN_MONITOR_COMMAND)).await?;
        pass.run(move |worker| {
            Box::pin(async move {
                worker.forget_cached();
                let output = worker.driver.monitor_commands()?.run_command(request.command.trim()).await?;
                Ok(MonitorOutput { output })
            })
        })
        .await
    }

    pub(super) async fn reset(&self, request: Reset) -> Result<Done> {
        let pass = self.admit(Access::Control, Need::Capability(Capability::Reset)).await?;
        let (happened, closed_the_link) = oneshot::channel();
        let reset = pass.run(move |worker| {
            Box::pin(async move {
                worker.forget_cached();
                let reset = worker.driver.resetting()?.reset(&request).await;
                if reset.as_ref().is_err_and(|error| error.code == ErrorCode::LinkDown) {
                    let _ = happened.send(worker.take_reported_reset());
                }
                reset?;
                worker.take_reports().await?;
                Ok(worker.driver.resetting()?.boot_time())
            })
        });
        let reset = reset.await;
        if closed_the_link.await != Ok(true) {
            let is_up = |state: &State| {
                state
                    .cores
                    .iter()
                    .all(|core| core.state != RunState::Unknown || core.info.runs_with.is_some())
            };
            // A debugger is told of each core as it comes up. One that stays away is no failure.
            let limit = if self.caller.session.is_some() { reset.map(|_| Duration::ZERO) } else { reset }?;
            self.target.settle(limit, is_up).await;
            return Ok(Done {});
        }
        let channel = self.target.main();
        let is_back = |state: &State| {
            channel.is_up()
                && channel.waiting_reports() == 0
                && state.cores.iter().any(|core| core.state != RunState::Unknown)
        };
        if self.target.settle(REBOOT_TIME, is_back).await { Ok(Done {}) } else { Err(channel.link_error()) }
    }
}

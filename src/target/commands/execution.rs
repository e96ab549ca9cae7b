//! Halt, resume, step and reset.

use std::time::Duration;

use tokio::sync::oneshot;

use super::Call;
use crate::driver::{CoreId, Move};
use crate::model::{
    Capability, Done, Error, ErrorCode, LinkState, Reset, Result, Resume, RunState, Step, Stop,
};
use crate::target::gate::Access;
use crate::target::session::Session;
use crate::target::worker::Goal;

/// More would take hours where the host makes each step.
const MOST_STEPS: u32 = 100_000;
/// Added to the timeout for each step: a step may be several exchanges on a slow wire.
const TIME_PER_STEP: Duration = Duration::from_millis(250);
/// Added to it for a call that is stepped over.
const TIME_FOR_CALL: Duration = Duration::from_secs(10);
/// How long a target that answers a reset by closing the link gets to come back.
const REBOOT_TIME: Duration = Duration::from_secs(30);

impl Call<'_> {
    pub async fn halt(&self) -> Result<(Stop, bool)> {
        let (pass, core) = (self.admit(Access::Halt, Capability::Halt).await?, self.core);
        self.target.run_job(&pass, move |worker| Box::pin(worker.halt(core))).await
    }

    async fn start(&self, goal: Goal) -> Result<oneshot::Receiver<Result<Stop>>> {
        let capability = match goal {
            Goal::Run { until: None } => Capability::Resume,
            Goal::Run { until: Some(_) } => Capability::RunTo,
            Goal::Steps { left: 0 | MOST_STEPS.., .. } => {
                return Err(Error::bad_request(format!("count must be at least 1 and below {MOST_STEPS}")));
            }
            Goal::Steps { over: false, .. } => Capability::Step,
            Goal::Steps { over: true, .. } => Capability::StepOver,
            Goal::Launch(_) => Capability::Load,
        };
        let (pass, core) = (self.admit(Access::Control, capability).await?, self.core);
        self.target.run_job(&pass, move |worker| Box::pin(worker.start(core, goal))).await
    }

    pub async fn resume(&self, request: Resume) -> Result<Done> {
        let until = request.until.map(|location| self.resolve(&location)).transpose()?;
        self.start(Goal::Run { until }).await.map(|_| Done {})
    }

    pub async fn step(&self, request: Step) -> Result<Stop> {
        let left = request.count.map_or(1, |count| count.0);
        let stopped = self.start(Goal::Steps { left, over: request.over }).await?;
        let limit = self.target.setup.timeout
            + TIME_PER_STEP * left
            + if request.over { TIME_FOR_CALL } else { Duration::ZERO };
        match tokio::time::timeout(limit, stopped).await {
            Ok(Ok(outcome)) => outcome,
            Ok(Err(_)) => Err(self.target.state.lock().link_error()),
            Err(_) => Err(Error::timeout(
                "the step has not ended and the core still runs; wait for its stop, or halt it",
            )),
        }
    }

    pub async fn reset(&self, request: Reset) -> Result<Done> {
        let pass = self.admit(Access::Control, Capability::Reset).await?;
        let (happened, closed_the_link) = oneshot::channel();
        let reset = self.target.run_job(&pass, move |worker| {
            Box::pin(async move {
                worker.forget_cached();
                let reset = worker.driver.reset(&request).await;
                if reset.as_ref().is_err_and(|error| error.code == ErrorCode::LinkDown) {
                    let _ = happened.send(worker.take_reported_reset());
                }
                reset?;
                worker.take_reports().await
            })
        });
        let reset = reset.await;
        if closed_the_link.await == Ok(true) {
            let is_back = |state: &crate::target::state::State| {
                state.link.state == LinkState::Up
                    && state.reports.is_empty()
                    && state.cores.iter().any(|core| core.state != RunState::Unknown)
            };
            return match self.target.settle(REBOOT_TIME, is_back).await {
                true => Ok(Done {}),
                false => Err(self.target.state.lock().link_error()),
            };
        }
        reset.map(|()| Done {})
    }
}

impl Session {
    /// Sets a core going. The start and the stop come as notices, marked as this debugger's.
    pub async fn start(&self, core: CoreId, how: Move) -> Result<()> {
        let goal = match how {
            Move::Continue => Goal::Run { until: None },
            Move::Step(left) => Goal::Steps { left, over: false },
            Move::Next(left) => Goal::Steps { left, over: true },
            Move::Launch(launch) => Goal::Launch(launch),
        };
        let call = Call { target: self.target(), caller: &self.caller(), core };
        self.target().metrics.measure(call.start(goal)).await.map(drop)
    }

    /// True if the core was stopped already. Otherwise the stop comes as a notice, marked as this debugger's.
    pub async fn halt(&self, core: CoreId) -> Result<bool> {
        let call = Call { target: self.target(), caller: &self.caller(), core };
        self.target().metrics.measure(call.halt()).await.map(|(_, was_stopped)| was_stopped)
    }
}

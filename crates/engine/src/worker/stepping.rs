//! Carrying out a source-level step, which is many legs and one motion.

use decimux_debug::stepping::{Next, Request, Stepper};
use decimux_model::{Capability, Error, Result, Stop, StopReason};
use tokio::sync::oneshot;

use super::{Worker, link_failure};
use crate::control::motion::Goal;
use crate::driver::CoreId;

/// Each costs several exchanges with the monitor, and few CPUs have more debug registers.
const MOST_EXITS: usize = 6;

/// What a stepper has decided.
enum Decision {
    Go(Goal),
    Stop { unentered: usize },
}

impl Worker {
    /// Returns once the core is going.
    pub(crate) async fn start_source_step(
        &mut self,
        core: CoreId,
        request: Request,
        waiter: oneshot::Sender<Result<Stop>>,
    ) -> Result<()> {
        self.require_stopped(core).await?;
        let (subject, _) = self.subject(core).await?;
        let pc =
            subject.pc.ok_or_else(|| Error::wrong_state("the core's state is not known; halt it first"))?;
        let in_use = self.state().breakpoints.union(core, false, pc).len();
        let mut stepper =
            Stepper::new(request, subject.core.most_breakpoints.saturating_sub(in_use).min(MOST_EXITS));
        match self.consult(core, &mut stepper, pc, subject.unentered).await? {
            Decision::Go(goal) => self.set_going(core, goal, Some(stepper), Some(waiter)).await,
            // Entering an inlined call runs no instruction.
            Decision::Stop { unentered } => {
                self.runs[core].legs += 1;
                self.publish_running(core, self.user());
                let stop = Stop { unentered, ..Stop::new(StopReason::Step).at(pc) };
                drop(waiter.send(Ok(self.publish_stop(core, stop, None))));
                Ok(())
            }
        }
    }

    async fn consult(
        &mut self,
        core: CoreId,
        stepper: &mut Stepper,
        pc: u64,
        unentered: usize,
    ) -> Result<Decision> {
        let before = stepper.clone();
        let question = move |context: &decimux_debug::Context| {
            let mut after = before.clone();
            after.advance(context).map(|next| (next, after))
        };
        let next;
        (next, *stepper) = self.inquiry(core, Some(pc), unentered).ask(self, question).await?;
        Ok(match next {
            Next::Stop { unentered } => Decision::Stop { unentered },
            Next::Step { over } => Decision::Go(Goal::Steps {
                left: 1,
                over: over && self.cores[core].lacks(Capability::StepOver).is_none(),
            }),
            Next::RunTo(places) => {
                let mut until = Vec::new();
                for place in places {
                    let place = self.code_address(core, place).await?;
                    until.push(self.point_at(core, place).await?);
                }
                Decision::Go(Goal::Run { until })
            }
        })
    }

    /// Gives a source-level step that has reached a goal its next one. False if the stop is final.
    pub(super) async fn steps_on(&mut self, core: CoreId, stop: &mut Stop) -> Result<bool> {
        let Some(motion) = &mut self.runs[core].motion else { return Ok(false) };
        let Some(mut stepper) = motion.stepper.take() else { return Ok(false) };
        let is_halted = motion.halted_by.is_some();
        stop.steps_left = stepper.left();
        let Some(pc) = stop.pc.filter(|_| stop.reason == StopReason::Step) else { return Ok(false) };
        let decision = self.consult(core, &mut stepper, pc.value, 0).await;
        link_failure(&decision)?;
        stop.steps_left = stepper.left();
        match (decision, &mut self.runs[core].motion) {
            (Ok(Decision::Stop { unentered }), _) => stop.unentered = unentered,
            (Ok(Decision::Go(goal)), Some(motion)) if !is_halted => {
                motion.goal = goal;
                motion.stepper = Some(stepper);
                return Ok(true);
            }
            (decision, _) => {
                stop.reason = StopReason::Halt;
                stop.native = None;
                stop.detail = decision.err().map(|error| format!("could not go on: {error}"));
            }
        }
        Ok(false)
    }
}

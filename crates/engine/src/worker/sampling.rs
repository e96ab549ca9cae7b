//! Halting a running core for a moment, which nobody else hears of.

use decimux_debug::Context;
use decimux_model::{Cost, Error, Result, RunState, Stop, StopReason};
use tokio::time::Instant;

use super::Worker;
use crate::control::motion::Motion;
use crate::driver::CoreId;

/// How far such a halt has come.
pub enum Sampling {
    No,
    Asked(CoreId),
    Held(Box<Stop>),
}

/// What was found during one.
pub struct Glimpse<T> {
    pub pc: Option<u64>,
    pub answer: T,
    pub cost: Cost,
}

impl Worker {
    /// Asks a question about the globals while the core stands. `None` if it has stopped by itself, or is stepping.
    pub(crate) async fn glimpse<T: Send + 'static>(
        &mut self,
        core: CoreId,
        question: impl Fn(&Context) -> Result<T> + Send + Sync + 'static,
    ) -> Result<Option<Glimpse<T>>> {
        self.take_reports_for(core).await?;
        if self.run_state(core) != RunState::Running
            || self.runs[core].motion.as_ref().is_none_or(Motion::is_stepping)
        {
            return Ok(None);
        }
        let started = Instant::now();
        self.sampling = Sampling::Asked(core);
        let halted = async {
            self.driver.halting(core)?.halt(core).await?;
            self.take_reports_for(core).await
        };
        let halted = halted.await;
        let Sampling::Held(stop) = std::mem::replace(&mut self.sampling, Sampling::No) else {
            return halted.map(|()| None);
        };
        if self.runs.get(core).is_none_or(|run| run.motion.is_none()) {
            self.paused = None;
            return halted.and(Err(Error::wrong_state("the target was reset")));
        }
        let mut inquiry = self.inquiry(core, None, 0);
        let answer = inquiry.ask(self, question).await;
        let pc = stop.pc.map(|pc| pc.value);
        self.go_on_or_end(core, *stop, true).await?;
        let cost =
            Cost { interruptions: 1, busy_ms: started.elapsed().as_secs_f64() * 1000.0, ..inquiry.cost };
        Ok(Some(Glimpse { pc, answer: answer?, cost }))
    }

    /// Keeps a stop to itself if it is the halt that [`Self::glimpse`] has asked for.
    pub(super) fn is_held_for_sample(&mut self, core: CoreId, stop: &mut Stop) -> bool {
        // A halt that has harmed the program says so, and everyone must know.
        if !matches!(self.sampling, Sampling::Asked(asked) if asked == core)
            || stop.reason != StopReason::Halt
            || stop.detail.is_some()
        {
            return false;
        }
        let info = &self.cores[core];
        let points = self.runs[core].wanted(info, &self.state().breakpoints);
        let here = stop.pc.map(|pc| info.key(pc.value));
        // Resuming from a breakpoint's place would pass over it.
        if points.iter().any(|point| {
            point.is_execute() && point.passes.is_none() && Some(info.key(point.address)) == here
        }) {
            stop.reason = StopReason::Breakpoint;
            stop.native = None;
            return false;
        }
        self.sampling = Sampling::Held(Box::new(stop.clone()));
        true
    }
}

//! Halting, and following a stop through: to the end of a request, or only of one of its legs.

use decimux_model::{Error, EventKind, Result, RunState, Stop, StopReason};

use super::{Worker, link_failure};
use crate::control::motion::{Cause, Goal, Motion};
use crate::driver::CoreId;
use crate::session::Notice;

impl Worker {
    /// Returns the stop, and whether the core was stopped before.
    pub(crate) async fn halt(&mut self, core: CoreId) -> Result<(Stop, bool)> {
        let was_stopped = self.run_state(core) == RunState::Stopped;
        let user = self.user();
        let session = self.caller().and_then(|caller| caller.session);
        let mut waiting_before = 0;
        if !was_stopped {
            let motion = self.runs[core].motion.get_or_insert_with(|| Motion::new(Goal::FREE, None));
            waiting_before = motion.sessions.len();
            motion.halted_by = user;
            motion.sessions.extend(session);
        }
        let halted = self.interrupt(core).await;
        // A halt that has failed must not end a later leg, nor lend its name to a later stop.
        if halted.is_err() && !was_stopped && core < self.runs.len() {
            if self.run_state(core) == RunState::Unknown {
                self.runs[core].motion = None;
            } else if let Some(motion) = &mut self.runs[core].motion {
                motion.halted_by = None;
                motion.sessions.truncate(waiting_before);
            }
        }
        halted.map(|stop| (stop, was_stopped))
    }

    async fn interrupt(&mut self, core: CoreId) -> Result<Stop> {
        self.driver.halting(core)?.halt(core).await?;
        self.take_reports_for(core).await?;
        let stop = self.state().cores[core].stop.clone();
        stop.ok_or_else(|| Error::wrong_state("the core did not stay stopped; halt it again"))
    }

    /// Sends the core on if its motion is not over, and otherwise tells everyone of the stop.
    pub(super) async fn stopped(&mut self, core: CoreId, mut stop: Stop) -> Result<()> {
        if stop.reason == StopReason::Unknown && self.run_state(core) == RunState::Stopped {
            return Ok(());
        }
        self.cache.clear();
        self.paused = Some(core);
        self.locate_stop(core, &mut stop).await?;
        self.remember_pc(core, &stop);
        link_failure(&self.collect_counts(core).await)?;
        if self.is_held_for_sample(core, &mut stop) {
            return Ok(());
        }
        self.count_halt_as_pass(core, &mut stop);
        let (judgement, failure) = self.judge_conditions(core, &stop).await?;
        let cause = {
            let state = &mut *self.channel.target.state.lock();
            self.runs[core].attribute(
                &self.cores[core],
                &mut state.breakpoints,
                &state.plants,
                &judgement,
                &mut stop,
            )
        };
        stop.detail = stop.detail.or(failure);
        self.write_logs(core, &stop).await?;
        let goes_on = self.goes_on(core, &mut stop, cause).await? || self.steps_on(core, &mut stop).await?;
        self.go_on_or_end(core, stop, goes_on).await
    }

    /// Starts the next leg if the motion `goes_on`. Otherwise, or if that fails, the stop is final.
    pub(super) async fn go_on_or_end(&mut self, core: CoreId, mut stop: Stop, goes_on: bool) -> Result<()> {
        if goes_on {
            let started = self.next_leg(core).await;
            link_failure(&started)?;
            let Err(error) = started else { return Ok(()) };
            stop = Stop { reason: StopReason::Halt, native: None, ..stop }
                .because(format!("could not go on: {error}"));
        }

        let motion = self.runs[core].motion.take();
        self.paused = None;
        // Before anyone hears of the stop, so that nobody reads a planted word.
        let disarmed = self.arm(core, false).await;
        link_failure(&disarmed)?;
        self.remember_pc(core, &stop);
        let starter = motion.as_ref().and_then(|motion| Some(motion.starter.as_ref()?.user.clone()));
        stop.kept = motion.as_ref().and_then(|motion| self.reserve_kept_stop(core, &stop, motion));
        let stop = self.publish_stop(core, stop, motion);
        self.answer_waiter(core, Ok(stop.clone()));
        self.keep_stop(core, stop, starter).await?;
        disarmed
    }

    /// Fills in the PC and whatever else the driver can tell. Only a broken link is an error.
    async fn locate_stop(&mut self, core: CoreId, stop: &mut Stop) -> Result<()> {
        let explained = match self.driver.execution(core) {
            Ok(execution) => execution.explain_stop(core, stop).await,
            Err(_) => Ok(()),
        };
        if stop.pc.is_none() && explained.is_ok() {
            let pc = self.pc(core).await;
            link_failure(&pc)?;
            stop.pc = pc.ok().map(|pc| self.cores[core].arch.address(pc));
        }
        link_failure(&explained)
    }

    async fn goes_on(&mut self, core: CoreId, stop: &mut Stop, cause: Cause) -> Result<bool> {
        let info = self.cores[core].clone();
        self.abandon_if_deserted(core);
        let mut sp = None;
        if self.runs[core].motion.as_ref().is_some_and(|motion| motion.may_have_returned(&info, stop, cause))
        {
            let read = self.read_address(core, "sp").await;
            link_failure(&read)?;
            sp = read.ok().flatten();
        }
        Ok(self.runs[core].motion.as_mut().is_some_and(|motion| motion.advance(&info, stop, cause, sp)))
    }

    fn remember_pc(&mut self, core: CoreId, stop: &Stop) {
        self.cache.registers.extend(stop.pc.map(|pc| ((core, "pc".to_owned()), pc.value.into())));
    }

    /// Returns the stop as it was published, with its symbol and line.
    pub(super) fn publish_stop(&self, core: CoreId, mut stop: Stop, motion: Option<Motion>) -> Stop {
        let state = &mut *self.state();
        let info = &self.cores[core];
        stop.data_address = stop.data_address.map(|address| info.arch.address(address.value));
        let here = stop.pc.map(|pc| info.key(pc.value));
        let hit = state
            .breakpoints
            .listed(core)
            .filter(|entry| Some(entry.key) == here && stop.breakpoints.contains(&entry.id));
        stop.unentered = hit.map(|entry| entry.unentered).min().unwrap_or(stop.unentered);
        state.cores[core].stop = Some(stop.clone());
        state.cores[core].place_stop(None);
        let stop = state.cores[core].stop.clone().unwrap_or(stop);
        let before = std::mem::replace(&mut state.cores[core].state, RunState::Stopped);
        let name = info.name.clone();
        let event = match (before, stop.reason) {
            (RunState::Unknown, StopReason::Unknown) => {
                EventKind::State { core: name, state: RunState::Stopped }
            }
            _ => EventKind::Stopped { core: name, stop: stop.clone() },
        };
        let halted_by = motion.as_ref().and_then(|motion| motion.halted_by.as_deref());
        state.journal.publish(halted_by.filter(|_| stop.reason == StopReason::Halt), event);
        if !stop.breakpoints.is_empty() {
            state.publish_breakpoints(None, core);
        }
        let waiting = motion.as_ref().map_or(&[][..], |motion| &motion.sessions);
        let notice =
            |id| Notice::Stopped { core, stop: Box::new(stop.clone()), yours: waiting.contains(&id) };
        state.sessions.tell_all(notice);
        stop
    }
}

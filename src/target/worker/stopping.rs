//! What a stop means: the end of a request, or only of one of its legs.

use super::motion::{Goal, Motion};
use super::{Worker, link_failure};
use crate::driver::{CoreId, Point};
use crate::model::{Address, BreakpointKind, Error, EventKind, Result, RunState, Stop, StopReason};
use crate::target::breakpoints::Entry;
use crate::target::plants::Planter;
use crate::target::session::Notice;

/// Whose doing a stop was.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Cause {
    /// A step or breakpoint that the host set. Whether it is final depends on the goal and the table.
    Ours,
    Theirs,
}

impl Worker {
    /// Returns the stop, and whether the core was stopped before.
    pub async fn halt(&mut self, core: CoreId) -> Result<(Stop, bool)> {
        let was_stopped = self.run_state(core) == RunState::Stopped;
        let (user, session) = (self.user(), self.caller.as_ref().and_then(|caller| caller.session));
        if !was_stopped {
            let motion =
                self.runs[core].motion.get_or_insert_with(|| Motion::new(Goal::Run { until: None }, None));
            motion.halted_by = user;
            motion.sessions.extend(session);
        }
        let halted = self.driver.halt(core).await;
        if halted.is_err() && self.run_state(core) == RunState::Unknown {
            self.runs[core].motion = None;
        }
        halted?;
        self.take_reports().await?;
        let stop = self.target.state.lock().cores[core].stop.clone();
        stop.map(|stop| (stop, was_stopped))
            .ok_or_else(|| Error::wrong_state("the core did not stay stopped; halt it again"))
    }

    pub(super) async fn stopped(&mut self, core: CoreId, mut stop: Stop) -> Result<()> {
        if stop.reason == StopReason::Unknown && self.run_state(core) == RunState::Stopped {
            return Ok(());
        }
        self.cache.clear();
        let explained = self.driver.explain_stop(core, &mut stop).await;
        link_failure(&explained)?;
        if stop.pc.is_none() && explained.is_ok() {
            let pc = self.pc(core).await;
            link_failure(&pc)?;
            stop.pc = pc.ok().map(Address);
        }
        link_failure(&self.collect_counts(core).await)?;
        let cause = self.attribute(core, &mut stop);

        if let Some(mut motion) = self.runs[core].motion.take() {
            let goes_on = self.advance(core, &mut motion, &mut stop, cause).await;
            self.runs[core].motion = Some(motion);
            if goes_on? {
                self.remember_pc(core, &stop);
                match self.next_leg(core).await {
                    Ok(()) => return Ok(()),
                    Err(error) => {
                        link_failure::<()>(&Err(error.clone()))?;
                        stop = Stop { reason: StopReason::Halt, native: None, ..stop }
                            .because(format!("could not go on: {error}"));
                    }
                }
            }
        }

        let motion = self.runs[core].motion.take();
        // Before anyone hears of the stop, so that nobody reads a planted word.
        let disarmed = self.arm(core, false).await;
        link_failure(&disarmed)?;
        self.remember_pc(core, &stop);
        self.publish_stop(core, stop, motion);
        disarmed
    }

    fn remember_pc(&mut self, core: CoreId, stop: &Stop) {
        self.cache.registers.extend(stop.pc.map(|pc| ((core, "pc".to_owned()), pc.0.into())));
    }

    /// Names planted words as breakpoints, and counts the pass for the table.
    fn attribute(&mut self, core: CoreId, stop: &mut Stop) -> Cause {
        let (run, arch) = (&mut self.runs[core], &self.specs[core].arch);
        stop.breakpoints = std::mem::take(&mut run.fired);
        let Some(Address(pc)) = stop.pc else { return Cause::Theirs };
        let state = &mut *self.target.state.lock();
        let is_here =
            |kind, address| kind == BreakpointKind::Execute && arch.physical(address) == arch.physical(pc);
        let here = |point: &&Point| is_here(point.kind, point.address);
        let was_armed = run.armed.iter().any(|point| here(&point));

        let mut foreign_word = false;
        if stop.reason == StopReason::Exception {
            let plant = state.plants.at(core, pc);
            foreign_word = plant.is_some_and(|plant| matches!(plant.planter, Planter::Debugger(_)));
            let ours = plant.map_or(was_armed && self.specs[core].planted_break.is_some(), |plant| {
                plant.original != plant.word
            });
            if ours || foreign_word {
                (stop.reason, stop.detail) = (StopReason::Breakpoint, None);
                // The debugger that planted the word expects the exception.
                stop.native = stop.native.filter(|_| foreign_word);
            }
        }

        let monitor_count = run.installed.iter().find(here).and_then(|point| point.passes);
        let arrived =
            matches!(stop.reason, StopReason::Breakpoint | StopReason::Step | StopReason::Watchpoint);
        if arrived && monitor_count.is_none() {
            stop.breakpoints
                .extend(state.breakpoints.count(core, 1, |entry| is_here(entry.kind, entry.address)));
        }
        let ours = match stop.reason {
            StopReason::Step => true,
            StopReason::Breakpoint => {
                let orphan = state.plants.at(core, pc).is_some_and(|plant| plant.planter == Planter::Orphan);
                (was_armed || orphan) && !foreign_word && monitor_count.is_none_or(|left| left == 0)
            }
            StopReason::Watchpoint => {
                let touched = |address: u32, length: u32| {
                    // An access of up to a word may start before the range.
                    let offset = |data: Address| {
                        arch.physical(data.0).wrapping_sub(arch.physical(address)).wrapping_add(3)
                    };
                    stop.data_address.is_none_or(|data| offset(data) < length.saturating_add(3))
                };
                let watches = |entry: &Entry| {
                    entry.kind != BreakpointKind::Execute && touched(entry.address, entry.length)
                };
                let ours = run.armed.iter().any(|point| {
                    point.kind != BreakpointKind::Execute && touched(point.address, point.length)
                });
                stop.breakpoints.extend(state.breakpoints.count(core, 1, watches));
                ours
            }
            _ => false,
        };
        if stop.reason == StopReason::Step && !stop.breakpoints.is_empty() {
            (stop.reason, stop.native) = (StopReason::Breakpoint, None);
        }
        if ours { Cause::Ours } else { Cause::Theirs }
    }

    /// Credits the leg to the goal. True if the core should go on.
    async fn advance(
        &mut self,
        core: CoreId,
        motion: &mut Motion,
        stop: &mut Stop,
        cause: Cause,
    ) -> Result<bool> {
        let pc = stop.pc.map(|pc| pc.0);
        let mut made = match (motion.leg_steps, cause) {
            (Some(steps), _) if stop.reason == StopReason::Step => steps,
            (Some(1), Cause::Ours) => 1,
            (Some(steps), _) if self.specs[core].most_steps > 1 => steps.saturating_sub(stop.steps_left),
            _ => 0,
        };
        if let Some(call) = motion.call {
            made = 0;
            if cause == Cause::Ours && pc == Some(call.returns_to) {
                let sp = self.read_word_register(core, "sp").await;
                link_failure(&sp)?;
                if sp.ok().flatten().zip(call.sp).is_none_or(|(now, then)| now >= then) {
                    (motion.call, made) = (None, 1);
                }
            }
        }
        let reached = match &mut motion.goal {
            Goal::Steps { left, .. } => {
                *left = left.saturating_sub(made);
                stop.steps_left = *left;
                *left == 0
            }
            Goal::Run { until } => {
                let arch = &self.specs[core].arch;
                until.zip(pc).is_some_and(|(until, pc)| arch.physical(until) == arch.physical(pc))
            }
            Goal::Launch(_) => false,
        };
        if cause == Cause::Theirs || !stop.breakpoints.is_empty() {
            return Ok(false);
        }
        // A step that the monitor made by itself, as after a resume that seemed to fail, is a stop.
        let unasked_step = stop.reason == StopReason::Step && motion.leg_steps.is_none();
        let reason = match (reached || unasked_step, &motion.halted_by) {
            (true, _) => StopReason::Step,
            (false, Some(_)) => StopReason::Halt,
            (false, None) => return Ok(true),
        };
        if stop.reason != reason {
            (stop.reason, stop.native, stop.data_address) = (reason, None, None);
        }
        Ok(false)
    }

    fn publish_stop(&self, core: CoreId, mut stop: Stop, motion: Option<Motion>) {
        let state = &mut *self.target.state.lock();
        if let Some(place) = stop.pc.map(|pc| state.cores[core].place(pc.0)) {
            (stop.symbol, stop.source) = (place.symbol, place.source);
        }
        state.cores[core].stop = Some(stop.clone());
        let before = std::mem::replace(&mut state.cores[core].state, RunState::Stopped);
        let name = state.core_name(core);
        let event = match (before, stop.reason) {
            (RunState::Unknown, StopReason::Unknown) => {
                EventKind::State { core: name, state: RunState::Stopped }
            }
            _ => EventKind::Stopped { core: name, stop: stop.clone() },
        };
        let halted_by = motion.as_ref().and_then(|motion| motion.halted_by.as_deref());
        state.publish(halted_by.filter(|_| stop.reason == StopReason::Halt), event);
        if !stop.breakpoints.is_empty() {
            state.publish_breakpoints(None, core);
        }
        let waiting = motion.as_ref().map_or(&[][..], |motion| &motion.sessions);
        state.tell_all(|id| Notice::Stopped {
            core,
            stop: Box::new(stop.clone()),
            yours: waiting.contains(&id),
        });
        if let Some(motion) = motion {
            motion.end(&Ok(stop));
        }
    }
}

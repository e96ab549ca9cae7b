//! Setting a core going, leg by leg, and ending the moves of those who have left.

use std::sync::Arc;

use decimux_debug::stepping::Stepper;
use decimux_model::{Error, ErrorCode, EventKind, Result, RunState, Stop, StopReason};
use tokio::sync::oneshot;
use tokio::time::{Instant, timeout_at};

use super::{Worker, link_failure};
use crate::control::motion::{Facts, Goal, Missing, Motion};
use crate::driver::{CoreId, Launch, Loading, Move};
use crate::session::Notice;

impl Worker {
    /// Returns once the core is going. If `waiter` is given and goes away, counted steps end.
    pub(crate) async fn start(
        &mut self,
        core: CoreId,
        goal: Goal,
        waiter: Option<oneshot::Sender<Result<Stop>>>,
    ) -> Result<()> {
        let is_run = matches!(goal, Goal::Run { .. });
        if let Goal::Launch(launch) = &goal {
            self.note_foreign_load(core, launch);
        }
        self.set_going(core, goal, None, waiter).await?;
        if is_run { self.start_pending_module(core).await } else { Ok(()) }
    }

    pub(super) async fn set_going(
        &mut self,
        core: CoreId,
        mut goal: Goal,
        stepper: Option<Stepper>,
        waiter: Option<oneshot::Sender<Result<Stop>>>,
    ) -> Result<()> {
        self.take_reports_for(core).await?;
        self.undo_orphans(core).await?;
        if let (Goal::Launch(launch), Loading::ByMemory) = (&goal, self.cores[core].loading) {
            self.prepare_launch(core, launch.clone()).await?;
            goal = Goal::FREE;
        }
        let caller = self.caller().cloned();
        // Whether a launch can replace a running program is for the monitor to say.
        let replaced = self.runs[core].motion.take_if(|_| matches!(goal, Goal::Launch(_)));
        if let Some(motion) = &mut self.runs[core].motion {
            if goal != Goal::FREE || stepper.is_some() {
                return Err(self.is_running(core));
            }
            // It already runs, so the caller joins the wait.
            if let Some(id) = caller.and_then(|caller| caller.session) {
                motion.sessions.push(id);
                self.state().sessions.tell(id, Notice::Running { core, yours: true });
            }
            return Ok(());
        }
        self.runs[core].late_starter = None;
        let mut motion = Motion::new(goal, caller);
        motion.was_source_step = stepper.is_some();
        motion.stepper = stepper;
        motion.sessions.extend(replaced.iter().flat_map(|old| &old.sessions));
        self.runs[core].motion = Some(motion);
        if let Err(error) = self.next_leg(core).await {
            self.runs[core].motion = replaced;
            self.runs[core].late_starter =
                self.caller().filter(|_| error.code == ErrorCode::Timeout).cloned();
            if error.code != ErrorCode::LinkDown {
                let tidied = self.tidy_core(core).await;
                self.retry_later(&tidied)?;
            }
            return Err(error);
        }
        self.answer_waiter(core, Err(Error::wrong_state("another program was started")));
        self.waiters[core] = waiter;
        self.publish_running(core, self.user());
        Ok(())
    }

    /// Leaves a stopped core at the entry of a program that has been written, so that a resume starts it properly.
    pub(crate) async fn prepare_launch(&mut self, core: CoreId, launch: Launch) -> Result<()> {
        self.forget_cached();
        // What was said of the last program's stop is not true of this one.
        if let Some(stop) = &mut self.state().cores[core].stop {
            *stop = Stop { pc: stop.pc, ..Stop::new(StopReason::Halt) };
        }
        let prepared = self.driver.loader(core)?.prepare(core, &launch).await;
        self.after_register_write(core, vec!["pc".to_owned()], &prepared).await?;
        prepared?;
        self.set_pending_launch(core, (self.cores[core].loading == Loading::ByLaunch).then_some(launch));
        Ok(())
    }

    /// Tells everyone of a program that the job's debugger has written by itself, if the caller is one.
    pub(crate) fn note_foreign_load(&self, core: CoreId, launch: &Launch) {
        if let Some(caller) = self.caller().filter(|caller| caller.session.is_some()) {
            self.state().adopt_foreign_program(caller, core, launch.entry);
        }
    }

    /// Has the next resume from a program's entry point launch it.
    pub(crate) fn set_pending_launch(&self, core: CoreId, launch: Option<Launch>) {
        self.state().cores[core].pending_launch = launch;
    }

    /// Refuses a core that runs, once the latest reports are in.
    pub(crate) async fn require_stopped(&mut self, core: CoreId) -> Result<()> {
        self.take_reports_for(core).await?;
        if self.runs[core].motion.is_some() { Err(self.is_running(core)) } else { Ok(()) }
    }

    pub(super) fn is_running(&self, core: CoreId) -> Error {
        Error::wrong_state(format!("{} is running; halt it first", self.cores[core].name))
    }

    pub(super) fn answer_waiter(&mut self, core: CoreId, outcome: Result<Stop>) {
        if let Some(waiter) = self.waiters[core].take() {
            let _ = waiter.send(outcome);
        }
    }

    pub(super) fn found_running(&mut self, core: CoreId) {
        self.cache.clear();
        let starter = self.runs[core].late_starter.take();
        let user = starter.as_ref().map(|starter| starter.user.clone());
        self.runs[core].motion.take_if(|_| starter.is_some());
        self.runs[core].motion.get_or_insert_with(|| Motion::new(Goal::FREE, starter));
        self.publish_running(core, user);
    }

    pub(super) fn publish_running(&self, core: CoreId, user: Option<Arc<str>>) {
        let state = &mut *self.state();
        let before = std::mem::replace(&mut state.cores[core].state, RunState::Running);
        state.cores[core].stop = None;
        state.cores[core].pending_launch = None;
        let name = self.cores[core].name.clone();
        let event = match (before, &user) {
            (RunState::Unknown, None) => EventKind::State { core: name, state: RunState::Running },
            _ => EventKind::Resumed { core: name },
        };
        state.journal.publish(user.as_deref(), event);
        let waiting = self.runs[core].motion.as_ref().map_or(&[][..], |motion| &motion.sessions);
        state.sessions.tell_all(|id| Notice::Running { core, yours: waiting.contains(&id) });
    }

    /// Plans the next leg of the core's motion, and starts it.
    pub(super) async fn next_leg(&mut self, core: CoreId) -> Result<()> {
        let Some(mut motion) = self.runs[core].motion.take() else { return Ok(()) };
        let planned = self.plan(core, &mut motion).await;
        self.runs[core].motion = Some(motion);
        let how = planned?;
        self.runs[core].start_leg();
        self.arm(core, true).await?;
        self.cache.clear();
        self.paused = None;
        self.driver.execution(core)?.resume(core, how).await
    }

    /// Reads only the facts that the plan turns out to need, since each may cost a round trip.
    async fn plan(&mut self, core: CoreId, motion: &mut Motion) -> Result<Move> {
        let info = self.cores[core].clone();
        let mut facts = {
            let state = self.state();
            let own = state.breakpoints.of(core).filter(|entry| entry.is_execute()).map(|entry| entry.key);
            let planted = state.plants.all().iter().filter(|plant| plant.memory == info.memory().id);
            // The word that has just ended a leg is about to be taken out.
            let is_spent = |key| motion.temporary.iter().any(|point| info.key(point.address) == key);
            let staying = planted.filter(|plant| plant.by_host && !is_spent(plant.key));
            let obstacles = own.chain(staying.map(|plant| plant.key)).collect();
            let in_hardware = state.breakpoints.of(core).filter(|entry| entry.is_hardware);
            Facts {
                obstacles,
                in_hardware: in_hardware.map(|entry| entry.key).collect(),
                trapped_at: self.runs[core].trapped_at,
                has_points: state.breakpoints.of(core).next().is_some(),
                pending_launch: state.cores[core].pending_launch.clone(),
                ..Facts::default()
            }
        };
        loop {
            match motion.plan(&info, &facts) {
                Ok(how) => return Ok(how),
                Err(Missing::Pc) => facts.pc = Some(self.pc(core).await?),
                Err(Missing::Call) => facts.call = Some(self.call_at_pc(core).await?),
                Err(Missing::Successors) => facts.successors = Some(self.successors(core).await?),
            }
        }
    }

    /// Gives up the goal of a core whose starter has left. True if it then stops by itself in a moment.
    pub(super) fn abandon_if_deserted(&mut self, core: CoreId) -> bool {
        let Some(motion) = &mut self.runs[core].motion else { return false };
        if self.waiters[core].as_ref().is_some_and(|waiter| waiter.is_closed()) {
            motion.cut_short();
        }
        let has_left = |starter| self.channel.target.state.lock().has_left(starter);
        if !motion.starter.as_ref().is_some_and(has_left) {
            return false;
        }
        let stops_soon = motion.abandon();
        if !stops_soon {
            self.answer_waiter(
                core,
                Err(Error::locked("the lock ended during the step, and the core runs on")),
            );
        }
        stops_soon
    }

    /// Lets the last step of someone who has left come to its end, so that the next job finds the core at rest.
    pub(super) async fn end_deserted_moves(&mut self) -> Result<()> {
        let mut core = 0;
        // The reports that this takes may change the number of cores.
        while core < self.runs.len() {
            if self.abandon_if_deserted(core) {
                self.follow_while(core, |_| true).await?;
            }
            core += 1;
        }
        Ok(())
    }

    /// Serves the link while the core has such a motion, for at most the target's timeout.
    pub(super) async fn follow_while(&mut self, core: CoreId, holds: fn(&Motion) -> bool) -> Result<()> {
        let deadline = Instant::now() + self.channel.target.options().timeout;
        self.take_reports().await?;
        while self.runs.get(core).and_then(|run| run.motion.as_ref()).is_some_and(holds)
            && Instant::now() < deadline
            && let Ok(ready) = timeout_at(deadline, self.driver.wait()).await
        {
            link_failure(&ready)?;
            link_failure(&self.driver.service().await)?;
            self.take_reports().await?;
        }
        Ok(())
    }
}

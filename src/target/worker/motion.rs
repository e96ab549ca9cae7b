//! Setting a core going. One request may take the target several legs: the host supplies step,
//! step over, run-to and counts where the monitor lacks them.

use std::sync::Arc;

use tokio::sync::oneshot;

use super::{Worker, link_failure};
use crate::arch::Successor;
use crate::driver::{CoreId, Launch, Move};
use crate::model::{Caller, Error, ErrorCode, EventKind, GENERAL_GROUP, Result, RunState, SessionId, Stop};
use crate::target::session::Notice;
use crate::target::state::State;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Goal {
    Run { until: Option<u32> },
    Steps { left: u32, over: bool },
    Launch(Launch),
}

/// A call that is being stepped over.
#[derive(Clone, Copy)]
pub struct Call {
    pub returns_to: u32,
    /// A return with a lower stack pointer is that of a deeper, recursive call.
    pub sp: Option<u32>,
}

pub struct Motion {
    pub goal: Goal,
    pub call: Option<Call>,
    /// The steps in the leg under way; `None` while the core runs freely.
    pub leg_steps: Option<u32>,
    pub temporary: Vec<u32>,
    /// The breakpoint that is left out while its own instruction runs.
    pub lifted: Option<u32>,
    pub halted_by: Option<Arc<str>>,
    /// Fenced, so it tells when the lock under which the run began has ended.
    starter: Option<Caller>,
    /// The debuggers that wait for the stop.
    pub sessions: Vec<SessionId>,
    waiter: Option<oneshot::Sender<Result<Stop>>>,
}

impl Motion {
    pub fn new(goal: Goal, starter: Option<Caller>) -> Self {
        Self {
            goal,
            call: None,
            leg_steps: None,
            temporary: Vec::new(),
            lifted: None,
            halted_by: None,
            sessions: starter.iter().filter_map(|caller| caller.session).collect(),
            starter,
            waiter: None,
        }
    }

    pub fn is_deserted(&self, state: &State) -> bool {
        self.starter.as_ref().is_some_and(|starter| {
            state.lock.check_fence(starter).is_err()
                || starter.session.is_some_and(|id| !state.peers.contains_key(&id))
        })
    }

    /// Gives up the goal, so that none of its breakpoints is left for the next user.
    pub fn abandon(&mut self) {
        self.starter = None;
        match (self.leg_steps, &mut self.goal) {
            (Some(steps), Goal::Steps { left, .. }) if self.call.is_none() => *left = steps,
            (Some(_), goal) => (*goal, self.call) = (Goal::Run { until: None }, None),
            (None, goal) => {
                (*goal, self.call, self.temporary) = (Goal::Run { until: None }, None, Vec::new())
            }
        }
    }

    pub fn end(self, outcome: &Result<Stop>) {
        if let Some(waiter) = self.waiter {
            let _ = waiter.send(outcome.clone());
        }
    }
}

impl Worker {
    /// Returns once the core is going. The receiver gets its stop.
    pub async fn start(&mut self, core: CoreId, goal: Goal) -> Result<oneshot::Receiver<Result<Stop>>> {
        self.take_reports().await?;
        let (waiter, stopped) = oneshot::channel();
        let caller = self.caller.clone();
        // Whether a launch can replace a running program is for the monitor to say.
        let replaced = self.runs[core].motion.take_if(|_| matches!(goal, Goal::Launch(_)));
        if let Some(motion) = &mut self.runs[core].motion {
            if goal != (Goal::Run { until: None }) {
                return Err(Error::wrong_state(format!(
                    "{} is running; halt it first",
                    self.specs[core].name
                )));
            }
            // It already does what is asked, so the caller joins the wait.
            if let Some(id) = caller.and_then(|caller| caller.session) {
                motion.sessions.push(id);
                let notice = Notice::Running { core, yours: true };
                self.target.state.lock().peers.get_mut(&id).map(|peer| peer.tell(notice));
            }
            return Ok(stopped);
        }
        if let Goal::Run { until: Some(address) } = goal {
            self.check_code_address(core, address).await?;
        }
        let mut motion = Motion { waiter: Some(waiter), ..Motion::new(goal, caller) };
        motion.sessions.extend(replaced.iter().flat_map(|old| &old.sessions));
        self.runs[core].motion = Some(motion);
        if let Err(error) = self.next_leg(core).await {
            self.runs[core].motion = replaced;
            if error.code != ErrorCode::LinkDown {
                link_failure(&self.tidy_core(core).await)?;
            }
            return Err(error);
        }
        if let Some(old) = replaced {
            old.end(&Err(Error::wrong_state("another program was started")));
        }
        self.publish_running(core, self.user());
        Ok(stopped)
    }

    pub(super) fn found_running(&mut self, core: CoreId) {
        self.cache.clear();
        self.runs[core].motion.get_or_insert_with(|| Motion::new(Goal::Run { until: None }, None));
        self.publish_running(core, None);
    }

    fn publish_running(&self, core: CoreId, user: Option<Arc<str>>) {
        let state = &mut *self.target.state.lock();
        let before = std::mem::replace(&mut state.cores[core].state, RunState::Running);
        (state.cores[core].stop, state.cores[core].pending_launch) = (None, None);
        let name = state.core_name(core);
        let event = match (before, &user) {
            (RunState::Unknown, None) => EventKind::State { core: name, state: RunState::Running },
            _ => EventKind::Resumed { core: name },
        };
        state.publish(user.as_deref(), event);
        let waiting = self.runs[core].motion.as_ref().map_or(&[][..], |motion| &motion.sessions);
        state.tell_all(|id| Notice::Running { core, yours: waiting.contains(&id) });
    }

    /// Plans the next leg of the core's motion, and starts it.
    pub(super) async fn next_leg(&mut self, core: CoreId) -> Result<()> {
        let Some(mut motion) = self.runs[core].motion.take() else { return Ok(()) };
        let planned = self.plan(core, &mut motion).await;
        self.runs[core].motion = Some(motion);
        let how = planned?;
        self.runs[core].armed.clear();
        self.arm(core, true).await?;
        self.cache.clear();
        self.driver.resume(core, how).await
    }

    async fn plan(&mut self, core: CoreId, motion: &mut Motion) -> Result<Move> {
        (motion.leg_steps, motion.lifted, motion.temporary) = (None, None, Vec::new());
        let pending = self.target.state.lock().cores[core].pending_launch.clone();
        let (until, steps, over) = match (motion.goal.clone(), pending) {
            (Goal::Launch(launch), _) => {
                motion.goal = Goal::Run { until: None };
                return Ok(Move::Launch(launch));
            }
            (Goal::Run { until }, Some(launch)) if self.pc(core).await? == launch.entry => {
                motion.temporary.extend(until);
                return Ok(Move::Launch(launch));
            }
            (Goal::Run { until }, _) => (until, None, false),
            (Goal::Steps { left, over }, _) => (None, Some(left), over),
        };
        let spec = self.specs[core].clone();
        if over && spec.most_nexts == 0 && motion.call.is_none() {
            motion.call = self.call_at_pc(core).await?;
        }
        let destination = motion.call.map(|call| call.returns_to).or(until);

        let has_any = destination.is_some() || self.target.state.lock().breakpoints.of(core).next().is_some();
        if has_any && (!spec.resumes_past_breakpoint || spec.planted_break.is_some()) {
            let pc = self.pc(core).await?;
            let in_the_way = self.target.state.lock().breakpoints.of(core).any(|entry| entry.executes_at(pc));
            motion.lifted = (in_the_way || destination == Some(pc)).then_some(pc);
        }

        let steps = steps.filter(|_| motion.call.is_none());
        if steps.is_none() && motion.lifted.is_none() {
            motion.temporary.extend(destination);
            return Ok(Move::Continue);
        }
        let wanted = steps.filter(|_| motion.lifted.is_none()).unwrap_or(1);
        let (count, how) = if over && spec.most_nexts > 0 {
            let count = wanted.min(spec.most_nexts);
            (count, Move::Next(count))
        } else if spec.most_steps > 0 {
            // Each instruction must be looked at, in case it is a call.
            let count = if over { 1 } else { wanted.min(spec.most_steps) };
            (count, Move::Step(count))
        } else {
            motion.temporary = self.successors(core).await?;
            (1, Move::Continue)
        };
        motion.leg_steps = Some(count);
        Ok(how)
    }

    async fn call_at_pc(&mut self, core: CoreId) -> Result<Option<Call>> {
        let pc = self.pc(core).await?;
        let code = self.read_code(core, pc, 1).await?;
        match self.specs[core].arch.decode(pc, &code).and_then(|decoded| decoded.returns_to) {
            Some(returns_to) => Ok(Some(Call { returns_to, sp: self.read_word_register(core, "sp").await? })),
            None => Ok(None),
        }
    }

    /// Every address at which the next step can end.
    async fn successors(&mut self, core: CoreId) -> Result<Vec<u32>> {
        let spec = self.specs[core].clone();
        let general: Vec<_> =
            spec.registers.iter().filter(|register| register.group == GENERAL_GROUP).cloned().collect();
        let values = self.read_registers(core, &general, false).await?;
        let register = |name: &str| {
            general.iter().zip(&values).find(|(each, _)| each.name == name).map(|(_, &value)| value)
        };
        let pc = self.pc(core).await?;
        let code = self.read_code(core, pc, 1).await?;
        let mut successors = spec.arch.successors(pc, &code, &register);
        // A core that stopped in a delay slot goes on from the branch.
        if spec.arch.has_delay_slots()
            && let Some(before) = pc.checked_sub(4)
            && let Ok(code) = self.read_code(core, before, 1).await
            && spec.arch.has_delay_slot(&code)
        {
            successors.extend(spec.arch.successors(before, &code, &register));
        }
        let mut addresses = Vec::new();
        for successor in successors {
            addresses.push(match successor {
                Successor::At(address) => address,
                Successor::Loaded { from, mask } => {
                    let word = self.fetch_word(core, from).await?;
                    mask & if spec.arch.big_endian() {
                        u32::from_be_bytes(word)
                    } else {
                        u32::from_le_bytes(word)
                    }
                }
            });
        }
        addresses.sort_unstable();
        addresses.dedup();
        if addresses.is_empty() || !addresses.iter().all(|&address| spec.arch.is_code_address(address)) {
            return Err(Error::unsupported(format!(
                "cannot tell where the instruction at {pc:#010x} leads; set a breakpoint and resume"
            )));
        }
        Ok(addresses)
    }
}

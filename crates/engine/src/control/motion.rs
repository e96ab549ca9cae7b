//! One request to run, and the legs that the target makes for it.
//!
//! The host supplies step, step over, run-to and counts where the monitor lacks them, so a single
//! request may start and stop the core many times. Clients hear only of the first start and the last stop.

use std::sync::Arc;

use decimux_arch::Key;
use decimux_debug::stepping::Stepper;
use decimux_model::{Caller, SessionId, Stop, StopReason};

use crate::driver::{Launch, Move, Point};
use crate::target::CoreInfo;

/// Where a run should end.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Goal {
    /// Any one of `until` ends it.
    Run {
        until: Vec<Point>,
    },
    Steps {
        left: u32,
        over: bool,
    },
    Launch(Launch),
}

impl Goal {
    /// Runs until something stops the core.
    pub const FREE: Self = Self::Run { until: Vec::new() };
}

/// A call that is being stepped over.
#[derive(Clone, Copy, Debug)]
pub struct Call {
    pub returns_to: Point,
    /// A return with a lower stack pointer is that of a deeper, recursive call.
    pub sp: Option<u64>,
}

/// What has been read from the stopped core so far, to plan a leg.
#[derive(Default)]
pub struct Facts {
    pub pc: Option<u64>,
    /// The call at the PC, if the instruction there is one.
    pub call: Option<Option<Call>>,
    /// Every place at which the next step can end.
    pub successors: Option<Vec<Point>>,
    /// A program that was loaded and waits to be launched.
    pub pending_launch: Option<Launch>,
    /// The places where the core would stop without running the instruction there.
    pub obstacles: Vec<Key>,
    /// Those among them that are in debug registers, which fire again on any resume.
    pub in_hardware: Vec<Key>,
    /// Where a watchpoint has stopped the core before its access.
    pub trapped_at: Option<Key>,
    /// Anyone has a breakpoint or watchpoint on the core.
    pub has_points: bool,
}

/// A fact that must be read before the leg can be planned.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Missing {
    Pc,
    Call,
    Successors,
}

/// Whose doing a stop was.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    /// A step or breakpoint that the host set. Whether it is final depends on the goal and the table.
    Ours,
    Theirs,
}

/// A request that a core is carrying out.
pub struct Motion {
    pub goal: Goal,
    /// For a source-level step, what sets the next goal whenever one is reached.
    pub stepper: Option<Stepper>,
    /// It has had a stepper, which is gone once the step is over.
    pub was_source_step: bool,
    call: Option<Call>,
    /// The steps in the leg under way; `None` while the core runs freely.
    leg_steps: Option<u32>,
    /// The step under way is the last, however many were asked for.
    is_cut_short: bool,
    /// The breakpoints that end this leg.
    pub temporary: Vec<Point>,
    /// The place whose breakpoint is left out while its own instruction runs.
    pub lifted: Option<Key>,
    /// The watchpoints are out for this leg, so that the access that one has stopped can happen.
    pub lifts_watchpoints: bool,
    /// Set only while a halt is being carried out.
    pub halted_by: Option<Arc<str>>,
    /// Who asked. The goal is given up once they may no longer control the target.
    pub starter: Option<Caller>,
    /// The debuggers that wait for the stop.
    pub sessions: Vec<SessionId>,
}

impl Motion {
    pub fn new(goal: Goal, starter: Option<Caller>) -> Self {
        Self {
            goal,
            stepper: None,
            was_source_step: false,
            call: None,
            leg_steps: None,
            is_cut_short: false,
            temporary: Vec::new(),
            lifted: None,
            lifts_watchpoints: false,
            halted_by: None,
            sessions: starter.iter().filter_map(|caller| caller.session).collect(),
            starter,
        }
    }

    /// Whether the leg under way ends by itself after some steps.
    pub fn is_stepping(&self) -> bool {
        self.leg_steps.is_some()
    }

    /// Makes the step under way the last.
    pub fn cut_short(&mut self) {
        self.stepper.iter_mut().for_each(Stepper::cut_short);
        self.is_cut_short = true;
    }

    /// Gives up the goal, so that the next user meets none of its steps or breakpoints.
    /// True if the core stops by itself in a moment.
    pub fn abandon(&mut self) -> bool {
        self.starter = None;
        self.stepper = None;
        if let (Some(_), Goal::Steps { .. }, None) = (self.leg_steps, &self.goal, self.call) {
            self.cut_short();
            return true;
        }
        self.goal = Goal::FREE;
        self.call = None;
        // A step off a breakpoint still needs its own, so that the breakpoint is put back.
        if self.leg_steps.is_none() {
            self.temporary.clear();
        }
        false
    }

    /// Plans the next leg, or names a fact that it needs. It is then called again with that fact.
    pub fn plan(&mut self, core: &CoreInfo, facts: &Facts) -> Result<Move, Missing> {
        let pc = || facts.pc.ok_or(Missing::Pc);
        self.leg_steps = None;
        self.lifted = None;
        self.lifts_watchpoints = false;
        self.temporary.clear();
        let (until, steps, over) = match (self.goal.clone(), &facts.pending_launch) {
            (Goal::Launch(launch), _) => {
                self.goal = Goal::FREE;
                return Ok(Move::Launch(launch));
            }
            (Goal::Run { until }, Some(launch)) if core.key(pc()?) == core.key(launch.entry) => {
                self.temporary.extend(until);
                return Ok(Move::Launch(launch.clone()));
            }
            (Goal::Run { until }, _) => (until, None, false),
            (Goal::Steps { left, over }, _) => (Vec::new(), Some(left), over),
        };
        // A monitor's own step over a call would leave a lifted point out for all of it.
        let nexts = core.most_nexts > 0 && facts.in_hardware.is_empty() && facts.trapped_at.is_none();
        if over && !nexts && self.call.is_none() {
            self.call = facts.call.ok_or(Missing::Call)?;
        }
        let destination = self.call.map_or(until, |call| vec![call.returns_to]);

        let stops_at_once = core.plants_breaks || !core.resumes_past_breakpoint;
        if stops_at_once && (!destination.is_empty() || !facts.obstacles.is_empty()) {
            let here = core.key(pc()?);
            let is_destination = destination.iter().any(|point| core.key(point.address) == here);
            self.lifted = (is_destination || facts.obstacles.contains(&here)).then_some(here);
        }

        let steps = steps.filter(|_| self.call.is_none());
        if !facts.in_hardware.is_empty() || facts.trapped_at.is_some() {
            let here = core.key(pc()?);
            self.lifted = self.lifted.or(facts.in_hardware.contains(&here).then_some(here));
            self.lifts_watchpoints = facts.trapped_at == Some(here);
        }
        let must_step = self.lifted.is_some() || self.lifts_watchpoints;
        if steps.is_none() && !must_step {
            self.temporary.extend(destination);
            return Ok(Move::Continue);
        }
        let wanted = steps.filter(|_| !must_step).unwrap_or(1);
        let (count, how) = if over && nexts && self.call.is_none() {
            let count = wanted.min(core.most_nexts);
            (count, Move::Next(count))
        } else if core.most_steps > 0 {
            // Each instruction must be looked at, in case it is a call.
            let is_single = over || (core.counts_only_without_points && facts.has_points);
            let count = if is_single { 1 } else { wanted.min(core.most_steps) };
            (count, Move::Step(count))
        } else {
            self.temporary = facts.successors.clone().ok_or(Missing::Successors)?;
            (1, Move::Continue)
        };
        self.leg_steps = Some(count);
        Ok(how)
    }

    /// Whether this stop may be the return of the call, which only the stack pointer can settle.
    pub fn may_have_returned(&self, core: &CoreInfo, stop: &Stop, cause: Cause) -> bool {
        cause == Cause::Ours && self.call.is_some_and(|call| is_at(core, stop, call.returns_to))
    }

    /// Credits a leg to the goal, and names the stop as clients should see it. True if the core goes on.
    pub fn advance(&mut self, core: &CoreInfo, stop: &mut Stop, cause: Cause, sp: Option<u64>) -> bool {
        let mut made = match (self.leg_steps, cause) {
            (Some(steps), _) if stop.reason == StopReason::Step => steps,
            (Some(1), _) if core.traps_before_access && stop.reason == StopReason::Watchpoint => 0,
            (Some(1), Cause::Ours) => 1,
            (Some(steps), _) if core.most_steps > 1 => steps.saturating_sub(stop.steps_left),
            _ => 0,
        };
        if let Some(call) = self.call {
            let is_same_frame = sp.zip(call.sp).is_none_or(|(now, then)| now >= then);
            made = (self.may_have_returned(core, stop, cause) && is_same_frame).into();
            self.call = self.call.filter(|_| made == 0);
        }
        let reached = match &mut self.goal {
            Goal::Steps { left, .. } => {
                *left = left.saturating_sub(made);
                stop.steps_left = *left;
                *left == 0 || (self.is_cut_short && self.call.is_none())
            }
            Goal::Run { until } => until.iter().any(|&until| is_at(core, stop, until)),
            Goal::Launch(_) => false,
        };
        if cause == Cause::Theirs || !stop.breakpoints.is_empty() {
            return false;
        }
        // A step that the monitor made by itself, as after a resume that seemed to fail, is a stop.
        let is_unasked_step = stop.reason == StopReason::Step && self.leg_steps.is_none();
        let reason = match (reached || is_unasked_step, &self.halted_by) {
            (true, _) => StopReason::Step,
            (false, Some(_)) => StopReason::Halt,
            (false, None) => return true,
        };
        if stop.reason != reason {
            stop.reason = reason;
            stop.native = None;
            stop.data_address = None;
        }
        false
    }
}

fn is_at(core: &CoreInfo, stop: &Stop, point: Point) -> bool {
    stop.pc.is_some_and(|pc| core.key(pc.value) == core.key(point.address))
}

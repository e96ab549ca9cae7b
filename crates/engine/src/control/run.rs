//! The breakpoints that one core has been given, and what a stop means in the light of them.

use decimux_arch::Key;
use decimux_model::{Address, Caller, Stop, StopReason};

use super::breakpoints::{BreakpointTable, Entry};
use super::motion::{Cause, Motion};
use super::plants::Plants;
use crate::driver::Point;
use crate::target::CoreInfo;

/// An access may start this many bytes before a watched range and still touch it.
const ACCESS_REACH: u64 = 3;

impl Point {
    /// Whether it is a watchpoint that an access may have touched. Not every target tells the address.
    pub(crate) fn is_touched_by(self, core: &CoreInfo, data_address: Option<Address>) -> bool {
        let Self { kind, address, length, test, .. } = self;
        let reaches = |data: u64| {
            let offset = core.key(data).0.wrapping_sub(core.key(address).0).wrapping_add(ACCESS_REACH);
            offset < u64::from(length) + ACCESS_REACH
        };
        let covers = |data| test.map_or_else(|| reaches(data), |test| test.holds(data, address, length));
        kind.is_watchpoint() && data_address.is_none_or(|data| covers(data.value))
    }
}

/// The ids of the breakpoints whose conditions have turned out false at a stop, or could not be evaluated.
#[derive(Default)]
pub struct Judgement {
    pub is_false: Vec<u64>,
    pub has_failed: Vec<u64>,
}

impl Judgement {
    fn counts(&self, entry: &Entry) -> bool {
        !self.is_false.contains(&entry.id) && !self.has_failed.contains(&entry.id)
    }
}

/// What is known of one core's execution. It outlives the link, as what was set in the target does.
#[derive(Default)]
pub struct Run {
    /// Present while the core runs.
    pub motion: Option<Motion>,
    /// The points that the driver was last given.
    pub installed: Vec<Point>,
    /// The target is known to hold exactly `installed`.
    pub is_trusted: bool,
    /// Where a watchpoint has stopped the core before its access.
    pub trapped_at: Option<Key>,
    /// Who asked for a start that timed out, and may yet turn out to have happened.
    pub late_starter: Option<Caller>,
    /// Rises with each start, so that a reader can tell that the core has moved.
    pub legs: u64,
    /// The breakpoints with a log text that have fired, which stop nothing.
    pub logged: Vec<u64>,
    /// Every point that has stood since the last stop: one may fire just as it is removed.
    armed: Vec<Point>,
    /// Breakpoints whose count ran out, found before their stop was.
    fired: Vec<u64>,
    /// Where the core last stopped.
    last_pc: u64,
}

impl Run {
    /// The points that should be in the target now.
    pub fn wanted(&self, core: &CoreInfo, table: &BreakpointTable) -> Vec<Point> {
        let mut points = table.union(core.id, core.counts_passes && !core.plants_breaks, self.last_pc);
        if let Some(motion) = &self.motion {
            let is_replaced = |key| {
                motion.lifted == Some(key)
                    || motion.temporary.iter().any(|point| core.key(point.address) == key)
            };
            points.retain(|point| match point.is_execute() {
                true => !is_replaced(core.key(point.address)),
                false => !motion.lifts_watchpoints,
            });
            points.extend(&motion.temporary);
        }
        if core.compares_addresses && !core.plants_breaks {
            let lifted = self.motion.as_ref().and_then(|motion| motion.lifted);
            for entry in table.of(core.id).filter(|entry| entry.is_execute() && entry.remaining > 0) {
                let is_named =
                    points.iter().any(|point| point.is_execute() && point.address == entry.address);
                if !is_named && lifted != Some(entry.key) {
                    points.push(Point::execute(entry.address, entry.length));
                }
            }
        }
        points
    }

    /// Notes points that a running core may meet.
    pub fn note_armed(&mut self, points: &[Point]) {
        if self.motion.is_some() {
            let new: Vec<_> = points.iter().filter(|point| !self.armed.contains(point)).collect();
            self.armed.extend(new);
        }
    }

    /// Notes that a leg starts, which can no longer meet the points of the last.
    pub fn start_leg(&mut self) {
        self.armed.clear();
        self.legs += 1;
    }

    /// Forgets what may no longer hold, and the motion with it.
    pub fn lose(&mut self) {
        self.is_trusted = false;
        self.fired.clear();
        self.trapped_at = None;
        self.late_starter = None;
        self.motion = None;
    }

    /// Whether the monitor counts the passes of any point.
    pub fn has_counts(&self) -> bool {
        self.is_trusted && self.installed.iter().any(|point| point.passes.is_some())
    }

    /// Brings the table's counts up to those that the monitor keeps.
    pub fn take_counts(&mut self, core: &CoreInfo, table: &mut BreakpointTable, counts: &[(u64, u32)]) {
        for point in &mut self.installed {
            let left = counts.iter().find(|(address, _)| *address == point.address).map(|&(_, left)| left);
            if let (Some(before), Some(left)) = (point.passes, left)
                && left < before
            {
                point.passes = Some(left);
                let key = core.key(point.address);
                self.fired.extend(table.count(core.id, before - left, |entry| entry.executes_at(key)));
            }
        }
    }

    /// Names a trap at a planted word as a breakpoint, counts the pass, and tells whose doing the stop was.
    pub fn attribute(
        &mut self,
        core: &CoreInfo,
        table: &mut BreakpointTable,
        plants: &Plants,
        judgement: &Judgement,
        stop: &mut Stop,
    ) -> Cause {
        stop.breakpoints = std::mem::take(&mut self.fired);
        let Some(pc) = stop.pc else { return Cause::Theirs };
        self.last_pc = pc.value;
        let here = core.key(pc.value);
        let is_early = core.traps_before_access && stop.reason == StopReason::Watchpoint;
        self.trapped_at = is_early.then_some(here);
        self.late_starter = None;
        let is_here = |point: &&Point| point.is_execute() && core.key(point.address) == here;
        let was_armed = self.armed.iter().any(|point| is_here(&point));
        let plant = plants.at(core.memory().id, here);

        let mut is_a_debuggers = false;
        if stop.reason == StopReason::Exception {
            is_a_debuggers = plant.is_some_and(|plant| plant.is_a_debuggers());
            let is_ours = plant.map_or(was_armed && core.plants_breaks, |plant| plant.original != plant.word);
            if is_ours || is_a_debuggers {
                stop.reason = StopReason::Breakpoint;
                stop.detail = None;
                // The debugger that planted the word expects the exception.
                stop.native = stop.native.filter(|_| is_a_debuggers);
            }
        }

        let monitor_count = self.installed.iter().find(is_here).and_then(|point| point.passes);
        let arrived =
            matches!(stop.reason, StopReason::Breakpoint | StopReason::Step | StopReason::Watchpoint);
        if arrived && !is_early && monitor_count.is_none() {
            stop.breakpoints
                .extend(table.count(core.id, 1, |entry| entry.executes_at(here) && judgement.counts(entry)));
        }
        let is_ours = match stop.reason {
            StopReason::Step => true,
            // A word that this core did not ask for is an orphan, or another core's.
            StopReason::Breakpoint => {
                (was_armed || plant.is_some())
                    && !is_a_debuggers
                    && monitor_count.is_none_or(|left| left == 0)
            }
            StopReason::Watchpoint => self.attribute_access(core, table, judgement, stop),
            _ => false,
        };
        let logs =
            |id: &mut u64| table.listed(core.id).any(|entry| entry.id == *id && entry.rules.log.is_some());
        self.logged = stop.breakpoints.extract_if(.., logs).collect();
        stop.breakpoints.extend(judgement.has_failed.iter().filter(|_| arrived));
        if stop.reason == StopReason::Step && !stop.breakpoints.is_empty() {
            stop.reason = StopReason::Breakpoint;
            stop.native = None;
        }
        if is_ours { Cause::Ours } else { Cause::Theirs }
    }

    /// Counts the watchpoints that an access has touched. True if the host set any of them.
    fn attribute_access(
        &self,
        core: &CoreInfo,
        table: &mut BreakpointTable,
        judgement: &Judgement,
        stop: &mut Stop,
    ) -> bool {
        let data_address = stop.data_address;
        let is_touched = |point: &Point| point.is_touched_by(core, data_address);
        let watches = |entry: &Entry| is_touched(&entry.point()) && judgement.counts(entry);
        stop.breakpoints.extend(table.count(core.id, 1, watches));
        self.armed.iter().any(is_touched)
    }
}

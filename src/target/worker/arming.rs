//! Bringing the breakpoints in the target in line with the table.

use bytes::Bytes;

use super::access::word_span;
use super::{Worker, link_failure};
use crate::driver::{CoreId, Point};
use crate::model::{BreakpointKind, Caller, Error, ErrorCode, NativeError, Result, RunState};
use crate::target::breakpoints::{Entry, Passes, execute_point};
use crate::target::plants::{Plant, Planter};

/// Several users may each have a breakpoint on every address that the target can hold.
const MOST_ENTRIES: usize = 1024;

impl Worker {
    /// Takes out whatever nobody owns any more, and puts back whatever the target has lost.
    pub async fn tidy(&mut self) -> Result<()> {
        let mut outcome = Ok(());
        for core in 0..self.runs.len() {
            let tidied = self.tidy_core(core).await;
            link_failure(&tidied)?;
            outcome = outcome.and(tidied);
        }
        outcome
    }

    pub(super) async fn tidy_core(&mut self, core: CoreId) -> Result<()> {
        if let Some(motion) = &mut self.runs[core].motion
            && motion.is_deserted(&self.target.state.lock())
        {
            motion.abandon();
        }
        if self.run_state(core) == RunState::Unknown {
            return Ok(());
        }
        match self.arm(core, false).await {
            // The next stop tries again, and a stop at a removed breakpoint is passed over.
            Err(error) if error.code == ErrorCode::WrongState => Ok(()),
            other => other,
        }
    }

    fn wanted_points(&self, core: CoreId) -> Vec<Point> {
        let spec = &self.specs[core];
        let counted = spec.counts_passes && spec.planted_break.is_none();
        let mut points = self.target.state.lock().breakpoints.union(core, counted);
        if let Some(motion) = &self.runs[core].motion {
            let replaced = |address| motion.lifted == Some(address) || motion.temporary.contains(&address);
            points.retain(|point| point.kind != BreakpointKind::Execute || !replaced(point.address));
            points.extend(motion.temporary.iter().map(|&address| execute_point(address)));
        }
        points
    }

    /// With `resuming`, it also clears what an earlier owner of the target may have left.
    pub(super) async fn arm(&mut self, core: CoreId, resuming: bool) -> Result<()> {
        let spec = self.specs[core].clone();
        let mut points = self.wanted_points(core);
        let executes = |point: &Point| point.kind == BreakpointKind::Execute;
        if points.iter().filter(|point| executes(point)).count() > spec.most_breakpoints {
            return Err(Error::too_large(format!(
                "{} holds at most {} breakpoints, those of all users and of a step or run-to together; remove one",
                spec.name, spec.most_breakpoints
            )));
        }
        let running = self.runs[core].motion.is_some();
        if running {
            let armed = &mut self.runs[core].armed;
            let new: Vec<_> = points.iter().filter(|point| !armed.contains(point)).copied().collect();
            armed.extend(new);
        }

        let planted = spec
            .planted_break
            .map(|word| (word, points.extract_if(.., |point| executes(point)).collect::<Vec<_>>()));
        // Words stand only while the core runs, so a stopped target holds its true code.
        let planted = planted.filter(|_| running).unwrap_or_default();
        self.unplant(core, &planted.1).await?;
        for point in &planted.1 {
            self.plant(core, point.address, planted.0).await?;
        }

        let run = &mut self.runs[core];
        let must_clear = resuming && spec.planted_break.is_none() && spec.most_breakpoints > 0;
        if points == run.installed && (run.trusted || (points.is_empty() && !must_clear)) {
            return Ok(());
        }
        let was_trusted = std::mem::take(&mut run.trusted);
        let set = self.driver.set_breakpoints(core, &points).await;
        let run = &mut self.runs[core];
        match &set {
            Ok(()) => (run.installed, run.trusted) = (points, true),
            Err(error) if error.code == ErrorCode::WrongState => run.trusted = was_trusted,
            // It may have happened, so the next try must not think that there is nothing to clear.
            Err(_) if run.installed.is_empty() => run.installed = points,
            Err(_) => {}
        }
        set
    }

    async fn plant(&mut self, core: CoreId, address: u32, word: [u8; 4]) -> Result<()> {
        if self.target.state.lock().plants.at(core, address).is_some() {
            return Ok(());
        }
        let original = self.fetch_word(core, address).await?;
        self.target.state.lock().plants.record(Plant {
            core,
            address,
            word,
            original,
            planter: Planter::Host,
        });
        self.target.state.lock().save_plants();
        self.write_word(core, address, word).await
    }

    /// Restores the words of orphans, and our own but for `kept`.
    async fn unplant(&mut self, core: CoreId, kept: &[Point]) -> Result<()> {
        let unwanted = |plant: &&Plant| match plant.planter {
            Planter::Host => !kept.iter().any(|point| point.address == plant.address),
            Planter::Orphan => true,
            Planter::Debugger(_) => false,
        };
        let plants: Vec<_> = self
            .target
            .state
            .lock()
            .plants
            .0
            .iter()
            .filter(|plant| plant.core == core)
            .filter(unwanted)
            .cloned()
            .collect();
        for Plant { address, word, original, .. } in plants {
            if self.runs[core].motion.is_some() && original != word {
                self.runs[core].armed.push(execute_point(address));
            }
            // New code may have been loaded over it.
            let restored = match self.fetch_word(core, address).await {
                Ok(found) if found == word => self.write_word(core, address, original).await,
                other => other.map(drop),
            };
            // An address that the target refuses holds no word of ours, and must not block every resume.
            if !restored.as_ref().is_err_and(|error| {
                matches!(error.code, ErrorCode::TargetError | ErrorCode::BadRequest)
                    && !matches!(error.native, Some(NativeError::DcmpError(_)))
            }) {
                restored?;
            }
            let mut state = self.target.state.lock();
            state.plants.forget(core, address);
            state.save_plants();
        }
        Ok(())
    }

    async fn write_word(&mut self, core: CoreId, address: u32, word: [u8; 4]) -> Result<()> {
        self.cache.clear();
        let span = word_span(address)?;
        self.driver.check_span(core, span, true)?;
        self.driver.write_memory(core, span, Bytes::copy_from_slice(&word)).await
    }

    /// Brings the table's counts up to those that the monitor keeps.
    pub(super) async fn collect_counts(&mut self, core: CoreId) -> Result<()> {
        let run = &self.runs[core];
        if !run.trusted || run.installed.iter().all(|point| point.passes.is_none()) {
            return Ok(());
        }
        let counts = self.driver.passes_left(core).await?;
        let run = &mut self.runs[core];
        for point in &mut run.installed {
            let left = counts.iter().find(|(address, _)| *address == point.address).map(|&(_, left)| left);
            if let (Some(before), Some(left)) = (point.passes, left)
                && left < before
            {
                point.passes = Some(left);
                let passed = |entry: &Entry| entry.executes_at(point.address);
                run.fired.extend(self.target.state.lock().breakpoints.count(core, before - left, passed));
            }
        }
        Ok(())
    }

    /// Refuses an address at which an execution breakpoint could never fire.
    pub(super) async fn check_code_address(&mut self, core: CoreId, address: u32) -> Result<()> {
        let spec = self.specs[core].clone();
        if !spec.arch.is_code_address(address) {
            return Err(Error::bad_request(format!(
                "no instruction can start at {address:#010x}: it is not aligned"
            )));
        }
        if spec.arch.has_delay_slots()
            && let Some(before) = address.checked_sub(4)
        {
            let code = self.read_code(core, before, 1).await;
            link_failure(&code)?;
            if code.is_ok_and(|code| spec.arch.has_delay_slot(&code)) {
                return Err(Error::bad_request(format!(
                    "{address:#010x} is a branch's delay slot, where a breakpoint does not work; use {before:#010x}"
                )));
            }
        }
        match spec.planted_break {
            Some(_) if self.region(core, word_span(address)?) == crate::arch::Region::Plain => {
                self.fetch_word(core, address).await.map(drop)
            }
            Some(_) => Err(Error::bad_request(format!(
                "{address:#010x} is not RAM, and {} breaks by changing the code",
                spec.name
            ))),
            None => self.driver.check_breakpoint(core, execute_point(address)).await,
        }
    }

    pub async fn check_point(&mut self, core: CoreId, point: Point) -> Result<()> {
        match point.kind {
            BreakpointKind::Execute => self.check_code_address(core, point.address).await,
            _ => self.driver.check_breakpoint(core, point).await,
        }
    }

    /// Changes the table and the target together or not at all. Returns the new entries' ids.
    pub async fn change_breakpoints(
        &mut self,
        caller: &Caller,
        core: CoreId,
        unwanted: impl Fn(&Entry) -> bool + Send,
        new: Vec<(Point, Passes)>,
    ) -> Result<Vec<u64>> {
        if self.runs[core].motion.is_some() {
            link_failure(&self.collect_counts(core).await)?;
        }
        let (removed, ids) = {
            let state = &mut *self.target.state.lock();
            // The reads above gave the caller time to vanish or to lose the lock.
            self.target.check(state, caller, crate::target::gate::Access::Control)?;
            if caller.session.is_some_and(|id| !state.peers.contains_key(&id)) {
                return Err(Error::wrong_state("the debugger has disconnected"));
            }
            if state.breakpoints.of(core).filter(|entry| !unwanted(entry)).count() + new.len() > MOST_ENTRIES
            {
                return Err(Error::too_large(format!(
                    "a core has at most {MOST_ENTRIES} breakpoints; remove some"
                )));
            }
            let removed = state.breakpoints.remove(|entry| entry.core == core && unwanted(entry));
            let ids: Vec<_> = new
                .iter()
                .map(|&(point, passes)| state.breakpoints.add(caller.into(), core, point, passes))
                .collect();
            (removed, ids)
        };
        let armed = self.arm(core, false).await;
        {
            let state = &mut *self.target.state.lock();
            match &armed {
                Err(_) if !ids.is_empty() => {
                    // If these are gone already, so is their owner, and the old ones must not come back.
                    if !state.breakpoints.remove(|entry| ids.contains(&entry.id)).is_empty() {
                        state.breakpoints.restore(removed);
                    }
                }
                _ if removed.is_empty() && ids.is_empty() => {}
                _ => state.publish_breakpoints(Some(&caller.user), core),
            }
            if armed.is_err() {
                self.target.ask_for_tidying(state);
            }
        }
        // A removal stands even if the target has not taken it yet: a stop there is passed over.
        if ids.is_empty() { link_failure(&armed) } else { armed }.map(|()| ids)
    }
}

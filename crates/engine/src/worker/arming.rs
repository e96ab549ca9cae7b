//! Bringing the breakpoints in the target in line with the table.

use bytes::Bytes;
use decimux_arch::Region;
use decimux_model::{Caller, Error, ErrorCode, NativeError, Result, RunState};

use super::{Worker, link_failure};
use crate::control::breakpoints::{Entry, NewEntry, Rules};
use crate::control::plants::Plant;
use crate::driver::{CoreId, Point, Points, Span};
use crate::gate::Access;

/// Several users may each have a breakpoint on every address that the target can hold.
const MOST_ENTRIES: usize = 1024;

impl Worker {
    /// Takes out whatever nobody owns any more, and puts back whatever the target has lost.
    pub(crate) async fn tidy(&mut self) -> Result<()> {
        let mut outcome = Ok(());
        for core in 0..self.runs.len() {
            let tidied = self.tidy_core(core).await;
            link_failure(&tidied)?;
            outcome = outcome.and(tidied);
        }
        outcome
    }

    pub(super) async fn tidy_core(&mut self, core: CoreId) -> Result<()> {
        self.abandon_if_deserted(core);
        if self.run_state(core) == RunState::Unknown {
            return Ok(());
        }
        self.undo_orphans(core).await?;
        match self.arm(core, false).await {
            // The next stop tries again, and a stop at a removed breakpoint is passed over.
            Err(error) if error.code == ErrorCode::WrongState => Ok(()),
            other => other,
        }
    }

    /// Gives the core the points that it should have now.
    /// With `is_resuming`, it also clears what an earlier owner of the target may have left.
    pub(super) async fn arm(&mut self, core: CoreId, is_resuming: bool) -> Result<()> {
        let info = self.cores[core].clone();
        let mut points = self.runs[core].wanted(&info, &self.state().breakpoints);
        if points.iter().filter(|point| point.is_software()).count() > info.most_breakpoints {
            return Err(Error::too_large(format!(
                "{} holds at most {} breakpoints, those of all users and of a step or run-to together; remove one",
                info.name, info.most_breakpoints
            )));
        }
        self.runs[core].note_armed(&points);
        self.arrange_words(core).await?;
        points.retain(|point| !(info.plants_breaks && point.is_software()));

        let run = &mut self.runs[core];
        let must_clear = is_resuming && self.driver.breakpoints(core).is_ok();
        if points == run.installed && (run.is_trusted || (points.is_empty() && !must_clear)) {
            return Ok(());
        }
        let was_trusted = std::mem::take(&mut run.is_trusted);
        let set = self.monitor_points(core)?.set_points(core, &points).await;
        let run = &mut self.runs[core];
        match &set {
            Ok(()) => {
                run.installed = points;
                run.is_trusted = true;
            }
            Err(error) if error.code == ErrorCode::WrongState => run.is_trusted = was_trusted,
            // It may have happened, so the next try must not think that there is nothing to clear.
            Err(_) if run.installed.is_empty() => run.installed = points,
            Err(_) => {}
        }
        set
    }

    /// A monitor keeps its breakpoints and watchpoints in one list, and may have only one of the two.
    fn monitor_points(&mut self, core: CoreId) -> Result<&mut dyn Points> {
        let has_breakpoints = self.driver.breakpoints(core).is_ok();
        Ok(if has_breakpoints { self.driver.breakpoints(core) } else { self.driver.watchpoints(core) }?)
    }

    /// Plants and restores words until the core's memory has those that its running cores need.
    /// A target that is stopped so holds its true code.
    async fn arrange_words(&mut self, core: CoreId) -> Result<()> {
        let info = self.cores[core].clone();
        let memory = info.memory().id;
        let (wanted, orphans) = {
            let mut state = self.state();
            let mut wanted = Vec::new();
            let mut lifted = Vec::new();
            for other in self.cores.iter().filter(|other| other.plants_breaks && other.memory().id == memory)
            {
                if let Some(motion) = &self.runs[other.id].motion {
                    wanted.extend(self.runs[other.id].wanted(other, &state.breakpoints));
                    // A step that ends where it starts still needs its word there.
                    let ends_here =
                        |key: &_| motion.temporary.iter().any(|point| info.key(point.address) == *key);
                    lifted.extend(motion.lifted.filter(|key| !ends_here(key)));
                }
            }
            wanted.retain(|point| point.is_software() && !lifted.contains(&info.key(point.address)));
            state
                .plants
                .want(memory, |plant| wanted.iter().any(|point| info.key(point.address) == plant.key));
            let orphans =
                state.plants.all().iter().filter(|plant| plant.memory == memory && plant.is_orphan());
            (wanted, orphans.cloned().collect::<Vec<_>>())
        };
        for orphan in orphans {
            self.unplant(core, &orphan).await?;
        }
        for point in wanted {
            self.plant(core, point).await?;
        }
        Ok(())
    }

    async fn plant(&mut self, core: CoreId, point: Point) -> Result<()> {
        let info = self.cores[core].clone();
        let span = Span::main(point.address, point.length);
        let address = info.arch.address(point.address);
        if let Some((other, _)) = self.state().plants.within(info.memory(), span).first() {
            if other.key == info.key(point.address) {
                return Ok(());
            }
            return Err(Error::bad_request(format!(
                "{address} is within the instruction of another breakpoint"
            )));
        }
        let word =
            info.arch.break_instruction(point.length).filter(|word| word.len() == span.length as usize);
        let word =
            word.ok_or_else(|| Error::unsupported(format!("no break instruction fits at {address}")))?;
        info.arch.check_range(span.address, span.length.into())?;
        let original = self.fetch(core, span).await?.to_vec();
        // It is noted first, since a write that times out may still happen. Until it is known to
        // have, the record is an orphan, which is checked before anything relies on it.
        let plant = Plant::new(info.memory(), point.address, word.clone(), original);
        self.state().change_plants(|plants| plants.record(plant.clone()));
        self.write_raw(core, span, word.into()).await?;
        self.state().plants.record(plant.for_host());
        Ok(())
    }

    /// Puts the program's bytes back, unless new code has replaced the word since.
    async fn unplant(&mut self, core: CoreId, plant: &Plant) -> Result<()> {
        if plant.original != plant.word {
            let point = Point::execute(plant.address, plant.span().length);
            for other in self.cores.iter().filter(|other| other.memory().id == plant.memory) {
                self.runs[other.id].note_armed(&[point]);
            }
        }
        let restored = match self.fetch(core, plant.span()).await {
            Ok(found) if found == plant.word => {
                self.write_raw(core, plant.span(), plant.original.clone().into()).await
            }
            other => other.map(drop),
        };
        // An address that the target refuses holds no word of ours, and must not block every resume.
        let is_refused = restored.as_ref().is_err_and(|error| {
            matches!(error.code, ErrorCode::TargetError | ErrorCode::BadRequest)
                && !matches!(error.native, Some(NativeError::Discarded(_)))
        });
        if !is_refused {
            restored?;
        }
        self.forget_plant(plant);
        Ok(())
    }

    pub(super) fn forget_plant(&self, plant: &Plant) {
        self.state().change_plants(|plants| plants.forget(plant.memory, plant.key));
    }

    /// Refuses a place that does not keep a break instruction, such as ROM that ignores the write.
    pub(super) async fn try_planting(&mut self, core: CoreId, point: Point) -> Result<()> {
        let info = self.cores[core].clone();
        let span = Span::main(point.address, point.length);
        let not_ram = || {
            let address = info.arch.address(point.address);
            Error::bad_request(format!("{address} is not RAM, and {} breaks by changing the code", info.name))
        };
        if self.region(core, span) != Region::Plain {
            return Err(not_ram());
        }
        let key = info.key(point.address);
        let planted = |worker: &Self| worker.state().plants.at(info.memory().id, key).cloned();
        if planted(self).is_some() {
            return Ok(());
        }
        let found = async {
            self.plant(core, point).await?;
            self.fetch(core, span).await
        };
        let found = found.await;
        link_failure(&found)?;
        let plant = planted(self);
        let restored = self.arrange_words(core).await;
        self.retry_later(&restored)?;
        let found = found?;
        // Zeros prove nothing, since a stub may answer with them for memory that it does not show.
        let is_hidden = found.iter().all(|&byte| byte == 0);
        if plant.is_some_and(|plant| is_hidden || found == plant.word) { Ok(()) } else { Err(not_ram()) }
    }

    /// Writes without regard to planted words.
    async fn write_raw(&mut self, core: CoreId, span: Span, data: Bytes) -> Result<()> {
        self.cache.forget_memory();
        self.check_span(core, span, true)?;
        self.driver.memory_writes(core)?.write_memory(core, span, data).await
    }

    /// Brings the table's counts up to those that the monitor keeps.
    pub(super) async fn collect_counts(&mut self, core: CoreId) -> Result<()> {
        if self.runs[core].has_counts() {
            let counts = self.monitor_points(core)?.passes_left(core).await?;
            let table = &mut self.channel.target.state.lock().breakpoints;
            self.runs[core].take_counts(&self.cores[core], table, &counts);
        }
        Ok(())
    }

    /// Gives a breakpoint other rules, unless the target refuses what follows from them.
    pub(crate) async fn change_rules(
        &mut self,
        core: CoreId,
        id: u64,
        change: &(dyn Fn(&mut Rules) + Sync),
    ) -> Result<()> {
        if self.runs[core].motion.is_some() {
            link_failure(&self.collect_counts(core).await)?;
        }
        let old = self
            .state()
            .breakpoints
            .listed(core)
            .find(|entry| entry.id == id)
            .map(|entry| entry.rules.clone());
        let old = old.ok_or_else(|| Error::not_found(format!("breakpoint {id} has been removed")))?;
        self.state().breakpoints.change(id, change);
        let armed = self.arm(core, false).await;
        let user = self.user();
        let state = &mut *self.state();
        if armed.is_err() {
            state.ask_for_tidying();
        }
        // As with a removal, a stop at one that is switched off is passed over.
        let is_off = !state.breakpoints.of(core).any(|entry| entry.id == id);
        if armed.is_err() && !is_off {
            state.breakpoints.change(id, |rules| rules.clone_from(&old));
            return armed;
        }
        state.publish_breakpoints(user.as_deref(), core);
        link_failure(&armed)
    }

    /// Changes the table and the target together or not at all. Each item of `new` is one breakpoint's copies.
    /// Returns their ids.
    pub(crate) async fn change_breakpoints(
        &mut self,
        caller: &Caller,
        core: CoreId,
        is_unwanted: &(dyn Fn(&Entry) -> bool + Sync),
        new: Vec<Vec<NewEntry>>,
    ) -> Result<Vec<u64>> {
        if self.runs[core].motion.is_some() {
            link_failure(&self.collect_counts(core).await)?;
        }
        let (removed, ids) = {
            let state = &mut *self.state();
            // The reads before this gave the caller time to vanish or to lose the lock.
            state.check(caller, Access::Control)?;
            if state.has_left(caller) {
                return Err(Error::wrong_state("the debugger has disconnected"));
            }
            if state.breakpoints.listed(core).filter(|entry| !is_unwanted(entry)).count()
                + new.iter().map(Vec::len).sum::<usize>()
                > MOST_ENTRIES
            {
                return Err(Error::too_large(format!(
                    "a core has at most {MOST_ENTRIES} breakpoints; remove some"
                )));
            }
            let removed = state.breakpoints.remove(|entry| entry.core == core && is_unwanted(entry));
            let add = |copies: Vec<NewEntry>| {
                copies
                    .into_iter()
                    .fold(None, |id, copy| Some(state.breakpoints.add(id, caller.into(), core, copy)))
            };
            (removed, new.into_iter().filter_map(add).collect::<Vec<_>>())
        };
        let armed = self.arm(core, false).await;
        let state = &mut *self.state();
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
            state.ask_for_tidying();
        }
        // A removal stands even if the target has not taken it yet: a stop there is passed over.
        if ids.is_empty() { link_failure(&armed) } else { armed }.map(|()| ids)
    }
}

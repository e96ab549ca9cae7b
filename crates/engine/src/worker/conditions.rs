//! Judging the conditions of the breakpoints that a core has come to, and printing their log texts.

use decimux_debug::Context;
use decimux_model::{EventKind, Result, Stop, StopReason, printable};

use super::{Worker, link_failure};
use crate::control::breakpoints::Entry;
use crate::control::log_text::{self, Part};
use crate::control::run::Judgement;
use crate::driver::CoreId;

/// In characters. Each event is kept and goes to every watcher.
const LONGEST_LOG: usize = 1000;

impl Worker {
    /// Makes a halt that has met a condition or a log text a pass of it, since the next resume will step past it.
    pub(super) fn count_halt_as_pass(&self, core: CoreId, stop: &mut Stop) {
        let here = stop.pc.map(|pc| self.cores[core].key(pc.value));
        let is_met = |entry: &Entry| {
            here.is_some_and(|here| entry.executes_at(here))
                && (entry.rules.condition.is_some() || entry.rules.log.is_some())
        };
        let was_free = self.runs[core]
            .motion
            .as_ref()
            .is_some_and(|motion| !motion.is_stepping() && motion.halted_by.is_some());
        if stop.reason == StopReason::Halt
            && stop.detail.is_none()
            && was_free
            && self.state().breakpoints.of(core).any(is_met)
        {
            stop.reason = StopReason::Breakpoint;
            stop.native = None;
        }
    }

    /// Also gives the reason if one could not be evaluated. Only a broken link is an error.
    pub(super) async fn judge_conditions(
        &mut self,
        core: CoreId,
        stop: &Stop,
    ) -> Result<(Judgement, Option<String>)> {
        let mut judgement = Judgement::default();
        let mut failure = None;
        let Some(pc) = stop.pc.map(|pc| pc.value).filter(|_| stop.reason != StopReason::Halt) else {
            return Ok((judgement, failure));
        };
        let info = self.cores[core].clone();
        let is_met = |entry: &&Entry| match entry.is_execute() {
            true => entry.key == info.key(pc),
            false => {
                stop.reason == StopReason::Watchpoint && entry.point().is_touched_by(&info, stop.data_address)
            }
        };
        let condition = |entry: &Entry| Some((entry.id, entry.unentered, entry.rules.condition.clone()?));
        let conditions: Vec<_> =
            self.state().breakpoints.of(core).filter(is_met).filter_map(condition).collect();
        for (id, unentered, text) in conditions {
            let holds = self
                .inquiry(core, Some(pc), unentered)
                .ask(self, move |context| context.is_true(&text))
                .await;
            link_failure(&holds)?;
            match holds {
                Ok(true) => {}
                Ok(false) => judgement.is_false.push(id),
                Err(error) => {
                    judgement.has_failed.push(id);
                    failure = Some(format!(
                        "the condition of breakpoint {id} could not be judged: {}",
                        error.detail
                    ));
                }
            }
        }
        Ok((judgement, failure))
    }

    /// Only a broken link is an error.
    pub(super) async fn write_logs(&mut self, core: CoreId, stop: &Stop) -> Result<()> {
        let info = self.cores[core].clone();
        let pc = stop.pc.map(|pc| pc.value);
        for id in std::mem::take(&mut self.runs[core].logged) {
            let is_it = |entry: &&Entry| {
                entry.id == id && (!entry.is_execute() || pc.map(|pc| info.key(pc)) == Some(entry.key))
            };
            let Some(entry) = self.state().breakpoints.listed(core).find(is_it).cloned() else { continue };
            let text = entry.rules.log.unwrap_or_default();
            let text = self
                .inquiry(core, pc, entry.unentered)
                .ask(self, move |context| fill_in(context, &text))
                .await;
            link_failure(&text)?;
            let text = text.unwrap_or_else(|error| format!("<{}>", error.detail));
            let text = printable(&text).chars().take(LONGEST_LOG).collect();
            let state = &mut *self.state();
            state.journal.publish(
                Some(&entry.owner.user),
                EventKind::Log { core: info.name.clone(), breakpoint: id, text },
            );
            if entry.rules.is_disabled {
                state.publish_breakpoints(None, core);
            }
        }
        Ok(())
    }
}

fn fill_in(context: &Context, text: &str) -> Result<String> {
    let show = |part| match part {
        Part::Words(words) => words,
        Part::Expression(text) => {
            context.evaluate(0, &text).map_or_else(|error| format!("<{}>", error.detail), |found| found.value)
        }
    };
    Ok(log_text::parse(text)?.into_iter().map(show).collect())
}

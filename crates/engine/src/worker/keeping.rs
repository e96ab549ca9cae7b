//! Reading all that is kept of a crash or a breakpoint stop.

use std::sync::Arc;

use decimux_debug::Context;
use decimux_model::{
    Excerpt, GENERAL_GROUP, KeptFrame, KeptStop, Result, SourceLine, Stop, StopReason, StopSummary,
    Timestamp, Value, Variable, VariableScope,
};

use super::{Worker, link_failure};
use crate::control::motion::{Goal, Motion};
use crate::driver::CoreId;

const MOST_FRAMES: usize = 24;
/// For each frame.
const MOST_VARIABLES: u64 = 32;
/// An excerpt has this many lines on each side of the frame's own.
const EXCERPT_REACH: u32 = 3;
const LONGEST_LINE: usize = 160;

impl Worker {
    /// The id that the stop will be kept under. A step keeps only a crash, and a debugger's own breakpoints nothing:
    /// GDB sets those for each of its steps.
    pub(super) fn reserve_kept_stop(&self, core: CoreId, stop: &Stop, motion: &Motion) -> Option<u64> {
        let state = &mut *self.state();
        let is_a_users = state
            .breakpoints
            .listed(core)
            .any(|entry| entry.owner.session.is_none() && stop.breakpoints.contains(&entry.id));
        let is_step = motion.was_source_step || matches!(motion.goal, Goal::Steps { .. });
        (stop.reason == StopReason::Exception || (is_a_users && !is_step)).then(|| state.kept.reserve())
    }

    /// Stores a stop that has an id, with as much as can be read. Only a broken link is an error.
    pub(super) async fn keep_stop(&mut self, core: CoreId, stop: Stop, user: Option<Arc<str>>) -> Result<()> {
        let Some(id) = stop.kept else { return Ok(()) };
        let program = self.state().cores[core].program.clone();
        let summary = StopSummary {
            id,
            time: Timestamp::now(),
            core: self.cores[core].name.clone(),
            program: program.as_ref().map(|program| program.status.name.clone()),
            user: user.map(|user| user.to_string()),
            stop,
        };
        let mut kept = KeptStop { summary, frames: Vec::new(), cut: None, registers: Default::default() };
        let read = self.read_stop(core, &mut kept).await;
        if let Err(error) = &read {
            kept.cut = Some(format!("the target could not be read: {}", error.detail));
        }
        for KeptFrame { frame, excerpt, .. } in &mut kept.frames {
            let text = frame.source.as_ref().and_then(|source| {
                program
                    .as_ref()
                    .filter(|program| !program.is_outdated(&source.file))?
                    .sources
                    .get(&source.file)
            });
            *excerpt = frame.source.as_ref().zip(text).map(|(source, text)| excerpt_of(&text, source));
        }
        self.state().keep_stop(kept);
        self.channel.target.settled.send_replace(());
        link_failure(&read)
    }

    async fn read_stop(&mut self, core: CoreId, kept: &mut KeptStop) -> Result<()> {
        let general: Vec<_> =
            self.cores[core].registers.iter().filter(|each| each.group == GENERAL_GROUP).cloned().collect();
        let values = self.read_registers(core, &general, false).await?;
        kept.registers = general
            .into_iter()
            .zip(values)
            .map(|(each, value)| (each.name, Value::new(value, each.bits)))
            .collect();

        let stop = &kept.summary.stop;
        let mut inquiry = self.inquiry(core, stop.pc.map(|pc| pc.value), stop.unentered);
        let stack = inquiry.ask(self, |context| context.stack(MOST_FRAMES)).await?;
        kept.cut = stack.cut.or(stack.more.then(|| format!("only {MOST_FRAMES} frames are kept")));
        kept.frames = Vec::from_iter(stack.frames.into_iter().map(|frame| KeptFrame {
            frame,
            variables: Vec::new(),
            excerpt: None,
        }));
        // The innermost frame has the first call on the budget.
        for numbers in [0..kept.frames.len().min(1), 1..kept.frames.len()] {
            let first = numbers.start;
            let lists = inquiry.ask(self, move |context| {
                Ok(Vec::from_iter(numbers.clone().map(|frame| locals(context, frame))))
            });
            kept.frames
                .iter_mut()
                .skip(first)
                .zip(lists.await?)
                .for_each(|(frame, list)| frame.variables = list);
        }
        Ok(())
    }
}

fn locals(context: &Context, frame: usize) -> Vec<Variable> {
    let list = context.variables(frame, VariableScope::Locals, 0..MOST_VARIABLES).unwrap_or_default();
    list.variables
        .into_iter()
        .map(|variable| Variable { reference: None, expression: None, ..variable })
        .collect()
}

fn excerpt_of(text: &str, source: &SourceLine) -> Excerpt {
    let first_line = source.line.saturating_sub(EXCERPT_REACH).max(1);
    let lines =
        text.lines().take(source.line.saturating_add(EXCERPT_REACH) as usize).skip(first_line as usize - 1);
    Excerpt { first_line, lines: lines.map(|line| line.chars().take(LONGEST_LINE).collect()).collect() }
}

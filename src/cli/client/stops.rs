//! `stops`, and the report of a stop that `run` gives.

use std::io::Write;
use std::time::Duration;

use decimux_model::{
    Count, KeptFrame, KeptStop, ListStops, ReadRegisters, ReadStack, ReadStop, Registers, Stop, StopSummary,
};
use tokio::time::timeout;

use super::execution::register_lines;
use super::failure::{Failure, Result};
use super::source::{ending_line, frame_line, stack_lines, variable_line};
use super::{Plain, output, values};
use crate::client::Remote;

/// For each part of a report: a target that has crashed may not answer.
const PART_TIME: Duration = Duration::from_secs(15);
/// The frames of a report that is read from the target, and those of them that come with variables.
const REPORTED_FRAMES: Count = Count(32);
const DETAILED_FRAMES: usize = 8;

#[derive(clap::Args)]
#[command(override_usage = "decimux stops [OPTIONS] [TARGET] [ID]")]
pub struct Options {
    #[command(flatten)]
    plain: Plain,
    /// Show this one with its stack, locals and registers
    id: Option<String>,
}

pub async fn run(Options { plain, id }: Options) -> Result {
    let (remote, operands) = plain.aim.with_operands(id.as_slice(), 0..=1, "[ID]").await?;
    let Some(id) = operands.first() else {
        return plain.format.show(&remote.call(ListStops {}).await?, |list| table(&list.stops));
    };
    let answer = remote.call(ReadStop { id: values::count(id).map_err(Failure::usage)? }).await?;
    if plain.format.json {
        return output::json(&answer.json);
    }
    let kept = &answer.value;
    let StopSummary { id, time, core, program, user, stop } = &kept.summary;
    let program = program.as_ref().map(|name| format!(", {name}")).unwrap_or_default();
    let user = user.as_ref().map(|name| format!(", run by {name}")).unwrap_or_default();
    output::line(format!("stop {id} at {time}{program}{user}"))?;
    output::line(format!("{core} {stop}"))?;
    kept_lines(&remote, kept).await.into_iter().try_for_each(output::line)?;
    output::line(remote.link_to_stop(*id))
}

fn table(stops: &[StopSummary]) -> Result {
    let rows = stops.iter().map(|each| {
        [
            each.id.to_string(),
            each.time.to_string(),
            each.program.clone().unwrap_or_default(),
            each.user.clone().unwrap_or_default(),
            format!("{} {}", each.core, each.stop),
        ]
    });
    output::table(["ID", "TIME", "PROGRAM", "USER", "STOP"], rows)
}

/// The source around a frame's line, which is marked.
fn excerpt_lines(frame: &KeptFrame) -> impl Iterator<Item = String> {
    let own = frame.frame.source.as_ref().map(|source| u64::from(source.line));
    let numbered =
        frame.excerpt.iter().flat_map(|excerpt| excerpt.lines.iter().zip(u64::from(excerpt.first_line)..));
    numbered.map(move |(text, number)| {
        format!(
            "  {} {number:>5} | {}",
            if own == Some(number) { '>' } else { ' ' },
            text.replace('\t', "    ")
        )
    })
}

/// The stack with its variables, and the registers.
async fn kept_lines(remote: &Remote, kept: &KeptStop) -> Vec<String> {
    let mut lines = Vec::new();
    for (number, frame) in kept.frames.iter().enumerate() {
        lines.push(frame_line(number, &frame.frame));
        if number == 0 {
            lines.extend(excerpt_lines(frame));
        }
        lines.extend(frame.variables.iter().map(|each| variable_line(1, each)));
    }
    lines.extend(ending_line(false, kept.cut.as_deref()));
    // The core that gives the registers their order may be gone by now.
    let registers = Registers { registers: kept.registers.clone() };
    let by_name =
        || kept.registers.iter().map(|(name, value)| vec![name.clone(), value.to_string()]).collect();
    let ordered = register_lines(&remote.with_core(&kept.summary.core), &registers).await;
    lines.extend(ordered.unwrap_or_else(|_| output::columns(by_name())));
    lines
}

fn to_errors(line: String) -> Result {
    Ok(writeln!(std::io::stderr(), "{}", output::harmless(line).trim_end())?)
}

/// Says what is missing from a report, and why.
async fn report_part(what: &str, printing: impl Future<Output = Result>) {
    match timeout(PART_TIME, printing).await {
        Ok(Ok(())) => {}
        Ok(Err(failure)) => output::remark(format!("cannot read the {what}: {}", failure.message)),
        Err(_) => output::remark(format!("cannot read the {what}: no answer in time")),
    }
}

/// Tells on standard error why and where a core has stopped. What was kept of the stop is true even if
/// the core has moved on, so the core itself is asked only for want of that.
pub async fn report(remote: &Remote, core: &str, stop: &Stop) {
    output::remark(format!("{core} {stop}"));
    let remote = &remote.with_core(core);
    let reading = async {
        let kept = remote.ask(ReadStop { id: Count(stop.kept?.try_into().ok()?) }).await.ok();
        Some(kept_lines(remote, &kept.filter(|kept| !kept.frames.is_empty())?).await)
    };
    if let Ok(Some(lines)) = timeout(PART_TIME, reading).await {
        let _ = lines.into_iter().try_for_each(to_errors);
    } else {
        let stack = async {
            let stack = remote.ask(ReadStack { limit: Some(REPORTED_FRAMES) }).await?;
            stack_lines(remote, &stack, DETAILED_FRAMES, to_errors).await
        };
        report_part("stack", stack).await;
        let registers = async {
            let read = remote.ask(ReadRegisters::default()).await?;
            register_lines(remote, &read).await?.into_iter().try_for_each(to_errors)
        };
        report_part("registers", registers).await;
    }
    if let Some(id) = stop.kept {
        output::remark(format!("this stop is kept at {}", remote.link_to_stop(id)));
    }
}

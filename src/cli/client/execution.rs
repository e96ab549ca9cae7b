//! `halt`, `resume`, `step`, `finish`, `reset`, `power` and `regs`.

use std::collections::BTreeMap;
use std::time::Duration;

use decimux_model as model;
use decimux_model::{
    self, Count, DescribeRegisters, ErrorCode, EventKind, Halt, Location, ReadRegisters, ResetKind, StepUnit,
    Stop, Value, WriteRegisters,
};

use super::aim::{Aim, look};
use super::failure::{Failure, Result};
use super::output::{self, Format};
use super::values::{self, time_limit};
use super::{Plain, events};
use crate::client::{Answer, Events, Remote};

/// Registers are set side by side up to this width.
const LINE_WIDTH: usize = 80;

fn show_stop(remote: &Remote, format: Format, answer: &Answer<Stop>) -> Result {
    format.show(answer, |stop| {
        output::line(format!("{} {stop}", remote.core.as_ref().unwrap_or(&remote.target)))
    })
}

pub async fn halt(Plain { aim, format }: Plain) -> Result {
    let remote = aim.remote()?;
    show_stop(&remote, format, &remote.call(Halt {}).await?)
}

#[derive(clap::Args)]
pub struct Resume {
    /// Also stop at this address, symbol or FILE:LINE, this once
    #[arg(long, value_name = "ADDRESS")]
    until: Option<Location>,
    /// Wait for the next stop and show it, for at most a time such as 10s [without one: a week]
    #[arg(long, value_name = "TIME", value_parser = values::duration, num_args = 0..=1, default_missing_value = "7d")]
    wait: Option<Duration>,
    #[command(flatten)]
    plain: Plain,
}

pub async fn resume(Resume { until, wait, plain: Plain { aim, format } }: Resume) -> Result {
    let remote = aim.remote()?;
    if wait.is_none() {
        return format.show(&remote.call(model::Resume { until }).await?, |_| Ok(()));
    }
    let (_, core) = look(&remote).await?;
    let mut events = events::of(&remote, None).await?;
    remote.ask(model::Resume { until }).await?;
    tokio::select! {
        stop = next_stop(&remote, &core.name, &mut events) => show_stop(&remote, format, &stop?),
        failure = time_limit(wait) => Err(failure),
    }
}

async fn next_stop(remote: &Remote, core: &str, events: &mut Events) -> Result<Answer<Stop>> {
    loop {
        let received = events.next().await?;
        match received.event.map(|event| event.kind) {
            Some(EventKind::Stopped { core: name, stop }) if name == core => {
                return Ok(Answer { value: stop, json: received.json });
            }
            Some(EventKind::Gap { .. }) => {
                if let Some(stop) = look(remote).await?.1.stop {
                    return Ok(Answer { json: serde_json::json!(stop), value: stop });
                }
            }
            Some(other) => events::check_undisturbed(&other)?,
            None => {}
        }
    }
}

/// Makes a step that may take any time, and shows its stop. When `limit` is up, the core is halted.
async fn long_step(remote: &Remote, format: Format, request: model::Step, limit: Option<Duration>) -> Result {
    let (_, before) = look(remote).await?;
    let mut events = events::of(remote, None).await?;
    let stepping = async {
        match remote.call(request).await {
            // The server has stopped waiting. Unless the target never took the step, that goes on.
            Err(error)
                if error.code() == Some(ErrorCode::Timeout) && look(remote).await?.1.stop != before.stop =>
            {
                next_stop(remote, &before.name, &mut events).await
            }
            other => Ok(other?),
        }
    };
    tokio::select! {
        stop = stepping => show_stop(remote, format, &stop?),
        failure = time_limit(limit) => show_stop(remote, format, &remote.call(Halt {}).await?).and(Err(failure)),
    }
}

#[derive(clap::Args)]
#[command(override_usage = "decimux step [OPTIONS] [TARGET] [COUNT]")]
pub struct Step {
    /// The same as COUNT
    #[arg(long, short = 'n', value_name = "N", value_parser = values::count)]
    count: Option<Count>,
    /// Step by source lines
    #[arg(long, short)]
    line: bool,
    /// Count a call and all that it runs as one instruction, or as part of its line
    #[arg(long)]
    over: bool,
    /// Halt the core if the line has not ended by then
    #[arg(long, value_name = "TIME", value_parser = values::duration, requires = "line")]
    timeout: Option<Duration>,
    #[command(flatten)]
    plain: Plain,
    /// Instructions or lines to run [default: 1]
    #[arg(value_name = "COUNT")]
    operand: Option<String>,
}

pub async fn step(Step { count, line, over, timeout, plain, operand }: Step) -> Result {
    let (remote, operands) = plain.aim.with_operands(operand.as_slice(), 0..=1, "[COUNT]").await?;
    let count =
        operands.first().map(|text| values::count(text)).transpose().map_err(Failure::usage)?.or(count);
    let request = model::Step { count, over, ..Default::default() };
    if line {
        return long_step(&remote, plain.format, model::Step { by: StepUnit::Line, ..request }, timeout)
            .await;
    }
    show_stop(&remote, plain.format, &remote.call(request).await?)
}

#[derive(clap::Args)]
pub struct Finish {
    /// The frame that must return, by its number in the backtrace [default: 0, the innermost]
    #[arg(long, short, value_name = "N", value_parser = values::count)]
    frame: Option<Count>,
    /// Halt the core if the function has not returned by then
    #[arg(long, value_name = "TIME", value_parser = values::duration)]
    timeout: Option<Duration>,
    #[command(flatten)]
    plain: Plain,
}

pub async fn finish(Finish { frame, timeout, plain }: Finish) -> Result {
    let request = model::Step { out: true, frame, ..Default::default() };
    long_step(&plain.aim.remote()?, plain.format, request, timeout).await
}

#[derive(clap::Args)]
pub struct Reset {
    /// The lighter reset, where the target has two
    #[arg(long)]
    soft: bool,
    /// The PS2's boot parameter for the EE [default: the last one]
    #[arg(long, value_name = "N", value_parser = values::number)]
    ee_boot: Option<Value>,
    /// The PS2's boot parameter for the IOP [default: the last one]
    #[arg(long, value_name = "N", value_parser = values::number)]
    iop_boot: Option<Value>,
    #[command(flatten)]
    plain: Plain,
}

pub async fn reset(Reset { soft, ee_boot, iop_boot, plain }: Reset) -> Result {
    let kind = if soft { ResetKind::Soft } else { ResetKind::Hard };
    plain.format.show(&plain.aim.remote()?.call(model::Reset { kind, ee_boot, iop_boot }).await?, |_| Ok(()))
}

#[derive(clap::Args)]
#[command(override_usage = "decimux power [OPTIONS] [TARGET] <ACTION>")]
pub struct Power {
    #[command(flatten)]
    plain: Plain,
    /// on, off or cycle
    action: Option<String>,
}

pub async fn power(Power { plain, action }: Power) -> Result {
    let (remote, operands) = plain.aim.with_operands(action.as_slice(), 1..=1, "on|off|cycle").await?;
    let action = values::spelled(&operands[0]).map_err(Failure::usage)?;
    plain.format.show(&remote.call(model::Power { action }).await?, |_| Ok(()))
}

#[derive(clap::Args)]
#[command(override_usage = "decimux regs [OPTIONS] [TARGET] [NAME[=VALUE]]...")]
pub struct Registers {
    /// A bank of registers, or all [default: general]
    #[arg(long, short)]
    group: Option<String>,
    /// Ask the target even if the server knows the answer
    #[arg(long)]
    fresh: bool,
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    aim: Aim,
    /// Registers to show, or to set
    #[arg(value_name = "NAME[=VALUE]")]
    operands: Vec<String>,
}

pub async fn registers(Registers { group, fresh, format, aim, operands }: Registers) -> Result {
    let (remote, operands) = aim.with_operands(&operands, 0..=usize::MAX, "[NAME[=VALUE]]...").await?;
    let mut names = Vec::new();
    let mut registers = BTreeMap::new();
    for operand in &operands {
        let (name, value) =
            operand.split_once('=').map_or((&**operand, None), |(name, value)| (name, Some(value)));
        let name = name.trim_start_matches('$').to_lowercase();
        if let Some(value) = value {
            registers.insert(name.clone(), values::number(value).map_err(Failure::usage)?);
        }
        names.push(name);
    }
    if !registers.is_empty() {
        remote.ask(WriteRegisters { registers, group: None }).await?;
    }
    let answer = remote.call(ReadRegisters { group, names, fresh }).await?;
    if format.json {
        return output::json(&answer.json);
    }
    register_lines(&remote, &answer.value).await?.into_iter().try_for_each(output::line)
}

/// In the order of the core's register table.
pub async fn register_lines(remote: &Remote, read: &model::Registers) -> Result<Vec<String>> {
    let table = remote.ask(DescribeRegisters {}).await?.registers;
    let cells = table.into_iter().filter_map(|register| {
        let value = Value::new(read.registers.get(&register.name)?.value, register.bits);
        Some([register.name, value.to_string()])
    });
    let cells: Vec<_> = cells.collect();
    let widest = cells.iter().map(|[name, value]| name.len() + value.len() + 4).max().unwrap_or(1);
    Ok(output::columns(cells.chunks((LINE_WIDTH / widest).max(1)).map(|row| row.concat()).collect()))
}

#[derive(clap::Args)]
#[command(override_usage = "decimux monitor [OPTIONS] [TARGET] <COMMAND>...")]
pub struct Monitor {
    #[command(flatten)]
    plain: Plain,
    /// `help` lists those that the target has
    #[arg(value_name = "COMMAND")]
    words: Vec<String>,
}

pub async fn monitor(Monitor { plain, words }: Monitor) -> Result {
    let (remote, words) = plain.aim.with_operands(&words, 1..=usize::MAX, "COMMAND").await?;
    let answer = remote.call(model::RunMonitorCommand { command: words.join(" ") }).await?;
    plain.format.show(&answer, |answer| answer.output.lines().try_for_each(output::line))
}

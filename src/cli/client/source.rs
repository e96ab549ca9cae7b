//! `backtrace`, `locals`, `print` and `assign`.

use decimux_model::{
    self as model, Count, Evaluate, ListVariables, ReadStack, Stack, StackFrame, Variable, VariableList,
    VariableScope,
};
use serde_json::{Value, json};

use super::failure::Result;
use super::{Plain, output, values};
use crate::client::{Answer, Remote};

/// The most that the server lists in one answer.
const LONGEST_LIST: Count = Count(1000);
/// The parts that `print` shows of one value, and of all. Each costs a read.
const MOST_PARTS: Count = Count(100);
const MOST_PARTS_IN_ALL: usize = 1000;
const INDENT: &str = "    ";

#[derive(Clone, Copy, clap::Args)]
struct InFrame {
    /// A frame's number in the backtrace [default: 0, the innermost]
    #[arg(long, short, value_name = "N", value_parser = values::count)]
    frame: Option<Count>,
}

/// One line of a backtrace.
pub fn frame_line(number: usize, frame: &StackFrame) -> String {
    let function = frame.function.as_ref().map(|name| format!(" in {name}")).unwrap_or_default();
    let source = frame.source.as_ref().map(|at| format!(" ({}:{})", at.file, at.line)).unwrap_or_default();
    format!("#{number:<2} {}{function}{source}{}", frame.pc, if frame.inlined { ", inlined" } else { "" })
}

pub fn variable_line(depth: usize, variable: &Variable) -> String {
    format!("{}{} = {}", INDENT.repeat(depth), variable.name, variable.value)
}

/// The last line of a backtrace that does not reach the outermost frame.
pub fn ending_line(more: bool, cut: Option<&str>) -> Option<String> {
    let cut = cut.map(|reason| format!("The stack ends early: {reason}"));
    cut.or_else(|| more.then(|| "There are more frames; `backtrace --limit N` shows them".to_owned()))
}

pub async fn locals_of(remote: &Remote, frame: usize) -> Result<Answer<VariableList>> {
    let frame = Some(Count(frame as u32));
    Ok(remote.call(ListVariables { frame, count: Some(LONGEST_LIST), ..Default::default() }).await?)
}

/// Hands out each line as soon as it is known, since a slow link takes its time. The first `detailed`
/// frames come with their variables.
pub async fn stack_lines(
    remote: &Remote,
    stack: &Stack,
    detailed: usize,
    show: impl Fn(String) -> Result,
) -> Result {
    for (number, frame) in stack.frames.iter().enumerate() {
        show(frame_line(number, frame))?;
        if number < detailed && frame.source.is_some() {
            match locals_of(remote, number).await {
                Ok(list) => list.value.variables.iter().try_for_each(|each| show(variable_line(1, each)))?,
                Err(failure) => show(format!("{INDENT}<{}>", failure.message))?,
            }
        }
    }
    ending_line(stack.more, stack.cut.as_deref()).map_or(Ok(()), show)
}

#[derive(clap::Args)]
pub struct Backtrace {
    /// Also show each frame's arguments and locals
    #[arg(long)]
    full: bool,
    /// The most frames [default: 64]
    #[arg(long, short = 'n', value_name = "N", value_parser = values::count)]
    limit: Option<Count>,
    #[command(flatten)]
    plain: Plain,
}

pub async fn backtrace(Backtrace { full, limit, plain }: Backtrace) -> Result {
    let remote = plain.aim.remote()?;
    let Answer { value: stack, mut json } = remote.call(ReadStack { limit }).await?;
    let detailed = if full { stack.frames.len() } else { 0 };
    if !plain.format.json {
        return stack_lines(&remote, &stack, detailed, output::line).await;
    }
    for (number, frame) in stack.frames.iter().enumerate().take(detailed) {
        json["frames"][number]["variables"] = match frame.source {
            Some(_) => locals_of(&remote, number).await?.json["variables"].take(),
            None => json!([]),
        };
    }
    output::json(&json)
}

#[derive(clap::Args)]
pub struct Locals {
    #[command(flatten)]
    within: InFrame,
    /// Show the program's globals instead
    #[arg(long)]
    globals: bool,
    #[command(flatten)]
    plain: Plain,
}

pub async fn locals(Locals { within, globals, plain }: Locals) -> Result {
    let scope = if globals { VariableScope::Globals } else { VariableScope::Locals };
    let request =
        ListVariables { frame: within.frame, scope, count: Some(LONGEST_LIST), ..Default::default() };
    plain.format.show(&plain.aim.remote()?.call(request).await?, |list| {
        list.variables.iter().try_for_each(|each| output::line(variable_line(0, each)))?;
        match list.total {
            0 => output::remark("there are no variables here"),
            total if total > list.variables.len() as u64 => {
                output::remark(format!("there are {total} in all; `print NAME` shows any of them"));
            }
            _ => {}
        }
        Ok(())
    })
}

#[derive(clap::Args)]
#[command(override_usage = "decimux print [OPTIONS] [TARGET] <EXPRESSION>...", allow_negative_numbers = true)]
pub struct Print {
    #[command(flatten)]
    within: InFrame,
    /// Levels of members and elements to show
    #[arg(long, short, value_name = "N", default_value_t = 2, value_parser = clap::value_parser!(u8).range(..=8))]
    depth: u8,
    #[command(flatten)]
    plain: Plain,
    /// In C's syntax, where $name is a register
    #[arg(value_name = "EXPRESSION")]
    words: Vec<String>,
}

/// Reads the parts of a value, and theirs.
struct Unfolder<'a> {
    remote: &'a Remote,
    frame: Option<Count>,
    depth: usize,
    parts_left: usize,
    lines: Vec<String>,
}

impl Unfolder<'_> {
    /// Adds the value to the lines, and its parts to its JSON.
    async fn unfold(&mut self, variable: &Variable, json: &mut Value, level: usize) -> Result {
        self.lines.push(variable_line(level, variable));
        // Text says all in its value, and only the pointer that was asked for is followed.
        let is_whole = variable.value.ends_with('"') || (level > 0 && variable.points_to.is_some());
        if variable.reference.is_none() || is_whole || level >= self.depth || self.parts_left == 0 {
            return Ok(());
        }
        let count = Some(Count(MOST_PARTS.0.min(self.parts_left as u32)));
        let request =
            ListVariables { frame: self.frame, of: variable.reference.clone(), count, ..Default::default() };
        let mut parts = self.remote.call(request).await?;
        let VariableList { variables, total } = &parts.value;
        self.parts_left = self.parts_left.saturating_sub(variables.len());
        json["parts"] = parts.json["variables"].take();
        json["total_parts"] = json!(total);
        for (index, part) in variables.iter().enumerate() {
            Box::pin(self.unfold(part, &mut json["parts"][index], level + 1)).await?;
        }
        if let rest @ 1.. = total.saturating_sub(variables.len() as u64) {
            self.lines.push(format!("{}... {rest} more", INDENT.repeat(level + 1)));
        }
        Ok(())
    }
}

pub async fn print(Print { within: InFrame { frame }, depth, plain, words }: Print) -> Result {
    let (remote, words) = plain.aim.with_operands(&words, 1..=usize::MAX, "EXPRESSION").await?;
    let Answer { value, mut json } = remote.call(Evaluate { expression: words.join(" "), frame }).await?;
    let mut unfolder = Unfolder {
        remote: &remote,
        frame,
        depth: depth.into(),
        parts_left: MOST_PARTS_IN_ALL,
        lines: Vec::new(),
    };
    unfolder.unfold(&value, &mut json, 0).await?;
    if plain.format.json {
        output::json(&json)
    } else {
        unfolder.lines.into_iter().try_for_each(output::line)
    }
}

#[derive(clap::Args)]
#[command(
    override_usage = "decimux assign [OPTIONS] [TARGET] <EXPRESSION> <VALUE>",
    allow_negative_numbers = true
)]
pub struct Assign {
    #[command(flatten)]
    within: InFrame,
    #[command(flatten)]
    plain: Plain,
    /// A variable, a part of one, or a $register
    expression: Option<String>,
    /// An expression too
    value: Option<String>,
}

pub async fn assign(Assign { within: InFrame { frame }, plain, expression, value }: Assign) -> Result {
    let operands = Vec::from_iter(expression.into_iter().chain(value));
    let (remote, operands) = plain.aim.with_operands(&operands, 2..=2, "EXPRESSION VALUE").await?;
    let request = model::Assign { expression: operands[0].clone(), value: operands[1].clone(), frame };
    plain.format.show(&remote.call(request).await?, |variable| output::line(variable_line(0, variable)))
}

//! `break` and `breakpoints`.

use decimux_model::{
    AddBreakpoint, Address, Breakpoint, BreakpointKind, ChangeBreakpoint, Comparison, Count, ListBreakpoints,
    RemoveBreakpoint,
};

use super::failure::{Failure, Result};
use super::values::{self, spelling};
use super::{Plain, output};

#[derive(clap::Args)]
#[command(override_usage = "decimux break [OPTIONS] [TARGET] <ADDRESS>")]
pub struct Add {
    /// execute, or for a watchpoint read, write or access
    #[arg(long, default_value = "execute", value_parser = values::spelled::<BreakpointKind>)]
    kind: BreakpointKind,
    /// Bytes to watch [default: 4]
    #[arg(long, value_name = "N", value_parser = values::count)]
    length: Option<Count>,
    /// Stop on every Nth pass [default: 1]
    #[arg(long, value_name = "N", value_parser = values::count)]
    count: Option<Count>,
    /// Count a pass only if this expression is true
    #[arg(long, visible_alias = "if", value_name = "EXPRESSION", allow_hyphen_values = true)]
    condition: Option<String>,
    /// Go on, and make a log event of this text, in which {EXPRESSION} stands for its value
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    log: Option<String>,
    /// Let the first N passes go by
    #[arg(long, value_name = "N", value_parser = values::count)]
    skip: Option<Count>,
    /// Switch it off once it has fired
    #[arg(long)]
    once: bool,
    /// Use the CPU's debug registers, which also work in ROM
    #[arg(long)]
    hardware: bool,
    /// Watch above, at_or_above, below, at_or_below or outside the address, or by mask
    #[arg(long, value_name = "HOW", value_parser = values::spelled::<Comparison>)]
    compare: Option<Comparison>,
    /// Watch every address that equals this one in these bits
    #[arg(long, value_name = "BITS", value_parser = values::spelled::<Address>)]
    mask: Option<Address>,
    #[command(flatten)]
    plain: Plain,
    /// A number, FUNCTION, SYMBOL+OFFSET or FILE:LINE
    address: Option<String>,
}

pub async fn add(options: Add) -> Result {
    let Add { kind, length, count, condition, log, skip, once, hardware, compare, mask, plain, address } =
        options;
    let (remote, operands) = plain.aim.with_operands(address.as_slice(), 1..=1, "ADDRESS").await?;
    let compare = compare.or(mask.map(|_| Comparison::Mask));
    let request = AddBreakpoint {
        kind,
        length,
        count,
        hardware,
        compare,
        mask,
        condition,
        log,
        skip,
        once,
        ..AddBreakpoint::at(values::location(&operands[0])?)
    };
    plain.format.show(&remote.call(request).await?, |point| table(std::slice::from_ref(point)))
}

#[derive(clap::Subcommand)]
pub enum Action {
    /// List them, as `breakpoints TARGET` does
    List(Plain),
    /// Remove some, or all of yours
    #[command(visible_alias = "remove")]
    Delete(Delete),
    /// Switch some on again
    #[command(override_usage = "decimux breakpoints enable [OPTIONS] [TARGET] <ID>...")]
    Enable(Chosen),
    /// Switch some off, and keep them
    #[command(override_usage = "decimux breakpoints disable [OPTIONS] [TARGET] <ID>...")]
    Disable(Chosen),
    /// Change their condition or log text
    #[command(override_usage = "decimux breakpoints change [OPTIONS] [TARGET] <ID>...")]
    Change(Change),
}

#[derive(clap::Args)]
pub struct Chosen {
    #[command(flatten)]
    plain: Plain,
    /// As the list shows them
    #[arg(value_name = "ID")]
    ids: Vec<String>,
}

#[derive(clap::Args)]
pub struct Change {
    /// The new condition; an empty one removes it
    #[arg(
        long,
        visible_alias = "if",
        value_name = "EXPRESSION",
        allow_hyphen_values = true,
        required_unless_present = "log"
    )]
    condition: Option<String>,
    /// The new log text; an empty one removes it
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    log: Option<String>,
    #[command(flatten)]
    chosen: Chosen,
}

#[derive(clap::Args)]
#[command(override_usage = "decimux breakpoints delete [OPTIONS] [TARGET] [ID]...")]
pub struct Delete {
    /// All that are yours and not a debugger's
    #[arg(long)]
    all: bool,
    #[command(flatten)]
    chosen: Chosen,
}

pub async fn run(action: Action) -> Result {
    match action {
        Action::List(Plain { aim, format }) => {
            format.show(&aim.remote()?.call(ListBreakpoints {}).await?, |list| table(&list.breakpoints))
        }
        Action::Delete(options) => delete(options).await,
        Action::Enable(chosen) => change(chosen, Some(true), None, None).await,
        Action::Disable(chosen) => change(chosen, Some(false), None, None).await,
        Action::Change(Change { condition, log, chosen }) => change(chosen, None, condition, log).await,
    }
}

fn parse_ids(words: &[String]) -> Result<Vec<Count>> {
    words.iter().map(|id| values::count(id).map_err(Failure::usage)).collect()
}

async fn change(
    Chosen { plain, ids }: Chosen,
    enabled: Option<bool>,
    condition: Option<String>,
    log: Option<String>,
) -> Result {
    let (remote, ids) = plain.aim.with_operands(&ids, 1..=usize::MAX, "ID...").await?;
    let mut points = Vec::new();
    let mut json = Vec::new();
    for id in parse_ids(&ids)? {
        let answer = remote
            .call(ChangeBreakpoint { id, enabled, condition: condition.clone(), log: log.clone() })
            .await?;
        points.push(answer.value);
        json.push(answer.json);
    }
    if plain.format.json { output::json(&serde_json::json!({ "breakpoints": json })) } else { table(&points) }
}

async fn delete(Delete { all, chosen: Chosen { plain, ids } }: Delete) -> Result {
    let count = if all { 0..=0 } else { 1..=usize::MAX };
    let (remote, ids) = plain.aim.with_operands(&ids, count, "and either ids or --all").await?;
    let mut ids = parse_ids(&ids)?;
    if all {
        let me = remote.client.call(decimux_model::GetIdentity {}).await?.value.user;
        let points = remote.ask(ListBreakpoints {}).await?.breakpoints;
        let mine = points.iter().filter(|point| point.user == me && !point.debugger);
        ids.extend(mine.filter_map(|point| point.id.try_into().ok().map(Count)));
    }
    for &id in &ids {
        remote.ask(RemoveBreakpoint { id }).await?;
    }
    if plain.format.json { output::json(&serde_json::json!({ "deleted": ids })) } else { Ok(()) }
}

fn kind_in_words(point: &Breakpoint) -> String {
    let manner = point.compare.as_ref().map(spelling).or(point.hardware.then(|| "hardware".to_owned()));
    let mask = point.mask.map(|mask| mask.to_string());
    [spelling(&point.kind)].into_iter().chain(manner).chain(mask).collect::<Vec<_>>().join(" ")
}

/// Whether it can fire, and what it then does, where that is not the usual.
fn notes(point: &Breakpoint) -> String {
    let notes = [
        point.lost.as_ref().map(|reason| format!("lost: {reason}")),
        point.disabled.then(|| "disabled".to_owned()),
        point.once.then(|| "once".to_owned()),
        point.condition.as_ref().map(|condition| format!("if {condition}")),
        point.log.as_ref().map(|text| format!("log {text:?}")),
    ];
    Vec::from_iter(notes.into_iter().flatten()).join("; ")
}

fn table(points: &[Breakpoint]) -> Result {
    let rows = points.iter().map(|point| {
        let only_if = |shown: bool, text: String| if shown { text } else { String::new() };
        // A lost breakpoint's address is that of an earlier program.
        let is_placed = point.lost.is_none();
        let source = point.source.as_ref().map(|source| format!("{}:{}", source.file, source.line));
        [
            point.id.to_string(),
            kind_in_words(point),
            point.place.clone().unwrap_or_default(),
            only_if(is_placed, point.address.to_string()),
            only_if(is_placed && !point.copies.is_empty(), (point.copies.len() + 1).to_string()),
            only_if(point.kind != BreakpointKind::Execute, point.length.to_string()),
            only_if(point.count > 1, point.count.to_string()),
            point.hits.to_string(),
            format!("{}{}", point.user, if point.debugger { " (debugger)" } else { "" }),
            only_if(is_placed, point.symbol.clone().unwrap_or_default()),
            only_if(is_placed, source.unwrap_or_default()),
            notes(point),
        ]
    });
    let titles = [
        "ID", "KIND", "PLACE", "ADDRESS", "COPIES", "LENGTH", "COUNT", "HITS", "USER", "SYMBOL", "SOURCE",
        "NOTES",
    ];
    output::table(titles, rows)
}

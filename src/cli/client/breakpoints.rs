//! `break` and `breakpoints`.

use decimux_model::{
    AddBreakpoint, Address, Breakpoint, BreakpointKind, Comparison, Count, ListBreakpoints, RemoveBreakpoint,
};

use super::failure::Result;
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
    /// A number, SYMBOL, SYMBOL+OFFSET or FILE:LINE
    address: Option<String>,
}

pub async fn add(Add { kind, length, count, hardware, compare, mask, plain, address }: Add) -> Result {
    let (remote, operands) = plain.aim.with_operands(address.as_slice(), 1..=1, "ADDRESS").await?;
    let compare = compare.or(mask.map(|_| Comparison::Mask));
    let request = AddBreakpoint {
        kind,
        length,
        count,
        hardware,
        compare,
        mask,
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
}

#[derive(clap::Args)]
#[command(override_usage = "decimux breakpoints delete [OPTIONS] [TARGET] [ID]...")]
pub struct Delete {
    /// All that are yours and not a debugger's
    #[arg(long)]
    all: bool,
    #[command(flatten)]
    plain: Plain,
    /// As the list shows them
    #[arg(value_name = "ID")]
    ids: Vec<String>,
}

pub async fn run(action: Action) -> Result {
    match action {
        Action::List(Plain { aim, format }) => {
            format.show(&aim.remote()?.call(ListBreakpoints {}).await?, |list| table(&list.breakpoints))
        }
        Action::Delete(options) => delete(options).await,
    }
}

async fn delete(Delete { all, plain, ids }: Delete) -> Result {
    let count = if all { 0..=0 } else { 1..=usize::MAX };
    let (remote, ids) = plain.aim.with_operands(&ids, count, "and either ids or --all").await?;
    let ids = ids.iter().map(|id| values::count(id).map_err(super::failure::Failure::usage));
    let mut ids = ids.collect::<Result<Vec<_>>>()?;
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

fn table(points: &[Breakpoint]) -> Result {
    let rows = points.iter().map(|point| {
        let only_if = |shown: bool, number: u32| if shown { number.to_string() } else { String::new() };
        [
            point.id.to_string(),
            kind_in_words(point),
            point.address.to_string(),
            only_if(point.kind != BreakpointKind::Execute, point.length),
            only_if(point.count > 1, point.count),
            point.hits.to_string(),
            format!("{}{}", point.user, if point.debugger { " (debugger)" } else { "" }),
            point.symbol.clone().unwrap_or_default(),
            point
                .source
                .as_ref()
                .map(|source| format!("{}:{}", source.file, source.line))
                .unwrap_or_default(),
        ]
    });
    output::table(["ID", "KIND", "ADDRESS", "LENGTH", "COUNT", "HITS", "USER", "SYMBOL", "SOURCE"], rows)
}

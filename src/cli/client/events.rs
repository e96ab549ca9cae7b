//! `events`, and what other commands need of them.

use decimux_model::{EventKind, LinkState, ListEvents, Subscribe};
use serde_json::Value;

use super::failure::{Failure, Result, status};
use super::output::{self, Format};
use super::targets::holder;
use super::values::spelling;
use crate::client::{Connection, Events, Received, Remote};

#[derive(clap::Args)]
pub struct Options {
    /// [default: all]
    #[arg(value_name = "TARGET")]
    targets: Vec<String>,
    /// Start after the event with this seq; 0 is before all that are kept [default: now]
    #[arg(long, value_name = "SEQ")]
    after: Option<u64>,
    /// Only events of this type, and gaps; repeat it for several
    #[arg(long = "type", value_name = "TYPE", value_delimiter = ',')]
    types: Vec<String>,
    /// End after this many
    #[arg(long, short = 'n', value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    count: Option<u64>,
    /// Print those that are kept, and end
    #[arg(long)]
    no_follow: bool,
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    connection: Connection,
}

/// The events of one target.
pub async fn of(remote: &Remote, after: Option<u64>) -> Result<Events> {
    let request = Subscribe { targets: Some(vec![remote.target.clone()]), after, ..Default::default() };
    Ok(remote.client.subscribe(request).await?)
}

/// Fails for an event after which a running program will not be heard of again.
pub fn check_undisturbed(event: &EventKind) -> Result {
    match event {
        EventKind::Reset => {
            Err(Failure::new(status::WRONG_STATE, "the target was reset while its program ran"))
        }
        EventKind::Link { state: LinkState::Down, error } => {
            let cause = error.as_deref().unwrap_or("no cause is known");
            Err(Failure::new(status::TARGET_SILENT, format!("the link to the target went down: {cause}")))
        }
        _ => Ok(()),
    }
}

pub async fn run(options: Options) -> Result {
    let client = options.connection.client()?;
    let mut left = options.count.unwrap_or(u64::MAX);
    // True once there have been enough.
    let mut show = |received: &Received| -> Result<bool> {
        let allows = |list: &[String], key: &str| {
            list.is_empty() || list.iter().any(|each| received.json[key] == *each)
        };
        if received.json["type"] == "gap"
            || (allows(&options.types, "type") && allows(&options.targets, "target"))
        {
            if options.format.json {
                output::json(&received.json)
            } else {
                output::line(describe(received))
            }?;
            left -= 1;
        }
        Ok(left == 0)
    };
    if options.no_follow {
        for target in &options.targets {
            client.target(target, None).ask(decimux_model::GetTarget {}).await?;
        }
        let newest = client.call(decimux_model::ListTargets {}).await?.value.seq;
        let target = options.targets.first().cloned().filter(|_| options.targets.len() == 1);
        let mut request = ListEvents { after: options.after, target, ..Default::default() };
        loop {
            let (events, seq) = client.past_events(&request).await?;
            for received in &events {
                if show(received)? {
                    return Ok(());
                }
            }
            if seq >= newest || events.is_empty() {
                return Ok(());
            }
            request.after = Some(seq);
        }
    }
    let targets = Some(options.targets.clone()).filter(|targets| !targets.is_empty());
    let mut events =
        client.subscribe(Subscribe { targets, after: options.after, ..Default::default() }).await?;
    while !show(&events.next().await?)? {}
    Ok(())
}

fn describe(Received { event, json }: &Received) -> String {
    let detail = match event.as_ref().map(|event| &event.kind) {
        Some(EventKind::Stopped { core, stop }) => format!("{core} {stop}"),
        Some(EventKind::Resumed { core }) => core.clone(),
        Some(EventKind::Console { channel, text, .. }) => format!("{channel} {text:?}"),
        Some(EventKind::Lock { action, lock, queue }) => {
            let holder = lock.as_ref().map_or("nobody".to_owned(), holder);
            format!("{}: held by {holder}, {} waiting", spelling(action), queue.len())
        }
        Some(EventKind::Clients { clients }) => {
            Vec::from_iter(clients.iter().map(|each| format!("{} ({})", each.user, each.program))).join(", ")
        }
        Some(EventKind::Breakpoints { core, breakpoints }) => format!("{core} has {}", breakpoints.len()),
        Some(EventKind::Program { core, program }) => format!("{core} {}", program.name),
        Some(EventKind::Log { core, breakpoint, text }) => format!("{core} breakpoint {breakpoint}: {text}"),
        Some(EventKind::Gap { after }) => format!("events after {after} are lost"),
        _ => other_fields(json),
    };
    let field = |key: &str| json[key].as_str().unwrap_or("-");
    let by = json["user"].as_str().map(|user| format!(" [{user}]")).unwrap_or_default();
    format!("{} {} {} {detail}{by}", field("time"), field("target"), field("type"))
}

fn other_fields(event: &Value) -> String {
    let own = |(key, value): &(&String, &Value)| {
        !value.is_null() && !["seq", "time", "target", "type", "user"].contains(&key.as_str())
    };
    let fields = event.as_object().into_iter().flatten().filter(own);
    Vec::from_iter(fields.map(|(key, value)| format!("{key}={value}"))).join(" ")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_event_of_an_unknown_type_is_shown_by_its_fields() {
        let json =
            serde_json::json!({"seq": 1, "time": "T", "target": "t", "type": "smoke", "colour": "blue"});
        assert_eq!(describe(&Received { event: None, json }), "T t smoke colour=\"blue\"");
    }
}

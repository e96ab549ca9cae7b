//! The news that an owner sends one gateway: how its targets stand, and their events if wanted.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use decimux_engine::events::Logged;
use decimux_model::{CoreStatus, Event, EventKind, Result, TargetStatus};
use tokio::sync::Notify;

use super::message::News;
use super::released;
use super::stream::Stream;
use crate::hub::Hub;

/// A gateway without a subscriber hears from a busy node this often.
const PAUSE: Duration = Duration::from_millis(100);
/// Events in one message, by their weight in the log.
const BATCH_BYTES: usize = 256 << 10;

pub fn by_ordinal<'a>(events: impl Iterator<Item = &'a (u64, Arc<Logged>)>) -> Vec<Event> {
    events.map(|(ordinal, logged)| Event { seq: *ordinal, ..logged.event.clone() }).collect()
}

/// Swaps two cores' capabilities. They are most of a status, and a `target` event announces any change.
pub fn swap_capabilities(a: &mut CoreStatus, b: &mut CoreStatus) {
    std::mem::swap(&mut a.capabilities, &mut b.capabilities);
    std::mem::swap(&mut a.unsupported, &mut b.unsupported);
}

pub fn without_capabilities(mut status: TargetStatus) -> TargetStatus {
    for core in &mut status.cores {
        (core.capabilities, core.unsupported) = Default::default();
    }
    status
}

/// What has happened after the ordinal `after`. `is_whole` has it show every target.
fn news(hub: &Hub, after: u64, with_events: bool, is_whole: bool) -> News {
    let events = hub.events().own_after(after, if with_events { BATCH_BYTES } else { usize::MAX });
    let through = events.last().map_or_else(|| hub.events().own_count(), |(ordinal, _)| *ordinal);
    let is_whole = is_whole || through.saturating_sub(after) != events.len() as u64;
    let mut news = News { through, is_whole, tells_start: true, ..News::default() };
    if with_events {
        news.events = by_ordinal(events.iter());
    }
    if is_whole {
        news.targets = hub.local().iter().map(|target| target.status()).collect();
        return news;
    }
    let mut changed = BTreeSet::new();
    let mut replaced = BTreeSet::new();
    for Event { target, kind, .. } in events.iter().map(|(_, logged)| &logged.event) {
        match kind {
            EventKind::Console { .. }
            | EventKind::Xgkick { .. }
            | EventKind::Log { .. }
            | EventKind::MemoryWritten { .. }
            | EventKind::Loading { .. }
            | EventKind::Breakpoints { .. } => {}
            EventKind::Target { .. } => replaced.extend(target.as_deref()),
            _ => changed.extend(target.as_deref()),
        }
    }
    for &name in changed.union(&replaced) {
        match hub.local_named(name).map(|target| target.status()) {
            None => news.removed.push(name.to_owned()),
            Some(status) if replaced.contains(name) => news.targets.push(status),
            Some(status) => news.changed.push(without_capabilities(status)),
        }
    }
    news
}

/// It reads the log at the gateway's pace, so a slow gateway holds up nothing else.
pub async fn serve(
    hub: &Hub,
    mut stream: Stream,
    hurry: &Notify,
    after: Option<u64>,
    mut with_events: bool,
    is_wide: bool,
) -> Result<()> {
    let log = hub.events();
    let mut next = news(hub, after.unwrap_or_else(|| log.own_count()), with_events, true);
    loop {
        let through = next.through;
        let mut switches = next.switches;
        if !is_wide {
            next.targets.iter_mut().chain(&mut next.changed).for_each(released::narrow_status);
            next.events.iter_mut().for_each(released::narrow_event);
        }
        stream.output.say(next).await?;
        let due = async {
            if !with_events {
                let hurried = async {
                    hurry.notified().await;
                    while log.own_count() <= through {
                        hurry.notified().await;
                    }
                };
                let _ = tokio::time::timeout(PAUSE, hurried).await;
            }
            log.own_passes(through).await;
        };
        // Events start from the present. The gateway recalls earlier ones if it wants them.
        let had_events = with_events;
        tokio::select! {
            biased;
            wanted = stream.input.hear() => (with_events, switches) = (wanted?, switches + 1),
            () = due => {}
        }
        next = News { switches, ..news(hub, through, had_events && with_events, false) };
    }
}

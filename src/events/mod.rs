//! The event log: one ring that every subscriber reads at its own pace.

use std::collections::VecDeque;
use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use parking_lot::Mutex;
use tokio::sync::watch;

use crate::model::{Event, EventKind, Timestamp};

/// About 40,000 short events: minutes of a busy lab, for a client that has lost its connection.
const KEPT_BYTES: usize = 16 << 20;
/// What an event costs beside its payload.
const EVENT_OVERHEAD: usize = 400;

pub struct Logged {
    pub event: Event,
    notification: OnceLock<Bytes>,
}

impl Logged {
    fn new(event: Event) -> Arc<Self> {
        Arc::new(Self { event, notification: OnceLock::new() })
    }

    /// The event as `encode` writes it, which runs once however many subscribers there are.
    pub fn encoded(&self, encode: impl FnOnce(&Event) -> Bytes) -> Bytes {
        self.notification.get_or_init(|| encode(&self.event)).clone()
    }

    fn weight(&self) -> usize {
        EVENT_OVERHEAD
            + match &self.event.kind {
                EventKind::Console { text, data, .. } => 2 * (text.len() + data.0.len()),
                EventKind::Xgkick { data, .. } => 2 * data.0.len(),
                EventKind::Breakpoints { breakpoints, .. } => EVENT_OVERHEAD * breakpoints.len(),
                EventKind::Clients { clients } => EVENT_OVERHEAD / 2 * clients.len(),
                EventKind::Lock { queue, .. } => EVENT_OVERHEAD / 2 * queue.len(),
                _ => 0,
            }
    }
}

struct Ring {
    events: VecDeque<Arc<Logged>>,
    weight: usize,
    /// The `seq` before this run's first event.
    start: u64,
    /// Events up to this one are no longer kept.
    lost_through: u64,
    newest: u64,
}

pub struct EventLog {
    ring: Mutex<Ring>,
    capacity: usize,
    grown: watch::Sender<()>,
}

/// Some events, and the `after` from which to go on.
pub struct Batch {
    pub events: Vec<Arc<Logged>>,
    pub seq: u64,
}

impl EventLog {
    /// Numbering starts at the clock's microsecond, so `seq` rises across restarts.
    pub fn new() -> Self {
        Self::starting_after(Timestamp::now().0 * 1000, KEPT_BYTES)
    }

    fn starting_after(start: u64, capacity: usize) -> Self {
        let ring = Ring { events: VecDeque::new(), weight: 0, start, lost_through: start, newest: start };
        Self { ring: Mutex::new(ring), capacity, grown: watch::Sender::new(()) }
    }

    /// Returns the event's `seq`.
    pub fn publish(&self, target: &str, user: Option<&str>, kind: EventKind) -> u64 {
        let mut ring = self.ring.lock();
        ring.newest += 1;
        let (seq, time) = (ring.newest, Timestamp::now());
        let logged =
            Logged::new(Event { seq, time, target: Some(target.into()), user: user.map(Into::into), kind });
        ring.weight += logged.weight();
        ring.events.push_back(logged);
        while ring.weight > self.capacity
            && ring.events.len() > 1
            && let Some(oldest) = ring.events.pop_front()
        {
            ring.weight -= oldest.weight();
            ring.lost_through = oldest.event.seq;
        }
        drop(ring);
        self.grown.send_replace(());
        seq
    }

    pub fn newest(&self) -> u64 {
        self.ring.lock().newest
    }

    /// Up to `limit` wanted events after `after`, led by a `gap` if some are no longer kept.
    /// 0 means the start of this run.
    pub fn read(&self, after: u64, limit: usize, wanted: impl Fn(&str) -> bool) -> Batch {
        let ring = self.ring.lock();
        let mut batch = Batch { events: Vec::new(), seq: if after == 0 { ring.start } else { after } };
        if !(ring.lost_through..=ring.newest).contains(&batch.seq) {
            batch.seq = ring.lost_through;
            let (time, kind) = (Timestamp::now(), EventKind::Gap { after });
            batch.events.push(Logged::new(Event { seq: batch.seq, time, target: None, user: None, kind }));
        }
        let first = ring.events.partition_point(|logged| logged.event.seq <= batch.seq);
        for logged in ring.events.range(first..) {
            if batch.events.len() >= limit {
                break;
            }
            batch.seq = logged.event.seq;
            if logged.event.target.as_deref().is_none_or(&wanted) {
                batch.events.push(logged.clone());
            }
        }
        batch
    }

    /// Waits until there is a wanted event after `after`, which moves on. Cancel-safe.
    pub async fn next(
        &self,
        after: &mut u64,
        limit: usize,
        wanted: impl Fn(&str) -> bool,
    ) -> Vec<Arc<Logged>> {
        let mut grown = self.grown.subscribe();
        loop {
            let batch = self.read(*after, limit, &wanted);
            *after = batch.seq;
            if !batch.events.is_empty() || grown.changed().await.is_err() {
                return batch.events;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn log_of(targets: &[&str], room_for: usize) -> EventLog {
        let log = EventLog::starting_after(100, room_for * EVENT_OVERHEAD);
        for target in targets {
            log.publish(target, None, EventKind::Reset);
        }
        log
    }

    fn outline(batch: &Batch) -> Vec<(u64, bool)> {
        let is_gap = |event: &Event| matches!(event.kind, EventKind::Gap { .. });
        batch.events.iter().map(|logged| (logged.event.seq, is_gap(&logged.event))).collect()
    }

    #[test]
    fn a_reader_resumes_after_its_last_event_and_sees_only_its_targets() {
        let batch = log_of(&["a", "b", "a", "b"], 9).read(101, 9, |target| target == "a");
        assert_eq!((outline(&batch), batch.seq), (vec![(103, false)], 104));
    }

    #[test]
    fn a_reader_that_fell_behind_is_told_of_the_gap_once() {
        let log = log_of(&["a"; 5], 2);
        let batch = log.read(101, 9, |_| true);
        assert_eq!(outline(&batch), [(103, true), (104, false), (105, false)]);
        assert_eq!(outline(&log.read(103, 9, |_| true)), [(104, false), (105, false)]);
    }

    #[test]
    fn a_seq_from_another_run_is_a_gap_and_zero_is_not() {
        let log = log_of(&["a"], 9);
        assert_eq!(outline(&log.read(0, 9, |_| true)), [(101, false)]);
        for foreign in [7, 9999] {
            assert_eq!(outline(&log.read(foreign, 9, |_| true)), [(100, true), (101, false)]);
        }
    }
}

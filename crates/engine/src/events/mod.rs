//! The event log, which every subscriber reads at its own pace.

mod numbering;
mod pacing;
mod ring;
mod sharing;

use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use decimux_model::{Data, Event, EventKind, Timestamp};
pub use numbering::Numbering;
use pacing::Pacer;
use parking_lot::Mutex;
pub use ring::Cut;
use ring::Ring;
use tokio::sync::watch;
use tokio::time::Instant;

/// About 40,000 short events: minutes of a busy lab, for a client that has lost its connection.
const KEPT_BYTES: usize = 16 << 20;
/// What an event costs beside its payload.
const EVENT_OVERHEAD: usize = 400;

#[derive(Clone)]
enum Origin {
    /// This process published it, with this ordinal.
    Own(u64),
    /// A gap that stands for events of these targets of another node.
    Reserved(Arc<[String]>),
    /// A gap that stands for events that have been dropped.
    Cut(Cut),
    Other,
}

/// The most that one read takes from the log. A read always takes one event if there is any.
#[derive(Clone, Copy)]
pub struct Limit {
    pub events: usize,
    /// By [`Logged::weight`].
    pub bytes: usize,
}

/// So many events of any size.
impl From<usize> for Limit {
    fn from(events: usize) -> Self {
        Self { events, bytes: usize::MAX }
    }
}

/// An event in the log.
pub struct Logged {
    pub event: Event,
    origin: Origin,
    notification: OnceLock<Bytes>,
}

impl Logged {
    fn new(event: Event, origin: Origin) -> Arc<Self> {
        Arc::new(Self { event, origin, notification: OnceLock::new() })
    }

    fn is(&self, wanted: impl Fn(&Event) -> bool) -> bool {
        let of = |name: &String| Event { target: Some(name.clone()), ..self.event.clone() };
        match &self.origin {
            Origin::Reserved(targets) => {
                let mut event = self.event.clone();
                targets.iter().any(|name| {
                    event.target.get_or_insert_default().clone_from(name);
                    wanted(&event)
                })
            }
            Origin::Cut(Cut { target, is_console: true, .. }) => {
                let kind = EventKind::Console {
                    channel: String::new(),
                    text: String::new(),
                    data: Data(Bytes::new()),
                };
                wanted(&Event { kind, ..of(target) })
            }
            Origin::Cut(Cut { target, .. }) if !target.is_empty() => wanted(&of(target)),
            _ => wanted(&self.event),
        }
    }

    /// What is missing, if this is a gap for events that the log has dropped.
    pub fn cut(&self) -> Option<&Cut> {
        if let Origin::Cut(cut) = &self.origin { Some(cut) } else { None }
    }

    /// The event as `encode` writes it, which runs once however many subscribers there are.
    pub fn encoded(&self, encode: impl FnOnce(&Event) -> Bytes) -> Bytes {
        self.notification.get_or_init(|| encode(&self.event)).clone()
    }

    /// About the bytes that it takes, in memory and in JSON.
    pub fn weight(&self) -> usize {
        EVENT_OVERHEAD
            + match &self.event.kind {
                EventKind::Console { text, data, .. } => 2 * (text.len() + data.0.len()),
                EventKind::Xgkick { data, .. } => 2 * data.0.len(),
                EventKind::Breakpoints { breakpoints, .. } => breakpoints
                    .iter()
                    .map(|each| {
                        let file = each.source.as_ref().map_or(0, |source| source.file.len());
                        let texts = [&each.symbol, &each.place, &each.lost, &each.condition, &each.log];
                        let texts: usize = texts.into_iter().flatten().map(String::len).sum();
                        EVENT_OVERHEAD + 2 * (file + texts) + 24 * each.copies.len()
                    })
                    .sum(),
                EventKind::Log { text, .. } => 2 * text.len(),
                EventKind::Clients { clients } => EVENT_OVERHEAD / 2 * clients.len(),
                EventKind::Lock { lock, queue, .. } => {
                    let notes =
                        queue.iter().map(|waiter| &waiter.note).chain(lock.iter().map(|lock| &lock.note));
                    let sharers = lock.iter().flat_map(|lock| &lock.shared_with);
                    notes.chain(sharers).map(|text| EVENT_OVERHEAD / 2 + 2 * text.len()).sum()
                }
                _ => 0,
            }
    }
}

/// The newest events of all targets, numbered.
pub struct EventLog {
    ring: Mutex<Ring>,
    start: u64,
    grown: watch::Sender<()>,
    pacer: Mutex<Pacer>,
}

/// Some events, and the `after` from which to go on.
pub struct Batch {
    pub events: Vec<Arc<Logged>>,
    pub seq: u64,
    /// The limit has left out newer ones.
    pub is_cut: bool,
}

impl EventLog {
    /// Holds `kept`, which are the events after `lost_through` but for the `cuts`, and numbers new ones after `start`.
    /// `is_whole` if there never were any before.
    pub fn resume(kept: Vec<Event>, cuts: Vec<Cut>, lost_through: u64, start: u64, is_whole: bool) -> Self {
        let mut ring = Ring::new(lost_through, start, is_whole);
        kept.into_iter().for_each(|event| ring.add(event, Origin::Other));
        cuts.into_iter().for_each(|cut| ring.mark(cut));
        ring.trim();
        Self { ring: Mutex::new(ring), start, grown: watch::Sender::new(()), pacer: Mutex::default() }
    }

    /// The time for an event that may wait. Such events have a bounded rate, however many targets have them.
    pub fn next_slot(&self) -> Instant {
        self.pacer.lock().reserve(Instant::now())
    }

    /// Returns the event's `seq`.
    pub fn publish(&self, target: &str, user: Option<&str>, kind: EventKind) -> u64 {
        self.append(1, |seq, own| {
            own.add(1, seq);
            let target = Some(target.into());
            let user = user.map(Into::into);
            (Event { seq, time: Timestamp::now(), target, user, kind }, Origin::Own(own.newest()))
        })
    }

    /// Tells every reader that events after `after` may be missing.
    pub fn publish_gap(&self, after: u64) {
        self.append(1, |seq, _| (Event::gap(after, seq), Origin::Other));
    }

    fn append(&self, numbers: u64, entry: impl FnOnce(u64, &mut Numbering) -> (Event, Origin)) -> u64 {
        let mut ring = self.ring.lock();
        ring.newest += numbers;
        let seq = ring.newest;
        let (event, origin) = entry(seq, &mut ring.own);
        ring.add(event, origin);
        ring.trim();
        drop(ring);
        self.grown.send_replace(());
        seq
    }

    /// The `seq` before this run's first event.
    pub fn start(&self) -> u64 {
        self.start
    }

    /// Whether clients may hold numbers from an earlier run.
    pub fn is_resumed(&self) -> bool {
        let ring = self.ring.lock();
        !ring.is_whole || ring.lost_through != self.start
    }

    /// The `seq` of the last event.
    pub fn newest(&self) -> u64 {
        self.ring.lock().newest
    }

    /// Whether any wanted event after `after` is no longer in memory.
    pub fn has_lost(&self, after: u64, wanted: impl Fn(&Event) -> bool) -> bool {
        let ring = self.ring.lock();
        (after < ring.lost_through && !(after == 0 && ring.is_whole))
            || ring.gaps().any(|gap| gap.event.seq > after && gap.is(&wanted))
    }

    /// Up to `limit` wanted events after `after`, with a `gap` where some are no longer kept.
    pub fn read(&self, after: u64, limit: impl Into<Limit>, wanted: impl Fn(&Event) -> bool) -> Batch {
        let ring = self.ring.lock();
        let mut batch = Batch {
            events: Vec::new(),
            seq: if after == 0 && ring.is_whole { ring.lost_through } else { after },
            is_cut: false,
        };
        if !(ring.lost_through..=ring.newest).contains(&batch.seq) {
            batch.seq = ring.lost_through;
            batch.events.push(Logged::new(Event::gap(after, batch.seq), Origin::Other));
        }
        let limit = limit.into();
        let mut bytes = 0;
        for logged in ring.after(batch.seq) {
            if batch.events.len() >= limit.events || bytes >= limit.bytes {
                batch.is_cut = true;
                break;
            }
            batch.seq = logged.event.seq;
            if logged.is(&wanted) {
                bytes += logged.weight();
                batch.events.push(match logged.cut() {
                    Some(_) => Logged::new(Event::gap(after, batch.seq), logged.origin.clone()),
                    None => logged.clone(),
                });
            }
        }
        batch
    }

    /// Waits until there is a wanted event after `after`, which moves on. Cancel-safe.
    pub async fn next(
        &self,
        after: &mut u64,
        limit: impl Into<Limit>,
        wanted: impl Fn(&Event) -> bool,
    ) -> Vec<Arc<Logged>> {
        let limit = limit.into();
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

    pub fn log_of(targets: &[&str], room_for: usize) -> EventLog {
        let log = EventLog::resume(Vec::new(), Vec::new(), 100, 100, true);
        log.ring.lock().capacity = room_for * EVENT_OVERHEAD;
        for target in targets {
            log.publish(target, None, EventKind::Reset);
        }
        log
    }

    pub fn outline(batch: &Batch) -> Vec<(u64, bool)> {
        let is_gap = |event: &Event| matches!(event.kind, EventKind::Gap { .. });
        batch.events.iter().map(|logged| (logged.event.seq, is_gap(&logged.event))).collect()
    }

    #[test]
    fn a_reader_resumes_after_its_last_event_and_sees_only_its_targets() {
        let batch =
            log_of(&["a", "b", "a", "b"], 9).read(101, 9, |event| event.is_wanted(|name| name == "a", &[]));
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
    fn a_loud_target_loses_only_its_own_events() {
        let log = log_of(&[&["quiet"][..], &["loud"; 20]].concat(), 4);
        let read = |name: &str| outline(&log.read(100, 9, |event| event.is_wanted(|each| each == name, &[])));
        assert_eq!(read("quiet"), [(101, false)]);
        assert_eq!(read("loud"), [(118, true), (119, false), (120, false), (121, false)]);
        assert!(log.has_lost(100, |_| true) && !log.has_lost(118, |_| true));
    }

    #[test]
    fn a_read_ends_at_its_limit_in_bytes() {
        let batch = log_of(&["a"; 5], 9).read(100, Limit { events: 9, bytes: 2 * EVENT_OVERHEAD }, |_| true);
        assert_eq!((outline(&batch).len(), batch.seq, batch.is_cut), (2, 102, true));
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

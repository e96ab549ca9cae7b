//! A target's kept stops, within their budget.

use std::collections::BTreeMap;

use bytes::Bytes;
use decimux_model::{Error, KeptStop, Result, StopReason, StopSummary};

/// Crashes have this many places and bytes, and the other stops as many, so that a busy breakpoint erases no crash.
const MOST_STOPS: usize = 50;
const MOST_BYTES: usize = 1 << 20;
/// In JSON. A longer one loses its outer frames' variables.
const LONGEST_STOP: usize = 64 << 10;

/// Each is held as the JSON that the store has.
#[derive(Default)]
pub struct KeptStops {
    stops: BTreeMap<u64, (StopSummary, Bytes)>,
    /// No id up to this one is given out again.
    pub last_id: u64,
    /// The last id has been told to clients, and its stop is still being read.
    pub is_reading: bool,
}

impl KeptStops {
    pub fn reserve(&mut self) -> u64 {
        self.is_reading = true;
        self.last_id += 1;
        self.last_id
    }

    /// Takes up a stop that the store has.
    pub fn restore(&mut self, record: Bytes) {
        if let Ok(KeptStop { summary, .. }) = serde_json::from_slice(&record) {
            self.last_id = self.last_id.max(summary.id);
            self.stops.insert(summary.id, (summary, record));
        }
    }

    /// Returns the changes for the store, by id.
    pub fn add(&mut self, mut stop: KeptStop) -> Vec<(u64, Option<Bytes>)> {
        self.is_reading = false;
        let mut record = serde_json::to_vec(&stop).unwrap_or_default();
        while record.len() > LONGEST_STOP && !stop.frames.is_empty() {
            match stop.frames.iter_mut().rfind(|frame| !frame.variables.is_empty()) {
                Some(frame) => frame.variables.truncate(frame.variables.len() / 2),
                None => drop(stop.frames.pop()),
            }
            stop.cut =
                Some(format!("it was cut to {} KiB, and lacks some variables or frames", LONGEST_STOP >> 10));
            record = serde_json::to_vec(&stop).unwrap_or_default();
        }
        let record = Bytes::from(record);
        let is_crash = |summary: &StopSummary| summary.stop.reason == StopReason::Exception;
        let kind = is_crash(&stop.summary);
        let mut changes = vec![(stop.summary.id, Some(record.clone()))];
        self.stops.insert(stop.summary.id, (stop.summary, record));

        let mut bytes = 0;
        let alike = self.stops.iter().rev().filter(|(_, (summary, _))| is_crash(summary) == kind);
        for (count, (&id, (_, record))) in alike.enumerate() {
            bytes += record.len();
            changes.extend((count >= MOST_STOPS || bytes > MOST_BYTES).then_some((id, None)));
        }
        self.stops.retain(|&id, _| !changes.contains(&(id, None)));
        changes
    }

    /// Newest first.
    pub fn list(&self) -> Vec<StopSummary> {
        self.stops.values().rev().map(|(summary, _)| summary.clone()).collect()
    }

    pub fn get(&self, id: u64) -> Result<KeptStop> {
        let (_, record) = self.stops.get(&id).ok_or_else(|| match (1..=self.last_id).contains(&id) {
            true => Error::not_found(format!("stop {id} is no longer kept; newer ones have taken its place")),
            false => Error::not_found(format!("there has been no stop {id}")),
        })?;
        serde_json::from_slice(record).map_err(|error| Error::internal(error.to_string()))
    }
}

#[cfg(test)]
mod tests {
    use decimux_model::{Stop, Timestamp};

    use super::*;

    #[test]
    fn breakpoint_stops_make_room_among_themselves_and_erase_no_crash() {
        let mut kept = KeptStops::default();
        let mut add = |reason| {
            let summary = StopSummary {
                id: kept.reserve(),
                time: Timestamp(0),
                core: "cpu".into(),
                program: None,
                user: None,
                stop: Stop::new(reason),
            };
            let changes =
                kept.add(KeptStop { summary, frames: Vec::new(), cut: None, registers: BTreeMap::new() });
            Vec::from_iter(changes.into_iter().filter(|(_, record)| record.is_none()).map(|(id, _)| id))
        };
        add(StopReason::Exception);
        let removed: Vec<_> = (0..MOST_STOPS + 2).flat_map(|_| add(StopReason::Breakpoint)).collect();
        assert_eq!(removed, [2, 3]);
        assert_eq!(kept.get(1).unwrap().summary.stop.reason, StopReason::Exception);
        assert!(kept.get(2).unwrap_err().detail.contains("no longer kept"));
    }
}

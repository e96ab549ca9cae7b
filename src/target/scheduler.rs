//! The order in which waiting jobs get the wire: halts, then the lock holder, then users in turn.

use std::collections::VecDeque;
use std::sync::Arc;

/// A client has one piece of a transfer waiting at a time, so these are numbers of requests.
const MOST_PER_LANE: usize = 1024;
const MOST_IN_ALL: usize = 4096;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Lane {
    Urgent,
    Holder,
    Watcher(Arc<str>),
}

pub struct Scheduler<T> {
    urgent: VecDeque<T>,
    holder: VecDeque<T>,
    /// The next in turn is first. None is empty.
    watchers: VecDeque<(Arc<str>, VecDeque<T>)>,
    waiting: usize,
    tickets: u64,
}

impl<T> Default for Scheduler<T> {
    fn default() -> Self {
        Self {
            urgent: VecDeque::new(),
            holder: VecDeque::new(),
            watchers: VecDeque::new(),
            waiting: 0,
            tickets: 0,
        }
    }
}

impl<T> Scheduler<T> {
    /// Queues the job that `make` builds for its ticket. False if the lane is full.
    /// Watchers cannot use up the room of a halt or of the holder.
    pub fn push(&mut self, lane: Lane, make: impl FnOnce(u64) -> T) -> bool {
        let queue = match lane {
            Lane::Urgent => &mut self.urgent,
            Lane::Holder => &mut self.holder,
            Lane::Watcher(_) if self.waiting >= MOST_IN_ALL => return false,
            Lane::Watcher(user) => {
                let place = self.watchers.iter().position(|(name, _)| *name == user).unwrap_or_else(|| {
                    self.watchers.push_back((user, VecDeque::new()));
                    self.watchers.len() - 1
                });
                &mut self.watchers[place].1
            }
        };
        if queue.len() >= MOST_PER_LANE {
            return false;
        }
        self.tickets += 1;
        self.waiting += 1;
        queue.push_back(make(self.tickets));
        true
    }

    pub fn pop(&mut self) -> Option<T> {
        let job = self.urgent.pop_front().or_else(|| self.holder.pop_front()).or_else(|| {
            let (user, mut queue) = self.watchers.pop_front()?;
            let job = queue.pop_front();
            if !queue.is_empty() {
                self.watchers.push_back((user, queue));
            }
            job
        })?;
        self.waiting -= 1;
        Some(job)
    }

    pub fn len(&self) -> usize {
        self.waiting
    }

    /// The ticket of the job that was queued last.
    pub fn last_ticket(&self) -> u64 {
        self.tickets
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_halt_goes_first_then_the_holder_then_watchers_in_turn() {
        let mut scheduler = Scheduler::default();
        let watcher = |name: &str| Lane::Watcher(name.into());
        for (lane, job) in [
            (watcher("a"), "a1"),
            (watcher("a"), "a2"),
            (watcher("b"), "b1"),
            (Lane::Holder, "holder"),
            (Lane::Urgent, "halt"),
        ] {
            assert!(scheduler.push(lane, |_| job));
        }
        let order: Vec<_> = std::iter::from_fn(|| scheduler.pop()).collect();
        assert_eq!(order, ["halt", "holder", "a1", "b1", "a2"]);
    }

    #[test]
    fn a_flood_is_refused_without_locking_out_others() {
        let mut scheduler = Scheduler::default();
        let taken =
            (0..2 * MOST_PER_LANE).filter(|_| scheduler.push(Lane::Watcher("a".into()), |_| ())).count();
        assert_eq!(taken, MOST_PER_LANE);
        assert!(scheduler.push(Lane::Watcher("b".into()), |_| ()));
        assert!(scheduler.push(Lane::Urgent, |_| ()));
    }
}

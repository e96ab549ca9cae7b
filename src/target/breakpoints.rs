//! Everyone's breakpoints, and the union of them that the target is given.

use std::sync::Arc;

use crate::driver::{CoreId, Point};
use crate::model::{Address, Breakpoint, BreakpointKind, Caller, Place, SessionId};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Owner {
    pub user: Arc<str>,
    /// A debugger's breakpoints go with its connection.
    pub session: Option<SessionId>,
}

impl From<&Caller> for Owner {
    fn from(caller: &Caller) -> Self {
        Self { user: caller.user.clone(), session: caller.session }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Passes {
    /// Stop on every nth pass.
    Every(u32),
    /// Stop on the nth pass and then lie disabled, as DBGP has it.
    Once(u32),
}

impl Passes {
    pub fn count(self) -> u32 {
        let (Self::Every(count) | Self::Once(count)) = self;
        count
    }
}

#[derive(Clone, Debug)]
pub struct Entry {
    pub id: u64,
    pub owner: Owner,
    pub core: CoreId,
    pub address: u32,
    pub kind: BreakpointKind,
    pub length: u32,
    pub passes: Passes,
    /// 0 once it is disabled.
    pub remaining: u32,
    hits: u64,
}

impl Entry {
    pub fn show(&self, place: Place) -> Breakpoint {
        Breakpoint {
            id: self.id,
            address: Address(self.address),
            kind: self.kind,
            length: self.length,
            count: self.passes.count(),
            remaining: self.remaining,
            hits: self.hits,
            user: self.owner.user.to_string(),
            debugger: self.owner.session.is_some(),
            symbol: place.symbol,
            source: place.source,
        }
    }

    pub fn executes_at(&self, address: u32) -> bool {
        self.kind == BreakpointKind::Execute && self.address == address
    }
}

#[derive(Default)]
pub struct BreakpointTable {
    entries: Vec<Entry>,
    last_id: u64,
}

impl BreakpointTable {
    pub fn of(&self, core: CoreId) -> impl Iterator<Item = &Entry> {
        self.entries.iter().filter(move |entry| entry.core == core)
    }

    pub fn add(&mut self, owner: Owner, core: CoreId, point: Point, passes: Passes) -> u64 {
        self.add_as(self.last_id + 1, owner, core, point, passes)
    }

    pub fn add_as(&mut self, id: u64, owner: Owner, core: CoreId, point: Point, passes: Passes) -> u64 {
        self.last_id = self.last_id.max(id);
        let Point { address, kind, length, .. } = point;
        let remaining = passes.count();
        self.entries.push(Entry { id, owner, core, address, kind, length, passes, remaining, hits: 0 });
        id
    }

    pub fn remove(&mut self, unwanted: impl Fn(&Entry) -> bool) -> Vec<Entry> {
        self.entries.extract_if(.., |entry| unwanted(entry)).collect()
    }

    /// Undoes a `remove`.
    pub fn restore(&mut self, entries: Vec<Entry>) {
        self.entries.extend(entries);
        self.entries.sort_by_key(|entry| entry.id);
    }

    /// One point for each place, which stops as soon as any of its owners wants.
    /// Without `counted`, every pass stops and the host counts.
    pub fn union(&self, core: CoreId, counted: bool) -> Vec<Point> {
        let mut points: Vec<Point> = Vec::new();
        for entry in self.of(core).filter(|entry| entry.remaining > 0) {
            let Entry { address, kind, length, .. } = *entry;
            let counted = counted && kind == BreakpointKind::Execute && entry.passes != Passes::Every(1);
            let passes = counted.then_some(entry.remaining);
            match points
                .iter_mut()
                .find(|point| (point.address, point.kind, point.length) == (address, kind, length))
            {
                // `None`, every pass, is the least.
                Some(point) => point.passes = point.passes.min(passes),
                None => points.push(Point { address, kind, length, passes }),
            }
        }
        points
    }

    /// Counts passes of the entries that `passed` picks. Returns the ids of those that fired.
    pub fn count(&mut self, core: CoreId, times: u32, passed: impl Fn(&Entry) -> bool) -> Vec<u64> {
        let mut fired = Vec::new();
        for entry in
            self.entries.iter_mut().filter(|entry| entry.core == core && entry.remaining > 0 && passed(entry))
        {
            entry.remaining = entry.remaining.saturating_sub(times);
            if entry.remaining == 0 {
                fired.push(entry.id);
                entry.hits += 1;
                if let Passes::Every(count) = entry.passes {
                    entry.remaining = count;
                }
            }
        }
        fired
    }
}

/// An execution breakpoint that stops at every pass.
pub fn execute_point(address: u32) -> Point {
    Point { address, kind: BreakpointKind::Execute, length: 4, passes: None }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn table_of(entries: &[(u32, Passes)]) -> BreakpointTable {
        let mut table = BreakpointTable::default();
        for (session, &(address, passes)) in (0..).zip(entries) {
            table.add(
                Owner { user: "a".into(), session: Some(SessionId(session)) },
                0,
                execute_point(address),
                passes,
            );
        }
        table
    }

    fn outline(table: &BreakpointTable) -> Vec<(u32, Option<u32>)> {
        table.union(0, true).iter().map(|point| (point.address, point.passes)).collect()
    }

    #[test]
    fn the_union_has_each_address_once_with_its_soonest_stop() {
        use Passes::*;
        let table = table_of(&[(4, Once(5)), (4, Every(3)), (8, Once(9)), (8, Every(1)), (12, Once(0))]);
        assert_eq!(outline(&table), [(4, Some(3)), (8, None)]);
    }

    #[test]
    fn each_owner_keeps_its_own_count_at_a_shared_address() {
        let mut table = table_of(&[(4, Passes::Once(5)), (4, Passes::Every(3))]);
        assert_eq!(table.count(0, 3, |entry| entry.executes_at(4)), [2]);
        assert_eq!(outline(&table), [(4, Some(2))]);
        assert_eq!(table.count(0, 2, |entry| entry.executes_at(4)), [1]);
        assert_eq!(outline(&table), [(4, Some(1))]);
    }
}

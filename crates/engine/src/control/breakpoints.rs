//! Everyone's breakpoints, and the union of them that the target is given.

use decimux_arch::{Key, Mirrors};
use decimux_model::{Address, Breakpoint, BreakpointKind, Place};

use serde::{Deserialize, Serialize};

use super::handover::Owner;
use crate::driver::{AddressTest, CoreId, Point};

/// Which passes of a breakpoint stop the core.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Passes {
    /// Stop on every nth pass.
    Every(u32),
    /// Stop on the nth pass and then lie disabled.
    Once(u32),
}

impl Passes {
    pub fn count(self) -> u32 {
        let (Self::Every(count) | Self::Once(count)) = self;
        count
    }
}

/// What all copies of a breakpoint have beside their points. It is part of a stored record.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Rules {
    /// The name or line by which it was set.
    pub place: Option<String>,
    /// The module in which `place` was found. That stays in memory when another is loaded.
    pub module: Option<String>,
    pub condition: Option<String>,
    pub log: Option<String>,
    pub skip: u32,
    pub once: bool,
    pub is_disabled: bool,
    pub lost: Option<String>,
}

/// One owner's breakpoint or watchpoint. One that has several copies is an entry for each, all with one id.
#[derive(Clone, Debug)]
pub struct Entry {
    pub id: u64,
    pub owner: Owner,
    pub core: CoreId,
    pub address: u64,
    pub key: Key,
    pub kind: BreakpointKind,
    pub length: u32,
    pub is_hardware: bool,
    pub test: Option<AddressTest>,
    pub passes: Passes,
    /// 0 once it is disabled.
    pub remaining: u32,
    hits: u64,
    pub rules: Rules,
    /// The inlined calls that start here, and that a stop here has not entered.
    pub unentered: usize,
}

impl Entry {
    fn show(&self, place: Place) -> Breakpoint {
        let Rules { place: name, condition, log, once, is_disabled, lost, .. } = self.rules.clone();
        let place = if lost.is_some() { Place { symbol: None, source: None, ..place } } else { place };
        Breakpoint {
            id: self.id,
            address: place.address,
            kind: self.kind,
            length: self.length,
            count: self.passes.count(),
            remaining: self.remaining,
            hits: self.hits,
            user: self.owner.user.to_string(),
            debugger: self.owner.session.is_some(),
            hardware: self.is_hardware,
            compare: self.test.map(|test| test.comparison),
            mask: self.test.and_then(|test| test.mask).map(Address::new),
            symbol: place.symbol,
            source: place.source,
            place: name,
            copies: Vec::new(),
            lost,
            disabled: is_disabled,
            condition,
            log,
            once,
        }
    }

    /// The point that stops at each of its passes.
    pub fn point(&self) -> Point {
        Point {
            is_hardware: self.is_hardware,
            test: self.test,
            ..Point::new(self.kind, self.address, self.length)
        }
    }

    pub fn is_execute(&self) -> bool {
        self.kind == BreakpointKind::Execute
    }

    /// Whether it is an execution breakpoint at this place.
    pub fn executes_at(&self, key: Key) -> bool {
        self.is_execute() && self.key == key
    }
}

/// What an entry is made from.
#[derive(Clone, Debug)]
pub struct NewEntry {
    point: Point,
    key: Key,
    passes: Passes,
    pub rules: Rules,
    pub unentered: usize,
}

impl NewEntry {
    pub fn new(point: Point, passes: Passes, mirrors: Mirrors) -> Self {
        Self { point, key: mirrors.key(point.address), passes, rules: Rules::default(), unentered: 0 }
    }
}

/// The entries of all cores of one target.
#[derive(Default)]
pub struct BreakpointTable {
    entries: Vec<Entry>,
    /// No id up to this one is given out again.
    pub last_id: u64,
}

impl BreakpointTable {
    /// The entries of one core that are in force.
    pub fn of(&self, core: CoreId) -> impl Iterator<Item = &Entry> {
        self.listed(core).filter(|entry| !entry.rules.is_disabled && entry.rules.lost.is_none())
    }

    /// The same with those that are disabled or lost.
    pub fn listed(&self, core: CoreId) -> impl Iterator<Item = &Entry> {
        self.entries.iter().filter(move |entry| entry.core == core)
    }

    /// Entries as clients see them, one for each id.
    pub fn show<'a>(
        entries: impl Iterator<Item = &'a Entry>,
        place: impl Fn(&Entry) -> Place,
    ) -> Vec<Breakpoint> {
        let mut shown: Vec<Breakpoint> = Vec::new();
        for entry in entries {
            match shown.last_mut().filter(|last| last.id == entry.id) {
                Some(first) => first.copies.push(Address::of_width(entry.address, first.address.bits())),
                None => shown.push(entry.show(place(entry))),
            }
        }
        shown
    }

    /// Changes the rules of every copy.
    pub fn change(&mut self, id: u64, change: impl Fn(&mut Rules)) {
        self.entries.iter_mut().filter(|entry| entry.id == id).for_each(|entry| change(&mut entry.rules));
    }

    /// Gives a breakpoint other copies, each a point with its `unentered`. Its counts start again.
    pub fn relocate(&mut self, id: u64, copies: &[(Point, usize)], mirrors: Mirrors) {
        let Some(old) = self.remove(|entry| entry.id == id).into_iter().next() else { return };
        let moved = copies.iter().map(|&(Point { address, length, .. }, unentered)| Entry {
            address,
            key: mirrors.key(address),
            length,
            unentered,
            remaining: old.passes.count().saturating_add(old.rules.skip),
            ..old.clone()
        });
        self.restore(moved.collect());
    }

    /// Whether a monitor can count its passes. The host must see each pass to judge it or to add up the copies'.
    fn can_be_counted(&self, entry: &Entry) -> bool {
        entry.point().is_software()
            && entry.passes != Passes::Every(1)
            && entry.rules.condition.is_none()
            && entry.rules.log.is_none()
            && self.entries.iter().filter(|other| other.id == entry.id).count() == 1
    }

    pub fn all(&self) -> &[Entry] {
        &self.entries
    }

    /// Adds an entry under the id that it had before, or else a new one. Returns the id.
    pub fn add(&mut self, id: Option<u64>, owner: Owner, core: CoreId, new: NewEntry) -> u64 {
        let id = id.unwrap_or(self.last_id + 1);
        self.last_id = self.last_id.max(id);
        let NewEntry {
            point: Point { address, kind, length, is_hardware, test, .. },
            key,
            passes,
            rules,
            unentered,
        } = new;
        let remaining = passes.count().saturating_add(rules.skip);
        self.entries.push(Entry {
            id,
            owner,
            core,
            address,
            key,
            kind,
            length,
            is_hardware,
            test,
            passes,
            remaining,
            hits: 0,
            rules,
            unentered,
        });
        id
    }

    /// Returns the entries that it has taken out.
    pub fn remove(&mut self, unwanted: impl Fn(&Entry) -> bool) -> Vec<Entry> {
        self.entries.extract_if(.., |entry| unwanted(entry)).collect()
    }

    /// Undoes a `remove`.
    pub fn restore(&mut self, entries: Vec<Entry>) {
        self.entries.extend(entries);
        self.entries.sort_by_key(|entry| entry.id);
    }

    /// One point for each place, which stops as soon as any of its owners wants.
    ///
    /// Without `counted`, every pass stops and the host counts. A place that is named through several
    /// mirrors gets the name nearest to `pc`, since some targets compare the whole address.
    pub fn union(&self, core: CoreId, counted: bool, pc: u64) -> Vec<Point> {
        let mut points: Vec<(Key, Point)> = Vec::new();
        for entry in self.of(core).filter(|entry| entry.remaining > 0) {
            let Entry { address, key, is_hardware, .. } = *entry;
            let is_counted = counted && self.can_be_counted(entry);
            let passes = is_counted.then_some(entry.remaining);
            // Two watchpoints damage nothing, and each may catch only the accesses through its own mirror.
            let is_same = |(other_key, other): &&mut (Key, Point)| match entry.is_execute() {
                true => other.is_execute() && *other_key == key,
                false => *other == entry.point(),
            };
            match points.iter_mut().find(is_same) {
                Some((_, point)) => {
                    // `None`, every pass, is the least.
                    point.passes = point.passes.min(passes);
                    // Debug registers compare the address that they were given.
                    if is_hardware
                        || (!point.is_hardware && address.abs_diff(pc) < point.address.abs_diff(pc))
                    {
                        point.address = address;
                    }
                    point.is_hardware |= is_hardware;
                }
                None => points.push((key, Point { passes, ..entry.point() })),
            }
        }
        points.into_iter().map(|(_, point)| point).collect()
    }

    /// Counts passes of the entries that `passed` picks. Returns the ids of those that fired.
    pub fn count(&mut self, core: CoreId, times: u32, passed: impl Fn(&Entry) -> bool) -> Vec<u64> {
        let mut fired = Vec::new();
        let ids = Vec::from_iter(
            self.of(core).filter(|entry| entry.remaining > 0 && passed(entry)).map(|entry| entry.id),
        );
        for entry in self.entries.iter_mut().filter(|entry| ids.contains(&entry.id)) {
            entry.remaining = entry.remaining.saturating_sub(times);
            if entry.remaining == 0 {
                fired.push(entry.id);
                entry.hits += 1;
                entry.rules.is_disabled = entry.rules.once;
                if let Passes::Every(count) = entry.passes {
                    entry.remaining = count;
                }
            }
        }
        fired.dedup();
        fired
    }
}

#[cfg(test)]
mod tests {
    use decimux_model::SessionId;

    use super::*;

    const MIRRORS: Mirrors = Mirrors(&[decimux_arch::Mirror::window(0x1000, 0x1000)]);

    fn table_of(entries: &[(u64, Passes)]) -> BreakpointTable {
        let mut table = BreakpointTable::default();
        for (session, &(address, passes)) in (0..).zip(entries) {
            table.add(
                None,
                Owner { user: "a".into(), session: Some(SessionId(session)) },
                0,
                NewEntry::new(Point::execute(address, 4), passes, MIRRORS),
            );
        }
        table
    }

    fn outline(table: &BreakpointTable) -> Vec<(u64, Option<u32>)> {
        table.union(0, true, 0).iter().map(|point| (point.address, point.passes)).collect()
    }

    #[test]
    fn the_union_has_each_address_once_with_its_soonest_stop() {
        use Passes::*;
        let table = table_of(&[(4, Once(5)), (4, Every(3)), (8, Once(9)), (8, Every(1)), (12, Once(0))]);
        assert_eq!(outline(&table), [(4, Some(3)), (8, None)]);
    }

    #[test]
    fn mirrors_of_one_instruction_are_one_point_under_the_name_nearest_the_pc() {
        let table = table_of(&[(4, Passes::Every(1)), (0x1004, Passes::Every(1))]);
        assert_eq!(table.union(0, false, 0x20), [Point::execute(4, 4)]);
        assert_eq!(table.union(0, false, 0x1020), [Point::execute(0x1004, 4)]);
    }

    #[test]
    fn each_owner_keeps_its_own_count_at_a_shared_address() {
        let mut table = table_of(&[(4, Passes::Once(5)), (4, Passes::Every(3))]);
        assert_eq!(table.count(0, 3, |entry| entry.executes_at(Key(4))), [2]);
        assert_eq!(outline(&table), [(4, Some(2))]);
        assert_eq!(table.count(0, 2, |entry| entry.executes_at(Key(4))), [1]);
        assert_eq!(outline(&table), [(4, Some(1))]);
    }
}

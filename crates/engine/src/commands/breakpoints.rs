//! Adding, changing, removing and listing breakpoints.

use std::sync::Arc;

use decimux_debug::program::Site;
use decimux_debug::source;
use decimux_model::{
    AddBreakpoint, Breakpoint, BreakpointKind, BreakpointList, Capability, ChangeBreakpoint, Comparison,
    Done, Error, Location, RemoveBreakpoint, Result,
};

use super::Call;
use crate::control::breakpoints::{BreakpointTable, Entry, NewEntry, Passes, Rules};
use crate::control::log_text::{self, Part};
use crate::driver::{AddressTest, Point};
use crate::gate::{Access, Need};
use crate::inquiry::off_the_wire;
use crate::target::{KnownProgram, State};

/// Every change of a core's breakpoints is an event that has them all.
const LONGEST_TEXT: usize = 500;

fn only_site(pc: u64) -> Vec<Site> {
    vec![Site { pc, unentered: 0 }]
}

fn unless_blank(text: String) -> Option<String> {
    Some(text).filter(|text| !text.trim().is_empty())
}

impl Call<'_> {
    /// A debugger sees only its own.
    pub(super) fn list_breakpoints(&self) -> Result<BreakpointList> {
        let state = self.target.state.lock();
        let core = state.cores.get(self.core()?)?;
        let is_visible =
            |entry: &&Entry| self.caller.session.is_none() || entry.owner.session == self.caller.session;
        let entries = state.breakpoints.listed(core.info.id).filter(is_visible);
        let breakpoints =
            BreakpointTable::show(entries, |entry| core.place_within(entry.address, entry.unentered));
        Ok(BreakpointList { breakpoints })
    }

    fn shown_breakpoint(&self, id: Option<u64>) -> Result<Breakpoint> {
        let found =
            self.list_breakpoints()?.breakpoints.into_iter().find(|breakpoint| Some(breakpoint.id) == id);
        found.ok_or_else(|| Error::locked("the lock ended while the breakpoint was being set"))
    }

    /// Every copy of the place that a location means. Finding them may mean reading a unit of the DWARF.
    pub(super) async fn sites_at(&self, location: &Location) -> Result<Vec<Site>> {
        match (location, self.symbols()?) {
            (Location::Named(place), Some(symbols)) => {
                let place = place.clone();
                off_the_wire(move || {
                    let sites = symbols.sites(&place)?;
                    if sites.iter().any(|site| symbols.is_data(site.pc)) {
                        return Err(Error::bad_request(format!(
                            "{place:?} is data, which a breakpoint would damage; watch it with the kind `write`, or give its address if code is copied there"
                        )));
                    }
                    Ok(sites)
                })
                .await
            }
            (location, _) => self.resolve_code(location).map(only_site),
        }
    }

    /// Refuses a condition or a log text that could never be evaluated at these PCs.
    async fn check_texts(&self, kind: BreakpointKind, pcs: Vec<u64>, rules: &Rules) -> Result<()> {
        let core = self.core()?.clone();
        let texts = [&rules.place, &rules.condition, &rules.log];
        if texts.into_iter().flatten().any(|text| text.len() > LONGEST_TEXT) {
            return Err(Error::too_large(format!(
                "a breakpoint's place, condition and log text have at most {LONGEST_TEXT} bytes each"
            )));
        }
        let mut expressions = Vec::from_iter(rules.condition.clone());
        for part in log_text::parse(rules.log.as_deref().unwrap_or(""))? {
            if let Part::Expression(text) = part {
                expressions.push(text);
            }
        }
        if expressions.is_empty() {
            return Ok(());
        }
        if kind.is_watchpoint() && (core.traps_before_access || core.may_trap_before_access) {
            return Err(Error::unsupported(
                "this core may stop before a watched access, so an expression would see the old value",
            ));
        }
        let symbols = self.symbols()?.unwrap_or_default();
        off_the_wire(move || {
            for text in &expressions {
                let check = |pc| source::check(&symbols, &*core.arch, pc, text);
                check(None)?;
                // A watchpoint may fire anywhere, and one of several copies may lack a name.
                let outcomes: Vec<_> =
                    pcs.iter().filter(|_| !kind.is_watchpoint()).map(|&pc| check(Some(pc))).collect();
                outcomes.into_iter().reduce(Result::or).unwrap_or(Ok(()))?;
            }
            Ok(())
        })
        .await
    }

    pub(super) async fn add_breakpoint(&self, request: AddBreakpoint) -> Result<Breakpoint> {
        let kind = request.kind;
        let program = self.program()?;
        let sites = match kind.is_watchpoint() {
            true => only_site(self.resolve(&request.address)?),
            false => self.sites_at(&request.address).await?,
        };
        let length = request.length.map_or(4, |length| length.0);
        let count = request.count.map_or(1, |count| count.0);
        if length == 0 || count == 0 || count == u32::MAX {
            return Err(Error::bad_request("length and count start at 1, and count ends at 0xfffffffe"));
        }
        let is_hardware = request.hardware && !kind.is_watchpoint();
        if is_hardware && !self.core()?.has_hardware_breakpoints {
            return Err(Error::unsupported("this core has one kind of breakpoint; leave out `hardware`"));
        }
        let test = self.address_test(&request)?;
        let capability = if kind.is_watchpoint() { Capability::Watchpoints } else { Capability::Breakpoints };
        let info = self.core()?.clone();
        for site in &sites {
            info.arch.check_range(site.pc, if kind.is_watchpoint() { length.into() } else { 1 })?;
        }
        let place = matches!(request.address, Location::Named(_)).then(|| request.address.to_string());
        let rules = Rules {
            module: program.as_ref().and_then(KnownProgram::module_name).filter(|_| place.is_some()),
            place,
            condition: request.condition.and_then(unless_blank),
            log: request.log.and_then(unless_blank),
            skip: request.skip.map_or(0, |skip| skip.0),
            once: request.once,
            ..Rules::default()
        };
        self.check_texts(kind, sites.iter().map(|site| site.pc).collect(), &rules).await?;
        let core = info.id;
        let pass = self.admit(Access::Control, Need::Capability(capability)).await?;
        let caller = pass.caller().clone();
        let added = pass.run(move |worker| {
            Box::pin(async move {
                if rules.place.is_some()
                    && program.is_some_and(|old| !Arc::ptr_eq(&old.symbols, &worker.symbols(core)))
                {
                    return Err(Error::wrong_state(
                        "another program has just been loaded; set the breakpoint again",
                    ));
                }
                let mut copies = Vec::new();
                for Site { pc, unentered } in sites {
                    let mut point = Point { test, ..Point::new(kind, pc, length) };
                    if point.is_execute() {
                        point = worker.checked_point(core, pc, is_hardware).await?;
                    } else {
                        worker.driver.watchpoints(core)?.check_point(core, point).await?;
                    }
                    let mut copy = NewEntry::new(point, Passes::Every(count), info.arch.mirrors());
                    copy.rules = rules.clone();
                    copy.unentered = unentered;
                    copies.push(copy);
                }
                worker.change_breakpoints(&caller, core, &|_| false, vec![copies]).await
            })
        });
        self.shown_breakpoint(added.await?.first().copied())
    }

    pub(super) async fn change_breakpoint(&self, request: ChangeBreakpoint) -> Result<Breakpoint> {
        let ChangeBreakpoint { id, enabled, condition, log } = request;
        let id = u64::from(id.0);
        let copies = self.own_breakpoint(&mut self.target.state.lock(), id, "change")?;
        let pcs = copies.iter().filter(|copy| copy.rules.lost.is_none()).map(|copy| copy.address).collect();
        let texts = Rules {
            condition: condition.clone().and_then(unless_blank),
            log: log.clone().and_then(unless_blank),
            ..Rules::default()
        };
        self.check_texts(copies[0].kind, pcs, &texts).await?;
        let change = move |rules: &mut Rules| {
            rules.is_disabled = enabled.map_or(rules.is_disabled, |enabled| !enabled);
            if condition.is_some() {
                rules.condition.clone_from(&texts.condition);
            }
            if log.is_some() {
                rules.log.clone_from(&texts.log);
            }
        };
        let core = self.core()?.id;
        let pass = self.admit(Access::Control, Need::Action("change a breakpoint")).await?;
        pass.run(move |worker| Box::pin(async move { worker.change_rules(core, id, &change).await })).await?;
        self.shown_breakpoint(Some(id))
    }

    /// The copies of a breakpoint that the caller may change: their own or, for whoever holds the lock, any that
    /// was made through the API. There is at least one.
    fn own_breakpoint(&self, state: &mut State, id: u64, verb: &str) -> Result<Vec<Entry>> {
        let info = self.core()?;
        state.check(self.caller, Access::Control)?;
        state.cores.get(info)?;
        let copies: Vec<_> =
            state.breakpoints.listed(info.id).filter(|entry| entry.id == id).cloned().collect();
        let owner = &copies
            .first()
            .ok_or_else(|| Error::not_found(format!("{} has no breakpoint {id}", info.name)))?
            .owner;
        let user = &owner.user;
        if owner.session != self.caller.session {
            return Err(Error::forbidden(format!(
                "breakpoint {id} belongs to a debugger of {user}; {verb} it there"
            )));
        }
        if *user != self.caller.user && !state.holds_lock(&self.caller.user) {
            return Err(Error::forbidden(format!(
                "breakpoint {id} belongs to {user}; take the lock to {verb} it"
            )));
        }
        Ok(copies)
    }

    fn address_test(&self, request: &AddBreakpoint) -> Result<Option<AddressTest>> {
        let core = self.core()?;
        let mask = request.mask.map(|mask| mask.value);
        if mask.is_some() != (request.compare == Some(Comparison::Mask)) {
            return Err(Error::bad_request("`mask` and `compare = mask` go together"));
        }
        mask.map(|mask| core.arch.check_range(mask, 1)).transpose()?;
        match request.compare {
            None => Ok(None),
            Some(_) if !request.kind.is_watchpoint() => {
                Err(Error::bad_request("`compare` is for watchpoints"))
            }
            Some(_) if !core.compares_accesses => {
                Err(Error::unsupported("this core watches only plain ranges"))
            }
            Some(comparison) => Ok(Some(AddressTest { comparison, mask })),
        }
    }

    pub(super) async fn remove_breakpoint(&self, request: RemoveBreakpoint) -> Result<Done> {
        let id = u64::from(request.id.0);
        let info = self.core()?;
        let core = info.id;
        {
            let state = &mut *self.target.state.lock();
            self.own_breakpoint(state, id, "remove")?;
            // It must not come back with the link.
            if !self.target.main().is_up() {
                state.breakpoints.remove(|entry| entry.id == id);
                state.publish_breakpoints(Some(&self.caller.user), core);
                state.ask_for_tidying();
                return Ok(Done {});
            }
        }
        let pass = self.admit(Access::Control, Need::Action("remove a breakpoint")).await?;
        let caller = pass.caller().clone();
        let removed = pass.run(move |worker| {
            Box::pin(async move {
                worker.change_breakpoints(&caller, core, &|entry| entry.id == id, Vec::new()).await
            })
        });
        removed.await.map(|_| Done {})
    }

    /// Replaces all of a debugger's breakpoints. Those that the host plants are always checked.
    pub(crate) async fn replace_breakpoints(&self, list: Vec<(u64, Passes)>, is_checked: bool) -> Result<()> {
        let need = if list.is_empty() {
            Need::Action("clear breakpoints")
        } else {
            Need::Capability(Capability::Breakpoints)
        };
        let info = self.core()?.clone();
        let pass = self.admit(Access::Control, need).await?;
        let caller = pass.caller().clone();
        let replaced = pass.run(move |worker| {
            Box::pin(async move {
                let mut new = Vec::new();
                for (address, passes) in list {
                    info.arch.check_range(address, 1)?;
                    let point = match (is_checked || info.plants_breaks) && passes.count() > 0 {
                        true => worker.checked_point_at(info.id, address).await?,
                        false => worker.unchecked_point_at(info.id, address),
                    };
                    new.push(vec![NewEntry::new(point, passes, info.arch.mirrors())]);
                }
                worker
                    .change_breakpoints(&caller, info.id, &|entry| entry.owner.session == caller.session, new)
                    .await
            })
        });
        replaced.await.map(drop)
    }
}

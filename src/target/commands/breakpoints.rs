//! Adding, removing and listing breakpoints.

use super::{Call, check_wrap};
use crate::driver::{CoreId, Point};
use crate::model::{
    AddBreakpoint, Breakpoint, BreakpointKind, BreakpointList, Capability, Done, Error, RemoveBreakpoint,
    Result,
};
use crate::target::breakpoints::{Entry, Passes, execute_point};
use crate::target::gate::{Access, Need};
use crate::target::session::Session;
use crate::wire::deci2::dbgp;

impl Call<'_> {
    /// A debugger sees only its own.
    pub fn list_breakpoints(&self) -> BreakpointList {
        let state = self.target.state.lock();
        let visible =
            |entry: &&Entry| self.caller.session.is_none() || entry.owner.session == self.caller.session;
        let show = |entry: &Entry| entry.show(state.cores[self.core].place(entry.address));
        BreakpointList { breakpoints: state.breakpoints.of(self.core).filter(visible).map(show).collect() }
    }

    pub async fn add_breakpoint(&self, request: AddBreakpoint) -> Result<Breakpoint> {
        let (address, kind) = (self.resolve(&request.address)?, request.kind);
        let (length, count) =
            (request.length.map_or(4, |length| length.0), request.count.map_or(1, |count| count.0));
        if length == 0 || count == 0 || count == u32::MAX {
            return Err(Error::bad_request("length and count start at 1, and count ends at 0xfffffffe"));
        }
        let (point, capability) = match kind {
            BreakpointKind::Execute => (execute_point(address), Capability::Breakpoints),
            _ => check_wrap(address, length.into())
                .map(|()| (Point { address, kind, length, passes: None }, Capability::Watchpoints))?,
        };
        let (pass, core) = (self.admit(Access::Control, capability).await?, self.core);
        let caller = pass.caller.clone();
        let ids = self.target.run_job(&pass, move |worker| {
            Box::pin(async move {
                worker.check_point(core, point).await?;
                worker.change_breakpoints(&caller, core, |_| false, vec![(point, Passes::Every(count))]).await
            })
        });
        let ids = ids.await?;
        let added =
            self.list_breakpoints().breakpoints.into_iter().find(|breakpoint| ids.contains(&breakpoint.id));
        added.ok_or_else(|| Error::locked("the lock ended while the breakpoint was being set"))
    }

    /// One's own or, for whoever holds the lock, any that was made through the API.
    pub async fn remove_breakpoint(&self, request: RemoveBreakpoint) -> Result<Done> {
        let (id, core) = (u64::from(request.id.0), self.core);
        {
            let state = &mut *self.target.state.lock();
            self.target.check(state, self.caller, Access::Control)?;
            let entry = state.breakpoints.of(core).find(|entry| entry.id == id);
            let owner = &entry
                .ok_or_else(|| Error::not_found(format!("{} has no breakpoint {id}", state.core_name(core))))?
                .owner;
            let holds_lock = state.lock.current().is_some_and(|lock| lock.covers(&self.caller.user));
            if owner.session != self.caller.session {
                return Err(Error::forbidden(format!(
                    "breakpoint {id} belongs to a debugger of {}; remove it there",
                    owner.user
                )));
            }
            if owner.user != self.caller.user && !holds_lock {
                return Err(Error::forbidden(format!(
                    "breakpoint {id} belongs to {}; take the lock to remove it",
                    owner.user
                )));
            }
            // It must not come back with the link.
            if state.link.state != crate::model::LinkState::Up {
                state.breakpoints.remove(|entry| entry.id == id);
                state.publish_breakpoints(Some(&self.caller.user), core);
                self.target.ask_for_tidying(state);
                return Ok(Done {});
            }
        }
        let pass =
            self.target.admit(self.caller, Access::Control, Need::Action("remove a breakpoint")).await?;
        let caller = pass.caller.clone();
        let removed = self.target.run_job(&pass, move |worker| {
            Box::pin(async move {
                worker.change_breakpoints(&caller, core, |entry| entry.id == id, Vec::new()).await
            })
        });
        removed.await.map(|_| Done {})
    }
}

impl Session {
    /// Replaces this debugger's execution breakpoints, with DBGP's meaning of the counts.
    pub async fn replace_breakpoints(&self, core: CoreId, list: Vec<dbgp::Breakpoint>) -> Result<()> {
        let target = self.target();
        let replace = async {
            let need = if list.is_empty() {
                Need::Action("clear breakpoints")
            } else {
                Need::Capability(core, Capability::Breakpoints)
            };
            let pass = target.admit(&self.caller(), Access::Control, need).await?;
            // A DECI2 target judges its own breakpoints, as it would without us.
            let check = !target.setup.protocol.speaks_deci2() || target.spec(core).planted_break.is_some();
            let caller = pass.caller.clone();
            let replaced = target.run_job(&pass, move |worker| {
                Box::pin(async move {
                    let mut new = Vec::new();
                    for dbgp::Breakpoint { address, count } in list {
                        if check && count > 0 {
                            worker.check_point(core, execute_point(address)).await?;
                        }
                        let passes = if count == dbgp::Breakpoint::ALWAYS {
                            Passes::Every(1)
                        } else {
                            Passes::Once(count)
                        };
                        new.push((execute_point(address), passes));
                    }
                    worker
                        .change_breakpoints(&caller, core, |entry| entry.owner.session == caller.session, new)
                        .await
                })
            });
            replaced.await.map(drop)
        };
        target.metrics.measure(replace).await
    }

    /// This debugger's execution breakpoints, with the passes that each has left.
    pub fn own_breakpoints(&self, core: CoreId) -> Vec<dbgp::Breakpoint> {
        let show = |entry: &Entry| dbgp::Breakpoint {
            address: entry.address,
            count: if entry.passes == Passes::Every(1) { dbgp::Breakpoint::ALWAYS } else { entry.remaining },
        };
        let state = self.target().state.lock();
        state.breakpoints.of(core).filter(|entry| entry.owner.session == Some(self.id())).map(show).collect()
    }
}

//! The one check that every request passes, once when it is queued and again at the wire.

use futures_util::future::BoxFuture;
use tokio::sync::oneshot;

use super::Target;
use super::lock::Now;
use super::locking::HANDOVER_WAIT;
use super::scheduler::Lane;
use super::state::State;
use super::worker::Worker;
use crate::driver::CoreId;
use crate::model::{AuditEntry, Caller, Capability, Error, LinkState, LockAction, Result, Role};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    /// Open to everyone who may see the target.
    Read,
    Control,
    /// Control that goes ahead of everything else.
    Halt,
}

/// What a request is, for the capability check and the audit trail.
#[derive(Clone, Copy)]
pub enum Need<'a> {
    Capability(CoreId, Capability),
    /// One that every target can do, in words.
    Action(&'a str),
}

/// Proof that a request was admitted. Control is tied to the lock under which it was, so the rest
/// of a long transfer cannot outlive that lock.
#[derive(Clone)]
pub struct Pass {
    pub caller: Caller,
    pub access: Access,
}

/// Does the work and answers, or answers with the refusal. The error is the link's, if it failed.
type Work = Box<dyn for<'a> FnOnce(Result<&'a mut Worker>) -> Option<BoxFuture<'a, Result<()>>> + Send>;

pub struct Job {
    /// `None` for the target's own work.
    pub pass: Option<Pass>,
    pub ticket: u64,
    pub work: Work,
}

impl Job {
    pub fn refuse(self, error: Error) {
        (self.work)(Err(error));
    }
}

pub fn check_role(caller: &Caller) -> Result<()> {
    if caller.role < Role::Operator {
        return Err(Error::forbidden(format!(
            "{} may only watch; control needs the operator role",
            caller.user
        )));
    }
    Ok(())
}

impl Target {
    /// Role, fence and lock. It changes nothing but a lock that is overdue.
    pub(super) fn check(&self, state: &mut State, caller: &Caller, access: Access) -> Result<()> {
        if access == Access::Read && caller.fence.is_none() {
            return Ok(());
        }
        self.expire_lock(state);
        if access != Access::Read {
            check_role(caller)?;
        }
        state.lock.check_fence(caller)?;
        match access {
            Access::Read => Ok(()),
            Access::Control | Access::Halt => state.lock.check_control(&caller.user),
        }
    }

    /// Admits a request that needs the wire. A debugger's first control request takes a free lock.
    pub(super) async fn admit(&self, caller: &Caller, access: Access, need: Need<'_>) -> Result<Pass> {
        self.admit_if(caller, access, need, |state| match state.link.state {
            LinkState::Up => Ok(()),
            _ => Err(state.link_error()),
        })
        .await
    }

    pub(super) async fn admit_without_link(&self, caller: &Caller, need: Need<'_>) -> Result<Pass> {
        self.admit_if(caller, Access::Control, need, |_| Ok(())).await
    }

    async fn admit_if(
        &self,
        caller: &Caller,
        access: Access,
        need: Need<'_>,
        possible: impl Fn(&State) -> Result<()>,
    ) -> Result<Pass> {
        if access != Access::Read && self.state.lock().lock.is_handing_over() {
            self.settle(HANDOVER_WAIT, |state| !state.lock.is_handing_over()).await;
        }
        let state = &mut *self.state.lock();
        if let Need::Capability(core, capability) = need
            && (access == Access::Read || check_role(caller).is_ok())
        {
            require(state, core, capability)?;
        }
        let admitted = self.check(state, caller, access).and_then(|()| possible(state));
        let mut caller = caller.clone();
        if access == Access::Read {
            return admitted.map(|()| Pass { caller, access });
        }

        let program = caller.session.and_then(|id| state.peers.get_mut(&id)).map(|peer| {
            peer.has_controlled |= admitted.is_ok();
            peer.program.clone()
        });
        if admitted.is_ok() {
            if state.lock.note_control(&caller.user, program.as_deref(), Now::read()) {
                state.publish_lock(&caller.user, LockAction::Acquired);
            }
            state.last_controller = Some(caller.user.clone());
            caller.fence =
                state.lock.current().filter(|lock| lock.covers(&caller.user)).map(|lock| lock.id.clone());
        }
        let (core, action) = match need {
            Need::Capability(core, capability) => (Some(state.core_name(core)), capability.words()),
            Need::Action(action) => (None, action),
        };
        let refused = admitted.as_ref().err().map(|error| error.code.name().to_owned());
        state.audit(AuditEntry { program, core, refused, ..AuditEntry::new(&caller.user, action) });
        admitted.map(|()| Pass { caller, access })
    }

    /// Runs `work` when the pass's turn on the wire comes, if the pass still holds then.
    pub(super) async fn run_job<T, F>(&self, pass: &Pass, work: F) -> Result<T>
    where
        T: Send + 'static,
        F: for<'a> FnOnce(&'a mut Worker) -> BoxFuture<'a, Result<T>> + Send + 'static,
    {
        self.submit(Some(pass.clone()), work).await
    }

    /// Runs the target's own `work` ahead of every client's.
    pub(super) async fn run_own<F>(&self, work: F) -> Result<()>
    where
        F: for<'a> FnOnce(&'a mut Worker) -> BoxFuture<'a, Result<()>> + Send + 'static,
    {
        self.submit(None, work).await
    }

    async fn submit<T, F>(&self, pass: Option<Pass>, work: F) -> Result<T>
    where
        T: Send + 'static,
        F: for<'a> FnOnce(&'a mut Worker) -> BoxFuture<'a, Result<T>> + Send + 'static,
    {
        let (answer, answered) = oneshot::channel();
        let work: Work = Box::new(move |worker| match worker {
            Ok(worker) if !answer.is_closed() => Some(Box::pin(async move {
                let result = work(worker).await;
                let link = super::worker::link_failure(&result);
                // The asker may have gone; the reply is then dropped and reaches nobody else.
                let _ = answer.send(result);
                link
            })),
            Ok(_) => None,
            Err(refusal) => {
                let _ = answer.send(Err(refusal));
                None
            }
        });
        {
            let mut state = self.state.lock();
            if state.link.state != LinkState::Up {
                return Err(state.link_error());
            }
            let lane = match &pass {
                None | Some(Pass { access: Access::Halt, .. }) => Lane::Urgent,
                Some(pass) if state.lock.current().is_some_and(|lock| lock.covers(&pass.caller.user)) => {
                    Lane::Holder
                }
                Some(pass) => Lane::Watcher(pass.caller.user.clone()),
            };
            if !state.scheduler.push(lane, |ticket| Job { pass, ticket, work }) {
                return Err(Error::busy(format!(
                    "too many requests wait for {}; send fewer at once",
                    state.name
                )));
            }
        }
        self.work.notify_one();
        answered.await.unwrap_or_else(|_| Err(self.state.lock().link_error()))
    }
}

pub fn require(state: &State, core: CoreId, capability: Capability) -> Result<()> {
    let spec = &state.cores[core].spec;
    match spec.unsupported.get(&capability) {
        None => Ok(()),
        Some(reason) => Err(Error::unsupported(format!(
            "{} ({}) cannot {}: {reason}",
            state.name,
            spec.name,
            capability.words()
        ))),
    }
}

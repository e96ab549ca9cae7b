//! The lock commands, and the keeper that expires locks and hands the target over.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::oneshot;
use tokio::time::{Instant, sleep_until, timeout};

use super::Target;
use super::gate::check_role;
use super::lock::{Application, Claim, Now};
use super::state::State;
use crate::model::{
    AcquireLock, Caller, Done, Error, ErrorCode, Grant, LockAction, LockMode, LockStatus, RenewLock, Result,
    Role, ShareLock, user_name,
};

const DEFAULT_TTL: Duration = Duration::from_secs(600);
/// For both a term and a wait.
const LONGEST: Duration = Duration::from_secs(7 * 24 * 3600);
const LONGEST_NOTE: usize = 500;
const MOST_SHARERS: usize = 100;
/// A request waits this long for a handover, so that a release and a new request can follow each other.
pub const HANDOVER_WAIT: Duration = Duration::from_secs(10);
/// The pause before another try at removing what a silent target would not give up.
const TIDY_RETRY: Duration = Duration::from_secs(2);

fn seconds(key: &str, value: Option<f64>, least: Duration) -> Result<Option<Duration>> {
    let check = |value| {
        Duration::try_from_secs_f64(value).ok().filter(|span| (least..=LONGEST).contains(span)).ok_or_else(
            || {
                Error::bad_request(format!(
                    "{key} must be from {} to {} seconds",
                    least.as_secs_f64(),
                    LONGEST.as_secs()
                ))
            },
        )
    };
    value.map(check).transpose()
}

fn term(ttl_s: Option<f64>, note: Option<&str>) -> Result<Option<Duration>> {
    if note.is_some_and(|note| note.chars().count() > LONGEST_NOTE) {
        return Err(Error::bad_request(format!("a note has at most {LONGEST_NOTE} characters")));
    }
    seconds("ttl_s", ttl_s, Duration::from_millis(100))
}

/// A request's places in the queues. Dropping it leaves them, and gives back a lock that came too late.
struct Applicant<'a> {
    targets: &'a [Arc<Target>],
    caller: &'a Caller,
    claim: Claim,
    grant: oneshot::Receiver<Grant>,
}

impl Drop for Applicant<'_> {
    fn drop(&mut self) {
        for target in self.targets {
            let mut state = target.state.lock();
            if let Some(user) = state.lock.withdraw(&self.claim) {
                state.publish_lock(&user, LockAction::LeftQueue);
            }
        }
        if let Ok(grant) = self.grant.try_recv()
            && let Some(target) = self.targets.iter().find(|target| *target.setup.name == grant.target)
        {
            // It fails only if the lock has already ended.
            let _ = target.end_own_lock(self.caller, Some(&grant.id));
        }
    }
}

/// Takes the lock of whichever of `targets` comes free first.
pub async fn acquire(targets: &[Arc<Target>], caller: &Caller, request: AcquireLock) -> Result<Grant> {
    check_role(caller)?;
    let ttl = term(request.ttl_s, request.note.as_deref())?.unwrap_or(DEFAULT_TTL);
    let mut wait = seconds("wait_s", request.wait_s, Duration::ZERO)?.unwrap_or_default();
    let (answer, grant) = oneshot::channel();
    let mut applicant = Applicant { targets, caller, claim: Arc::new(Mutex::new(Some(answer))), grant };
    let (started, note) = (Now::read(), request.note.unwrap_or_default());

    // Nobody hears of a queue that this request leaves at once, having found a free target or no patience.
    for visibly in [false, true] {
        for target in targets {
            let mut state = target.state.lock();
            let next_after_handover = state.lock.is_handing_over() && !state.lock.has_waiters();
            if applicant.claim.lock().is_none() || (visibly && wait.is_zero() && !next_after_handover) {
                continue;
            }
            let (user, claim) = (caller.user.clone(), applicant.claim.clone());
            state.lock.apply(Application { user, note: note.clone(), ttl, since: started.wall, claim })?;
            target.grant_next(&mut state);
            if !visibly {
                state.lock.withdraw(&applicant.claim);
            } else if applicant.claim.lock().is_some() {
                state.publish_lock(&caller.user, LockAction::Queued);
            }
            if visibly && next_after_handover {
                wait = wait.max(HANDOVER_WAIT);
            }
        }
    }

    // Targets that are closed grant nothing more.
    let closed = futures_util::future::join_all(targets.iter().map(|target| target.closing.cancelled()));
    let granted = tokio::select! {
        biased;
        granted = timeout(wait, &mut applicant.grant) => granted,
        _ = closed => return Err(Error::link_down("the target was closed or set up anew; ask again")),
    };
    match (granted, targets) {
        (Ok(Ok(grant)), _) => {
            let waited = started.steady.elapsed().as_secs_f64();
            let winner = targets.iter().find(|target| *target.setup.name == grant.target);
            if let Some(target) = winner {
                target.metrics.lock_wait_seconds.observe(waited);
                target.saved().await;
            }
            Ok(grant)
        }
        (_, [only]) => Err(only.state.lock().lock.refusal()),
        _ => Err(Error::locked(format!("all {} matching targets are held; wait longer", targets.len()))),
    }
}

impl Target {
    pub(super) fn renew_lock(&self, caller: &Caller, request: RenewLock) -> Result<Grant> {
        check_role(caller)?;
        let ttl = term(request.ttl_s, request.note.as_deref())?;
        let mut state = self.state.lock();
        self.expire_lock(&mut state);
        let grant = state.lock.renew(caller, &request.id, ttl, request.note, Now::read())?;
        state.publish_lock(&caller.user, LockAction::Renewed);
        self.chores.notify_one();
        Ok(grant)
    }

    pub(super) fn share_lock(&self, caller: &Caller, request: ShareLock) -> Result<LockStatus> {
        check_role(caller)?;
        if request.users.len() > MOST_SHARERS {
            return Err(Error::bad_request(format!("a lock is shared with at most {MOST_SHARERS} users")));
        }
        let mut users = request.users.iter().map(|name| user_name(name)).collect::<Result<Vec<_>>>()?;
        users.retain(|user| *user != caller.user);
        users.sort();
        users.dedup();
        let mut state = self.state.lock();
        let mut dropped = std::mem::replace(
            &mut state.lock.owned(caller, caller.fence.as_deref())?.shared_with,
            users.clone(),
        );
        dropped.retain(|user| !users.contains(user));
        self.evict(&mut state, &dropped);
        state.publish_lock(&caller.user, LockAction::Shared);
        state.lock.status().ok_or_else(|| state.lock.refusal())
    }

    /// Without an id, an admin ends anyone's lock. Answers once the target has been cleaned up.
    pub(super) async fn release_lock(&self, caller: &Caller, id: Option<&str>) -> Result<Done> {
        check_role(caller)?;
        match self.end_own_lock(caller, id) {
            Err(error) if error.code == ErrorCode::Locked && id.is_none() => {
                if caller.role < Role::Admin {
                    return Err(Error::forbidden(format!("only an admin can break a lock: {error}")));
                }
                self.end_lock(&mut self.state.lock(), Some(&caller.user), LockAction::Broken);
            }
            other => other?,
        }
        self.settle(HANDOVER_WAIT, |state| !state.lock.is_handing_over()).await;
        Ok(Done {})
    }

    fn end_own_lock(&self, caller: &Caller, id: Option<&str>) -> Result<()> {
        let mut state = self.state.lock();
        state.lock.owned(caller, id)?;
        self.end_lock(&mut state, None, LockAction::Released);
        Ok(())
    }

    pub(super) fn end_lock(&self, state: &mut State, by: Option<&str>, action: LockAction) {
        let Some(lock) = state.lock.end() else { return };
        state.publish_lock(by.unwrap_or(&lock.user), action);
        // Quitting a debugger on a target that nobody wants keeps the breakpoints made in the browser.
        let just_a_debugger_left =
            lock.is_automatic() && action == LockAction::Released && !state.lock.has_waiters();
        let mut users = lock.shared_with;
        if just_a_debugger_left {
            self.disown(state, |owner| owner.session.is_some() && owner.user == lock.user);
        } else {
            users.push(lock.user);
        }
        self.evict(state, &users);
        self.chores.notify_one();
    }

    /// Takes away what these users have left in the target.
    fn evict(&self, state: &mut State, users: &[Arc<str>]) {
        if state.lock.mode() != LockMode::Off {
            self.disown(state, |owner| users.contains(&owner.user));
        }
    }

    pub(super) fn expire_lock(&self, state: &mut State) {
        if state.lock.deadline().is_some_and(|deadline| deadline <= Instant::now()) {
            self.end_lock(state, None, LockAction::Expired);
        }
    }

    fn grant_next(&self, state: &mut State) {
        if let Some(user) = state.lock.grant_next(Now::read()) {
            state.publish_lock(&user, LockAction::Acquired);
        }
        self.chores.notify_one();
    }

    /// Expires the lock, cleans up after holders and debuggers that have gone, and then grants the next lock.
    pub(super) async fn keep(self: &Arc<Self>) {
        let mut retry_at = None;
        loop {
            let (leaving, untidy, deadline) = {
                let mut state = self.state.lock();
                self.expire_lock(&mut state);
                (state.lock.leaving(), std::mem::take(&mut state.untidy), state.lock.deadline())
            };
            if leaving.is_some() || untidy || retry_at.is_some_and(|time| time <= Instant::now()) {
                // With the link down there is nothing to wait for: reopening it tidies first.
                let tidied = self.run_own(|worker| Box::pin(worker.tidy())).await;
                let silent = tidied.is_err_and(|error| error.code == ErrorCode::Timeout);
                retry_at = silent.then(|| Instant::now() + TIDY_RETRY);
                if let Some(holder) = leaving {
                    self.after_release(&holder).await;
                    let mut state = self.state.lock();
                    state.lock.finish_handover();
                    self.grant_next(&mut state);
                    self.settled.send_replace(());
                }
                continue;
            }
            match deadline.into_iter().chain(retry_at).min() {
                Some(time) => {
                    tokio::select! { () = sleep_until(time) => {}, () = self.chores.notified() => {} }
                }
                None => self.chores.notified().await,
            }
        }
    }
}

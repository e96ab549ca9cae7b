//! The lock commands, and the keeper that expires locks and hands the target over.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::{oneshot, watch};
use tokio::time::{Instant, sleep_until, timeout_at};

use super::Target;
use super::gate::check_role;
use super::lock::{Application, Claim, Consent, Now};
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
/// The pause before another try at removing what a target would not give up.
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

/// A request's places in the queues. Dropping it leaves them, and gives back a lock that was not kept.
pub struct Applicant {
    targets: Vec<Arc<Target>>,
    caller: Caller,
    claim: Claim,
    consent: watch::Sender<Consent>,
    answer: oneshot::Receiver<Grant>,
    granted: Option<Grant>,
    started: Instant,
    deadline: Instant,
}

impl Drop for Applicant {
    fn drop(&mut self) {
        self.leave_queues();
        if let Some(grant) = self.granted.take().or_else(|| self.answer.try_recv().ok())
            && let Some(target) = self.target_of(&grant)
        {
            // It fails only if the lock has already ended.
            let _ = target.end_own_lock(&self.caller, Some(&grant.id));
        }
    }
}

impl Applicant {
    /// Queues without taking anything. A target that comes free is kept for it until it answers.
    pub fn for_offer(targets: Vec<Arc<Target>>, caller: &Caller, request: AcquireLock) -> Result<Self> {
        Self::new(targets, caller, request, Consent::Withheld)
    }

    /// How long the request is willing to wait, if it is a valid one.
    pub fn patience(caller: &Caller, request: &AcquireLock) -> Result<Duration> {
        check_role(caller)?;
        term(request.ttl_s, request.note.as_deref())?;
        Ok(seconds("wait_s", request.wait_s, Duration::ZERO)?.unwrap_or_default())
    }

    fn new(
        targets: Vec<Arc<Target>>,
        caller: &Caller,
        request: AcquireLock,
        consent: Consent,
    ) -> Result<Self> {
        let wait = Self::patience(caller, &request)?;
        let ttl = term(request.ttl_s, None)?.unwrap_or(DEFAULT_TTL);
        let (now, note, (grant, answer)) =
            (Now::read(), request.note.unwrap_or_default(), oneshot::channel());
        let mut applicant = Self {
            targets,
            caller: caller.clone(),
            claim: Arc::new(Mutex::new(Some(grant))),
            consent: watch::Sender::new(consent),
            answer,
            granted: None,
            started: now.steady,
            deadline: now.steady + wait,
        };
        let (claim, consent) = (applicant.claim.clone(), applicant.consent.clone());
        let is_served = || claim.lock().is_none() || *consent.borrow() == Consent::Asked;

        // Nobody hears of a queue that this request leaves at once, having found a free target or no patience.
        for visibly in [false, true] {
            for target in &applicant.targets {
                let mut state = target.state.lock();
                let next_after_handover = state.lock.is_handing_over() && !state.lock.has_waiters();
                if is_served() || (visibly && wait.is_zero() && !next_after_handover) {
                    continue;
                }
                state.lock.apply(Application {
                    user: caller.user.clone(),
                    note: note.clone(),
                    ttl,
                    since: now.wall,
                    claim: claim.clone(),
                    consent: consent.clone(),
                })?;
                target.grant_next(&mut state);
                if is_served() {
                    continue;
                } else if !visibly {
                    state.lock.withdraw(&claim);
                    continue;
                }
                state.publish_lock(&caller.user, LockAction::Queued);
                if next_after_handover {
                    applicant.deadline = applicant.deadline.max(now.steady + HANDOVER_WAIT);
                }
            }
        }
        Ok(applicant)
    }

    /// Waits until one of the targets can be had.
    pub async fn offered(&self) -> Result<()> {
        let mut consent = self.consent.subscribe();
        let asked = async { consent.wait_for(|consent| *consent == Consent::Asked).await.ok().map(drop) };
        within(&self.targets, self.deadline, asked).await
    }

    /// Takes the lock of whichever target comes free first. It lasts only once it is kept.
    pub async fn take(&mut self) -> Result<Grant> {
        if self.consent.send_replace(Consent::Given) != Consent::Given {
            self.targets.iter().for_each(|target| target.grant_next(&mut target.state.lock()));
        }
        let grant = within(&self.targets, self.deadline, async { (&mut self.answer).await.ok() }).await?;
        self.granted = Some(grant.clone());
        self.leave_queues();
        if let Some(target) = self.target_of(&grant) {
            target.metrics.lock_wait_seconds.observe(self.started.elapsed().as_secs_f64());
            target.saved().await;
        }
        Ok(grant)
    }

    pub fn keep(mut self) {
        self.granted = None;
    }

    fn target_of(&self, grant: &Grant) -> Option<&Arc<Target>> {
        self.targets.iter().find(|target| *target.setup.name == grant.target)
    }

    fn leave_queues(&self) {
        for target in &self.targets {
            let mut state = target.state.lock();
            if let Some(user) = state.lock.withdraw(&self.claim) {
                state.publish_lock(&user, LockAction::LeftQueue);
                target.grant_next(&mut state);
            }
        }
    }
}

/// Waits for a turn on one of `targets`, or says who is in the way.
async fn within<T>(
    targets: &[Arc<Target>],
    deadline: Instant,
    turn: impl Future<Output = Option<T>>,
) -> Result<T> {
    // Targets that are closed grant nothing more.
    let closed = futures_util::future::join_all(targets.iter().map(|target| target.closing.cancelled()));
    let outcome = tokio::select! {
        biased;
        outcome = timeout_at(deadline, turn) => outcome,
        _ = closed => return Err(Error::link_down("the target was closed or set up anew; ask again")),
    };
    match (outcome, targets) {
        (Ok(Some(turn)), _) => Ok(turn),
        (_, [only]) => Err(only.state.lock().lock.refusal()),
        _ => Err(Error::all_held(targets.len())),
    }
}

/// Takes the lock of whichever of `targets` comes free first.
pub async fn acquire(targets: &[Arc<Target>], caller: &Caller, request: AcquireLock) -> Result<Grant> {
    let mut applicant = Applicant::new(targets.to_vec(), caller, request, Consent::Given)?;
    let grant = applicant.take().await?;
    applicant.keep();
    Ok(grant)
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
                let failed = tidied
                    .is_err_and(|error| matches!(error.code, ErrorCode::Timeout | ErrorCode::TargetError));
                retry_at = failed.then(|| Instant::now() + TIDY_RETRY);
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

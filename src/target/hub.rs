//! All the targets that one server offers.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, OnceLock};

use async_trait::async_trait;
use parking_lot::RwLock;

use super::metrics::Metrics;
use super::{Attending, Handle, Setup, Target, locking};
use crate::events::EventLog;
use crate::model::{
    AcquireAnyLock, AcquireLock, AuditList, Caller, Error, Event, EventKind, EventList, Grant, LinkState,
    ListAudit, ListEvents, Result, TargetAction, TargetList, TargetStatus,
};
use crate::store::Store;

const MOST_EVENTS: u32 = 10_000;

/// The rest of a farm. None of its targets has the name of a local one.
#[async_trait]
pub trait Elsewhere: Send + Sync {
    /// The name of this node.
    fn node(&self) -> &str;

    fn target(self: Arc<Self>, name: &str) -> Option<Handle>;

    /// Shows each target as it was last heard of.
    fn visit(&self, visitor: &mut dyn FnMut(&TargetStatus));

    /// Gives a `seq` to every event that is known to have happened.
    fn number_events(&self);

    /// Brings the numbered events after `after` of these targets, or of all, into the log.
    async fn fetch_events(&self, targets: Option<&BTreeSet<String>>, after: u64);

    /// Has the new events of these targets, or of all, sent here until the result is dropped.
    async fn follow(&self, targets: Option<&BTreeSet<String>>) -> Attending;

    /// Locks exactly one of these targets.
    async fn lock_any(
        &self,
        caller: &Caller,
        local: Vec<Arc<Target>>,
        remote: Vec<String>,
        request: AcquireLock,
    ) -> Result<Grant>;

    async fn list_audit(&self, target: &str, request: ListAudit) -> Result<AuditList>;
}

pub struct Hub {
    targets: RwLock<BTreeMap<Arc<str>, Arc<Target>>>,
    farm: OnceLock<Arc<dyn Elsewhere>>,
    store: Arc<Store>,
    metrics: Metrics,
}

impl Hub {
    pub fn new(store: Arc<Store>) -> prometheus::Result<Self> {
        Ok(Self { targets: RwLock::default(), farm: OnceLock::new(), store, metrics: Metrics::new()? })
    }

    /// From now on it offers the farm's targets too.
    pub fn join(&self, farm: Arc<dyn Elsewhere>) {
        let node = self.farm.get_or_init(|| farm).node();
        self.local().iter().for_each(|target| target.state.lock().node = Some(node.to_owned()));
    }

    /// Shows on each local target why the rest of the farm cannot use it, if there is a reason.
    pub fn note_disputes(&self, dispute: impl Fn(&str) -> Option<String>) {
        for target in self.local() {
            let dispute = dispute(&target.setup.name);
            let mut state = target.state.lock();
            if state.dispute != dispute {
                state.dispute = dispute;
                let link = state.status(&target.setup).link;
                state.publish(None, EventKind::Link { state: link.state, error: link.error });
            }
        }
    }

    /// Starts a target's task, with what the store has of it. One of the same name is closed first.
    pub async fn add(&self, setup: Setup) -> Result<Arc<Target>> {
        let name = setup.name.clone();
        let old = self.targets.read().get(&name).cloned();
        if let Some(old) = &old {
            old.close().await;
        }
        let target = Arc::new(Target::new(setup, self.store.clone(), self.metrics.of(&name)));
        target.restore().await?;
        target.state.lock().node = self.farm.get().map(|farm| farm.node().to_owned());
        self.targets.write().insert(name.clone(), target.clone());
        let action = if old.is_some() { TargetAction::Changed } else { TargetAction::Added };
        self.events().publish(&name, None, EventKind::Target { action });
        tokio::spawn(target.clone().run());
        Ok(target)
    }

    /// Takes its breakpoints out of the target, and closes its link and its debuggers' connections.
    pub async fn remove(&self, name: &str) {
        let removed = self.targets.write().remove(name);
        if let Some(target) = removed {
            target.close().await;
            self.metrics.forget(name);
        }
        self.events().publish(name, None, EventKind::Target { action: TargetAction::Removed });
    }

    /// Takes every breakpoint out of every target, and closes the links.
    pub async fn close(&self) {
        futures_util::future::join_all(self.local().iter().map(|target| target.close())).await;
    }

    /// A target that the caller may not see does not exist for it.
    pub fn target(&self, caller: &Caller, name: &str) -> Result<Handle> {
        let remote = || self.farm.get()?.clone().target(name);
        let found = self.local_named(name).map(Handle::Local).or_else(remote);
        found.filter(|target| target.is_visible_to(caller)).ok_or_else(|| Error::no_target(name))
    }

    /// Whether the caller may see the events of a target with this name.
    pub fn shows(&self, caller: &Caller, name: &str) -> bool {
        caller.tags.is_none() || self.target(caller, name).is_ok()
    }

    pub fn store(&self) -> &Arc<Store> {
        &self.store
    }

    pub fn events(&self) -> &EventLog {
        self.store.events()
    }

    /// The `seq` after which everything is news.
    fn present(&self) -> u64 {
        self.farm.get().inspect(|farm| farm.number_events());
        self.events().newest()
    }

    pub fn list(&self, caller: &Caller) -> TargetList {
        let seq = self.present();
        let visible = self.local().into_iter().filter(|target| caller.may_see(&target.setup.tags));
        let mut targets: Vec<_> = visible.map(|target| target.status()).collect();
        if let Some(farm) = self.farm.get() {
            farm.visit(&mut |status| targets.extend(caller.may_see(&status.tags).then(|| status.clone())));
            targets.sort_by(|a, b| a.name.cmp(&b.name));
        }
        TargetList { targets, seq }
    }

    /// Keeps the log supplied with the events of these targets, or of all, until the first result is
    /// dropped. The second is the `seq` after which to read: `after`, or else the present.
    pub async fn follow(&self, targets: Option<&BTreeSet<String>>, after: Option<u64>) -> (Attending, u64) {
        let Some(farm) = self.farm.get() else {
            return (Box::new(()), after.unwrap_or_else(|| self.present()));
        };
        let following = farm.follow(targets).await;
        let present = self.present();
        if let Some(after) = after {
            farm.fetch_events(targets, after).await;
        }
        (following, after.unwrap_or(present))
    }

    /// A target's trail is kept by the node that has its cable.
    pub async fn list_audit(&self, request: ListAudit) -> Result<AuditList> {
        match (self.farm.get(), request.target.clone()) {
            (Some(farm), Some(name)) if farm.clone().target(&name).is_some() => {
                farm.list_audit(&name, request).await
            }
            _ => self.store.list_audit(request).await,
        }
    }

    /// What is no longer in memory is read from the store.
    pub async fn list_events(&self, caller: &Caller, request: ListEvents) -> Result<EventList> {
        let only = request.target.as_deref();
        only.map(|name| self.target(caller, name)).transpose()?;
        let present = self.present();
        if let Some(farm) = self.farm.get() {
            let targets = request.target.clone().map(|name| BTreeSet::from([name]));
            farm.fetch_events(targets.as_ref(), request.after.unwrap_or(0)).await;
        }
        let shown = |name: &str| only.is_none_or(|only| only == name) && self.shows(caller, name);
        // Other nodes' events that were numbered during the fetch are left for the next request.
        let wanted = |event: &Event| event.seq <= present && event.is_wanted(shown, &request.exclude);
        let limit = request.limit.map_or(MOST_EVENTS, |limit| limit.0.clamp(1, MOST_EVENTS));
        let most = if request.last.is_some() { usize::MAX } else { limit as usize };
        let mut batch = self.events().read(request.after.unwrap_or(0), most, wanted);
        if let Some(last) = request.last {
            batch.events.drain(..batch.events.len().saturating_sub(last.0.min(limit) as usize));
        }
        if let Some(after) = request.after.filter(|_| request.last.is_none() && batch.is_behind)
            && let Ok(mut events) = self.store.events_after(after, limit, request.target.clone()).await
            && let Some(seq) = events.last().map(|last| last.seq)
            && events.iter().any(|event| event.target.is_some())
        {
            events.retain(wanted);
            return Ok(EventList { events, seq: seq.min(present) });
        }
        Ok(EventList {
            events: batch.events.iter().map(|logged| logged.event.clone()).collect(),
            seq: batch.seq.min(present),
        })
    }

    /// Queues on every target with the tags, and takes the first that comes free.
    pub async fn lock_any(&self, caller: &Caller, request: AcquireAnyLock) -> Result<Grant> {
        let AcquireAnyLock { tags, ttl_s, wait_s, note } = request;
        let matches = |has: &[String]| caller.may_see(has) && tags.iter().all(|tag| has.contains(tag));
        // Waiting for a working target beats getting a dead one now. One with a power switch may only be off.
        let is_usable =
            |status: &TargetStatus| status.link.state == LinkState::Up || !status.power.is_empty();
        let local = self.local().into_iter().filter(|target| matches(&target.setup.tags));
        let local: Vec<_> = local.map(|target| (is_usable(&target.status()), target)).collect();
        let mut remote = Vec::new();
        if let Some(farm) = self.farm.get() {
            farm.visit(&mut |status| {
                remote.extend(matches(&status.tags).then(|| (is_usable(status), status.name.clone())));
            });
        }
        let any_usable = local.iter().any(|each| each.0) || remote.iter().any(|each| each.0);
        let (local, remote) = (preferring(local, any_usable), preferring(remote, any_usable));
        let request = AcquireLock { ttl_s, wait_s, note };
        match self.farm.get() {
            Some(farm) if !remote.is_empty() => farm.lock_any(caller, local, remote, request).await,
            _ if local.is_empty() => Err(Error::not_found(format!("no target has the tags {tags:?}"))),
            _ => locking::acquire(&local, caller, request).await,
        }
    }

    /// In Prometheus's text format.
    pub fn metrics_text(&self) -> prometheus::Result<String> {
        self.local().iter().for_each(|target| target.metrics.sample(&target.state.lock()));
        self.metrics.store_up.set(self.store.failure().is_none().into());
        self.metrics.text()
    }

    /// The targets whose cables are on this machine.
    pub fn local(&self) -> Vec<Arc<Target>> {
        self.targets.read().values().cloned().collect()
    }

    pub fn local_named(&self, name: &str) -> Option<Arc<Target>> {
        self.targets.read().get(name).cloned()
    }
}

fn preferring<T>(candidates: Vec<(bool, T)>, usable: bool) -> Vec<T> {
    candidates.into_iter().filter(|each| each.0 == usable).map(|each| each.1).collect()
}

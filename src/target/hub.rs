//! All the targets that one server offers.

use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::RwLock;

use super::metrics::Metrics;
use super::{Handle, Setup, Target, locking};
use crate::events::EventLog;
use crate::model::{
    AcquireAnyLock, AcquireLock, Caller, Error, Event, EventKind, EventList, Grant, LinkState, ListEvents,
    Result, TargetAction, TargetList,
};
use crate::store::Store;

const MOST_EVENTS: u32 = 10_000;

pub struct Hub {
    targets: RwLock<BTreeMap<Arc<str>, Handle>>,
    store: Arc<Store>,
    metrics: Metrics,
}

impl Hub {
    pub fn new(store: Arc<Store>) -> prometheus::Result<Self> {
        Ok(Self { targets: RwLock::default(), store, metrics: Metrics::new()? })
    }

    /// Starts a target's task, with what the store has of it. One of the same name is closed first.
    pub async fn add(&self, setup: Setup) -> Result<Arc<Target>> {
        let name = setup.name.clone();
        let old = self.targets.read().get(&name).cloned();
        if let Some(Handle::Local(old)) = &old {
            old.close().await;
        }
        let target = Arc::new(Target::new(setup, self.store.clone(), self.metrics.of(&name)));
        target.restore().await?;
        self.targets.write().insert(name.clone(), Handle::Local(target.clone()));
        let action = if old.is_some() { TargetAction::Changed } else { TargetAction::Added };
        self.events().publish(&name, None, EventKind::Target { action });
        tokio::spawn(target.clone().run());
        Ok(target)
    }

    /// Takes its breakpoints out of the target, and closes its link and its debuggers' connections.
    pub async fn remove(&self, name: &str) {
        let removed = self.targets.write().remove(name);
        if let Some(Handle::Local(target)) = removed {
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
        let found = self.targets.read().get(name).filter(|target| target.is_visible_to(caller)).cloned();
        found.ok_or_else(|| {
            Error::not_found(format!("there is no target {name:?}; list the targets to see their names"))
        })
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

    pub fn list(&self, caller: &Caller) -> TargetList {
        let seq = self.events().newest();
        let visible: Vec<_> =
            self.targets.read().values().filter(|target| target.is_visible_to(caller)).cloned().collect();
        TargetList { targets: visible.iter().map(Handle::status).collect(), seq }
    }

    /// What is no longer in memory is read from the store.
    pub async fn list_events(&self, caller: &Caller, request: ListEvents) -> Result<EventList> {
        let only = request.target.as_deref();
        only.map(|name| self.target(caller, name)).transpose()?;
        let shown = |name: &str| only.is_none_or(|only| only == name) && self.shows(caller, name);
        let wanted = |event: &Event| event.is_wanted(shown, &request.exclude);
        let limit = request.limit.map_or(MOST_EVENTS, |limit| limit.0.clamp(1, MOST_EVENTS));
        let most = if request.last.is_some() { usize::MAX } else { limit as usize };
        let mut batch = self.events().read(request.after.unwrap_or(0), most, wanted);
        if let Some(last) = request.last {
            batch.events.drain(..batch.events.len().saturating_sub(last.0.min(limit) as usize));
        }
        let gap = batch
            .events
            .first()
            .map(|first| &first.event)
            .filter(|first| matches!(first.kind, EventKind::Gap { .. }));
        if let Some(after) =
            request.after.filter(|&after| request.last.is_none() && gap.is_some_and(|gap| after < gap.seq))
            && let Ok(mut events) = self.store.events_after(after, limit, request.target.clone()).await
            && let Some(seq) = events.last().filter(|last| last.target.is_some()).map(|last| last.seq)
        {
            events.retain(wanted);
            return Ok(EventList { events, seq });
        }
        Ok(EventList {
            events: batch.events.iter().map(|logged| logged.event.clone()).collect(),
            seq: batch.seq,
        })
    }

    /// Queues on every target with the tags, and takes the first that comes free.
    pub async fn lock_any(&self, caller: &Caller, request: AcquireAnyLock) -> Result<Grant> {
        let AcquireAnyLock { tags, ttl_s, wait_s, note } = request;
        let mut matching = self.local();
        matching.retain(|target| {
            caller.may_see(&target.setup.tags) && tags.iter().all(|tag| target.setup.tags.contains(tag))
        });
        if matching.is_empty() {
            return Err(Error::not_found(format!("no target has the tags {tags:?}")));
        }
        // Waiting for a working target beats getting a dead one now. One with a power switch may only be off.
        let is_usable = |target: &Arc<Target>| {
            target.state.lock().link.state == LinkState::Up || !target.setup.hooks.power.is_empty()
        };
        if matching.iter().any(is_usable) {
            matching.retain(is_usable);
        }
        locking::acquire(&matching, caller, AcquireLock { ttl_s, wait_s, note }).await
    }

    /// In Prometheus's text format.
    pub fn metrics_text(&self) -> prometheus::Result<String> {
        self.local().iter().for_each(|target| target.metrics.sample(&target.state.lock()));
        self.metrics.store_up.set(self.store.failure().is_none().into());
        self.metrics.text()
    }

    /// The targets whose cables are on this machine.
    pub fn local(&self) -> Vec<Arc<Target>> {
        let local = |handle: &Handle| match handle {
            Handle::Local(target) => Some(target.clone()),
            Handle::Remote(_) => None,
        };
        self.targets.read().values().filter_map(local).collect()
    }
}

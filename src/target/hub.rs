//! All the targets of one server.

use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::RwLock;
use tokio_util::task::TaskTracker;

use super::metrics::Metrics;
use super::{Setup, Target, locking};
use crate::events::EventLog;
use crate::model::{
    AcquireAnyLock, AcquireLock, Caller, Error, EventList, Grant, LinkState, ListEvents, Result, TargetList,
};

const DEFAULT_EVENT_LIMIT: u32 = 10_000;

pub struct Hub {
    targets: RwLock<BTreeMap<Arc<str>, Arc<Target>>>,
    events: Arc<EventLog>,
    metrics: Metrics,
    tasks: TaskTracker,
}

impl Hub {
    pub fn new() -> prometheus::Result<Self> {
        let (events, metrics) = (Arc::new(EventLog::new()), Metrics::new()?);
        Ok(Self { targets: RwLock::default(), events, metrics, tasks: TaskTracker::new() })
    }

    /// Starts a target's task.
    pub fn add(&self, setup: Setup) -> Arc<Target> {
        let metrics = self.metrics.of(&setup.name);
        let target = Arc::new(Target::new(setup, self.events.clone(), metrics));
        self.targets.write().insert(target.setup.name.clone(), target.clone());
        self.tasks.spawn(target.clone().run());
        target
    }

    /// Takes every breakpoint out of every target, and closes the links.
    pub async fn close(&self) {
        self.all().iter().for_each(|target| target.closing.cancel());
        self.tasks.close();
        self.tasks.wait().await;
    }

    pub fn target(&self, name: &str) -> Result<Arc<Target>> {
        self.targets.read().get(name).cloned().ok_or_else(|| {
            Error::not_found(format!("there is no target {name:?}; list the targets to see their names"))
        })
    }

    pub fn events(&self) -> &EventLog {
        &self.events
    }

    pub fn list(&self) -> TargetList {
        let seq = self.events.newest();
        TargetList { targets: self.all().iter().map(|target| target.status()).collect(), seq }
    }

    pub fn list_events(&self, request: &ListEvents) -> Result<EventList> {
        let only = request.target.as_deref();
        only.map(|name| self.target(name)).transpose()?;
        let limit = request.limit.map_or(DEFAULT_EVENT_LIMIT, |limit| limit.0.max(1)) as usize;
        let batch =
            self.events.read(request.after.unwrap_or(0), limit, |name| only.is_none_or(|only| only == name));
        Ok(EventList {
            events: batch.events.iter().map(|logged| logged.event.clone()).collect(),
            seq: batch.seq,
        })
    }

    /// Queues on every target with the tags, and takes the first that comes free.
    pub async fn lock_any(&self, caller: &Caller, request: AcquireAnyLock) -> Result<Grant> {
        let AcquireAnyLock { tags, ttl_s, wait_s, note } = request;
        let mut matching = self.all();
        matching.retain(|target| tags.iter().all(|tag| target.setup.tags.contains(tag)));
        if matching.is_empty() {
            return Err(Error::not_found(format!("no target has the tags {tags:?}")));
        }
        // Waiting for a working target beats getting a dead one now.
        let is_up = |target: &Arc<Target>| target.state.lock().link.state == LinkState::Up;
        if matching.iter().any(is_up) {
            matching.retain(is_up);
        }
        locking::acquire(&matching, caller, AcquireLock { ttl_s, wait_s, note }).await
    }

    /// In Prometheus's text format.
    pub fn metrics_text(&self) -> prometheus::Result<String> {
        self.all().iter().for_each(|target| target.metrics.sample(&target.state.lock()));
        self.metrics.text()
    }

    fn all(&self) -> Vec<Arc<Target>> {
        self.targets.read().values().cloned().collect()
    }
}

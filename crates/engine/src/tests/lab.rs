//! A target on the model board, with a store in memory.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use decimux_link::LinkAddress;
use decimux_model::*;
use futures_util::future::BoxFuture;
use parking_lot::Mutex;

use super::monitor::{Kind, Model};
use crate::events::EventLog;
use crate::{ChannelSetup, Hooks, Metrics, Options, Setup, Storage, StoredConsole, Target, Upload};

pub struct Store {
    events: Arc<EventLog>,
    records: Mutex<BTreeMap<String, Bytes>>,
}

#[async_trait]
impl Storage for Store {
    fn events(&self) -> &Arc<EventLog> {
        &self.events
    }

    fn put(&self, _target: &Arc<str>, key: String, value: Option<Bytes>) {
        let mut records = self.records.lock();
        match value {
            Some(value) => records.insert(key, value),
            None => records.remove(&key),
        };
    }

    fn upload(&self, target: &Arc<str>, upload: Upload) -> BoxFuture<'static, Result<()>> {
        upload.records.into_iter().for_each(|(key, value)| self.put(target, key, value));
        Box::pin(std::future::ready(Ok(())))
    }

    fn audit(&self, _entry: AuditEntry) {}

    async fn saved(&self) -> bool {
        true
    }

    async fn state_of(&self, _target: Arc<str>) -> Result<BTreeMap<String, Bytes>> {
        Ok(self.records.lock().clone())
    }

    async fn console_of(&self, _target: Arc<str>) -> Result<StoredConsole> {
        Ok(StoredConsole { events: Vec::new(), lost_through: 0 })
    }
}

pub fn user(name: &str) -> Caller {
    Caller::new(name.into(), Role::Admin)
}

/// Lets this many milliseconds pass on the paused clock, once everything else has come to rest.
pub async fn elapse(milliseconds: u64) {
    tokio::time::sleep(Duration::from_millis(milliseconds)).await;
}

pub fn channel(model: &Model) -> ChannelSetup {
    let link = LinkAddress::parse("tcp://model:1", 0).unwrap();
    ChannelSetup { protocol_name: "model", protocol: Arc::new(model.clone()), link }
}

pub fn breakpoint(address: u64, count: u32) -> AddBreakpoint {
    AddBreakpoint { count: Some(Count(count)), ..AddBreakpoint::at(address.into()) }
}

pub fn steps(count: u32) -> Step {
    Step { count: Some(Count(count)), ..Step::default() }
}

pub struct Lab {
    pub target: Arc<Target>,
    pub model: Model,
    pub store: Arc<Store>,
}

impl Lab {
    pub async fn new(kind: Kind) -> Self {
        Self::with(kind, 1, |_, _| {}).await
    }

    /// `adjust` may change the settings.
    pub async fn with(kind: Kind, cores: usize, adjust: impl FnOnce(&mut Setup, &Arc<EventLog>)) -> Self {
        let events = Arc::new(EventLog::resume(Vec::new(), Vec::new(), 0, 0, true));
        let model = Model::new(kind, cores, events.clone());
        let mut setup = Setup { name: "t".into(), main: channel(&model), consoles: Vec::new() };
        adjust(&mut setup, &events);
        let store = Arc::new(Store { events, records: Mutex::default() });
        let lab = Self { target: Self::open(setup, &store).await, model, store };
        lab.link_is(LinkState::Up).await;
        lab
    }

    async fn open(setup: Setup, store: &Arc<Store>) -> Arc<Target> {
        let options = Options {
            tags: Vec::new(),
            lock_mode: LockMode::Auto,
            timeout: Duration::from_secs(2),
            console_encoding: encoding_rs::UTF_8,
            hooks: Hooks::default(),
            ports: Vec::new(),
        };
        let target = Target::open(setup, options, store.clone(), &Metrics::new().unwrap(), &Arc::default())
            .await
            .unwrap();
        target.start();
        target
    }

    /// Closes the target and opens it again on the same board and store. Its link is not up yet.
    pub async fn restart(&mut self) {
        self.target.close().await;
        self.target = Self::open(self.target.setup().clone(), &self.store).await;
    }

    /// Pulls the cable, and puts it back.
    pub async fn replug(&self) {
        self.model.unplug();
        self.link_is(LinkState::Down).await;
        self.model.board().is_unplugged = false;
        self.link_is(LinkState::Up).await;
    }

    pub async fn until(&self, what: &str, holds: impl Fn(&TargetStatus) -> bool) {
        for _ in 0..10_000 {
            if holds(&self.target.status()) {
                return;
            }
            elapse(5).await;
        }
        panic!("gave up waiting for {what}");
    }

    pub async fn link_is(&self, state: LinkState) {
        self.until("the link", |status| status.link.state == state).await;
    }

    /// The first core's next stop.
    pub async fn stop(&self) -> Stop {
        self.until("a stop", |status| status.cores[0].stop.is_some()).await;
        self.target.status().cores.remove(0).stop.unwrap()
    }

    pub async fn ask<R: Request>(&self, name: &str, request: R) -> Result<R::Reply> {
        self.target.ask(&user(name), None, request).await
    }

    pub async fn read(&self, name: &str, address: u64, length: u32) -> Bytes {
        self.ask(name, ReadMemory::new(address, length)).await.unwrap().data.0
    }

    pub fn events_after(&self, seq: u64) -> Vec<Event> {
        self.store
            .events
            .read(seq, usize::MAX, |_| true)
            .events
            .iter()
            .map(|logged| logged.event.clone())
            .collect()
    }

    /// The instructions that the first core has run.
    pub fn executed(&self) -> usize {
        self.model.board().cores[0].trace.len()
    }
}

//! What one target tells the world: its events, its audit entries and its stored records.

use std::collections::BTreeMap;
use std::sync::Arc;

use bytes::Bytes;
use decimux_model::{AuditEntry, Error, EventKind, Result};
use futures_util::future::BoxFuture;

use crate::{Storage, Upload};

/// The store and the event log, as one target writes to them. No call waits.
pub struct Journal {
    target: Arc<str>,
    storage: Arc<dyn Storage>,
    /// What the store was last given, of the records that `update` writes.
    written: BTreeMap<&'static str, Option<Bytes>>,
    /// Another target may have its name now, so it must neither store nor publish anything more.
    is_closed: bool,
}

impl Journal {
    pub fn new(target: Arc<str>, storage: Arc<dyn Storage>) -> Self {
        Self { target, storage, written: BTreeMap::new(), is_closed: false }
    }

    pub fn storage(&self) -> Arc<dyn Storage> {
        self.storage.clone()
    }

    /// Ignores all that comes later, since another target may take the name.
    pub fn close(&mut self) {
        self.is_closed = true;
    }

    pub fn newest_seq(&self) -> u64 {
        self.storage.events().newest()
    }

    /// The time for an event that may wait.
    pub fn next_slot(&self) -> tokio::time::Instant {
        self.storage.events().next_slot()
    }

    /// Returns the event's `seq`.
    pub fn publish(&self, user: Option<&str>, kind: EventKind) -> u64 {
        if self.is_closed {
            return self.newest_seq();
        }
        self.storage.events().publish(&self.target, user, kind)
    }

    pub fn audit(&self, entry: AuditEntry) {
        self.storage.audit(AuditEntry { target: Some(self.target.to_string()), ..entry });
    }

    /// Sets or removes a record. It skips what the store already has, since most changes are to what is not kept.
    pub fn update(&mut self, key: &'static str, value: Option<Bytes>) {
        if self.written.insert(key, value.clone()).flatten() != value && !self.is_closed {
            self.storage.put(&self.target, key.to_owned(), value);
        }
    }

    /// Sets or removes a record that is written only once.
    pub fn put(&self, key: String, value: Option<Bytes>) {
        if !self.is_closed {
            self.storage.put(&self.target, key, value);
        }
    }

    /// See [`Storage::upload`].
    pub fn upload(&self, upload: Upload) -> BoxFuture<'static, Result<()>> {
        if self.is_closed {
            return Box::pin(std::future::ready(Err(Error::closing(&self.target))));
        }
        self.storage.upload(&self.target, upload)
    }

    /// Notes what the store has from an earlier run.
    pub fn found(&mut self, key: &'static str, value: Option<Bytes>) {
        self.written.insert(key, value);
    }
}

//! The thread that writes.

use std::collections::BTreeSet;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::{Duration, Instant};

use decimux_engine::events::EventLog;
use rusqlite::{Connection, Result, TransactionBehavior};
use tokio::sync::oneshot;

use super::{Inbox, Options, State, audit, disk, history, records, removed, uploads};

/// History is written this often at most, which is also how much of it a crash can lose.
const HISTORY_INTERVAL: Duration = Duration::from_millis(250);
/// So many audit entries are written without waiting for that.
const MANY_AUDITS: usize = 2000;
const RETRY_INTERVAL: Duration = Duration::from_secs(5);
/// An idle server still removes what has grown too old.
const SWEEP_INTERVAL: Duration = Duration::from_secs(3600);
/// What an upload leaves free for the next locks, while the ballast is there for those after them.
const SPARE_BYTES: u64 = 256 << 10;

/// Wakes the writer when there are events. An idle server wakes nothing.
pub async fn announce_events(inbox: Arc<Inbox>, events: Arc<EventLog>) {
    let mut announced = 0;
    loop {
        events.next(&mut announced, 1, |_| true).await;
        tokio::time::sleep(HISTORY_INTERVAL).await;
        announced = events.newest();
        inbox.leave(|pending| pending.has_events = true);
    }
}

/// Owns the database connection.
pub struct Writer {
    database: Connection,
    options: Options,
    inbox: Arc<Inbox>,
    events: Arc<EventLog>,
    written_through: u64,
    /// What could not be written waits in these two. A newer value replaces a record.
    state: State,
    configured: Option<BTreeSet<String>>,
    /// Set while history is not being written, because that has failed.
    retry_at: Option<Instant>,
    sweep_at: Instant,
}

impl uploads::Host for Writer {
    fn database(&mut self) -> &mut Connection {
        &mut self.database
    }

    fn write_urgent(&mut self) {
        self.save_state();
    }
}

impl Writer {
    pub fn new(database: Connection, options: Options, inbox: Arc<Inbox>, events: Arc<EventLog>) -> Self {
        Self {
            database,
            options,
            inbox,
            written_through: events.start(),
            events,
            state: State::new(),
            configured: None,
            retry_at: None,
            sweep_at: Instant::now() + SWEEP_INTERVAL,
        }
    }

    pub fn run(mut self) {
        let _ = self.options.folder.as_deref().map(disk::lay_ballast);
        loop {
            self.wait();
            let closer = self.inbox.pending.lock().closer.take();
            // A panic costs the work in hand, and not all that is stored from then on.
            if catch_unwind(AssertUnwindSafe(|| self.work(closer.is_some()))).is_err() {
                self.failed(&"the store's thread panicked");
            }
            if let Some(closer) = closer {
                return self.close(closer);
            }
        }
    }

    /// Records and queries are taken at once. History is gathered first.
    fn wait(&self) {
        let mut pending = self.inbox.pending.lock();
        let mut due = self.retry_at.unwrap_or(self.sweep_at);
        loop {
            let has_history =
                pending.has_events || pending.audits.len() >= MANY_AUDITS || pending.configured.is_some();
            let is_awaited =
                !pending.savers.is_empty() || !pending.queries.is_empty() || pending.closer.is_some();
            if is_awaited
                || !pending.state.is_empty()
                || !pending.uploads.is_empty()
                || (has_history && self.retry_at.is_none())
            {
                return;
            }
            if pending.audits.len() > 0 && self.retry_at.is_none() {
                due = due.min(Instant::now() + HISTORY_INTERVAL);
            }
            if self.inbox.arrived.wait_until(&mut pending, due).timed_out() {
                return;
            }
        }
    }

    fn work(&mut self, is_last: bool) {
        let (uploads, queries) = {
            let pending = &mut *self.inbox.pending.lock();
            self.configured = pending.configured.take().or(self.configured.take());
            (std::mem::take(&mut pending.uploads), std::mem::take(&mut pending.queries))
        };
        self.save_state();
        for queued in uploads {
            self.save_upload(queued);
            self.save_state();
        }
        if is_last || self.retry_at.is_none_or(|time| time <= Instant::now()) {
            self.save_history();
        }
        queries.into_iter().for_each(|query| query(&mut self.database));
    }

    fn save_state(&mut self) {
        let savers = {
            let pending = &mut *self.inbox.pending.lock();
            self.state.extend(std::mem::take(&mut pending.state));
            std::mem::take(&mut pending.savers)
        };
        if let Err(error) = self.write_state() {
            // Giving up the ballast may be just what it takes, or writing the log from its start again.
            self.failed(&error);
            let _ = self.database.execute_batch("PRAGMA wal_checkpoint(PASSIVE)");
            let _ = self.write_state();
        }
        savers.into_iter().for_each(|saver| _ = saver.send(self.state.is_empty()));
    }

    fn write_state(&mut self) -> Result<()> {
        if !self.state.is_empty() {
            let change = self.database.transaction()?;
            for ((target, key), value) in &self.state {
                records::set(&change, target, key, value.as_ref())?;
            }
            change.commit()?;
            self.state.clear();
        }
        Ok(())
    }

    fn save_upload(&mut self, queued: uploads::Queued) {
        // An earlier failure may have left these to be removed, which must not hit what is written now.
        for (key, _) in &queued.upload.records {
            self.state.remove(&(queued.target.clone(), key.clone()));
        }
        let spare = if self.retry_at.is_some() { disk::BALLAST_BYTES } else { SPARE_BYTES };
        let admitted = uploads::admit(&self.database, self.options.folder.as_deref(), &queued.upload, spare);
        let outcome = admitted.and_then(|()| uploads::write(self, &queued));
        if let Err(error) = &outcome {
            tracing::error!(target = &*queued.target, "{error}");
            self.inbox.pending.lock().failed_uploads += 1;
            if queued.upload.is_in_use {
                self.state.extend(
                    queued.upload.records.into_iter().map(|(key, _)| ((queued.target.clone(), key), None)),
                );
            }
        }
        let _ = queued.done.send(outcome);
    }

    fn save_history(&mut self) {
        let mut audits = {
            let pending = &mut *self.inbox.pending.lock();
            pending.has_events = false;
            std::mem::take(&mut pending.audits)
        };
        match self.write_history(&audits) {
            Ok(()) if self.state.is_empty() => self.recovered(),
            Ok(()) => {}
            Err(error) => {
                self.failed(&error);
                let waiting = &mut self.inbox.pending.lock().audits;
                audits.append(std::mem::take(waiting));
                *waiting = audits;
            }
        }
    }

    fn write_history(&mut self, audits: &audit::Backlog) -> Result<(), Box<dyn std::error::Error>> {
        // History goes on only once there is room to spare again.
        if self.retry_at.is_some() {
            self.options.folder.as_deref().map(disk::lay_ballast).transpose()?;
        }
        let batch = self.events.read(self.written_through, usize::MAX, |_| true);
        let must_sweep = self.configured.is_some() || self.sweep_at <= Instant::now();
        if !batch.events.is_empty() || audits.len() > 0 || must_sweep {
            // History need not survive a power cut, and should not cost a sync four times a second.
            self.database.pragma_update(None, "synchronous", "NORMAL")?;
            let written =
                self.database.transaction_with_behavior(TransactionBehavior::Immediate).and_then(|change| {
                    history::append(&change, &batch.events)?;
                    history::prune(&change, &self.options)?;
                    audits.write(&change)?;
                    audit::prune(&change, self.options.audit_age)?;
                    if must_sweep {
                        self.configured
                            .iter()
                            .try_for_each(|names| removed::note_configured(&change, names))?;
                        removed::sweep(&change, self.options.removed_age)?;
                        audit::forget_users(&change, self.options.audit_age)?;
                    }
                    change.commit()
                });
            self.database.pragma_update(None, "synchronous", "FULL")?;
            written?;
        }
        if must_sweep {
            self.configured = None;
            self.sweep_at = Instant::now() + SWEEP_INTERVAL;
        }
        self.written_through = batch.seq;
        Ok(())
    }

    /// Notes that no event is missing, so that the next run need not start with a gap, and empties the log.
    fn close(self, closer: oneshot::Sender<()>) {
        let noted = history::note_clean_end(&self.database, self.events.newest());
        let emptied = self.database.execute_batch("PRAGMA wal_checkpoint(TRUNCATE)");
        if noted.and(emptied).and(self.database.close().map_err(|(_, error)| error)).is_ok() {
            let _ = closer.send(());
        }
    }

    fn failed(&mut self, error: &dyn std::fmt::Display) {
        if self.retry_at.replace(Instant::now() + RETRY_INTERVAL).is_none() {
            tracing::error!(%error, "cannot write to data_dir; debugging goes on, but history is not being kept");
        }
        self.options.folder.iter().for_each(|folder| disk::drop_ballast(folder));
        self.inbox.pending.lock().is_failing = true;
    }

    fn recovered(&mut self) {
        if self.retry_at.take().is_some() {
            tracing::info!("data_dir can be written again");
            self.inbox.pending.lock().is_failing = false;
        }
    }
}

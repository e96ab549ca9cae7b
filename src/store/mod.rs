//! What outlives the process, in one SQLite file.
//!
//! One thread does all the writing. Callers leave work for it and go on, so nothing that serves a
//! target waits for the disk, and a disk that is full or slow costs only history.

pub mod audit;
pub mod backup;
mod disk;
mod history;
mod records;
mod removed;
mod schema;
mod shares;
mod uploads;
mod writer;

use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use decimux_engine::events::EventLog;
use decimux_engine::{Storage, StoredConsole, Upload};
use decimux_model::{AuditEntry, Error, Result};
pub use disk::make_folder;
use futures_util::future::BoxFuture;
use parking_lot::{Condvar, Mutex};
use rusqlite::Connection;
pub use schema::{open_beside_server, open_database};
use tokio::sync::oneshot;
use tokio::time::timeout;

/// A scrape takes a store that is slower than this for one that has failed.
const SCRAPE_TIME: Duration = Duration::from_secs(3);
/// A disk that hangs fails a query, and with it the start of a target, after this long.
const QUERY_TIME: Duration = Duration::from_secs(60);
/// The longest that the end of the server waits for the disk.
const CLOSING_TIME: Duration = Duration::from_secs(10);
/// A disk that hangs delays an answer by no more than this.
const SAVE_TIME: Duration = Duration::from_secs(5);

/// Where the store is, and how much history it keeps.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Options {
    /// `None` keeps everything in memory.
    pub folder: Option<PathBuf>,
    /// For events, console output among them.
    pub history_bytes: u64,
    pub history_age: Duration,
    pub audit_age: Duration,
    /// How long the records of a target outlast its removal from the config.
    pub removed_age: Duration,
}

/// How the store stands, for the metrics. The sizes are in bytes.
#[derive(Default)]
pub struct Health {
    pub is_up: bool,
    pub failed_uploads: u64,
    pub folder_bytes: Option<u64>,
    pub free_bytes: Option<u64>,
    pub history_bytes: Option<u64>,
}

type Query = Box<dyn FnOnce(&mut Connection) + Send>;
/// Records to set or remove, by target and key. Only the last value matters, so this cannot grow without bound.
type State = BTreeMap<(Arc<str>, String), Option<Bytes>>;

#[derive(Default)]
struct Pending {
    state: State,
    /// They are told whether `state` has been written.
    savers: Vec<oneshot::Sender<bool>>,
    uploads: Vec<uploads::Queued>,
    audits: audit::Backlog,
    /// The targets of the config, if that has been read since.
    configured: Option<BTreeSet<String>>,
    queries: Vec<Query>,
    has_events: bool,
    /// It is told once the file is closed.
    closer: Option<oneshot::Sender<()>>,
    /// The last write has failed.
    is_failing: bool,
    failed_uploads: u64,
}

/// The work that waits for the writer.
#[derive(Default)]
struct Inbox {
    pending: Mutex<Pending>,
    arrived: Condvar,
}

impl Inbox {
    fn leave(&self, work: impl FnOnce(&mut Pending)) {
        work(&mut self.pending.lock());
        self.arrived.notify_one();
    }
}

/// The way to the database. Writes are queued, so no caller waits for the disk.
pub struct Store {
    inbox: Arc<Inbox>,
    events: Arc<EventLog>,
    folder: Option<PathBuf>,
    /// The system drops this lock with the process, however that ends.
    _claim: Option<File>,
}

impl Store {
    /// Must be called on a runtime.
    pub fn open(options: Options) -> io::Result<Self> {
        let folder = options.folder.clone();
        let claim = folder.as_deref().map(|folder| {
            let taken = || {
                format!("another decimux server is using data_dir {}; give each its own", folder.display())
            };
            disk::claim(folder)?.ok_or_else(|| io::Error::other(taken()))
        });
        let claim = claim.transpose()?;
        let database = open_database(options.folder.as_deref())?;
        let events = Arc::new(
            history::resume(&database)
                .map_err(|error| io::Error::other(format!("cannot read the history: {error}")))?,
        );
        let inbox = Arc::<Inbox>::default();
        let writer = writer::Writer::new(database, options, inbox.clone(), events.clone());
        std::thread::Builder::new().name("store".to_owned()).spawn(move || writer.run())?;
        tokio::spawn(writer::announce_events(inbox.clone(), events.clone()));
        Ok(Self { inbox, events, folder, _claim: claim })
    }

    /// Runs `query` on the writer's thread, after all that has been left so far is written.
    pub async fn run<T, F>(&self, query: F) -> Result<T>
    where
        T: Send + 'static,
        F: FnOnce(&mut Connection) -> rusqlite::Result<T> + Send + 'static,
    {
        let (answer, answered) = oneshot::channel();
        self.inbox
            .leave(|pending| pending.queries.push(Box::new(|database| drop(answer.send(query(database))))));
        let answer = timeout(QUERY_TIME, answered).await;
        let answer =
            answer.map_err(|_| Error::internal("the store does not answer; check the disk of data_dir"))?;
        let result = answer.map_err(|_| stopped())?;
        result.map_err(|error| {
            Error::internal(format!("the store failed: {error}; check the space in data_dir"))
        })
    }

    /// Says which targets the config has. What is stored of any other is deleted in time.
    pub fn note_configured(&self, names: BTreeSet<String>) {
        self.inbox.leave(|pending| pending.configured = Some(names));
    }

    pub async fn health(&self) -> Health {
        let folder = self.folder.clone();
        let measure = move |database: &mut Connection| {
            Ok(Health {
                is_up: true,
                failed_uploads: 0,
                folder_bytes: folder.as_deref().map(disk::used),
                free_bytes: folder.as_deref().and_then(disk::free),
                history_bytes: history::bytes(database).ok(),
            })
        };
        let health =
            timeout(SCRAPE_TIME, self.run(measure)).await.ok().and_then(Result::ok).unwrap_or_default();
        let pending = self.inbox.pending.lock();
        Health {
            is_up: health.is_up && !pending.is_failing,
            failed_uploads: pending.failed_uploads,
            ..health
        }
    }

    /// Writes all that waits, and leaves it in the one file.
    pub async fn close(&self) {
        let (closer, closed) = oneshot::channel();
        self.inbox.leave(|pending| pending.closer = Some(closer));
        if !timeout(CLOSING_TIME, closed).await.is_ok_and(|closed| closed.is_ok()) {
            tracing::warn!("could not close the store; check the disk of data_dir");
        }
    }
}

fn stopped() -> Error {
    Error::internal("the store has stopped")
}

#[async_trait]
impl Storage for Store {
    fn events(&self) -> &Arc<EventLog> {
        &self.events
    }

    fn put(&self, target: &Arc<str>, key: String, value: Option<Bytes>) {
        self.inbox.leave(|pending| drop(pending.state.insert((target.clone(), key), value)));
    }

    fn upload(&self, target: &Arc<str>, upload: Upload) -> BoxFuture<'static, Result<()>> {
        let (done, outcome) = oneshot::channel();
        self.inbox.leave(|pending| uploads::enqueue(&mut pending.uploads, target.clone(), upload, done));
        Box::pin(async { outcome.await.map_err(|_| stopped())? })
    }

    fn audit(&self, entry: AuditEntry) {
        self.inbox.leave(|pending| pending.audits.add(entry));
    }

    async fn saved(&self) -> bool {
        let (saver, saved) = oneshot::channel();
        self.inbox.leave(|pending| pending.savers.push(saver));
        timeout(SAVE_TIME, saved).await == Ok(Ok(true))
    }

    async fn state_of(&self, target: Arc<str>) -> Result<BTreeMap<String, Bytes>> {
        self.run(move |database| records::read(database, &target)).await
    }

    async fn console_of(&self, target: Arc<str>) -> Result<StoredConsole> {
        self.run(move |database| history::console_of(database, &target)).await
    }
}

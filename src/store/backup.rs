//! Copying the database while a server uses it, and putting such a copy back.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, Read};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, chown};
use std::path::{Path, PathBuf};

use bytes::Bytes;
use decimux_engine::{CARRIED_KEYS, carry_over};
use decimux_model::{AuditEntry, Token};
use rusqlite::{Connection, OpenFlags};

use super::schema::{self, BUSY_TIME, FILE_NAME};
use super::{audit, disk, history};
use crate::auth::records;

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

/// What a restore has done.
#[derive(Default)]
pub struct Restored {
    /// Where the database that it replaced is now.
    pub replaced: Option<PathBuf>,
    /// `None` if that database was missing or could not be read, so that later revocations are not known.
    pub tokens: Option<TokenChanges>,
}

/// The tokens that differ between a backup and the database that it replaces.
#[derive(Default)]
pub struct TokenChanges {
    /// They worked at the time of the backup, and have been revoked since.
    pub kept_revoked: Vec<Token>,
    /// They were made after it.
    pub dropped: Vec<Token>,
}

/// A file that is removed unless it gets its final name.
struct Partial(PathBuf);

impl Drop for Partial {
    fn drop(&mut self) {
        for suffix in ["", "-wal", "-shm", "-journal"] {
            let _ = fs::remove_file(with_suffix(&self.0, suffix));
        }
    }
}

impl Partial {
    /// A copy of `source` as it is at one moment. A writer neither waits for this nor makes it start over.
    fn copy(source: &Connection, destination: &Path) -> Result<Self> {
        let path =
            with_suffix(&std::path::absolute(destination)?, &format!(".partial-{}", std::process::id()));
        let made = File::options().write(true).create(true).truncate(true).mode(0o600).open(&path);
        made.map_err(|error| format!("cannot write {}: {error}", destination.display()))?;
        let partial = Self(path);
        let copied = source.execute("VACUUM INTO CAST(? AS TEXT)", [partial.0.as_os_str().as_bytes()]);
        copied.map_err(|error| format!("cannot copy the database to {}: {error}", destination.display()))?;
        Ok(partial)
    }

    fn rename(self, destination: &Path) -> io::Result<()> {
        File::open(&self.0)?.sync_all()?;
        fs::rename(&self.0, destination)?;
        self.0.parent().map_or(Ok(()), |folder| File::open(folder)?.sync_all())
    }
}

fn with_suffix(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

/// Opens a database of any version without changing what it holds.
fn open_existing(path: &Path) -> Result<Connection> {
    let mut head = Vec::new();
    let read = File::open(path).and_then(|file| file.take(16).read_to_end(&mut head));
    read.map_err(|error| format!("cannot read {}: {error}", path.display()))?;
    let stranger = || format!("{} is not a decimux database", path.display());
    if head != b"SQLite format 3\0" {
        return Err(stranger().into());
    }
    let open = || {
        // One that may write removes the log's files again as it closes. A write-protected file is still read.
        let database = Connection::open_with_flags(
            std::path::absolute(path).unwrap_or_default(),
            OpenFlags::SQLITE_OPEN_READ_WRITE,
        )?;
        database.busy_timeout(BUSY_TIME)?;
        let tables =
            "SELECT count(*) FROM sqlite_schema WHERE name IN ('meta', 'state', 'events', 'audit', 'tokens')";
        database.query_row(tables, [], |row| row.get::<_, i64>(0)).map(|count| (database, count))
    };
    match open().map_err(|error| format!("{} is damaged or cannot be read: {error}", path.display()))? {
        (database, 5) => Ok(database),
        _ => Err(stranger().into()),
    }
}

fn is_same_file(a: &Path, b: &Path) -> bool {
    let identity = |path: &Path| path.metadata().ok().map(|file| (file.dev(), file.ino()));
    identity(a).is_some() && identity(a) == identity(b)
}

/// Writes the folder's database to `file`. An earlier backup there is replaced, once the new one is whole.
pub fn back_up(folder: &Path, file: &Path) -> Result<()> {
    let live = folder.join(FILE_NAME);
    if !live.exists() {
        return Err(format!(
            "there is no database in data_dir {}; has its server ever run?",
            folder.display()
        )
        .into());
    }
    if ["", "-wal", "-shm"].iter().any(|suffix| is_same_file(&with_suffix(&live, suffix), file)) {
        return Err(format!("{} is the server's own database; name another file", file.display()).into());
    }
    if file.metadata().is_ok_and(|found| !found.is_file() || found.len() > 0) {
        open_existing(file)
            .map_err(|error| format!("{error}; only an earlier backup is replaced, so name another file"))?;
        if with_suffix(file, "-wal").exists() {
            return Err(format!("{} is in use as a database; name another file", file.display()).into());
        }
    }
    let source = disk::with_room(folder, || open_existing(&live))?;
    Ok(Partial::copy(&source, file)?.rename(file)?)
}

/// Makes `file` the folder's database. Nothing changes unless it is sound.
pub fn restore(folder: &Path, file: &Path, user: &str) -> Result<Restored> {
    let live = folder.join(FILE_NAME);
    if is_same_file(&live, file) {
        return Err(format!("{} is the server's own database, and not a backup", file.display()).into());
    }
    let source = open_existing(file)?;
    let verdict = source
        .query_row("PRAGMA integrity_check(1)", [], |row| row.get(0))
        .unwrap_or_else(|error| error.to_string());
    if verdict != "ok" {
        return Err(format!("{} is damaged: {verdict}", file.display()).into());
    }
    let _claim = disk::claim(folder)?
        .ok_or_else(|| format!("a server is using data_dir {}; stop it first", folder.display()))?;
    let partial = Partial::copy(&source, &live)?;
    let unusable = |error: io::Error| {
        error.to_string().replace(&partial.0.display().to_string(), &file.display().to_string())
    };
    let mut database = schema::open_file(&partial.0).map_err(unusable)?;

    let current = open_existing(&live).ok();
    let tokens = current.as_ref().and_then(|current| records::read(current).ok());
    let tokens = tokens.map(|current| keep_revocations(&mut database, current)).transpose()?;
    if let Some(current) = current.as_ref().and_then(|current| carried_records(current).ok()) {
        let mut backup = carried_records(&database)?;
        for (target, records) in current {
            for (key, value) in carry_over(&records, &backup.remove(&target).unwrap_or_default()) {
                super::records::set(&database, &target, &key, value.as_ref())?;
            }
        }
    }
    // Nothing tells which of them have been logged out since.
    database.execute("DELETE FROM logins", [])?;
    history::note_restored(&database, current.as_ref())?;
    audit::insert(&database, &AuditEntry::new(user, "restore a backup"))?;
    database.close().map_err(|(_, error)| error)?;
    drop(current);

    // An administrator may restore as root what the server must then write as its own user.
    let owner = folder.metadata()?;
    for made in [&partial.0, &folder.join("server.lock")] {
        let _ = chown(made, Some(owner.uid()), Some(owner.gid()));
    }
    let replaced = set_aside(&live)?;
    partial.rename(&live)?;
    Ok(Restored { replaced, tokens })
}

fn keep_revocations(database: &mut Connection, current: Vec<records::TokenRecord>) -> Result<TokenChanges> {
    let backup: BTreeMap<_, _> =
        records::read(database)?.into_iter().map(|each| (each.token.id.clone(), each.token)).collect();
    let (revoked, live): (Vec<_>, Vec<_>) =
        current.into_iter().partition(|each| each.token.revoked_at.is_some());
    records::write(database, &revoked)?;
    let worked = |token: &Token| backup.get(&token.id).is_some_and(|then| then.revoked_at.is_none());
    Ok(TokenChanges {
        kept_revoked: records::shown(revoked).into_iter().filter(worked).collect(),
        dropped: records::shown(live).into_iter().filter(|token| !backup.contains_key(&token.id)).collect(),
    })
}

/// By target and key. Every target that has any record is there.
fn carried_records(database: &Connection) -> rusqlite::Result<BTreeMap<String, BTreeMap<String, Bytes>>> {
    let keys = CARRIED_KEYS.map(|key| format!("'{key}'")).join(", ");
    let mut select =
        database.prepare(&format!("SELECT target, key, iif(key IN ({keys}), value, NULL) FROM state"))?;
    let mut rows = select.query([])?;
    let mut targets = BTreeMap::<_, BTreeMap<_, _>>::new();
    while let Some(row) = rows.next()? {
        let records = targets.entry(row.get(0)?).or_default();
        if let Some(value) = row.get::<_, Option<Vec<u8>>>(2)? {
            records.insert(row.get(1)?, value.into());
        }
    }
    Ok(targets)
}

/// Gives the database a second name, and moves its log there: that must never meet the new file.
fn set_aside(live: &Path) -> io::Result<Option<PathBuf>> {
    let mut names = (1..).map(|number| with_suffix(live, &format!(".replaced-{number}")));
    let aside = names.find(|name| !name.exists() && !with_suffix(name, "-wal").exists()).unwrap_or_default();
    let exists = live.exists();
    if exists {
        fs::hard_link(live, &aside).or_else(|_| fs::rename(live, &aside))?;
    }
    for suffix in ["-wal", "-shm", "-journal"] {
        if with_suffix(live, suffix).exists() {
            fs::rename(with_suffix(live, suffix), with_suffix(&aside, suffix))?;
        }
    }
    Ok(exists.then_some(aside))
}

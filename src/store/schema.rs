//! The database's layout, and bringing an older one up to date.

use std::io;
use std::path::Path;
use std::time::Duration;

use rusqlite::{Connection, TransactionBehavior};

/// A file's `user_version` is the number of these that it has been through. Released ones never change.
const MIGRATIONS: &[&str] = &["
    CREATE TABLE meta (key TEXT PRIMARY KEY, value INTEGER NOT NULL) STRICT;
    CREATE TABLE state (target TEXT NOT NULL, key TEXT NOT NULL, value BLOB NOT NULL, PRIMARY KEY (target, key)) STRICT;
    CREATE TABLE events (seq INTEGER PRIMARY KEY, time INTEGER NOT NULL, target TEXT, is_console INTEGER NOT NULL, json TEXT NOT NULL) STRICT;
    CREATE INDEX console ON events (target, seq) WHERE is_console;
    CREATE TABLE audit (
        id INTEGER PRIMARY KEY AUTOINCREMENT, time INTEGER NOT NULL, user TEXT NOT NULL, program TEXT, target TEXT, core TEXT,
        action TEXT NOT NULL, refused TEXT, count INTEGER NOT NULL
    ) STRICT;
    CREATE TABLE tokens (id TEXT PRIMARY KEY, hash TEXT NOT NULL, json TEXT NOT NULL, revoked_at INTEGER) STRICT;
    CREATE TABLE logins (hash TEXT PRIMARY KEY, token_id TEXT NOT NULL, expires_at INTEGER NOT NULL) STRICT;
"];

/// Commands that manage tokens use the file beside a running server.
const BUSY_TIME: Duration = Duration::from_secs(5);

/// Without a folder, in memory.
pub fn open_database(folder: Option<&Path>) -> io::Result<Connection> {
    let path = folder.map_or(":memory:".into(), |folder| folder.join("decimux.sqlite"));
    let open = || -> Result<Connection, Box<dyn std::error::Error>> {
        let mut database = Connection::open(&path)?;
        database.busy_timeout(BUSY_TIME)?;
        migrate(&mut database, MIGRATIONS)?;
        database.execute_batch(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA journal_size_limit = 4194304",
        )?;
        Ok(database)
    };
    open().map_err(|error| io::Error::other(format!("cannot open {}: {error}", path.display())))
}

fn migrate(database: &mut Connection, migrations: &[&str]) -> Result<(), Box<dyn std::error::Error>> {
    let change = database.transaction_with_behavior(TransactionBehavior::Immediate)?;
    let version: u32 = change.pragma_query_value(None, "user_version", |row| row.get(0))?;
    let Some(missing) = migrations.get(version as usize..) else {
        let known = migrations.len();
        return Err(format!("it has schema version {version}, from a newer decimux; this one knows up to {known}, and has not touched it").into());
    };
    if !missing.is_empty() {
        missing.iter().try_for_each(|migration| change.execute_batch(migration))?;
        change.pragma_update(None, "user_version", migrations.len() as u32)?;
    }
    Ok(change.commit()?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_migration_keeps_the_data_and_a_failed_one_changes_nothing() {
        let mut database = Connection::open_in_memory().unwrap();
        let first = "CREATE TABLE t (a); INSERT INTO t VALUES (1)";
        migrate(&mut database, &[first]).unwrap();
        assert!(migrate(&mut database, &[first, "DELETE FROM t; nonsense"]).is_err());
        migrate(&mut database, &[first, "ALTER TABLE t ADD b DEFAULT 2"]).unwrap();
        assert_eq!(database.query_row("SELECT sum(a + b) FROM t", [], |row| row.get(0)), Ok(3));
        assert!(migrate(&mut database, &[first]).unwrap_err().to_string().contains("newer decimux"));
    }
}

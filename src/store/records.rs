//! A target's records as rows. A large one is several, so that it is never copied whole and no lock waits for all of it.
//!
//! Its own row then has the key with [`MARK`] after it, and holds a random name. The rows of its pieces have that key,
//! the name and their number. Pieces of any other name were left by an upload that did not end.

use std::collections::BTreeMap;

use bytes::Bytes;
use rusqlite::{Connection, Result, params};

const PIECE: usize = 2 << 20;
/// No key has a control character of its own.
const MARK: char = '\u{1}';
const AFTER_MARK: char = '\u{2}';

fn insert(database: &Connection, target: &str, key: &str, value: &[u8]) -> Result<()> {
    database
        .prepare_cached("INSERT OR REPLACE INTO state VALUES (?, ?, ?)")?
        .execute(params![target, key, value])
        .map(drop)
}

fn delete(database: &Connection, target: &str, from: &str, before: &str) -> Result<()> {
    let mut delete =
        database.prepare_cached("DELETE FROM state WHERE target = ? AND key >= ? AND key < ?")?;
    delete.execute([target, from, before]).map(drop)
}

/// Sets or removes one record.
pub fn set(database: &Connection, target: &str, key: &str, value: Option<&Bytes>) -> Result<()> {
    delete(database, target, key, &format!("{key}{AFTER_MARK}"))?;
    value.map_or(Ok(()), |value| insert(database, target, key, value))
}

/// A large record on its way in. The old value stands until it is committed.
pub struct Staged<'a> {
    target: &'a str,
    key: &'a str,
    name: String,
}

impl<'a> Staged<'a> {
    /// `None` for a value that is small enough for [`set`].
    pub fn new(target: &'a str, key: &'a str, value: Option<&Bytes>) -> Option<Self> {
        value.filter(|value| value.len() > PIECE).map(|_| Self {
            target,
            key,
            name: uuid::Uuid::new_v4().to_string(),
        })
    }

    /// The keys and values of the rows to [`Self::write`].
    pub fn pieces<'v>(&self, value: &'v [u8]) -> impl Iterator<Item = (String, &'v [u8])> {
        value
            .chunks(PIECE)
            .enumerate()
            .map(|(number, piece)| (format!("{}{number:06}", self.prefix()), piece))
    }

    pub fn write(&self, database: &Connection, (key, piece): (String, &[u8])) -> Result<()> {
        insert(database, self.target, &key, piece)
    }

    fn prefix(&self) -> String {
        format!("{}{MARK}{}", self.key, self.name)
    }

    /// Puts it in the old value's place.
    pub fn commit(&self, database: &Connection) -> Result<()> {
        let Self { target, key, name } = self;
        delete(database, target, key, &self.prefix())?;
        delete(database, target, &format!("{}~", self.prefix()), &format!("{key}{AFTER_MARK}"))?;
        insert(database, target, &format!("{key}{MARK}"), name.as_bytes())
    }

    pub fn discard(&self, database: &Connection) -> Result<()> {
        delete(database, self.target, &self.prefix(), &format!("{}~", self.prefix()))
    }
}

/// All of a target's records, by key.
pub fn read(database: &Connection, target: &str) -> Result<BTreeMap<String, Bytes>> {
    let mut select = database.prepare_cached("SELECT key, value FROM state WHERE target = ? ORDER BY key")?;
    let mut rows = select.query([target])?;
    let mut records = BTreeMap::<String, Vec<u8>>::new();
    let mut prefix = None;
    while let Some(row) = rows.next()? {
        let row_key: String = row.get(0)?;
        let value: Vec<u8> = row.get(1)?;
        match row_key.split_once(MARK) {
            None => drop(records.insert(row_key, value)),
            Some((_, "")) => prefix = Some(row_key + &String::from_utf8_lossy(&value)),
            Some((key, _)) if prefix.as_ref().is_some_and(|prefix| row_key.starts_with(prefix)) => {
                records.entry(key.to_owned()).or_default().extend(value);
            }
            Some(_) => {}
        }
    }
    Ok(records.into_iter().map(|(key, value)| (key, value.into())).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_large_record_replaces_the_old_one_only_when_it_is_committed_and_leaves_no_rows_behind() {
        let database = super::super::open_database(None).unwrap();
        let rows =
            || database.query_row("SELECT count(*) FROM state", [], |row| row.get::<_, u32>(0)).unwrap();
        let stage = |value: &Bytes| {
            let staged = Staged::new("t", "file", Some(value)).unwrap();
            staged.pieces(value).for_each(|piece| staged.write(&database, piece).unwrap());
            staged
        };
        let [small, first, second] = [(1, 3), (2, PIECE + 1), (3, 2 * PIECE + 1)]
            .map(|(step, length)| Bytes::from_iter((0..length).map(|at| (at * step % 251) as u8)));
        set(&database, "t", "file", Some(&small)).unwrap();
        set(&database, "t", "file/other", Some(&small)).unwrap();
        let staged = stage(&first);
        assert_eq!(read(&database, "t").unwrap()["file"], small);
        staged.commit(&database).unwrap();
        stage(&second);
        assert!(read(&database, "t").unwrap()["file"] == first);
        stage(&second).commit(&database).unwrap();
        assert!(read(&database, "t").unwrap()["file"] == second);
        assert_eq!(rows(), 5);
        set(&database, "t", "file", None).unwrap();
        assert_eq!(
            (Vec::from_iter(read(&database, "t").unwrap().into_keys()), rows()),
            (vec!["file/other".into()], 1)
        );
    }
}

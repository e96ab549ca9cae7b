//! Storing programs and sources. Each takes effect in a transaction of its own, so one that does not fit fails alone.

use std::path::Path;
use std::sync::Arc;

use decimux_engine::Upload;
use decimux_model::{Error, Result};
use rusqlite::Connection;
use tokio::sync::oneshot;

use super::disk;
use super::records::{self, Staged};

/// An upload that waits for the disk.
pub struct Queued {
    pub target: Arc<str>,
    pub upload: Upload,
    pub done: oneshot::Sender<Result<()>>,
}

/// A program that is loaded over another makes that one's bytes needless, so a slow disk holds few of them up.
pub fn enqueue(queue: &mut Vec<Queued>, target: Arc<str>, upload: Upload, done: oneshot::Sender<Result<()>>) {
    if upload.is_in_use {
        for earlier in queue.iter_mut().filter(|earlier| earlier.target == target && earlier.upload.is_in_use)
        {
            let is_replaced =
                |key: &String| upload.records.iter().any(|(new, value)| value.is_some() && new == key);
            earlier.upload.records.retain(|(key, value)| value.is_none() || !is_replaced(key));
        }
    }
    queue.push(Queued { target, upload, done });
}

/// A write that fits only in the log would stay there for good, and leave the log no room for a lock.
fn check_room(
    database: &Connection,
    folder: &Path,
    size: u64,
    spare: u64,
) -> std::result::Result<(), String> {
    let number =
        |name| database.pragma_query_value(None, name, |row| row.get::<_, i64>(0)).unwrap_or(0) as u64;
    let page = number("page_size");
    let growth = size.saturating_sub(number("freelist_count") * page);
    if number("page_count") * page + growth + spare > disk::largest_file() {
        return Err("the database would pass the server's limit on a file's size".to_owned());
    }
    let needed = size + growth + spare;
    match disk::free(folder) {
        Some(free) if free < needed => {
            Err(format!("the disk is too full: this needs {} KiB, and {} are free", needed >> 10, free >> 10))
        }
        _ => Ok(()),
    }
}

/// Refuses an upload that would not leave `spare` bytes free.
pub fn admit(database: &Connection, folder: Option<&Path>, upload: &Upload, spare: u64) -> Result<()> {
    let size: u64 = upload.records.iter().flat_map(|(_, value)| value).map(|value| value.len() as u64).sum();
    folder
        .filter(|_| size > 0)
        .map_or(Ok(()), |folder| check_room(database, folder, size, spare))
        .map_err(not_stored)
}

fn not_stored(cause: impl std::fmt::Display) -> Error {
    Error::internal(format!("the server could not store the file in its data_dir: {cause}"))
}

/// The owner of the database, who has more urgent things to write than a large file.
pub trait Host {
    fn database(&mut self) -> &mut Connection;
    fn write_urgent(&mut self);
}

pub fn write(host: &mut impl Host, Queued { target, upload, .. }: &Queued) -> Result<()> {
    let records = upload
        .records
        .iter()
        .map(|(key, value)| (key, value.as_ref(), Staged::new(target, key, value.as_ref())));
    let records: Vec<_> = records.collect();
    let large = || records.iter().filter_map(|(_, value, staged)| value.zip(staged.as_ref()));
    let mut write = || {
        for (value, staged) in large() {
            for piece in staged.pieces(value) {
                staged.write(host.database(), piece)?;
                host.write_urgent();
            }
        }
        let change = host.database().transaction()?;
        for (key, value, staged) in &records {
            staged.as_ref().map_or_else(
                || records::set(&change, target, key, *value),
                |staged| staged.commit(&change),
            )?;
        }
        change.commit()
    };
    write().map_err(|error| {
        // What was written in vain still takes up the space.
        large().for_each(|(_, staged)| drop(staged.discard(host.database())));
        let _ = host.database().execute_batch("PRAGMA wal_checkpoint(TRUNCATE)");
        not_stored(error)
    })
}

//! A load under way, as everyone is told of it.

use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use decimux_model::{EventKind, Result};
use parking_lot::Mutex;

use super::Call;
use crate::target::KnownProgram;
use crate::{CoreInfo, Target};

const PROGRESS_INTERVAL: Duration = Duration::from_millis(200);

struct Progress {
    done: u64,
    published: Instant,
    /// What to say if the load ends now.
    error: Option<String>,
    has_ended: bool,
}

/// It tells everyone how far it has come, and that it has ended however it ends.
///
/// The job that completes it shares it with the request, so a program that is wholly in the target
/// becomes the core's even if the request has been dropped by then.
pub struct Load {
    target: Arc<Target>,
    pub user: Arc<str>,
    pub core: Arc<CoreInfo>,
    pub file: Bytes,
    name: String,
    total: u64,
    progress: Mutex<Progress>,
}

impl Load {
    /// Says that `total` bytes are about to go to the target.
    pub fn begin(call: &Call, file: Bytes, name: &str, total: u64) -> Result<Arc<Self>> {
        let load = Self {
            target: call.target.clone(),
            user: call.caller.user.clone(),
            core: call.core()?.clone(),
            file,
            name: name.to_owned(),
            total,
            progress: Mutex::new(Progress {
                done: 0,
                published: Instant::now(),
                error: None,
                has_ended: false,
            }),
        };
        load.publish(&mut load.progress.lock(), None);
        Ok(Arc::new(load))
    }

    pub fn advance(&self, done: impl FnOnce(u64) -> u64) {
        let progress = &mut *self.progress.lock();
        progress.done = done(progress.done).min(self.total);
        // The last event alone says `done == total`, once the program is really in place.
        if progress.done < self.total && progress.published.elapsed() >= PROGRESS_INTERVAL {
            self.publish(progress, None);
        }
    }

    fn publish(&self, progress: &mut Progress, error: Option<String>) {
        progress.published = Instant::now();
        let event = EventKind::Loading {
            core: self.core.name.clone(),
            name: self.name.clone(),
            done: progress.done,
            total: self.total,
            error,
        };
        self.target.state.lock().journal.publish(Some(&self.user), event);
    }

    /// Makes it the core's program. `address` is where a file that does not say so has gone.
    pub fn complete(&self, program: &KnownProgram, address: Option<u64>) -> Result<()> {
        {
            let mut state = self.target.state.lock();
            // The program is in the target, so a disk without room for its symbols must not fail the load.
            drop(state.store_program(&self.core, program, self.file.clone(), address, true)?);
            state.publish_load(&self.user, &self.core, program);
        }
        let progress = &mut *self.progress.lock();
        progress.done = self.total;
        progress.has_ended = true;
        self.publish(progress, None);
        Ok(())
    }

    /// Keeps the reason of a failure for the last event.
    pub fn end<T>(&self, outcome: Result<T>) -> Result<T> {
        self.progress.lock().error = outcome.as_ref().err().map(ToString::to_string);
        outcome
    }
}

impl Drop for Load {
    fn drop(&mut self) {
        let progress = &mut *self.progress.lock();
        if !progress.has_ended {
            let error = progress.error.take().unwrap_or_else(|| "the load was cancelled".to_owned());
            self.publish(progress, Some(error));
        }
    }
}

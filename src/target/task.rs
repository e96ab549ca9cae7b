//! The target's task: opens the link, lets the worker use it, and reopens it when it fails.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use bytes::Bytes;
use futures_util::FutureExt;
use tokio::time::{Instant, sleep};

use super::Target;
use super::session::Notice;
use super::worker::{CoreRun, Worker};
use crate::driver::deci2::Switchboard;
use crate::driver::{Context, Driver, Report, Reports};
use crate::link::{Backoff, Direction, Link, Tap};
use crate::model::{Error, LinkState, Result};

/// Far more than a sound target reports between two requests. The oldest give way to a flood.
const MOST_REPORTS: usize = 1024;

impl Target {
    pub(super) async fn run(self: Arc<Self>) {
        tokio::select! {
            () = self.hold_link() => {}
            () = self.keep() => {}
        }
        let mut state = self.state.lock();
        state.peers.values_mut().for_each(|peer| peer.dismiss("the target is closing"));
        state.is_closed = true;
        self.closed.cancel();
    }

    async fn hold_link(self: &Arc<Self>) {
        let mut backoff = Backoff::default();
        // What was set in the target outlives the link, so our record of it must too.
        let mut runs: Vec<CoreRun> = self.cores().iter().map(|_| CoreRun::default()).collect();
        loop {
            let Some(opened) = self.closing.run_until_cancelled(guarded(self.open())).await else { return };
            let since = Instant::now();
            let error = match opened {
                Ok(driver) => {
                    let mut worker = Box::new(Worker::new(self.clone(), driver, runs));
                    let served = guarded(worker.serve()).await;
                    let error = served.err().unwrap_or_else(|| Error::link_down("the target is closing"));
                    runs = worker.finish(&error);
                    self.metrics.link_losses.inc();
                    self.state.lock().tell_all(|_| Notice::LinkLost(error.detail.clone()));
                    error
                }
                Err(error) => error,
            };
            self.link_down(error);
            if self.closing.run_until_cancelled(sleep(backoff.after(since.elapsed()))).await.is_none() {
                return;
            }
        }
    }

    async fn open(self: &Arc<Self>) -> Result<Box<dyn Driver>> {
        let link = Link::open(&self.setup.link, self.setup.timeout, Some(self.clone())).await?;
        self.recorder.link_opened();
        let context = Context { reports: self.clone(), host_root: self.setup.host_root.clone() };
        let mut driver = self.setup.protocol.driver(link, context);
        driver.attach().await?;
        Ok(driver)
    }

    fn link_down(&self, error: Error) {
        let mut state = self.state.lock();
        state.set_link(LinkState::Down, Some(error.detail));
        state.reports.clear();
        state.posts.clear();
        while let Some(job) = state.scheduler.pop() {
            job.refuse(state.link_error());
        }
        self.settled.send_replace(());
    }
}

/// A bug in a driver costs its link one reconnect, not the target for good.
async fn guarded<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    let caught = AssertUnwindSafe(work).catch_unwind().await;
    caught.unwrap_or_else(|_| Err(Error::link_down("the driver failed; the server's log has the details")))
}

impl Tap for Target {
    fn passed(&self, direction: Direction, bytes: &[u8]) {
        self.metrics.link_bytes.passed(direction, bytes);
        self.recorder.passed(direction, bytes);
    }
}

impl Reports for Target {
    fn report(&self, report: Report) {
        let reports = &mut self.state.lock().reports;
        if reports.len() >= MOST_REPORTS {
            reports.pop_front();
        }
        reports.push_back(report);
    }

    fn console(&self, channel: &str, bytes: Bytes) {
        if !bytes.is_empty() {
            self.state.lock().console_output(channel, &bytes);
        }
    }

    fn switchboard(self: Arc<Self>) -> Arc<dyn Switchboard> {
        self
    }
}

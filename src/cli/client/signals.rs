//! The signals that ask a command to end.

use std::task::Poll;

use nix::sys::signal::Signal;
use tokio::signal::unix::{self, SignalKind};

use super::failure::{Failure, Result, status};

pub const ENDING: [Signal; 4] = [Signal::SIGINT, Signal::SIGTERM, Signal::SIGHUP, Signal::SIGQUIT];

/// Once this has been made, these signals no longer end the process by themselves.
pub struct Signals(Vec<(Signal, unix::Signal)>);

/// Catching SIGHUP would undo `nohup`, also for a child. Only Linux tells without unsafe code.
fn under_nohup() -> bool {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let ignored = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
    ignored.and_then(|mask| u128::from_str_radix(mask.trim(), 16).ok()).is_some_and(|mask| mask & 1 != 0)
}

impl Signals {
    pub fn catch(signals: &[Signal]) -> Result<Self> {
        let catch = |&signal| Ok((signal, unix::signal(SignalKind::from_raw(signal as i32))?));
        let wanted = signals.iter().filter(|&&signal| signal != Signal::SIGHUP || !under_nohup());
        wanted.map(catch).collect::<Result<_>>().map(Self)
    }

    /// Cancel-safe.
    pub async fn next(&mut self) -> Signal {
        std::future::poll_fn(|context| {
            let ready = |(signal, stream): &mut (Signal, unix::Signal)| {
                stream.poll_recv(context).is_ready().then_some(*signal)
            };
            self.0.iter_mut().find_map(ready).map_or(Poll::Pending, Poll::Ready)
        })
        .await
    }

    /// Gives `work` up if a signal comes first.
    pub async fn or_abandon<T>(&mut self, work: impl Future<Output = Result<T>>) -> Result<T> {
        tokio::select! {
            biased;
            outcome = work => outcome,
            signal = self.next() => Err(Failure::new(status::of_signal(signal as i32), "")),
        }
    }
}

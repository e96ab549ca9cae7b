//! `run`: a program on a target, as if it were a local one.

use std::time::Duration;

use decimux_model::{Event, EventKind, GetIdentity, GetTarget, Halt, Stop, StopReason};
use tokio::time::{Instant, timeout, timeout_at};

use super::aim::look;
use super::console::{Screen, type_input};
use super::failure::{Failure, Result, status};
use super::load::{Payload, Program};
use super::locks::{self, Claim};
use super::signals::{ENDING, Signals};
use super::stops::report;
use super::values::{duration, time_limit};
use super::{events, files, output};
use crate::client::{Events, Remote};

/// Output may come behind the news of a stop. It is waited for until it has paused this long...
const QUIET: Duration = Duration::from_millis(100);
/// ...or, as another core may never pause, for this long in all.
const LONGEST_LINGER: Duration = Duration::from_secs(1);
/// For halting a program that is given up.
const TIDY_TIME: Duration = Duration::from_secs(15);

#[derive(clap::Args)]
#[command(override_usage = "decimux run [OPTIONS] [TARGET] <FILE> [--] [ARG]...")]
pub struct Options {
    /// Halt the program once it has run this long
    #[arg(long, value_name = "TIME", value_parser = duration)]
    timeout: Option<Duration>,
    /// Send standard input to its console
    #[arg(long)]
    stdin: bool,
    #[command(flatten)]
    claim: Claim,
    #[command(flatten)]
    program: Program,
}

pub async fn run(options: Options) -> Result {
    let mut payload = options.program.prepare(true).await?;
    let mut signals = Signals::catch(&ENDING)?;
    let mut guard = None;
    if signals.or_abandon(needs_lock(&payload.remote, &options.claim)).await? {
        let name = files::name(&payload.path).unwrap_or_default();
        let holding = options.claim.hold(locks::Wanted::One(payload.remote.clone()), "run", &name);
        let (grant, held) = signals.or_abandon(holding).await?;
        (payload.remote, guard) = (payload.remote.with_fence(Some(&grant.id)), Some(held));
    }
    let lost = async {
        match &guard {
            Some(guard) => locks::lost(&guard.lost().await),
            None => std::future::pending().await,
        }
    };
    let outcome = tokio::select! {
        outcome = execute(&options, &payload, &mut signals) => outcome,
        failure = lost => Err(failure),
    };
    if let Some(guard) = guard {
        locks::let_go(guard).await;
    }
    outcome
}

/// A lock that the user took by hand, or shares, will do. That of another job under the same name
/// will not, and with `--wait` they have asked for a turn of their own.
async fn needs_lock(remote: &Remote, claim: &Claim) -> Result<bool> {
    if remote.fence.is_some() {
        return Ok(false);
    }
    let Some(lock) = remote.ask(GetTarget {}).await?.lock else { return Ok(true) };
    let me = remote.client.call(GetIdentity {}).await?.value.user;
    let may_control = lock.user == me || lock.shared_with.contains(&me);
    Ok(!may_control || locks::is_a_jobs(&lock.note) || (claim.wait.is_some() && !lock.automatic))
}

async fn execute(options: &Options, payload: &Payload, signals: &mut Signals) -> Result {
    let remote = &payload.remote;
    // Before the load, as the program may have ended by the time that is answered.
    let events = signals.or_abandon(events::of(remote, None)).await?;
    signals.or_abandon(options.program.load(payload)).await?;
    let typing = async {
        if options.stdin {
            type_input(remote, None, false).await?;
        }
        std::future::pending().await
    };
    let mut watch = Watch { payload, events, screen: Screen::new(None), phase: Phase::Earlier };
    let ended = tokio::select! {
        biased;
        ended = signals.or_abandon(watch.until_stop()) => ended,
        failure = time_limit(options.timeout) => Err(failure),
        ended = typing => ended,
    };
    match ended {
        Ok((_, Stop { reason: StopReason::Exit, exit_code, .. })) => {
            watch.linger().await?;
            Failure::pass_on(exit_status(exit_code.unwrap_or(0)))
        }
        Ok((core, stop)) => {
            watch.linger().await?;
            report(remote, &core, &stop).await;
            Failure::pass_on(status::CRASHED)
        }
        Err(failure) if failure.status == status::TIME_LIMIT || failure.message.is_empty() => {
            match timeout(TIDY_TIME, remote.ask(Halt {})).await {
                Ok(Ok(stop)) if failure.status == status::TIME_LIMIT => {
                    report(remote, &payload.core, &stop).await
                }
                Ok(Err(error)) => output::remark(format!("the program still runs: {error}")),
                _ => {}
            }
            Err(failure)
        }
        Err(failure) => Err(failure),
    }
}

/// The low byte, as on Unix, except that no failure becomes a success.
fn exit_status(code: i32) -> u8 {
    if code != 0 && code as u8 == 0 { status::FAILED } else { code as u8 }
}

/// Whose doing the events are.
#[derive(PartialEq)]
enum Phase {
    Earlier,
    /// The earlier program may still print, and is halted.
    Loading,
    /// The target has been reset for the load. The program may start before the load has ended.
    Booting,
    Running,
}

struct Watch<'a> {
    payload: &'a Payload,
    events: Events,
    screen: Screen,
    phase: Phase,
}

impl Watch<'_> {
    /// Prints the program's output until it stops, or any core crashes. Gives that core.
    async fn until_stop(&mut self) -> Result<(String, Stop)> {
        loop {
            let Some(event) = self.events.next().await?.event else { continue };
            if let Some(stopped) = self.take(event).await? {
                return Ok(stopped);
            }
        }
    }

    async fn take(&mut self, event: Event) -> Result<Option<(String, Stop)>> {
        let Payload { remote, core: ours, .. } = self.payload;
        if self.phase != Phase::Running {
            match &event.kind {
                EventKind::Loading { core, done, total, error: None, .. } if core == ours => {
                    if done == total {
                        self.phase = Phase::Running;
                    } else if self.phase == Phase::Earlier {
                        self.phase = Phase::Loading;
                    }
                }
                EventKind::Reset if self.phase == Phase::Loading => self.phase = Phase::Booting,
                EventKind::Gap { .. } => self.phase = Phase::Running,
                _ => {}
            }
            // A monitor that the load installs stops the core, which is not the program's doing.
            let is_the_programs = match &event.kind {
                EventKind::Gap { .. } => true,
                EventKind::Console { .. } => self.phase == Phase::Booting,
                EventKind::Stopped { stop, .. } => {
                    self.phase == Phase::Booting
                        && !matches!(stop.reason, StopReason::Halt | StopReason::Unknown)
                }
                _ => false,
            };
            if !is_the_programs {
                return Ok(None);
            }
        }
        self.screen.take(remote, &event).await?;
        Ok(match event.kind {
            EventKind::Stopped { core, stop } if core == *ours || stop.reason == StopReason::Exception => {
                Some((core, stop))
            }
            // The core runs on, and a module's run ends as its entry point returns.
            EventKind::Program { core, program } if core == *ours => {
                let exit_code = program.module.and_then(|module| module.result);
                exit_code.map(|_| (core, Stop { exit_code, ..Stop::new(StopReason::Exit) }))
            }
            EventKind::Gap { .. } => look(remote).await?.1.stop.map(|stop| (ours.clone(), stop)),
            // With a fence, any request tells whether the lock still stands.
            EventKind::Lock { lock: None, .. } => {
                remote.ask(GetTarget {}).await.map_err(|error| locks::lost(&error))?;
                None
            }
            other => events::check_undisturbed(&other).map(|()| None)?,
        })
    }

    async fn linger(&mut self) -> Result {
        let deadline = Instant::now() + LONGEST_LINGER;
        while Instant::now() < deadline
            && let Ok(Ok(received)) =
                timeout_at(deadline.min(Instant::now() + QUIET), self.events.next()).await
        {
            if let Some(event) = received.event {
                self.screen.take(&self.payload.remote, &event).await?;
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_failure_of_the_program_is_passed_on_as_success() {
        assert_eq!([0, 3, -1, 256, 259].map(exit_status), [0, 3, 255, 1, 3]);
    }
}

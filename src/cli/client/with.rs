//! `with`: a command that runs under a lock.

use std::ffi::OsString;
use std::io;
use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::process::Stdio;
use std::time::Duration;

use nix::sys::signal::{Signal, kill, killpg};
use nix::unistd::{Pid, getpgrp, tcgetpgrp};
use tokio::process::{Child, Command};

use super::aim::Aim;
use super::failure::{Failure, Result, status};
use super::locks::{self, Claim, Tags};
use super::signals::{ENDING, Signals};
use super::values::{duration, time_limit};
use super::{files, output};
use crate::client::LockGuard;

/// Between SIGTERM and SIGKILL.
const GRACE: Duration = Duration::from_secs(5);
/// Leads the command's process group, and ends the group when its input closes: that is, when this
/// process has been killed and can do nothing itself.
const WATCHDOG: &str =
    "trap '' INT TERM HUP QUIT USR1 USR2; echo; read _; kill -TERM 0; sleep 5; kill -KILL 0";

#[derive(clap::Args)]
pub struct Options {
    #[command(flatten)]
    tags: Tags,
    #[command(flatten)]
    claim: Claim,
    /// Stop the command after this long, not counting the wait
    #[arg(long, value_name = "TIME", value_parser = duration)]
    timeout: Option<Duration>,
    #[command(flatten)]
    aim: Aim,
    /// It finds the target in DECIMUX_TARGET and the lock's id in DECIMUX_LOCK
    #[arg(last = true, required = true)]
    command: Vec<OsString>,
}

pub async fn run(options: Options) -> Result {
    let [program, arguments @ ..] = &options.command[..] else {
        return Err(Failure::usage("give a command after --"));
    };
    let mut command = Command::new(program);
    command.args(arguments).envs(options.aim.connection.environment()?);
    // Others see the note, so it leaves out the arguments, which may hold secrets.
    let name = files::name(Path::new(program)).unwrap_or_default();
    let mut signals = Signals::catch(&[&ENDING[..], &[Signal::SIGUSR1, Signal::SIGUSR2]].concat())?;
    let (grant, guard) =
        signals.or_abandon(options.claim.hold(options.tags.or_target(&options.aim)?, "with", &name)).await?;
    command.env("DECIMUX_TARGET", &grant.target).env("DECIMUX_LOCK", &grant.id);
    let outcome = match Job::start(command).await {
        Ok(job) => job.supervise(&guard, &mut signals, options.timeout).await,
        Err(error) => {
            let missing = error.kind() == io::ErrorKind::NotFound;
            let status = if missing { status::NO_COMMAND } else { status::CANNOT_EXECUTE };
            Err(Failure { status, ..Failure::file("run", Path::new(program), &error) })
        }
    };
    locks::let_go(guard).await;
    outcome
}

struct Job {
    child: Child,
    /// `None` in a terminal's foreground, where the command must stay to read its input.
    group: Option<Pid>,
    _watchdog: Option<Watchdog>,
}

/// Dropped in this order, so that it is killed before it can see its input close.
struct Watchdog {
    process: Child,
    _input: Option<tokio::process::ChildStdin>,
}

impl Watchdog {
    async fn start() -> io::Result<Self> {
        let mut command = Command::new("/bin/sh");
        command.args(["-c", WATCHDOG]).process_group(0).kill_on_drop(true);
        let mut process =
            command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null()).spawn()?;
        if let Some(mut ready) = process.stdout.take() {
            tokio::io::AsyncReadExt::read_u8(&mut ready).await?;
        }
        Ok(Self { _input: process.stdin.take(), process })
    }
}

fn pid(process: &Child) -> Option<Pid> {
    process.id().and_then(|id| id.try_into().ok()).map(Pid::from_raw)
}

fn in_foreground() -> bool {
    std::fs::File::open("/dev/tty").is_ok_and(|terminal| tcgetpgrp(&terminal) == Ok(getpgrp()))
}

impl Job {
    async fn start(mut command: Command) -> io::Result<Self> {
        if in_foreground() {
            return Ok(Self { child: command.spawn()?, group: None, _watchdog: None });
        }
        // An image without a shell does without.
        let watchdog = Watchdog::start().await.ok();
        let leader = watchdog.as_ref().and_then(|watchdog| pid(&watchdog.process));
        let child = command.process_group(leader.map_or(0, Pid::as_raw)).spawn()?;
        Ok(Self { group: leader.or(pid(&child)), child, _watchdog: watchdog })
    }

    /// It fails only if the command has ended.
    fn signal(&self, signal: Signal) {
        let _ = match (self.group, pid(&self.child)) {
            (Some(group), _) => killpg(group, signal),
            (None, Some(process)) => kill(process, signal),
            (None, None) => Ok(()),
        };
    }

    async fn supervise(
        mut self,
        guard: &LockGuard,
        signals: &mut Signals,
        limit: Option<Duration>,
    ) -> Result {
        let limit = time_limit(limit);
        tokio::pin!(limit);
        let failure = loop {
            tokio::select! {
                biased;
                ended = self.child.wait() => {
                    let ended = ended?;
                    let status = ended.code().map(|code| code as u8).or(ended.signal().map(status::of_signal));
                    return Failure::pass_on(status.unwrap_or(status::FAILED));
                }
                error = guard.lost() => break locks::lost(&error),
                failure = &mut limit => break failure,
                signal = signals.next() => {
                    // A terminal sends these to the command itself.
                    if self.group.is_some() || !matches!(signal, Signal::SIGINT | Signal::SIGQUIT) {
                        self.signal(signal);
                    }
                }
            }
        };
        output::remark(format!("{}; stopping the command", failure.message));
        self.signal(Signal::SIGTERM);
        let _ = tokio::time::timeout(GRACE, self.child.wait()).await;
        self.signal(Signal::SIGKILL);
        // It may have left its group.
        let _ = self.child.kill().await;
        Failure::pass_on(failure.status)
    }
}

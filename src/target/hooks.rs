//! The host programs that the config names for a target: power, and `on_release`.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::process::Stdio;
use std::sync::Arc;
use std::time::Duration;

use nix::sys::signal::{Signal, killpg};
use nix::unistd::Pid;
use tokio::io::AsyncReadExt;

use super::Target;
use super::gate::Need;
use crate::model::{Caller, Done, Error, EventKind, PowerAction, Result, printable};

/// Between off and on where no `cycle` is given, for the supply to drain.
const CYCLE_PAUSE: Duration = Duration::from_secs(2);
/// Of a failed command's standard error.
const QUOTED_BYTES: u64 = 500;

/// Each command is a program and its arguments. No shell reads them, and no client's text gets into them.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Hooks {
    pub power: BTreeMap<PowerAction, Vec<String>>,
    pub on_release: Option<Vec<String>>,
    pub time_limit: Duration,
    /// Where they run.
    pub folder: PathBuf,
}

impl Hooks {
    fn steps(&self, action: PowerAction) -> Option<Vec<&Vec<String>>> {
        match self.power.get(&action) {
            None if action == PowerAction::Cycle => {
                Some(vec![self.power.get(&PowerAction::Off)?, self.power.get(&PowerAction::On)?])
            }
            command => Some(vec![command?]),
        }
    }

    pub fn power_actions(&self) -> Vec<PowerAction> {
        PowerAction::ALL.into_iter().filter(|&action| self.steps(action).is_some()).collect()
    }

    async fn run(&self, command: &[String], target: &str, user: &str) -> Result<()> {
        let Some((program, arguments)) = command.split_first() else { return Ok(()) };
        let path = if program.contains('/') { self.folder.join(program) } else { program.into() };
        let mut child = tokio::process::Command::new(path)
            .args(arguments)
            .current_dir(&self.folder)
            .envs([("DECIMUX_TARGET", target), ("DECIMUX_HOLDER", user)])
            .stdin(Stdio::null())
            .stdout(Stdio::null())
            .stderr(Stdio::piped())
            .process_group(0)
            .kill_on_drop(true)
            .spawn()
            .map_err(|error| Error::target_error(format!("cannot start {program}: {error}")))?;
        let (group, stderr, mut said) = (child.id(), child.stderr.take(), Vec::new());
        // Its end decides, not the pipe's: something that it leaves running may hold that open.
        let listen = async {
            if let Some(mut stderr) = stderr {
                let _ = (&mut stderr).take(QUOTED_BYTES).read_to_end(&mut said).await;
                let _ = tokio::io::copy(&mut stderr, &mut tokio::io::sink()).await;
            }
            std::future::pending().await
        };
        let ended = tokio::time::timeout(self.time_limit, async {
            tokio::select! { biased; never = listen => never, status = child.wait() => status }
        });
        match ended.await {
            Ok(Ok(status)) if status.success() => Ok(()),
            Ok(Ok(status)) => Err(Error::target_error(format!(
                "{program} failed ({status}): {}",
                printable(String::from_utf8_lossy(&said).trim())
            ))),
            Ok(Err(error)) => Err(Error::target_error(format!("cannot wait for {program}: {error}"))),
            Err(_) => {
                group.map(|group| killpg(Pid::from_raw(group as i32), Signal::SIGKILL));
                Err(Error::timeout(format!(
                    "{program} was ended after {} ms; if it needs longer, raise command_timeout_ms",
                    self.time_limit.as_millis()
                )))
            }
        }
    }
}

impl Target {
    /// Needs no link, since the target may be off.
    pub(super) async fn power(self: &Arc<Self>, caller: &Caller, action: PowerAction) -> Result<Done> {
        super::gate::check_role(caller)?;
        if self.setup.hooks.steps(action).is_none() {
            return Err(Error::unsupported(format!(
                "the config gives {} no command for power {}",
                self.setup.name,
                action.name()
            )));
        }
        let name = format!("power {}", action.name());
        self.admit_without_link(caller, Need::Action(&name)).await?;
        let turn = self
            .hook_turn
            .clone()
            .try_lock_owned()
            .map_err(|_| Error::wrong_state("a power command is still running; wait for it"))?;
        let (target, user) = (self.clone(), caller.user.clone());
        // On a task of its own, so that a client that leaves cannot cut a cycle short with the power off.
        let done = tokio::spawn(async move {
            let _turn = turn;
            target.run_hook(name, target.setup.hooks.steps(action).unwrap_or_default(), &user).await
        });
        done.await.map_err(|error| Error::internal(error.to_string()))?.map(|()| Done {})
    }

    /// Also waits for the old holder's power command.
    pub(super) async fn after_release(&self, holder: &str) {
        let _turn = self.hook_turn.lock().await;
        if let Some(command) = &self.setup.hooks.on_release {
            // The failure is published. Keeping the target from everyone would not mend it.
            let _ = self.run_hook("on_release".to_owned(), vec![command], holder).await;
        }
    }

    async fn run_hook(&self, name: String, steps: Vec<&Vec<String>>, user: &str) -> Result<()> {
        let run = async {
            for (index, command) in steps.into_iter().enumerate() {
                if index > 0 {
                    tokio::time::sleep(CYCLE_PAUSE).await;
                }
                self.setup.hooks.run(command, &self.setup.name, user).await?;
            }
            Ok(())
        };
        let outcome: Result<()> = run.await;
        let error = outcome.as_ref().err().map(ToString::to_string);
        error
            .iter()
            .for_each(|error| tracing::warn!(target = &*self.setup.name, name, error, "a command failed"));
        if name != "on_release" {
            // A serial link stays open while its target loses all that we knew of it.
            self.relink.store(true, std::sync::atomic::Ordering::Relaxed);
            self.work.notify_one();
        }
        self.state.lock().publish(Some(user), EventKind::Command { name, error });
        outcome
    }
}

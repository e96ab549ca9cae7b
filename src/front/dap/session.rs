//! One editor on one target: how that starts and ends.

use std::collections::BTreeMap;
use std::path::PathBuf;

use decimux_model::{
    AttachSymbols, Capability, CoreStatus, GetIdentity, GetTarget, Halt, ListStops, Resume, RunState, Stop,
    Subscribe,
};
use serde::Deserialize;
use serde_json::Value;
use tokio::task::JoinSet;

use super::breakpoints::Breakpoints;
use super::control::Control;
use super::execution::CoreRun;
use super::loading::Loads;
use super::sources::Sources;
use super::transport::Editor;
use super::variables::Handles;
use super::{Connect, mistake, parse};
use crate::client::{Client, Events, Remote, Result, variable};

const OUTDATED: &str = "The server is an older decimux, without source-level debugging. Until it is upgraded there is \
    one frame, and no variables or conditions. Breakpoints, steps, registers and memory work.";

/// The keys of a configuration that stand for the command line's connection options.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Server {
    pub url: Option<String>,
    pub user: Option<String>,
    pub token_file: Option<String>,
    pub ca: Option<String>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Configuration {
    pub target: Option<String>,
    pub core: Option<String>,
    pub program: Option<PathBuf>,
    pub symbols: Option<PathBuf>,
    pub args: Vec<String>,
    pub cwd: PathBuf,
    #[serde(alias = "sourceFileMap")]
    pub source_map: BTreeMap<String, String>,
    stop_on_entry: bool,
    /// Take no lock, and control nothing.
    pub watch: bool,
    pub no_debug: bool,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Leaving {
    terminate_debuggee: bool,
    suspend_debuggee: bool,
}

impl Leaving {
    pub const HALTED: Self = Self { terminate_debuggee: true, suspend_debuggee: false };
}

pub struct Session {
    pub configuration: Configuration,
    pub is_launch: bool,
    /// Fenced while we hold the lock.
    pub remote: Remote,
    /// Steps have their own connection, since the server holds back what follows a step on the same one.
    pub stepping_client: Client,
    /// The server has no stack, variables or line steps.
    pub is_outdated: bool,
    pub user: String,
    /// `None` once the server is gone for good.
    pub events: Option<Events>,
    /// As of the start, or of the link's return.
    pub cores: Vec<CoreStatus>,
    pub runs: Vec<CoreRun>,
    /// The core that the program is for.
    pub main: usize,
    /// The editor has sent its breakpoints, and may be told of stops.
    pub has_begun: bool,
    pub control: Control,
    /// The file with the symbols, until the server has it.
    pub unsent_symbols: Option<AttachSymbols>,
    pub loads: Loads,
    pub sources: Sources,
    pub breakpoints: Breakpoints,
    pub handles: Handles,
    pub steps: JoinSet<(usize, Result<Stop>)>,
}

impl Session {
    /// Connects. It changes nothing on the server.
    pub async fn open(
        editor: &mut Editor,
        connect: Connect<'_>,
        arguments: &Value,
        is_launch: bool,
        first_line: u32,
    ) -> Result<Self> {
        let configuration: Configuration = parse(arguments)?;
        let name = configuration.target.clone().or_else(|| variable("DECIMUX_TARGET"));
        let name =
            name.ok_or_else(|| mistake("the configuration needs a `target`; `decimux targets` lists them"))?;
        let (name, core) = name.split_once('/').map_or((&*name, None), |(name, core)| (name, Some(core)));

        let client = connect(&parse(arguments)?)?;
        let events = client
            .subscribe(Subscribe { targets: Some(vec![name.to_owned()]), ..Default::default() })
            .await?;
        let remote = client.target(name, None);
        let cores = remote.ask(GetTarget {}).await?.cores;
        let wanted = configuration.core.as_deref().or(core);
        let main =
            cores.iter().position(|core| wanted.is_none_or(|name| name == core.name)).ok_or_else(|| {
                let names: Vec<_> = cores.iter().map(|core| core.name.as_str()).collect();
                mistake(format!("{name} has no such core; it has {}", names.join(", ")))
            })?;
        let is_outdated = remote.ask(ListStops {}).await.is_err_and(|error| error.is_outdated());
        if is_outdated {
            editor.alert(OUTDATED);
        }
        Ok(Self {
            sources: Sources::new(&configuration, first_line),
            configuration,
            is_launch,
            control: Control::new(&remote),
            remote,
            stepping_client: client.separate(),
            is_outdated,
            user: client.call(GetIdentity {}).await?.value.user,
            events: Some(events),
            runs: cores.iter().map(|_| CoreRun::default()).collect(),
            cores,
            main,
            has_begun: false,
            unsent_symbols: None,
            loads: Loads::default(),
            breakpoints: Breakpoints::default(),
            handles: Handles::default(),
            steps: JoinSet::new(),
        })
    }

    pub fn core(&self, core: usize) -> Remote {
        self.remote.with_core(&self.cores[core].name)
    }

    pub fn can(&self, core: usize, capability: Capability) -> bool {
        self.cores[core].capabilities.contains(&capability)
    }

    /// Starts the program, now that its breakpoints are in place.
    pub async fn begin(&mut self, editor: &mut Editor) -> Result<()> {
        // A core that cannot be halted was started by its boot loader, and stops where its code says.
        let is_ours = self.control.is_held() && self.can(self.main, Capability::Halt);
        let core = self.core(self.main);
        let is_paused = std::mem::take(&mut self.loads.is_paused);
        let stays = is_paused || (self.configuration.stop_on_entry && !self.configuration.no_debug);
        let moved = match (is_ours, stays) {
            (true, true) => core.ask(Halt {}).await.map(drop),
            (true, false) if self.is_launch => core.ask(Resume::default()).await.map(drop),
            _ => Ok(()),
        };
        moved.unwrap_or_else(|error| editor.alert(error));
        self.runs[self.main].is_at_entry = is_ours && stays;
        self.runs[self.main].has_run |=
            self.cores[self.main].state == RunState::Running || (self.is_launch && !stays);
        self.has_begun = true;
        self.catch_up(editor, 0..self.cores.len()).await
    }

    /// Without `leaving`, as when the editor has died, no core is set going. Returns what went wrong.
    pub async fn close(mut self, leaving: Option<Leaving>) -> Vec<String> {
        let mut remarks = Vec::new();
        self.loads.abort();
        self.end_steps().await;
        self.remove_breakpoints().await;
        if self.control.is_held() {
            let outcome = match leaving {
                Some(leaving) if leaving.terminate_debuggee || leaving.suspend_debuggee => {
                    self.halt_main().await
                }
                Some(_) => self.resume_what_ran().await,
                None => Ok(()),
            };
            remarks.extend(outcome.err().map(|error| error.to_string()));
        }
        if let Err(error) = self.control.release().await {
            remarks.push(format!("The lock was not released, and will lapse by itself: {error}"));
        }
        remarks
    }

    async fn halt_main(&self) -> Result<()> {
        if self.can(self.main, Capability::Halt) {
            self.core(self.main).ask(Halt {}).await?;
        }
        Ok(())
    }

    async fn resume_what_ran(&self) -> Result<()> {
        for core in (0..self.cores.len())
            .filter(|&core| self.runs[core].has_run && self.can(core, Capability::Resume))
        {
            self.core(core).ask(Resume::default()).await?;
        }
        Ok(())
    }
}

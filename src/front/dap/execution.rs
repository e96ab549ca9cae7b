//! Cores as threads: setting them going, and telling the editor where they stop.

use decimux_model::{Capability, GetTarget, Halt, ListTargets, Resume, RunState, Stop, StopReason};
use serde::Deserialize;
use serde_json::{Value, json};

use super::mistake;
use super::session::Session;
use super::stepping::Stepping;
use super::transport::Editor;
use crate::client::Result;

#[derive(Default)]
pub struct CoreRun {
    /// The stop that the editor shows.
    pub shown: Option<Stop>,
    /// Events up to this one are older than what the editor has been told.
    pub told_seq: u64,
    pub step: Stepping,
    pub is_at_entry: bool,
    /// The user has ended the last step, which may have come to a stop by itself just then.
    pub is_paused: bool,
    /// It has run in this session and not ended, so it should run again afterwards.
    pub has_run: bool,
    /// The last reason that the editor was given for a stack that ends early.
    pub told_cut: Option<String>,
}

impl CoreRun {
    /// The core's events are passed over meanwhile, since the step's answer stands for them.
    pub fn is_stepping(&self) -> bool {
        matches!(self.step, Stepping::Asked(_))
    }
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Thread {
    pub thread_id: usize,
    pub granularity: Option<String>,
}

impl Session {
    pub fn threads(&self) -> Value {
        let threads = self.cores.iter().zip(1..).map(|(core, id)| json!({ "id": id, "name": core.name }));
        json!({ "threads": threads.collect::<Value>() })
    }

    pub fn core_of(&self, thread_id: usize) -> Result<usize> {
        let core = thread_id.checked_sub(1).filter(|&core| core < self.cores.len());
        core.ok_or_else(|| mistake(format!("there is no thread {thread_id}")))
    }

    pub async fn take_idle(&mut self, editor: &mut Editor, thread: &Thread) -> Result<usize> {
        let core = self.core_of(thread.thread_id)?;
        if self.runs[core].is_stepping() {
            return Err(mistake("a step is under way; pause it first"));
        }
        self.take_control(editor).await.map(|()| core)
    }

    pub async fn resume(&mut self, editor: &mut Editor, thread: Thread) -> Result<Value> {
        let core = self.take_idle(editor, &thread).await?;
        self.core(core).ask(Resume::default()).await?;
        self.moves(core);
        Ok(json!({ "allThreadsContinued": false }))
    }

    pub async fn pause(&mut self, editor: &mut Editor, thread: Thread) -> Result<Value> {
        let core = self.core_of(thread.thread_id)?;
        if let Stepping::Asked(step) = &self.runs[core].step {
            step.cancel();
        } else if self.loads.is_under_way() {
            self.loads.is_paused = true;
        } else {
            self.take_control(editor).await?;
            self.core(core).ask(Halt {}).await?;
            // The editor waits for a stop even if the core had one already.
            self.runs[core].shown = None;
            self.catch_up(editor, [core]).await?;
        }
        Ok(json!({}))
    }

    pub fn moves(&mut self, core: usize) {
        self.runs[core].shown = None;
        self.runs[core].has_run = true;
        self.handles.forget(core);
    }

    pub fn exception_info(&self, thread: Thread) -> Result<Value> {
        let core = self.core_of(thread.thread_id)?;
        let name = &self.cores[core].name;
        let stop = self.runs[core].shown.as_ref().filter(|stop| stop.reason == StopReason::Exception);
        let stop = stop.ok_or_else(|| mistake(format!("{name} has not stopped for an exception")))?;
        let access = stop.data_address.map(|address| format!("\nThe address was {address}."));
        let link = stop.kept.map(|id| format!("\nIt is kept at {}", self.remote.link_to_stop(id)));
        Ok(json!({
            "exceptionId": stop.detail.as_deref().unwrap_or("exception"),
            "description": format!("{name} {stop}{}{}", access.unwrap_or_default(), link.unwrap_or_default()),
            "breakMode": "always",
            "details": { "message": stop.detail },
        }))
    }

    /// Tells the editor how these cores stand now, in place of the events that led there.
    pub async fn catch_up(
        &mut self,
        editor: &mut Editor,
        cores: impl IntoIterator<Item = usize>,
    ) -> Result<()> {
        let mut cores: Vec<_> = cores.into_iter().filter(|&core| !self.runs[core].is_stepping()).collect();
        if cores.is_empty() || !self.has_begun {
            return Ok(());
        }
        // In this order an event may be told twice, but none is missed.
        let seq = self.newest_seq().await?;
        let status = self.remote.ask(GetTarget {}).await?;
        cores.sort_by_key(|&core| core != self.main);
        for core in cores {
            self.runs[core].told_seq = seq;
            match status
                .cores
                .get(core)
                .filter(|now| now.state == RunState::Stopped)
                .and_then(|now| now.stop.clone())
            {
                Some(stop) => self.tell_stop(editor, core, stop, None).await,
                None => self.tell_running(editor, core),
            }
        }
        Ok(())
    }

    pub async fn newest_seq(&self) -> Result<u64> {
        Ok(self.remote.client.call(ListTargets {}).await?.value.seq)
    }

    /// Keeps the core's moves so far from the editor.
    pub async fn overlook_events(&mut self, core: usize) -> Result<()> {
        self.runs[core].told_seq = self.newest_seq().await?;
        Ok(())
    }

    pub fn tell_running(&mut self, editor: &mut Editor, core: usize) {
        if self.runs[core].shown.is_some() {
            editor.event("continued", json!({ "threadId": core + 1, "allThreadsContinued": false }));
            self.moves(core);
        }
    }

    pub async fn tell_stop(
        &mut self,
        editor: &mut Editor,
        core: usize,
        stop: Stop,
        by_another: Option<String>,
    ) {
        // A core that only follows another would take the editor's focus at each of that one's stops.
        if self.runs[core].shown.as_ref() == Some(&stop)
            || (core != self.main && !self.can(core, Capability::Resume))
        {
            return;
        }
        self.runs[core].step = Stepping::No;
        let had_run = self.runs[core].has_run;
        self.handles.forget(core);
        self.runs[core].shown = Some(stop.clone());
        self.runs[core].has_run &= stop.reason != StopReason::Exit;
        if stop.reason == StopReason::Exit && core == self.main && had_run {
            editor.event("exited", json!({ "exitCode": stop.exit_code.unwrap_or(-1) }));
            return editor.event("terminated", json!({}));
        }
        let (hit, kind) = self.breakpoints.hit(&stop.breakpoints);
        // Editors show the text only of an exception, and this one may say that a condition is broken.
        if let Some(detail) =
            stop.detail.as_ref().filter(|_| self.breakpoints.has_condition(&stop.breakpoints))
        {
            editor.alert(detail);
        }
        let is_paused = std::mem::take(&mut self.runs[core].is_paused);
        let reason = match stop.reason {
            _ if std::mem::take(&mut self.runs[core].is_at_entry) => "entry",
            StopReason::Breakpoint => kind,
            StopReason::Watchpoint => "data breakpoint",
            StopReason::Step if is_paused => "pause",
            StopReason::Step => "step",
            StopReason::Exception => "exception",
            StopReason::Halt | StopReason::Exit | StopReason::Unknown => "pause",
        };
        let is_aside =
            core != self.main && self.runs[self.main].shown.is_some() && stop.reason != StopReason::Step;
        editor.event(
            "stopped",
            json!({
                "reason": reason,
                "threadId": core + 1,
                "description": by_another.map(|user| format!("Paused by {user}")),
                "text": stop.detail,
                "hitBreakpointIds": hit,
                "preserveFocusHint": is_aside,
                "allThreadsStopped": false,
            }),
        );
        if core == self.main {
            self.place_waiting(editor).await;
        }
    }
}

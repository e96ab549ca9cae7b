//! Keeping the editor abreast of what happens on the server, whoever causes it.

use decimux_model::{Event, EventKind, GetTarget, LinkState, LockAction, Stop};
use serde_json::json;

use super::session::Session;
use super::transport::Editor;
use crate::client::{Error, Result};

pub enum News {
    Event(Box<Event>),
    Stepped(usize, Result<Stop>),
    Loaded(Result<()>),
    LockLost(Error),
    ServerLost(Error),
}

impl Session {
    /// Cancel-safe.
    pub async fn next_news(&mut self) -> News {
        let Some(events) = &mut self.events else { return News::Loaded(self.loads.outcome().await) };
        loop {
            tokio::select! {
                received = events.next() => match received.map(|received| received.event) {
                    Ok(Some(event)) => return News::Event(Box::new(event)),
                    Ok(None) => {}
                    Err(error) => return News::ServerLost(error),
                },
                Some(Ok((core, outcome))) = self.steps.join_next() => return News::Stepped(core, outcome),
                outcome = self.loads.outcome() => return News::Loaded(outcome),
                error = self.control.lost() => return News::LockLost(error),
            }
        }
    }

    pub async fn take_news(&mut self, editor: &mut Editor, news: News) -> Result<()> {
        match news {
            News::Event(event) => return self.take_event(editor, *event).await,
            News::Stepped(core, outcome) => return self.take_step(editor, core, outcome).await,
            // The adapter has the request that this answers.
            News::Loaded(outcome) => return outcome,
            News::LockLost(error) => self.lose_control(editor, error),
            News::ServerLost(error) => {
                self.events = None;
                editor.alert(error);
                editor.event("terminated", json!({}));
            }
        }
        Ok(())
    }

    async fn take_event(&mut self, editor: &mut Editor, Event { seq, user, kind, .. }: Event) -> Result<()> {
        let by_another = user.clone().filter(|user| *user != self.user);
        let index = |name: &str| self.cores.iter().position(|core| core.name == name);
        let followed = |name: &str| {
            let core = index(name)?;
            let run = &self.runs[core];
            (self.has_begun && !run.is_stepping() && seq > run.told_seq).then_some(core)
        };
        let is_about_a_load_of_ours = self.loads.is_under_way() || seq <= self.loads.known_seq;
        match kind {
            EventKind::Console { text, .. } => {
                editor.event("output", json!({ "category": "stdout", "output": text }))
            }
            EventKind::Log { breakpoint, text, .. } => self.breakpoints.log(editor, breakpoint, &text),
            EventKind::Stopped { core, stop } => {
                if let Some(core) = followed(&core) {
                    self.tell_stop(editor, core, stop, by_another).await;
                }
            }
            EventKind::Resumed { core } => {
                if let Some(core) = followed(&core) {
                    self.tell_running(editor, core);
                }
            }
            EventKind::State { core, .. } => return self.catch_up(editor, followed(&core)).await,
            EventKind::Gap { .. } if !self.loads.is_under_way() => {
                return self.follow_program(editor, (0..self.cores.len()).collect(), true).await;
            }
            EventKind::Reset => editor.say(format!("{} was reset.", self.remote.target)),
            EventKind::Link { state: LinkState::Up, error: None } => {
                editor.say("The link to the target is up.");
                let cores = self.remote.ask(GetTarget {}).await?.cores;
                self.cores.iter_mut().zip(cores).for_each(|(ours, now)| *ours = now);
                self.place_waiting(editor).await;
            }
            EventKind::Link { error: Some(error), .. } => {
                editor.alert(format!("The link to the target: {error}"))
            }
            EventKind::Lock { action: LockAction::Acquired, lock, .. } => {
                self.lock_changed(editor, lock.as_ref(), false)
            }
            EventKind::Lock {
                action: LockAction::Released | LockAction::Expired | LockAction::Broken,
                lock,
                ..
            } => {
                self.lock_changed(editor, lock.as_ref(), true);
            }
            EventKind::Breakpoints { .. } if !self.loads.is_under_way() => {
                return self.check_breakpoints(editor).await;
            }
            EventKind::Loading { core, name, done, total, error } if seq > self.loads.known_seq => {
                if let Some(core) = index(&core).filter(|_| !is_about_a_load_of_ours && done < total) {
                    self.cores[core].program = None;
                }
                let title = format!("{} is loading {name}", user.as_deref().unwrap_or("Someone"));
                self.loads.advance(editor, title, done, total, error.is_some());
            }
            EventKind::Program { core, program } => {
                let Some(core) = index(&core) else { return Ok(()) };
                let is_new = self.cores[core].program.replace(program.clone()).as_ref() != Some(&program);
                if is_about_a_load_of_ours {
                    return Ok(());
                }
                if let Some(user) = by_another.filter(|_| is_new && core == self.main) {
                    editor.say(format!("{user} has changed the program: it is {}.", program.name));
                }
                return self.follow_program(editor, vec![core], is_new).await;
            }
            EventKind::MemoryWritten { core, .. } | EventKind::RegistersWritten { core, .. }
                if !is_about_a_load_of_ours
                    && index(&core).is_some_and(|core| self.runs[core].shown.is_some()) =>
            {
                // Our own user's write may have come from elsewhere too. A new stack would lose the selected frame.
                let areas = if by_another.is_some() { &["stacks", "variables"][..] } else { &["variables"] };
                editor.event("invalidated", json!({ "areas": areas }));
            }
            _ => {}
        }
        Ok(())
    }

    /// These cores may have another program, so nothing that the editor shows of them can be trusted. Unless it
    /// `is_new`, someone may only have supplied a source, and an editor that cannot refresh keeps its frames.
    async fn follow_program(&mut self, editor: &mut Editor, cores: Vec<usize>, is_new: bool) -> Result<()> {
        self.sources.forget_program();
        self.check_breakpoints(editor).await?;
        self.follow_places(editor, false).await;
        for &core in cores.iter().filter(|&&core| self.runs[core].shown.is_some()) {
            if is_new {
                self.handles.forget(core)
            } else {
                self.handles.forget_parts(core)
            }
            editor.event("invalidated", json!({ "areas": ["stacks", "variables"], "threadId": core + 1 }));
        }
        self.catch_up(editor, cores).await
    }
}

//! Sending the program or its symbols. That runs in the background, so that it can be shown and given up.

use std::path::Path;

use bytes::Bytes;
use decimux_model::{AttachSymbols, Capability, Data, LoadProgram};
use serde_json::{Value, json};
use tokio_util::task::AbortOnDropHandle;

use super::session::{Configuration, Session};
use super::transport::{CANCELLED, Editor};
use super::{mistake, parse};
use crate::client::Result;

/// The ids under which the editor shows the progress of our load, and of anyone else's.
pub const OWN_LOAD: &str = "load";
const OTHER_LOAD: &str = "other load";

#[derive(Default)]
pub struct Loads {
    /// Dropping it closes its connection, which ends the load on the server.
    job: Option<AbortOnDropHandle<Result<()>>>,
    /// The id of the progress that the editor shows.
    shown: Option<&'static str>,
    /// The user has paused during the load, so the program stays at its entry.
    pub is_paused: bool,
    /// What events up to this one say about the program is known already.
    pub known_seq: u64,
}

impl Loads {
    pub fn is_under_way(&self) -> bool {
        self.job.is_some()
    }

    pub fn abort(&mut self) {
        self.job = None;
    }

    /// Cancel-safe. Once it has returned, the load must be ended.
    pub async fn outcome(&mut self) -> Result<()> {
        match &mut self.job {
            Some(job) => job.await.unwrap_or_else(|_| Err(mistake(CANCELLED))),
            None => std::future::pending().await,
        }
    }

    fn start_progress(&mut self, editor: &mut Editor, title: String, request: Option<i64>) {
        self.end_progress(editor);
        if editor.shows_progress {
            let id = *self.shown.insert(if request.is_some() { OWN_LOAD } else { OTHER_LOAD });
            let body = json!({ "progressId": id, "title": title, "requestId": request, "cancellable": request.is_some() });
            editor.event("progressStart", body);
        }
    }

    fn end_progress(&mut self, editor: &mut Editor) {
        if let Some(id) = self.shown.take() {
            editor.event("progressEnd", json!({ "progressId": id }));
        }
    }

    /// Shows how far a load has come, whoever makes it.
    pub fn advance(&mut self, editor: &mut Editor, title: String, done: u64, total: u64, has_failed: bool) {
        if !self.is_under_way() && (has_failed || done >= total) {
            return self.end_progress(editor);
        }
        if self.shown.is_none() && !self.is_under_way() {
            self.start_progress(editor, title, None);
        }
        if let Some(id) = self.shown {
            let message = format!("{} of {} KiB", done.div_ceil(1024), total.div_ceil(1024));
            let percentage = done.saturating_mul(100) / total.max(1);
            editor.event(
                "progressUpdate",
                json!({ "progressId": id, "message": message, "percentage": percentage }),
            );
        }
    }
}

async fn read_file(path: &Path) -> Result<(Data, Option<String>)> {
    let data = tokio::fs::read(path)
        .await
        .map_err(|error| mistake(format!("cannot read {}: {error}", path.display())))?;
    Ok((Data(Bytes::from(data)), path.file_name().map(|name| name.to_string_lossy().into_owned())))
}

impl Session {
    async fn read_program(&self) -> Result<LoadProgram> {
        let Configuration { program, args, cwd, .. } = &self.configuration;
        let path =
            program.as_ref().ok_or_else(|| mistake("a launch needs a `program`; without one, attach"))?;
        if let Some(reason) = self.cores[self.main].unsupported.get(&Capability::Load) {
            let target = &self.remote.target;
            return Err(mistake(format!("{target} cannot load programs: {reason}. Attach instead")));
        }
        let (data, name) = read_file(&cwd.join(path)).await?;
        Ok(LoadProgram { data, name, arg: args.clone(), ..Default::default() })
    }

    /// A program that is loaded brings its own symbols, and one that is no ELF file has none.
    async fn read_symbols(&self) -> Result<Option<AttachSymbols>> {
        let Configuration { program, symbols, cwd, .. } = &self.configuration;
        let Some(path) = symbols.as_ref().or(program.as_ref().filter(|_| !self.is_launch)) else {
            return Ok(None);
        };
        let (data, name) = read_file(&cwd.join(path)).await?;
        let has_symbols = symbols.is_some() || data.0.starts_with(b"\x7fELF");
        Ok(has_symbols.then_some(AttachSymbols { data, name, address: None }))
    }

    /// Takes the lock, and starts to send what the configuration names. A failure leaves no new lock.
    pub async fn start_load(&mut self, editor: &mut Editor, request: i64) -> Result<()> {
        let program = if self.is_launch { Some(self.read_program().await?) } else { None };
        self.unsent_symbols = self.read_symbols().await?;
        match self.take_lock().await {
            Err(error) if self.is_launch => return Err(error),
            Err(error) if !self.configuration.watch => editor.alert(format!("Watching only: {error}")),
            _ => {}
        }
        self.end_steps().await;
        let symbols = self.unsent_symbols.take_if(|_| self.control.is_held());
        let names = [program.as_ref().map(|each| &each.name), symbols.as_ref().map(|each| &each.name)];
        if let Some(name) = names.into_iter().flatten().flatten().next() {
            self.loads.start_progress(editor, format!("Loading {name}"), Some(request));
        }
        let core = self.core(self.main);
        self.loads.job = Some(AbortOnDropHandle::new(tokio::spawn(async move {
            if let Some(program) = program {
                core.load_program(program).await?;
            }
            if let Some(symbols) = symbols {
                core.attach_symbols(symbols).await?;
            }
            Ok(())
        })));
        Ok(())
    }

    /// Gives the load up, if it has not ended.
    pub fn end_load(&mut self, editor: &mut Editor) {
        self.loads.abort();
        self.loads.end_progress(editor);
    }

    /// Takes the server's program as it is now, so that the events of our own load are no news.
    pub async fn adopt_program(&mut self) -> Result<()> {
        self.loads.known_seq = self.newest_seq().await?;
        self.sources.forget_program();
        Ok(())
    }

    /// Sends the symbols that a watcher could not.
    pub async fn send_symbols(&mut self) -> Result<()> {
        if let Some(symbols) = self.unsent_symbols.take() {
            self.core(self.main).attach_symbols(symbols).await?;
            self.sources.forget_program();
        }
        Ok(())
    }

    /// Reads the files anew and sends them, under the same lock. `arguments` is the newest configuration, or null.
    pub async fn restart(&mut self, editor: &mut Editor, arguments: &Value, request: i64) -> Result<()> {
        if !arguments.is_null() {
            let new: Configuration = parse(arguments)?;
            let old = &self.configuration;
            if (&new.target, &new.core, new.watch) != (&old.target, &old.core, old.watch) {
                return Err(mistake(
                    "a restart cannot change `target`, `core` or `watch`; stop, and start again",
                ));
            }
            self.sources = self.sources.reconfigured(&new);
            self.configuration = new;
        }
        self.start_load(editor, request).await?;
        self.has_begun = false;
        let has_run = self.runs[self.main].has_run;
        self.tell_running(editor, self.main);
        self.runs[self.main].has_run = has_run && !self.is_launch;
        Ok(())
    }

    /// The rest of a restart, once its load has ended.
    pub async fn begin_again(&mut self, editor: &mut Editor, loaded: Result<()>) -> Result<()> {
        self.has_begun = true;
        if let Err(error) = loaded {
            return self.catch_up(editor, 0..self.cores.len()).await.and(Err(error));
        }
        self.adopt_program().await?;
        self.check_breakpoints(editor).await?;
        self.follow_places(editor, self.is_launch).await;
        self.begin(editor).await
    }
}

//! The editor's breakpoints on the server. One that cannot be set yet waits, and is tried again when things change.

use std::collections::BTreeSet;

use decimux_model::{
    AddBreakpoint, Address, Breakpoint, Capability, Count, ErrorCode, Halt, ListBreakpoints, Location,
    RemoveBreakpoint, Resume, StopReason,
};
use serde_json::{Value, json};

use super::session::Session;
use super::stepping::Stepping;
use super::transport::Editor;
use super::wishes::{Site, Wish};
use crate::client::Result;

/// A breakpoint that the server has.
#[derive(Clone)]
struct Placed {
    core: usize,
    /// The server's.
    id: u64,
    /// What the server was asked for.
    place: Location,
    address: Address,
    /// As the editor counts.
    line: Option<u32>,
    /// The protocol's `Source`, where the editor has not named a file itself.
    source: Option<Value>,
    /// Why it cannot fire at present.
    obstacle: Option<String>,
}

struct Entry {
    id: u32,
    wish: Wish,
    /// Or why it is not.
    placed: Result<Placed, String>,
}

impl Entry {
    fn source(&self) -> Option<Value> {
        match &self.wish.site {
            Site::Line { path, .. } => path.is_file().then(|| json!({ "path": path.to_string_lossy() })),
            _ => self.placed.as_ref().ok()?.source.clone(),
        }
    }

    fn show(&self) -> Value {
        let placed = self.placed.as_ref().ok().filter(|placed| placed.obstacle.is_none());
        let is_code = !matches!(self.wish.site, Site::Data { .. });
        json!({
            "id": self.id,
            "verified": placed.is_some(),
            "message": self.placed.as_ref().map_or_else(Some, |placed| placed.obstacle.as_ref()),
            "line": placed.and_then(|placed| placed.line),
            "instructionReference": placed.filter(|_| is_code).map(|placed| placed.address),
            "source": self.source(),
        })
    }

    fn change(&mut self, editor: &mut Editor, placed: Result<Placed, String>) {
        let before = self.show();
        self.placed = placed;
        if self.show() != before {
            editor.event("breakpoint", json!({ "reason": "changed", "breakpoint": self.show() }));
        }
    }
}

#[derive(Default)]
pub struct Breakpoints {
    entries: Vec<Entry>,
    last_id: u32,
}

impl Breakpoints {
    fn with_ids<'a>(&'a self, ids: &'a [u64]) -> impl Iterator<Item = &'a Entry> {
        self.entries.iter().filter(|entry| entry.placed.as_ref().is_ok_and(|at| ids.contains(&at.id)))
    }

    /// The editor's ids for those of the server, and the protocol's reason for a stop at them.
    pub fn hit(&self, ids: &[u64]) -> (Vec<u32>, &'static str) {
        let reasons = self.with_ids(ids).map(|entry| match entry.wish.site {
            Site::Function(_) => "function breakpoint",
            Site::Instruction { .. } => "instruction breakpoint",
            _ => "breakpoint",
        });
        let reason = reasons.reduce(|one, other| if one == other { one } else { "breakpoint" });
        (self.with_ids(ids).map(|entry| entry.id).collect(), reason.unwrap_or("breakpoint"))
    }

    pub fn has_condition(&self, ids: &[u64]) -> bool {
        self.with_ids(ids).any(|entry| entry.wish.options.condition.is_some())
    }

    /// Shows a logpoint's text, with its place if it is ours.
    pub fn log(&self, editor: &mut Editor, id: u64, text: &str) {
        let ids = [id];
        let entry = self.with_ids(&ids).next();
        editor.event(
            "output",
            json!({
                "category": "console",
                "output": format!("{text}\n"),
                "source": entry.and_then(Entry::source),
                "line": entry.and_then(|entry| entry.placed.as_ref().ok()?.line),
            }),
        );
    }
}

fn obstacle(point: &Breakpoint) -> Option<String> {
    let off = if point.once && point.hits > 0 {
        "it has had its one hit"
    } else {
        "it is switched off on the server"
    };
    point.lost.clone().or_else(|| point.disabled.then(|| off.to_owned()))
}

impl Session {
    /// Those that stay are not touched, so they keep their counts and a running core cannot slip past them.
    pub async fn replace(
        &mut self,
        editor: &mut Editor,
        among: impl Fn(&Site) -> bool,
        wishes: Vec<Wish>,
    ) -> Result<Value> {
        let mut old: Vec<_> =
            self.breakpoints.entries.extract_if(.., |entry| among(&entry.wish.site)).collect();
        let mut take = |wish: &Wish| Some(old.remove(old.iter().position(|entry| entry.wish == *wish)?));
        let kept: Vec<_> = wishes.iter().map(&mut take).collect();
        for placed in old.into_iter().filter_map(|entry| entry.placed.ok()) {
            self.remove(&placed).await.unwrap_or_else(|error| editor.alert(error));
        }
        let allowed = if wishes.is_empty() { Ok(()) } else { self.take_control(editor).await };
        let mut shown = Vec::new();
        for (wish, kept) in wishes.into_iter().zip(kept) {
            self.breakpoints.last_id += 1;
            let id = kept.as_ref().map_or(self.breakpoints.last_id, |entry| entry.id);
            let placed = match (kept.and_then(|entry| entry.placed.ok()), &allowed) {
                (Some(placed), _) => Ok(placed),
                (None, Ok(())) => self.place(&wish).await,
                (None, Err(refusal)) => Err(refusal.clone()),
            };
            let entry = Entry { id, wish, placed: placed.map_err(|error| error.to_string()) };
            shown.push(entry.show());
            self.breakpoints.entries.push(entry);
        }
        Ok(json!({ "breakpoints": shown }))
    }

    async fn place(&mut self, wish: &Wish) -> Result<Placed> {
        let (core, request) = self.request_for(wish).await?;
        let place = request.address.clone();
        let point = self.add(core, request).await?;
        Ok(self.describe(&wish.site, core, place, &point).await)
    }

    async fn describe(&mut self, site: &Site, core: usize, place: Location, point: &Breakpoint) -> Placed {
        let mut line = point.source.as_ref().map(|source| self.sources.editor_line(source.line));
        let mut source = None;
        match (site, &point.source) {
            // Its first instruction may be that of a call which is inlined from another file.
            (Site::Line { line: asked, .. }, at) => {
                let is_in_file =
                    at.as_ref().is_some_and(|at| place.to_string().starts_with(&format!("{}:", at.file)));
                line = line.filter(|_| is_in_file).or(Some(*asked));
            }
            (Site::Function(_), Some(at)) => source = Some(self.describe_source(core, &at.file).await),
            _ => line = None,
        }
        Placed { core, id: point.id, place, address: point.address, line, source, obstacle: obstacle(point) }
    }

    /// A monitor that takes breakpoints only while it is stopped is stopped for a moment.
    async fn add(&mut self, core: usize, request: AddBreakpoint) -> Result<Breakpoint> {
        let remote = self.core(core);
        let may_halt = self.can(core, Capability::Halt) && matches!(self.runs[core].step, Stepping::No);
        match remote.ask(request.clone()).await {
            Err(error) if error.code() == Some(ErrorCode::WrongState) && may_halt => {}
            other => return other,
        }
        let stop = remote.ask(Halt {}).await?;
        let added = remote.ask(request).await;
        if stop.reason == StopReason::Halt {
            self.overlook_events(core).await?;
            remote.ask(Resume::default()).await?;
        }
        added
    }

    async fn remove(&self, placed: &Placed) -> Result<()> {
        match self.core(placed.core).ask(RemoveBreakpoint { id: Count(placed.id as u32) }).await {
            Err(error) if error.code() != Some(ErrorCode::NotFound) => Err(error),
            _ => Ok(()),
        }
    }

    /// Tries again those that the server does not have.
    pub async fn place_waiting(&mut self, editor: &mut Editor) {
        for index in 0..self.breakpoints.entries.len() {
            if self.breakpoints.entries[index].placed.is_err() {
                self.place_anew(editor, index).await;
            }
        }
    }

    /// After a change of program. The server moves its places itself, but a file may now be recorded under
    /// another path, or only its namesake may be left. With `reset_hits`, hit counts start again.
    pub async fn follow_places(&mut self, editor: &mut Editor, reset_hits: bool) {
        for index in 0..self.breakpoints.entries.len() {
            let Entry { wish, placed, .. } = &self.breakpoints.entries[index];
            let wish = wish.clone();
            let old_place = placed.as_ref().ok().map(|placed| placed.place.clone());
            let stays =
                self.request_for(&wish).await.is_ok_and(|(_, request)| Some(request.address) == old_place);
            if !stays || (reset_hits && wish.options.hit_condition.is_some()) {
                self.place_anew(editor, index).await;
            }
        }
    }

    async fn place_anew(&mut self, editor: &mut Editor, index: usize) {
        if !self.control.is_held() || self.loads.is_under_way() {
            return;
        }
        let entry = &self.breakpoints.entries[index];
        if let Ok(old) = &entry.placed
            && let Err(error) = self.remove(old).await
        {
            return editor.alert(error);
        }
        let placed = self.place(&entry.wish.clone()).await;
        self.breakpoints.entries[index].change(editor, placed.map_err(|error| error.to_string()));
    }

    /// Finds those that a load has moved or lost, and those that were switched off or removed elsewhere.
    pub async fn check_breakpoints(&mut self, editor: &mut Editor) -> Result<()> {
        let placed = self.breakpoints.entries.iter().filter_map(|entry| entry.placed.as_ref().ok());
        for core in placed.map(|placed| placed.core).collect::<BTreeSet<_>>() {
            // A fence would refuse even this once its lock has ended.
            let table = self.core(core).with_fence(None).ask(ListBreakpoints {}).await?.breakpoints;
            for index in 0..self.breakpoints.entries.len() {
                let Entry { wish, placed, .. } = &self.breakpoints.entries[index];
                let Some(old) = placed.clone().ok().filter(|old| old.core == core) else { continue };
                let now = match table.iter().find(|point| point.id == old.id) {
                    Some(point) => Ok(self.describe(&wish.site.clone(), core, old.place, point).await),
                    None => Err("it was removed on the server".to_owned()),
                };
                self.breakpoints.entries[index].change(editor, now);
            }
        }
        Ok(())
    }

    /// A lock that is not the session's own would keep them.
    pub async fn remove_breakpoints(&mut self) {
        for placed in
            std::mem::take(&mut self.breakpoints.entries).into_iter().filter_map(|entry| entry.placed.ok())
        {
            let _ = self.remove(&placed).await;
        }
    }
}

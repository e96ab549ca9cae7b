//! What of a target's state is kept in the store, and taking it up again.
//!
//! The keys and these records are a stored format: a field may be added with a default, and no more.

use std::sync::Arc;

use bytes::Bytes;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::Target;
use super::breakpoints::{Owner, Passes};
use super::commands::KnownProgram;
use super::lock::Now;
use super::plants::{Plant, Planter};
use super::state::State;
use crate::driver::{CoreId, Point};
use crate::model::{BreakpointKind, EventKind, Result};

const LOCK: &str = "lock";
const BREAKPOINTS: &str = "breakpoints";
const PLANTS: &str = "plants";

#[derive(Serialize, Deserialize)]
pub struct SavedLock {
    pub id: Arc<str>,
    pub user: Arc<str>,
    pub note: String,
    pub shared_with: Vec<Arc<str>>,
    /// Milliseconds since 1970.
    pub since: u64,
    pub expires_at: u64,
    pub ttl_ms: u64,
}

#[derive(Serialize, Deserialize)]
struct SavedBreakpoint {
    id: u64,
    user: Arc<str>,
    core: String,
    address: u32,
    kind: BreakpointKind,
    length: u32,
    count: u32,
}

#[derive(Serialize, Deserialize)]
struct SavedPlant {
    core: String,
    address: u32,
    word: [u8; 4],
    original: [u8; 4],
}

#[derive(Serialize, Deserialize)]
struct SavedProgram {
    name: String,
    raw_address: Option<u32>,
}

fn json(value: &impl Serialize) -> Option<Bytes> {
    serde_json::to_vec(value).ok().map(Bytes::from)
}

impl State {
    /// Skips what the store already has, since most changes are to what is not kept.
    fn save(&mut self, key: &'static str, value: Option<Bytes>) {
        if !self.is_closed && self.saved.insert(key, value.clone()).flatten() != value {
            self.store.put(&self.name, key, value);
        }
    }

    /// A debugger's own lock is not kept: its connection will be gone.
    pub fn save_lock(&mut self) {
        self.save(LOCK, self.lock.saved().as_ref().and_then(json));
    }

    pub fn save_breakpoints(&mut self) {
        let entries = (0..self.cores.len())
            .flat_map(|core| self.breakpoints.of(core))
            .filter(|entry| entry.owner.session.is_none());
        let list: Vec<_> = entries
            .map(|entry| SavedBreakpoint {
                id: entry.id,
                user: entry.owner.user.clone(),
                core: self.core_name(entry.core),
                address: entry.address,
                kind: entry.kind,
                length: entry.length,
                count: entry.passes.count(),
            })
            .collect();
        self.save(BREAKPOINTS, json(&list).filter(|_| !list.is_empty()));
    }

    /// So that the next run can take out the words that a crash leaves.
    pub fn save_plants(&mut self) {
        let record = |plant: &Plant| SavedPlant {
            core: self.core_name(plant.core),
            address: plant.address,
            word: plant.word,
            original: plant.original,
        };
        let list: Vec<_> = self.plants.0.iter().map(record).collect();
        self.save(PLANTS, json(&list).filter(|_| !list.is_empty()));
    }

    pub fn save_program(&self, core: CoreId, name: &str, raw_address: Option<u32>, file: Bytes) {
        let core = self.core_name(core);
        self.store.put(
            &self.name,
            format!("program/{core}"),
            json(&SavedProgram { name: name.to_owned(), raw_address }),
        );
        self.store.put(&self.name, format!("executable/{core}"), Some(file));
    }

    pub fn save_source(&self, core: CoreId, file: &str, text: Option<&str>) {
        let key = format!("source/{}/{file}", self.core_name(core));
        self.store.put(&self.name, key, text.map(|text| Bytes::copy_from_slice(text.as_bytes())));
    }
}

impl Target {
    /// Whatever no longer fits the config, such as a core that is gone, is left out.
    pub(super) async fn restore(&self) -> Result<()> {
        let store = self.state.lock().store.clone();
        let saved = store.state_of(self.setup.name.clone()).await?;
        fn read<T: DeserializeOwned>(value: Option<&Bytes>) -> Option<T> {
            serde_json::from_slice(value?)
                .inspect_err(|error| tracing::warn!(%error, "a stored record is damaged"))
                .ok()
        }

        for (core, spec) in self.cores().iter().enumerate() {
            let Some(SavedProgram { name, raw_address }) = read(saved.get(&format!("program/{}", spec.name)))
            else {
                continue;
            };
            let file = saved.get(&format!("executable/{}", spec.name)).cloned().unwrap_or_default();
            let Ok((_, mut program)) =
                KnownProgram::parse(spec.arch.clone(), file, Some(name), raw_address).await
            else {
                continue;
            };
            let prefix = format!("source/{}/", spec.name);
            let source = |(key, text): (&String, &Bytes)| {
                Some((key.strip_prefix(&prefix)?.to_owned(), String::from_utf8_lossy(text).into()))
            };
            program.sources.extend(saved.iter().filter_map(source));
            let mut state = self.state.lock();
            state
                .sharing_cores(core)
                .into_iter()
                .for_each(|core| state.cores[core].program = Some(program.clone()));
        }

        let (console, had_more) = store.console_of(self.setup.name.clone()).await?;
        let state = &mut *self.state.lock();
        state.saved =
            [LOCK, BREAKPOINTS, PLANTS].into_iter().map(|key| (key, saved.get(key).cloned())).collect();
        if let Some(lock) = read(saved.get(LOCK)) {
            state.lock.restore(lock, Now::read());
        }
        for SavedBreakpoint { id, user, core, address, kind, length, count } in
            read::<Vec<_>>(saved.get(BREAKPOINTS)).unwrap_or_default()
        {
            let Ok(core) = state.core_named(Some(&core)) else { continue };
            let point = Point { address, kind, length, passes: None };
            state.breakpoints.add_as(id, Owner { user, session: None }, core, point, Passes::Every(count));
        }
        for SavedPlant { core, address, word, original } in
            read::<Vec<_>>(saved.get(PLANTS)).unwrap_or_default()
        {
            let Ok(core) = state.core_named(Some(&core)) else { continue };
            state.plants.record(Plant { core, address, word, original, planter: Planter::Orphan });
        }
        state
            .console
            .resume(console.first().filter(|_| had_more).map(|event| event.seq - 1), state.newest_seq());
        for event in console {
            if let EventKind::Console { channel, text, data } = event.kind {
                state.console.keep(event.seq, channel.into(), data.0, text);
            }
        }
        Ok(())
    }
}

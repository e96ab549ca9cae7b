//! The records that a target keeps in the store, and taking them up again.
//!
//! The keys and these records are a stored format: a field may be added with a default, and no more.

use std::collections::BTreeMap;
use std::sync::Arc;

use bytes::Bytes;
use decimux_arch::Arch;
use decimux_debug::program::{parse, parse_symbols};
use decimux_model::{BreakpointKind, EventKind, Result};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::{CoreInfo, KnownProgram, Target, Text};
use crate::control::breakpoints::{BreakpointTable, Entry, NewEntry, Passes, Rules};
use crate::control::handover::Owner;
use crate::control::lock::Now;
use crate::control::plants::{Plant, Plants};
use crate::driver::{AddressTest, Point};
use crate::hooks;

pub const LOCK: &str = "lock";
pub const BREAKPOINTS: &str = "breakpoints";
pub const PLANTS: &str = "plants";
pub const SETTINGS: &str = "settings";
pub const DRIVER: &str = "driver";
/// No breakpoint has had a greater id.
pub const LAST_ID: &str = "last_breakpoint_id";
/// The same for kept stops, whose links must never lead to another.
pub const LAST_STOP: &str = "last_stop_id";
/// The start of a kept stop's key, which ends in its id.
pub const STOPS: &str = "stop/";

/// The user after whom a hand-over is owed, or would be if the server ended now.
pub const HANDOVER: &str = "handover";
/// The host command that is running.
pub const COMMAND: &str = "command";
pub const MAINTENANCE: &str = "maintenance";
pub const HAS_WORKED: &str = "has_worked";

/// One target's records, by key.
pub type Records = BTreeMap<String, Bytes>;
/// A record to set or remove.
pub type Change = (String, Option<Bytes>);

/// A breakpoint that was set through the API, and so outlives the server.
#[derive(Clone, Serialize, Deserialize)]
pub struct SavedBreakpoint {
    id: u64,
    pub user: Arc<str>,
    core: String,
    address: u64,
    kind: BreakpointKind,
    length: u32,
    count: u32,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    is_hardware: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    test: Option<AddressTest>,
    #[serde(default)]
    rules: Rules,
    #[serde(default)]
    unentered: usize,
}

impl SavedBreakpoint {
    /// `None` for a debugger's, whose connection will be gone.
    pub fn of(entry: &Entry, core: &CoreInfo) -> Option<Self> {
        entry.owner.session.is_none().then(|| Self {
            id: entry.id,
            user: entry.owner.user.clone(),
            core: core.name.clone(),
            address: entry.address,
            kind: entry.kind,
            length: entry.length,
            count: entry.passes.count(),
            is_hardware: entry.is_hardware,
            test: entry.test,
            rules: entry.rules.clone(),
            unentered: entry.unentered,
        })
    }
}

/// It is kept so that the next run can take out the words that a crash leaves.
#[derive(Clone, Serialize, Deserialize)]
pub struct SavedPlant {
    core: String,
    address: u64,
    word: Vec<u8>,
    original: Vec<u8>,
}

impl SavedPlant {
    pub fn of(plant: &Plant, core: &CoreInfo) -> Self {
        let Plant { address, word, original, .. } = plant.clone();
        Self { core: core.name.clone(), address, word, original }
    }
}

#[derive(Serialize, Deserialize)]
struct SavedProgram {
    name: String,
    raw_address: Option<u64>,
}

/// Removes the records of a core's program.
pub fn no_program(core: &str) -> Vec<Change> {
    program(core, "", None, Bytes::new()).into_iter().map(|(key, _)| (key, None)).collect()
}

/// The records of cores that the target does not have now. A link that opens may bring those back.
#[derive(Default)]
pub struct Parked {
    pub breakpoints: Vec<SavedBreakpoint>,
    pub plants: Vec<SavedPlant>,
}

impl Parked {
    /// Moves the records of this core back into the tables. True if it had breakpoints.
    pub fn take_up(&mut self, core: &CoreInfo, table: &mut BreakpointTable, plants: &mut Plants) -> bool {
        let fits = |name: &str, address| name == core.name && address <= core.arch.last_address();
        for saved in self.plants.extract_if(.., |saved| fits(&saved.core, saved.address)) {
            if saved.word.len() == saved.original.len() && !saved.word.is_empty() {
                plants.record(Plant::new(core.memory(), saved.address, saved.word, saved.original));
            }
        }
        let before = self.breakpoints.len();
        for saved in self.breakpoints.extract_if(.., |saved| fits(&saved.core, saved.address)) {
            let SavedBreakpoint {
                id,
                user,
                address,
                kind,
                length,
                count,
                is_hardware,
                test,
                rules,
                unentered,
                ..
            } = saved;
            let point = Point { is_hardware, test, ..Point::new(kind, address, length) };
            let mut new = NewEntry::new(point, Passes::Every(count), core.arch.mirrors());
            new.rules = rules;
            new.unentered = unentered;
            table.add(Some(id), Owner { user, session: None }, core.id, new);
        }
        self.breakpoints.len() < before
    }
}

pub fn json(value: &impl Serialize) -> Option<Bytes> {
    serde_json::to_vec(value).ok().map(Bytes::from)
}

fn read<T: DeserializeOwned>(records: &Records, key: &str) -> Option<T> {
    let parsed = serde_json::from_slice(records.get(key)?);
    parsed.inspect_err(|error| tracing::warn!(key, %error, "a stored record is damaged")).ok()
}

pub fn program(core: &str, name: &str, raw_address: Option<u64>, file: Bytes) -> Vec<Change> {
    let program = json(&SavedProgram { name: name.to_owned(), raw_address });
    vec![(format!("program/{core}"), program), (format!("executable/{core}"), Some(file))]
}

pub fn source(core: &str, file: &str, text: Option<&Text>) -> Vec<Change> {
    vec![
        (format!("source/{core}/{file}"), text.map(|text| Bytes::copy_from_slice(text.text.as_bytes()))),
        (format!("supplied_for/{core}/{file}"), text.and_then(|text| json(&text.supplied_for?))),
    ]
}

/// The keys that [`carry_over`] looks at.
pub const CARRIED_KEYS: [&str; 9] =
    [MAINTENANCE, LOCK, HANDOVER, COMMAND, PLANTS, SETTINGS, DRIVER, LAST_ID, LAST_STOP];

/// What must change in a backup's records of a target, since restoring them does not turn back the board.
pub fn carry_over(current: &Records, backup: &Records) -> Vec<Change> {
    let kept = |key: &str| (key.to_owned(), current.get(key).cloned());
    let greater = |key: &str| {
        let id = [current, backup].map(|records| read::<u64>(records, key)).into_iter().max().flatten();
        (key.to_owned(), id.as_ref().and_then(json))
    };
    let mut changes =
        vec![kept(COMMAND), kept(PLANTS), kept(SETTINGS), kept(DRIVER), greater(LAST_ID), greater(LAST_STOP)];
    changes.extend(current.contains_key(MAINTENANCE).then(|| kept(MAINTENANCE)));
    // A lock that the backup has is handed over when it ends. Otherwise the last holder's ends here.
    let leaving = read::<serde_json::Value>(current, LOCK).map(|lock| lock["user"].clone());
    if let Some(user) = leaving.or_else(|| read(current, HANDOVER)).filter(|_| !backup.contains_key(LOCK)) {
        changes.push((HANDOVER.to_owned(), json(&user)));
    }
    changes
}

/// Fills a target that has just been made with what the store has of it.
pub async fn restore(target: &Arc<Target>) -> Result<()> {
    let storage = target.state.lock().journal.storage();
    let records = storage.state_of(target.setup.name.clone()).await?;
    let console = storage.console_of(target.setup.name.clone()).await?;
    let cores = CoreInfo::all_of(&mut *target.setup.main.protocol.unattached());
    {
        let state = &mut *target.state.lock();
        for key in
            [LOCK, BREAKPOINTS, PLANTS, SETTINGS, DRIVER, LAST_ID, HANDOVER, COMMAND, MAINTENANCE, HAS_WORKED]
        {
            state.journal.found(key, records.get(key).cloned());
        }
        if let Some(lock) = read(&records, LOCK) {
            state.lock.restore(lock, Now::read());
        } else if let Some(user) = read(&records, HANDOVER) {
            state.lock.restore_handover(user);
        }
        state.lock.maintenance = read(&records, MAINTENANCE);
        state.has_worked = records.contains_key(HAS_WORKED);
        state.kept_by_driver = read(&records, DRIVER).unwrap_or_default();
        state.settings = read(&records, SETTINGS).unwrap_or_default();
        let parked = Parked {
            breakpoints: read(&records, BREAKPOINTS).unwrap_or_default(),
            plants: read(&records, PLANTS).unwrap_or_default(),
        };
        let ids = parked.breakpoints.iter().map(|saved| saved.id).chain(read(&records, LAST_ID));
        state.resume(&cores, ids.max().unwrap_or(0), parked);

        state.kept.last_id = read(&records, LAST_STOP).unwrap_or(0);
        for (_, record) in records.iter().filter(|(key, _)| key.starts_with(STOPS)) {
            state.kept.restore(record.clone());
        }

        state.console.resume(console.lost_through, state.journal.newest_seq());
        for event in console.events {
            if let EventKind::Console { channel, text, data } = event.kind {
                state.console.keep(event.seq, channel.into(), data.0, text);
            }
        }
    }
    if let Some(running) = read(&records, COMMAND) {
        hooks::await_leftover(target, running);
    }
    for (core, program) in programs(&cores, &records).await {
        target.state.lock().set_program(&core, &program);
    }
    Ok(())
}

/// Gives cores that have just been learnt the programs that the store has for them.
pub async fn restore_programs(target: Arc<Target>, cores: Vec<Arc<CoreInfo>>) {
    let storage = target.state.lock().journal.storage();
    let Ok(records) = storage.state_of(target.setup.name.clone()).await else { return };
    for (core, program) in programs(&cores, &records).await {
        let mut state = target.state.lock();
        if state.cores.get(&core).is_ok_and(|core| core.program.is_none()) {
            state.publish_program(None, &core, &program);
        }
    }
}

/// A program that does not suit its core is left in the store, since the right CPU may yet be found.
async fn programs(cores: &[Arc<CoreInfo>], records: &Records) -> Vec<(Arc<CoreInfo>, KnownProgram)> {
    let mut programs = Vec::new();
    for core in cores {
        let Some(SavedProgram { name, raw_address }) = read(records, &format!("program/{}", core.name))
        else {
            continue;
        };
        let file = records.get(&format!("executable/{}", core.name)).cloned().unwrap_or_default();
        // The record does not say whether the file was loaded or attached.
        let read = |file: Bytes, arch: &dyn Arch, address| {
            parse(file.clone(), arch, address).or_else(|_| parse_symbols(file, arch, address))
        };
        if let Ok((_, program)) =
            KnownProgram::parse(read, core.arch.clone(), file, Some(name), raw_address).await
        {
            let prefix = format!("source/{}/", core.name);
            for (file, text) in
                records.iter().filter_map(|(key, text)| Some((key.strip_prefix(&prefix)?, text)))
            {
                let supplied_for = self::read(records, &format!("supplied_for/{}/{file}", core.name));
                program.sources.insert(file, Text::new(String::from_utf8_lossy(text).into(), supplied_for));
            }
            programs.push((core.clone(), program));
        }
    }
    programs
}

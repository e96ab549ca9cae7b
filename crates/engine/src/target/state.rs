//! A target's bookkeeping. Each part has a type of its own; the changes that span several are here.

mod lock;
mod places;
mod program;

use std::collections::BTreeMap;
use std::sync::Arc;

use bytes::Bytes;
use decimux_model::{
    Breakpoint, Caller, Data, EventKind, KeptStop, LockAction, Result, SessionId, TargetAction,
};
use tokio::sync::Notify;

pub use self::lock::Controllers;
use self::lock::PacedEvent;
use super::console::Console;
use super::cores::Cores;
use super::journal::Journal;
use super::kept::KeptStops;
use super::saved::{self, Parked, SavedBreakpoint, SavedPlant, json};
use super::{CoreInfo, Options};
use crate::control::breakpoints::BreakpointTable;
use crate::control::handover::{Eviction, Owner};
use crate::control::lock::LockTable;
use crate::control::plants::Plants;
use crate::control::settings::Settings;
use crate::driver::CoreId;
use crate::gate::{Access, check_role};
use crate::hooks::Running;
use crate::session::{Notice, Sessions};
use crate::{Storage, Waitlist};

/// GDB sets its breakpoints anew for every step, so their ids are stored a block at a time.
const ID_BLOCK: u64 = 1000;

/// All that is known of one target.
pub struct State {
    pub journal: Journal,
    pub cores: Cores,
    pub lock: LockTable,
    pub breakpoints: BreakpointTable,
    pub plants: Plants,
    pub kept: KeptStops,
    pub settings: Settings,
    /// The driver's own record, under its protocol's name, since the config may come to name another.
    pub kept_by_driver: serde_json::Value,
    pub sessions: Sessions,
    pub console: Console,
    /// This server's name in its farm.
    pub node: Option<String>,
    /// Another node claims this target's name.
    pub dispute: Option<String>,
    pub last_controller: Option<Arc<str>>,
    /// Who has controlled the target through the API since it was last locked, and when they last did.
    unlocked_control: BTreeMap<Arc<str>, tokio::time::Instant>,
    /// Rises whenever the target gets a new user, who must not be served what was read for the last.
    pub tenure: u64,
    /// The target may hold breakpoints or planted words that nobody owns any more.
    pub is_untidy: bool,
    /// Wakes the keeper: the lock's deadline has moved, or there is something to clean up.
    pub chores: Arc<Notify>,
    /// The last power command was `off`.
    pub is_switched_off: bool,
    /// Its link has worked, in this run or an earlier one.
    pub has_worked: bool,
    /// For each memory, a number that rises with each program that is handed to the store.
    programs_stored: BTreeMap<CoreId, u64>,
    paced: Option<PacedEvent>,
    parked: Parked,
    /// The greatest breakpoint id that the store allows for.
    stored_id: u64,
}

impl State {
    pub fn new(name: &Arc<str>, options: &Options, storage: Arc<dyn Storage>, waitlist: &Waitlist) -> Self {
        Self {
            journal: Journal::new(name.clone(), storage),
            cores: Cores::new(name.clone()),
            lock: LockTable::new(name.clone(), options.lock_mode, waitlist.queues.clone()),
            breakpoints: BreakpointTable::default(),
            plants: Plants::default(),
            kept: KeptStops::default(),
            settings: Settings::default(),
            kept_by_driver: serde_json::Value::Null,
            sessions: Sessions::default(),
            console: Console::new(options.console_encoding),
            node: None,
            dispute: None,
            last_controller: None,
            unlocked_control: BTreeMap::new(),
            tenure: 0,
            is_untidy: false,
            chores: Arc::default(),
            is_switched_off: false,
            has_worked: false,
            programs_stored: BTreeMap::new(),
            paced: None,
            parked: Parked::default(),
            stored_id: 0,
        }
    }

    /// Starts from the cores that are known without a link, and from an earlier run's records.
    pub fn resume(&mut self, cores: &[Arc<CoreInfo>], last_id: u64, parked: Parked) {
        self.cores.replace(cores);
        self.parked = parked;
        self.stored_id = last_id;
        self.breakpoints.last_id = last_id;
        for core in cores {
            self.parked.take_up(core, &mut self.breakpoints, &mut self.plants);
        }
    }

    pub fn note_working(&mut self) {
        self.has_worked = true;
        self.journal.update(saved::HAS_WORKED, json(&true));
    }

    /// Takes up the cores that a driver has found. Returns those that are new.
    pub fn learn_cores(&mut self, cores: &[Arc<CoreInfo>]) -> Vec<Arc<CoreInfo>> {
        let old = self.cores.infos();
        let missing_from = |list: &[Arc<CoreInfo>], among: &[Arc<CoreInfo>]| -> Vec<_> {
            list.iter().filter(|core| !among.iter().any(|other| other.is_same_core(core))).cloned().collect()
        };
        let gone = missing_from(&old, cores);
        let new = missing_from(cores, &old);
        for core in &gone {
            let entries = self.breakpoints.remove(|entry| entry.core == core.id);
            self.parked
                .breakpoints
                .extend(entries.iter().filter_map(|entry| SavedBreakpoint::of(entry, core)));
            let plants = self.plants.remove(|plant| plant.memory == core.id);
            self.parked.plants.extend(plants.iter().map(|plant| SavedPlant::of(plant, core)));
        }
        if !gone.is_empty() {
            // A debugger asks for the registers and the byte order only as it connects.
            self.sessions.dismiss_debuggers("the target's cores have changed");
        }
        if self.cores.replace(cores) {
            self.journal.publish(None, EventKind::Target { action: TargetAction::Changed });
        }
        for core in &new {
            if self.parked.take_up(core, &mut self.breakpoints, &mut self.plants) {
                self.publish_breakpoints(None, core.id);
            }
        }
        new
    }

    /// Checks role, fence and lock. It changes nothing but a lock that is overdue.
    pub fn check(&mut self, caller: &Caller, access: Access) -> Result<()> {
        if access == Access::Read && caller.fence.is_none() {
            return Ok(());
        }
        self.expire_lock();
        if access != Access::Read {
            check_role(caller)?;
        }
        self.lock.check_fence(caller)?;
        match access {
            Access::Read => Ok(()),
            Access::Control | Access::Halt => self.lock.check_control(caller),
        }
    }

    /// Whether what this caller has started must end: its debugger has gone, or it has lost control.
    pub fn has_left(&mut self, caller: &Caller) -> bool {
        caller.session.is_some_and(|id| self.sessions.get(id).is_none())
            || self.check(caller, Access::Control).is_err()
    }

    pub fn evict(&mut self, eviction: &Eviction) {
        self.disown(|owner| eviction.covers(owner));
    }

    /// Drops these owners' breakpoints and planted words. The keeper takes them out of the target.
    pub fn disown(&mut self, is_gone: impl Fn(&Owner) -> bool) {
        self.parked.breakpoints.retain(|saved| !is_gone(&Owner { user: saved.user.clone(), session: None }));
        let removed = self.breakpoints.remove(|entry| is_gone(&entry.owner));
        for core in self.cores.infos().iter().filter(|core| removed.iter().any(|entry| entry.core == core.id))
        {
            self.publish_breakpoints(None, core.id);
        }
        self.save_breakpoints();
        for core in self.cores.infos() {
            let loader = self.cores[core.id].pending_module.as_ref().map(|module| module.user.clone());
            if loader.is_some_and(|user| is_gone(&Owner { user, session: None })) {
                self.forget_module(core.id);
            }
        }
        self.settings.disown(&is_gone);
        self.plants.disown(is_gone);
        self.ask_for_tidying();
    }

    /// Has the worker bring the target's breakpoints in line with the table.
    pub fn ask_for_tidying(&mut self) {
        self.is_untidy = true;
        self.chores.notify_one();
    }

    /// Makes a change to the sessions, and publishes the list of clients if that has changed it.
    pub fn change_sessions<T>(&mut self, change: impl FnOnce(&mut Sessions) -> T) -> T {
        let before = self.sessions.clients().len();
        let outcome = change(&mut self.sessions);
        let clients = self.sessions.clients();
        if clients.len() != before {
            self.journal.publish(None, EventKind::Clients { clients });
        }
        outcome
    }

    /// Ends a session with all that it owns. A debugger's own lock ends with its user's last debugger.
    pub fn end_session(&mut self, id: SessionId) {
        let Some(ended) = self.change_sessions(|sessions| sessions.remove(id)) else { return };
        if ended.has_controlled {
            self.disown(|owner| owner.session == Some(id));
        }
        let automatic = self.lock.current().filter(|lock| lock.is_automatic());
        if (ended.is_debugger || ended.has_controlled)
            && automatic.is_some_and(|lock| !self.sessions.has_debugger_of(&lock.user))
        {
            self.end_lock(None, LockAction::Released);
        }
    }

    pub fn breakpoints_of(&self, core: CoreId) -> Vec<Breakpoint> {
        BreakpointTable::show(self.breakpoints.listed(core), |entry| {
            self.cores[core].place_within(entry.address, entry.unentered)
        })
    }

    pub fn keep_stop(&mut self, stop: KeptStop) {
        self.journal.update(saved::LAST_STOP, json(&self.kept.last_id));
        for (id, record) in self.kept.add(stop) {
            self.journal.put(format!("{}{id}", saved::STOPS), record);
        }
    }

    pub fn publish_breakpoints(&mut self, user: Option<&str>, core: CoreId) {
        self.save_breakpoints();
        let name = self.cores[core].info.name.clone();
        self.journal
            .publish(user, EventKind::Breakpoints { core: name, breakpoints: self.breakpoints_of(core) });
    }

    /// Empties the table of a target that is closing, and leaves the stored one as it is.
    pub fn freeze_breakpoints(&mut self) {
        for entry in self.breakpoints.remove(|_| true) {
            self.parked.breakpoints.extend(SavedBreakpoint::of(&entry, &self.cores[entry.core].info));
        }
    }

    fn save_breakpoints(&mut self) {
        let entries = self.breakpoints.all();
        let kept =
            entries.iter().filter_map(|entry| SavedBreakpoint::of(entry, &self.cores[entry.core].info));
        let list: Vec<_> = kept.chain(self.parked.breakpoints.iter().cloned()).collect();
        self.journal.update(saved::BREAKPOINTS, json(&list).filter(|_| !list.is_empty()));
        if self.breakpoints.last_id > self.stored_id {
            let is_a_debuggers = entries.last().is_some_and(|entry| entry.owner.session.is_some());
            self.stored_id = self.breakpoints.last_id + if is_a_debuggers { ID_BLOCK } else { 0 };
            self.journal.update(saved::LAST_ID, json(&self.stored_id));
        }
    }

    /// Makes a change to the planted words, and stores it.
    pub fn change_plants<T>(&mut self, change: impl FnOnce(&mut Plants) -> T) -> T {
        let outcome = change(&mut self.plants);
        let kept =
            self.plants.all().iter().map(|plant| SavedPlant::of(plant, &self.cores[plant.memory].info));
        let list: Vec<_> = kept.chain(self.parked.plants.iter().cloned()).collect();
        self.journal.update(saved::PLANTS, json(&list).filter(|_| !list.is_empty()));
        outcome
    }

    /// The same for the driver's settings.
    pub fn change_settings(&mut self, change: impl FnOnce(&mut Settings)) {
        change(&mut self.settings);
        self.journal.update(saved::SETTINGS, json(&self.settings).filter(|_| !self.settings.is_empty()));
    }

    /// Stores which host command is running, for the next server if this one crashes.
    pub fn note_command(&mut self, running: Option<&Running>) {
        self.journal.update(saved::COMMAND, running.and_then(json));
    }

    pub fn console_output(&mut self, terminal: &str, bytes: &[u8]) {
        // A copy, or a few kept bytes would pin the link's whole read buffer.
        let bytes = Bytes::copy_from_slice(bytes);
        let (channel, text) = self.console.decode(terminal, &bytes);
        let event = EventKind::Console {
            channel: channel.to_string(),
            text: text.clone(),
            data: Data(bytes.clone()),
        };
        let seq = self.journal.publish(None, event);
        self.sessions.tell_all(|_| Notice::Console { channel: channel.clone(), bytes: bytes.clone() });
        self.console.keep(seq, channel, bytes, text);
    }
}

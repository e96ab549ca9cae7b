//! Changes to a core's program and its sources, as they are stored and published.

use std::sync::Arc;

use bytes::Bytes;
use decimux_arch::Key;
use decimux_model::{Caller, EventKind, LoadedModule, Result, Space};
use futures_util::future::BoxFuture;

use super::State;
use crate::Upload;
use crate::driver::{CoreId, Span};
use crate::session::Notice;
use crate::target::{Core, CoreInfo, KnownProgram, Text, saved};

/// A debugger that has changed this many bytes of the code is loading another program, and not patching this one.
const MOST_PATCHES: usize = 64;

impl State {
    /// Makes it the program of this core and of those that share its memory.
    /// True if its symbols are new.
    pub fn set_program(&mut self, core: &CoreInfo, program: &KnownProgram) -> bool {
        let old = self.cores[core.id].program.as_ref();
        let is_new = old.is_none_or(|old| !Arc::ptr_eq(&old.symbols, &program.symbols));
        for core in self.cores.sharing(core) {
            let core = &mut self.cores[core];
            core.program = Some(program.clone());
            if is_new {
                core.patches.clear();
                core.stop.iter_mut().for_each(|stop| stop.unentered = 0);
                core.place_stop(None);
            }
        }
        is_new
    }

    /// The same, and tells everyone. Breakpoints follow their places.
    pub fn publish_program(&mut self, user: Option<&str>, core: &CoreInfo, program: &KnownProgram) {
        let is_new = self.set_program(core, program);
        for core in self.cores.sharing(core) {
            let name = self.cores[core].info.name.clone();
            self.journal.publish(user, EventKind::Program { core: name, program: program.status.clone() });
            if is_new {
                self.relocate_breakpoints(user, core);
            }
        }
    }

    /// The same for a program that is new in the target, of which debuggers are told too.
    pub fn publish_load(&mut self, user: &str, core: &CoreInfo, program: &KnownProgram) {
        self.publish_program(Some(user), core, program);
        let name =
            if program.status.format == KnownProgram::FOREIGN { "a program" } else { &program.status.name };
        let words = format!("{user} has loaded {name} into {}", core.name);
        self.sessions.tell_others(user, &Notice::Loaded { core: core.id, words });
    }

    /// Notes whether a debugger's write leaves the code as the program's file has it.
    /// That alone tells of some loads, since GDB does not set a PC that is at the entry already.
    pub fn note_write(&mut self, caller: &Caller, core: CoreId, span: Span, data: &[u8]) {
        let Core { info, program: Some(program), patches, .. } = &mut self.cores[core] else { return };
        if caller.session.is_none() || span.space != Space::Main {
            return;
        }
        let Key(start) = info.key(span.address);
        patches.retain(|key| key.0.wrapping_sub(start) >= span.length.into());
        let differences = program.symbols.differences(span.address, data).take(MOST_PATCHES);
        patches.extend(differences.map(|address| info.key(address)));
        if patches.len() >= MOST_PATCHES {
            self.adopt_foreign_program(caller, core, 0);
        }
    }

    /// Tells everyone that a debugger has loaded a program. The symbols stay only if it is their program.
    /// `entry` is 0 while it is not known.
    pub fn adopt_foreign_program(&mut self, caller: &Caller, core: CoreId, entry: u64) {
        let Core { info, program, patches, .. } = &self.cores[core];
        let info = info.clone();
        // A list of symbols names no entry point, and a user may start a program at another of its functions.
        let fits = |old: &KnownProgram| {
            let known = old.status.entry.value;
            patches.is_empty()
                && old.status.format != KnownProgram::FOREIGN
                && (known == 0 || info.key(known) == info.key(entry) || old.symbols.linked(entry).is_some())
        };
        let program = program.clone().filter(fits).unwrap_or_else(|| {
            let debugger = caller
                .session
                .and_then(|id| self.sessions.get(id))
                .and_then(|session| session.program.clone());
            let name = format!("loaded by {}", debugger.as_deref().unwrap_or("a debugger"));
            let old = self.cores[core].program.as_ref();
            // The sources are kept for the symbols that are likely to be attached next.
            let sources = old.map(|old| old.sources.clone()).unwrap_or_default();
            KnownProgram { sources, ..KnownProgram::foreign(name, info.arch.address(entry)) }
        });
        if program.symbols.all().is_empty()
            && let Ok(stored_under) = self.stored_under(&info)
        {
            drop(self.journal.upload(Upload { records: saved::no_program(stored_under), is_in_use: true }));
            *self.programs_stored.entry(info.memory().id).or_default() += 1;
        }
        self.publish_load(&caller.user, &info, &program);
    }

    /// Changes what is known of a module and tells everyone, if it is the core's program.
    pub fn change_module(
        &mut self,
        user: Option<&str>,
        core: CoreId,
        id: u32,
        change: impl FnOnce(LoadedModule) -> Option<LoadedModule>,
    ) {
        let Some(mut program) = self.cores[core].program.clone() else { return };
        if let Some(module) = program.status.module.take_if(|module| module.id == id) {
            program.status.module = change(module);
            self.publish_program(user, &self.cores[core].info.clone(), &program);
        }
    }

    /// For a module whose id may have come to mean another, or that nobody will start. Its symbols stay.
    pub fn forget_module(&mut self, core: CoreId) {
        self.cores[core].pending_module = None;
        let id =
            self.cores[core].program.as_ref().and_then(|program| Some(program.status.module.as_ref()?.id));
        if let Some(id) = id {
            self.change_module(None, core, id, |_| None);
        }
    }

    /// The name of the core under which this one's program is stored.
    fn stored_under(&self, core: &CoreInfo) -> Result<&str> {
        self.cores.get(core)?;
        Ok(&self.cores[core.memory().id].info.name)
    }

    /// Hands a new program to the store. It is given the supplied sources of the files that it names too.
    pub fn store_program(
        &mut self,
        core: &CoreInfo,
        program: &KnownProgram,
        file: Bytes,
        raw_address: Option<u64>,
        is_in_use: bool,
    ) -> Result<BoxFuture<'static, Result<()>>> {
        let stored_under = self.stored_under(core)?;
        let mut records = saved::program(stored_under, &program.status.name, raw_address, file);
        for (name, text) in self.cores.get(core)?.program.iter().flat_map(|old| old.sources.all()) {
            if program.names(&name) {
                program.sources.insert(&name, text);
            } else {
                records.extend(saved::source(stored_under, &name, None));
            }
        }
        *self.programs_stored.entry(core.memory().id).or_default() += 1;
        Ok(self.journal.upload(Upload { records, is_in_use }))
    }

    /// It changes whenever a program of this core is handed to the store.
    pub fn program_version(&self, core: &CoreInfo) -> Option<u64> {
        self.programs_stored.get(&core.memory().id).copied()
    }

    /// Hands a source file's text to the store, or has it removed.
    pub fn store_source(
        &self,
        core: &CoreInfo,
        file: &str,
        text: Option<&Text>,
    ) -> Result<BoxFuture<'static, Result<()>>> {
        let records = saved::source(self.stored_under(core)?, file, text);
        Ok(self.journal.upload(Upload { records, is_in_use: false }))
    }

    /// Gives the core's program a text that has been stored. A load may have changed the program meanwhile.
    pub fn add_source(&mut self, user: &str, core: &CoreInfo, file: &str, text: Text) -> Result<()> {
        match self.cores.get(core)?.program.clone().filter(|program| program.names(file)) {
            Some(program) => {
                program.sources.insert(file, text);
                self.publish_program(Some(user), core, &program);
                Ok(())
            }
            None => self.store_source(core, file, None).map(drop),
        }
    }
}

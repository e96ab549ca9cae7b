//! Reading and writing memory and registers, through the cache and around planted words.

use bytes::Bytes;

use super::Worker;
use crate::arch::{Region, mips};
use crate::driver::{CoreId, Span};
use crate::model::{Error, EventKind, GENERAL_GROUP, Register, Result, RunState, Space};
use crate::target::plants::{Plant, Planter};

impl Worker {
    pub(super) fn region(&self, core: CoreId, span: Span) -> Region {
        match span.space {
            Space::Main => self.specs[core].arch.region(span.address, span.length),
            _ => Region::Other,
        }
    }

    /// Whether nothing can change the target's memory but us.
    fn at_rest(&self, core: CoreId) -> bool {
        let state = self.target.state.lock();
        self.specs[core].memory_rests
            && state.reports.is_empty()
            && state.cores.iter().all(|core| core.state == RunState::Stopped)
    }

    /// The last ticket of the jobs that may share the answer of a read that starts now, if any wait.
    pub(super) fn sharers(&self) -> Option<u64> {
        let scheduler = &self.target.state.lock().scheduler;
        (scheduler.len() > 0).then(|| scheduler.last_ticket())
    }

    pub async fn read_memory(&mut self, core: CoreId, span: Span, fresh: bool) -> Result<Bytes> {
        let region = self.region(core, span);
        let data = if region == Region::Io {
            self.fetch(core, span).await?
        } else if region == Region::Plain && self.at_rest(core) {
            self.read_resting(core, span, fresh).await?
        } else if let Some(data) = self.cache.recent_memory.get(&(core, span), self.ticket) {
            data
        } else {
            let sharers = self.sharers();
            let data = self.fetch(core, span).await?;
            if let Some(last_ticket) = sharers {
                self.cache.recent_memory.put((core, span), last_ticket, data.clone());
            }
            data
        };
        Ok(self.hide_plants(core, span, &data).unwrap_or(data))
    }

    /// Fetches only from the first byte that is not cached to the last.
    async fn read_resting(&mut self, core: CoreId, span: Span, fresh: bool) -> Result<Bytes> {
        let mut bytes = self.cache.memory(core, span);
        let missing = if fresh || span.width.is_some() {
            Some((0, bytes.len() - 1))
        } else {
            bytes.iter().position(Option::is_none).zip(bytes.iter().rposition(Option::is_none))
        };
        if let Some((first, last)) = missing {
            let part =
                Span { address: span.address + first as u32, length: (last - first + 1) as u32, ..span };
            let data = self.fetch(core, part).await?;
            self.cache.keep_memory(core, part, &data);
            bytes[first..].iter_mut().zip(data).for_each(|(place, byte)| *place = Some(byte));
        }
        Ok(bytes.into_iter().flatten().collect())
    }

    pub(super) async fn fetch(&mut self, core: CoreId, span: Span) -> Result<Bytes> {
        self.driver.check_span(core, span, false)?;
        let data = self.driver.read_memory(core, span).await?;
        if data.len() != span.length as usize {
            return Err(Error::target_error(format!(
                "the target sent {} bytes instead of {}",
                data.len(),
                span.length
            )));
        }
        Ok(data)
    }

    pub(super) fn hide_plants(&self, core: CoreId, span: Span, data: &[u8]) -> Option<Bytes> {
        let reader = self.caller.as_ref().and_then(|caller| caller.session);
        self.target.state.lock().plants.hide(core, &*self.specs[core].arch, span, data, reader)
    }

    /// The word that is really there, planted or not.
    pub(super) async fn fetch_word(&mut self, core: CoreId, address: u32) -> Result<[u8; 4]> {
        let data = self.fetch(core, word_span(address)?).await?;
        Ok(data.first_chunk().copied().unwrap_or_default())
    }

    pub async fn write_memory(&mut self, core: CoreId, span: Span, data: Bytes) -> Result<()> {
        self.driver.check_span(core, span, true)?;
        let planting = self.before_write(core, span, &data).await?;
        self.driver.write_memory(core, span, data).await?;
        self.after_write(core, span, planting).await
    }

    /// Notes a debugger's break word first, since a write that times out may still happen.
    /// True if this is one.
    pub(super) async fn before_write(&mut self, core: CoreId, span: Span, data: &[u8]) -> Result<bool> {
        self.cache.clear();
        let Some(caller) = self.caller.clone().filter(|caller| caller.session.is_some()) else {
            return Ok(false);
        };
        if data != mips::BREAK || !span.address.is_multiple_of(4) || self.region(core, span) != Region::Plain
        {
            return Ok(false);
        }
        let found = self.fetch_word(core, span.address).await?;
        let mut state = self.target.state.lock();
        let earlier = state.plants.at(core, span.address).filter(|plant| plant.word == found);
        let original = earlier.map_or(found, |plant| plant.original);
        state.plants.record(Plant {
            core,
            address: span.address,
            word: mips::BREAK,
            original,
            planter: Planter::Debugger((&caller).into()),
        });
        state.save_plants();
        Ok(true)
    }

    pub(super) async fn after_write(&mut self, core: CoreId, span: Span, planting: bool) -> Result<()> {
        if planting {
            // Its debugger may have gone while the old word was being read.
            let mut state = self.target.state.lock();
            if let Some(gone) = self
                .caller
                .as_ref()
                .and_then(|caller| caller.session)
                .filter(|id| !state.peers.contains_key(id))
            {
                self.target.disown(&mut state, |owner| owner.session == Some(gone));
            }
        } else if self.target.state.lock().plants.overwritten(core, &*self.specs[core].arch, span) {
            self.target.state.lock().save_plants();
            self.tidy_core(core).await?;
        }
        Ok(())
    }

    pub async fn read_registers(
        &mut self,
        core: CoreId,
        registers: &[Register],
        fresh: bool,
    ) -> Result<Vec<u128>> {
        let (at_rest, stopped) = (self.at_rest(core), self.run_state(core) == RunState::Stopped);
        // Timers and pins go on while a core is stopped; its general registers do not.
        let rests = |register: &Register| at_rest || (stopped && register.group == GENERAL_GROUP);
        let cached = |register: &Register| {
            self.cache.registers.get(&(core, register.name.clone())).filter(|_| !fresh).copied()
        };
        let known: Vec<_> = registers.iter().map(cached).collect();
        let wanted: Vec<_> = registers
            .iter()
            .zip(&known)
            .filter(|(_, value)| value.is_none())
            .map(|(each, _)| each.clone())
            .collect();
        let mut fetched =
            if wanted.is_empty() { Vec::new() } else { self.fetch_registers(core, &wanted).await? }
                .into_iter();
        for (register, &value) in
            wanted.iter().zip(fetched.as_slice()).filter(|(register, _)| rests(register))
        {
            self.cache.registers.insert((core, register.name.clone()), value);
        }
        let values = known.into_iter().map(|value| value.or_else(|| fetched.next())).collect::<Option<_>>();
        values.ok_or_else(|| Error::target_error("the target sent too few registers"))
    }

    async fn fetch_registers(&mut self, core: CoreId, registers: &[Register]) -> Result<Vec<u128>> {
        let key = (core, registers.iter().map(|register| register.name.clone()).collect());
        if let Some(values) = self.cache.recent_registers.get(&key, self.ticket) {
            return Ok(values);
        }
        let sharers = self.sharers();
        let mut values = self.driver.read_registers(core, registers).await?;
        // Targets may leave junk above a narrow register.
        values
            .iter_mut()
            .zip(registers)
            .for_each(|(value, register)| *value &= u128::MAX >> (128 - register.bits));
        if let Some(last_ticket) = sharers {
            self.cache.recent_registers.put(key, last_ticket, values.clone());
        }
        Ok(values)
    }

    /// `None` if the core has no such register.
    pub(super) async fn read_word_register(&mut self, core: CoreId, name: &str) -> Result<Option<u32>> {
        let Some(register) = self.specs[core].register(name).cloned() else { return Ok(None) };
        Ok(self.read_registers(core, &[register], false).await?.first().map(|&value| value as u32))
    }

    pub async fn pc(&mut self, core: CoreId) -> Result<u32> {
        self.read_word_register(core, "pc").await?.ok_or_else(|| Error::unsupported("this core shows no pc"))
    }

    pub async fn write_registers(&mut self, core: CoreId, values: &[(Register, u128)]) -> Result<()> {
        self.cache.clear();
        self.driver.write_registers(core, values).await?;
        self.registers_written(core, values.iter().map(|(register, _)| register.name.clone()).collect()).await
    }

    pub async fn registers_written(&mut self, core: CoreId, names: Vec<String>) -> Result<()> {
        self.cache.clear();
        let may_have_moved = names.iter().any(|name| name.ends_with("pc") || name == "cause");
        let pc = if may_have_moved && self.run_state(core) == RunState::Stopped {
            Some(self.pc(core).await?)
        } else {
            None
        };
        let state = &mut *self.target.state.lock();
        if let Some(place) = pc.map(|pc| state.cores[core].place(pc))
            && let Some(stop) = &mut state.cores[core].stop
        {
            (stop.pc, stop.symbol, stop.source) = (Some(place.address), place.symbol, place.source);
        }
        state.publish(
            self.user().as_deref(),
            EventKind::RegistersWritten { core: state.core_name(core), names },
        );
        Ok(())
    }

    /// The bytes of up to `count` instructions at a value of the PC.
    pub async fn read_code(&mut self, core: CoreId, pc: u32, count: u32) -> Result<Bytes> {
        let address = self.driver.code_address(core, pc)?;
        let spec = &self.specs[core];
        let space = if spec.spaces.contains(&Space::Micro) { Space::Micro } else { Space::Main };
        let length = (count * spec.arch.instruction_size()).min((u32::MAX - address).saturating_add(1));
        let span = Span { space, address, length, width: None };
        if self.region(core, span) == Region::Io {
            return Err(Error::bad_request(format!(
                "{address:#010x} is among I/O registers, which hold no code"
            )));
        }
        self.read_memory(core, span, false).await
    }
}

pub fn word_span(address: u32) -> Result<Span> {
    match address.checked_add(3) {
        Some(_) => Ok(Span::main(address, 4)),
        None => Err(Error::bad_request(format!("a word at {address:#010x} would wrap the address space"))),
    }
}

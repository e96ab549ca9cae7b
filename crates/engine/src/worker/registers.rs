//! Reading and writing registers, through the cache.

use decimux_model::{Error, EventKind, GENERAL_GROUP, Register, Result, RunState};

use super::{Worker, link_failure, may_have_happened};
use crate::driver::CoreId;

impl Worker {
    pub(crate) async fn read_registers(
        &mut self,
        core: CoreId,
        registers: &[Register],
        is_fresh: bool,
    ) -> Result<Vec<u128>> {
        let is_at_rest = self.is_at_rest(core);
        let is_stopped = self.run_state(core) == RunState::Stopped || self.paused == Some(core);
        let cached = |register: &Register| {
            self.cache.registers.get(&(core, register.name.clone())).filter(|_| !is_fresh).copied()
        };
        let known: Vec<_> = registers.iter().map(cached).collect();
        let missing = registers.iter().zip(&known).filter(|(_, value)| value.is_none());
        let missing: Vec<_> = missing.map(|(register, _)| register.clone()).collect();
        let fetched =
            if missing.is_empty() { Vec::new() } else { self.fetch_registers(core, &missing).await? };
        for (register, &value) in missing.iter().zip(&fetched) {
            // Timers and pins go on while a core is stopped; its general registers do not.
            if is_at_rest || (is_stopped && register.group == GENERAL_GROUP) {
                self.cache.registers.insert((core, register.name.clone()), value);
            }
        }
        let mut fetched = fetched.into_iter();
        let values = known.into_iter().map(|value| value.or_else(|| fetched.next())).collect::<Option<_>>();
        values.ok_or_else(|| Error::target_error("the target sent too few registers"))
    }

    async fn fetch_registers(&mut self, core: CoreId, registers: &[Register]) -> Result<Vec<u128>> {
        let key = (core, registers.iter().map(|register| register.name.clone()).collect());
        if let Some(values) = self.cache.recent_registers.get(&key, self.ticket) {
            return Ok(values);
        }
        let sharers = self.channel.last_waiting();
        let mut values = self.driver.registers(core)?.read_registers(core, registers).await?;
        // Targets may leave junk above a narrow register.
        for (value, register) in values.iter_mut().zip(registers) {
            *value &= u128::MAX >> (128 - register.bits);
        }
        self.cache.recent_registers.put(key, sharers, &values);
        Ok(values)
    }

    /// `None` if the core has no such register.
    pub(super) async fn read_named(&mut self, core: CoreId, name: &str) -> Result<Option<u128>> {
        let Some(register) = self.cores[core].register(name).cloned() else { return Ok(None) };
        Ok(self.read_registers(core, &[register], false).await?.first().copied())
    }

    /// The same for a register that holds an address.
    pub(super) async fn read_address(&mut self, core: CoreId, name: &str) -> Result<Option<u64>> {
        Ok(self.read_named(core, name).await?.map(|value| self.cores[core].arch.address_in(value)))
    }

    pub(super) async fn pc(&mut self, core: CoreId) -> Result<u64> {
        self.read_address(core, "pc").await?.ok_or_else(|| Error::unsupported("this core shows no pc"))
    }

    pub(crate) async fn write_registers(&mut self, core: CoreId, values: &[(Register, u128)]) -> Result<()> {
        self.cache.clear();
        let outcome = self.driver.register_writes(core)?.write_registers(core, values).await;
        let names = values.iter().map(|(register, _)| register.name.clone()).collect();
        self.after_register_write(core, names, &outcome).await?;
        outcome
    }

    /// Tells everyone of a write to these registers, unless it has surely changed none of them.
    /// Only a broken link is an error.
    pub async fn after_register_write<T>(
        &mut self,
        core: CoreId,
        names: Vec<String>,
        outcome: &Result<T>,
    ) -> Result<()> {
        self.cache.clear();
        if !may_have_happened(outcome) {
            return Ok(());
        }
        let info = self.cores[core].clone();
        let may_have_moved =
            names.iter().any(|name| info.arch.moves_pc(name)) && self.run_state(core) == RunState::Stopped;
        let pc = match link_failure(outcome) {
            Ok(()) if may_have_moved => Some(self.pc(core).await),
            _ => None,
        };
        let mut state = self.state();
        match (&pc, &mut state.cores[core]) {
            (Some(Ok(pc)), shown) => shown.place_stop(Some(*pc)),
            (Some(Err(_)), shown) => shown.forget_pc(),
            (None, _) => {}
        }
        state
            .journal
            .publish(self.user().as_deref(), EventKind::RegistersWritten { core: info.name.clone(), names });
        pc.as_ref().map_or(Ok(()), link_failure)
    }
}

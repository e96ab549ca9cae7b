//! The commands. Each runs in its caller's task and hands the worker one short job at a time, so a
//! long transfer shares the wire and ends when its caller goes.

mod breakpoints;
mod console;
mod execution;
mod load;
mod locks;
mod memory;
mod modules;
mod program;
mod registers;
mod sampling;
mod search;
mod source;
mod symbols;

use std::sync::{Arc, OnceLock};

use decimux_debug::program::Symbols;
use decimux_model::{
    Caller, Capability, CaptureFile, Command, Data, Effect, Error, ErrorCode, Location, RegisterTable, Reply,
    Result, StopList,
};

use crate::driver::Lack;
use crate::gate::{Access, Need, Pass, check_role, require};
use crate::target::{ChannelRef, CoreInfo, KeptStops, MAIN_CHANNEL};
use crate::{Target, hooks, locking};

/// One caller's request to one target.
pub struct Call<'a> {
    pub(crate) target: &'a Arc<Target>,
    pub(crate) caller: &'a Caller,
    /// `None` on a target without cores.
    core: Option<Arc<CoreInfo>>,
    /// Whether the gate let it control the target, once the gate has put that in the audit trail.
    was_admitted: OnceLock<bool>,
}

impl<'a> Call<'a> {
    pub(crate) fn new(target: &'a Arc<Target>, caller: &'a Caller, core: Option<Arc<CoreInfo>>) -> Self {
        Self { target, caller, core, was_admitted: OnceLock::new() }
    }

    /// Carries out a control request, and sees to it that any refusal is in the audit trail once.
    pub(crate) async fn control<T>(
        &self,
        action: &str,
        request: impl Future<Output = Result<T>>,
    ) -> Result<T> {
        let outcome = async {
            check_role(self.caller)?;
            request.await
        }
        .await;
        outcome.inspect_err(|error| {
            // An admitted request can still lose its lock while it waits for the wire.
            if self.was_admitted.get().is_none_or(|&was| was && error.code == ErrorCode::Locked) {
                self.target.audit_refusal(self.caller, action, error);
            }
        })
    }

    /// Carries out a command, counts it, and answers only once what must survive a crash is stored.
    pub(crate) async fn run(&self, command: Command) -> Result<Reply> {
        use Command::*;
        let metrics = &self.target.metrics;
        let waits_by_design = matches!(command, AcquireLock(_));
        let must_last = match command {
            RenewLock(_) | ReleaseLock(_) | ShareLock(_) | BreakLock(_) | StartMaintenance(_)
            | EndMaintenance(_) => true,
            AddBreakpoint(_) | ChangeBreakpoint(_) | RemoveBreakpoint(_) => self.caller.session.is_none(),
            _ => false,
        };
        let is_mark = matches!(command, StartMaintenance(_));
        let action = command.control_action();
        let dispatched = Box::pin(self.dispatch(command));
        let reply = async {
            match action {
                Some(action) => self.control(action, dispatched).await,
                None => dispatched.await,
            }
        };
        if waits_by_design {
            let reply = reply.await;
            metrics.count(reply.as_ref().err().map(|error| error.code));
            return reply;
        }
        let reply = metrics.measure(reply).await?;
        // A board that is unsafe to use would be back in service after a restart, so its admin must know.
        if must_last && !self.target.saved().await && is_mark {
            return Err(Error::internal(
                "the target is out of service, but that could not be stored and may end with a restart; check the disk of data_dir",
            ));
        }
        Ok(reply)
    }

    async fn dispatch(&self, command: Command) -> Result<Reply> {
        let Self { target, caller, .. } = *self;
        if !matches!(command, Command::AcquireLock(_) | Command::RenewLock(_) | Command::ReleaseLock(_)) {
            target.state.lock().check(caller, Access::Read)?;
        }
        let recorder = &target.main().recorder;
        macro_rules! answer {
            ($($variant:ident($request:pat) => $reply:expr,)*) => {
                match command {
                    $(Command::$variant($request) => Reply::$variant($reply),)*
                    own => self.own_command(own).await?,
                }
            };
        }
        Ok(answer! {
            GetTarget(_) => target.status(),
            AcquireLock(request) => locking::acquire(target, caller, request).await?,
            RenewLock(request) => self.renew_lock(request)?,
            ReleaseLock(request) => self.release_lock(Some(&request.id)).await?,
            ShareLock(request) => self.share_lock(request)?,
            BreakLock(_) => self.release_lock(None).await?,
            StartMaintenance(request) => self.start_maintenance(request.note)?,
            EndMaintenance(_) => self.end_maintenance()?,
            Power(request) => hooks::power(self, request.action).await?,
            RunMonitorCommand(request) => self.run_monitor_command(request).await?,
            Reset(request) => self.reset(request).await?,
            // A recording holds host files' contents and changes nothing, so it needs the role but not the lock.
            StartCapture(request) => recorder.start(&request)?,
            StopCapture(_) => recorder.stop()?,
            GetCapture(_) => recorder.status(),
            ReadCapture(_) => CaptureFile { data: Data(recorder.pcapng().await?) },
            ReadConsole(request) => self.read_console(&request),
            WriteConsole(request) => self.write_console(request).await?,
            ReadMemory(request) => self.read_memory(request).await?,
            WriteMemory(request) => self.write_memory(request).await?,
            ReadRegisters(request) => self.read_registers(request).await?,
            WriteRegisters(request) => self.write_registers(request).await?,
            DescribeRegisters(_) => RegisterTable { registers: self.core()?.registers.to_vec() },
            Halt(_) => self.halt().await?.0,
            Resume(request) => self.resume(request).await?,
            Step(request) => self.step(request).await?,
            ListBreakpoints(_) => self.list_breakpoints()?,
            AddBreakpoint(request) => self.add_breakpoint(request).await?,
            RemoveBreakpoint(request) => self.remove_breakpoint(request).await?,
            ChangeBreakpoint(request) => self.change_breakpoint(request).await?,
            ReadStack(request) => self.read_stack(request).await?,
            ListVariables(request) => self.list_variables(request).await?,
            Evaluate(request) => self.evaluate(request).await?,
            Assign(request) => self.assign(request).await?,
            ListStops(_) => StopList { stops: self.kept(KeptStops::list).await },
            ReadStop(request) => self.kept(|kept| kept.get(request.id.0.into())).await?,
            TakeSample(request) => self.take_sample(request).await?,
            TakeProfile(request) => self.take_profile(request).await?,
            SearchMemory(request) => self.search_memory(request).await?,
            Disassemble(request) => self.disassemble(request).await?,
            LoadProgram(request) => self.load_program(request).await?,
            AttachSymbols(request) => self.attach_symbols(request).await?,
            ListSymbols(request) => self.list_symbols(&request)?,
            Locate(request) => self.locate(&request)?,
            ListSources(_) => self.list_sources()?,
            ReadSource(request) => self.read_source(&request)?,
            SupplySource(request) => self.supply_source(request).await?,
        })
    }

    /// Admits a command that only one protocol has, and hands it to that protocol.
    async fn own_command(&self, command: Command) -> Result<Reply> {
        let capability = command.own_capability().ok_or(Lack::NO_REQUEST)?;
        self.core()?;
        let access = if command.effect() == Effect::Read { Access::Read } else { Access::Control };
        let pass = self.admit(access, Need::Capability(capability)).await?;
        self.target.setup.main.protocol.run_own_command(self, &pass, command).await
    }

    /// Has the driver carry out such a command in one job.
    pub async fn run_own_command(&self, pass: &Pass, command: Command) -> Result<Reply> {
        let capability = command.own_capability().ok_or(Lack::NO_REQUEST)?;
        let core = self.core()?.id;
        pass.run(move |worker| {
            Box::pin(async move {
                if command.effect() != Effect::Read {
                    worker.forget_cached();
                }
                worker.driver.own_commands(core, capability)?.run(core, command).await
            })
        })
        .await
    }

    pub fn target(&self) -> &Arc<Target> {
        self.target
    }

    /// The core that the request is for.
    pub fn core(&self) -> Result<&Arc<CoreInfo>> {
        self.core
            .as_ref()
            .ok_or_else(|| Error::unsupported(format!("{} has no core", self.target.setup.name)))
    }

    /// The address that a user means. One that the core cannot have is refused.
    pub fn resolve(&self, location: &Location) -> Result<u64> {
        self.resolve_by(location, Symbols::resolve)
    }

    /// The same for a place in the code, where a name stands for a PC.
    pub fn resolve_code(&self, location: &Location) -> Result<u64> {
        self.resolve_by(location, Symbols::resolve_code)
    }

    fn resolve_by(&self, location: &Location, resolve: fn(&Symbols, &str) -> Result<u64>) -> Result<u64> {
        let address = match location {
            Location::Address(address) => *address,
            Location::Named(name) => {
                let symbols = self.symbols()?.ok_or_else(|| {
                    Error::bad_request(format!(
                        "{name:?} is not a number, and the core has no symbols; load or attach an ELF file"
                    ))
                })?;
                resolve(&symbols, name)?
            }
        };
        self.core()?.arch.check_range(address, 1).map(|()| address)
    }

    fn channel(&self, index: usize) -> ChannelRef {
        ChannelRef { target: self.target.clone(), index }
    }

    /// Admits the request to the debug link.
    pub(crate) async fn admit(&self, access: Access, need: Need<'_>) -> Result<Pass> {
        self.admit_to(MAIN_CHANNEL, self.core.clone(), access, need).await
    }

    async fn admit_to(
        &self,
        channel: usize,
        core: Option<Arc<CoreInfo>>,
        access: Access,
        need: Need<'_>,
    ) -> Result<Pass> {
        let pass = Pass::admit(self.channel(channel), core, self.caller, access, need).await;
        if access != Access::Read {
            let _ = self.was_admitted.set(pass.is_ok());
        }
        pass
    }

    /// Refuses control that could never be admitted, before any work goes into checking the request.
    fn require(&self, capability: Capability) -> Result<()> {
        require(&self.channel(MAIN_CHANNEL), Some(self.core()?), capability)
    }
}

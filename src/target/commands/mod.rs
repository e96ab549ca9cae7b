//! The commands. Each runs in its caller's task and hands the worker one short job at a time, so a
//! long transfer shares the wire and ends when its caller goes.

mod breakpoints;
mod execution;
mod memory;
mod program;
mod ps2;
mod registers;
mod symbols;

use std::sync::Arc;

use bytes::Bytes;

pub use memory::check_wrap;
pub use symbols::KnownProgram;

use super::gate::{Access, Need, Pass, check_role};
use super::{Target, locking};
use crate::driver::CoreId;
use crate::model::{Caller, Capability, Command, Done, Error, Reply, Result, WriteConsole};

/// A long paste. It is cut into pieces like any transfer.
const LONGEST_INPUT: usize = 64 << 10;

/// One caller's request to one core.
struct Call<'a> {
    target: &'a Arc<Target>,
    caller: &'a Caller,
    core: CoreId,
}

impl Target {
    /// With no `core`, a command that needs one is for the first.
    pub async fn call(
        self: &Arc<Self>,
        caller: &Caller,
        core: Option<&str>,
        command: Command,
    ) -> Result<Reply> {
        use Command::*;
        if !caller.may_see(&self.setup.tags) {
            return Err(Error::not_found(format!("there is no target {:?}", self.setup.name)));
        }
        if self.closing.is_cancelled() {
            return Err(Error::link_down(format!(
                "{} is being closed or set up anew; try again",
                self.setup.name
            )));
        }
        let core = self.state.lock().core_named(core)?;
        let waits_by_design = matches!(command, AcquireLock(_));
        let must_last = matches!(
            command,
            RenewLock(_) | ReleaseLock(_) | ShareLock(_) | BreakLock(_) | AttachSymbols(_) | SupplySource(_)
        ) || (caller.session.is_none()
            && matches!(command, AddBreakpoint(_) | RemoveBreakpoint(_)));
        let call = Call { target: self, caller, core };
        let reply = Box::pin(call.dispatch(command));
        if waits_by_design {
            let reply = reply.await;
            self.metrics.count(reply.as_ref().err().map(|error| error.code));
            return reply;
        }
        let reply = self.metrics.measure(reply).await?;
        if must_last {
            self.saved().await;
        }
        Ok(reply)
    }
}

impl Call<'_> {
    async fn dispatch(&self, command: Command) -> Result<Reply> {
        let Self { target, caller, core } = *self;
        if !matches!(command, Command::AcquireLock(_) | Command::RenewLock(_) | Command::ReleaseLock(_)) {
            target.check(&mut target.state.lock(), caller, Access::Read)?;
        }
        macro_rules! answer {
            ($($variant:ident($request:pat) => $reply:expr,)* ; $($rest:tt)*) => {
                match command {
                    $(Command::$variant($request) => Reply::$variant($reply),)*
                    $($rest)*
                }
            };
        }
        Ok(answer! {
            GetTarget(_) => target.status(),
            AcquireLock(request) => locking::acquire(std::slice::from_ref(target), caller, request).await?,
            RenewLock(request) => target.renew_lock(caller, request)?,
            ReleaseLock(request) => target.release_lock(caller, Some(&request.id)).await?,
            ShareLock(request) => target.share_lock(caller, request)?,
            BreakLock(_) => target.release_lock(caller, None).await?,
            Power(request) => target.power(caller, request.action).await?,
            Reset(request) => self.reset(request).await?,
            // A recording holds host files' contents and changes nothing, so it needs the role but not the lock.
            StartCapture(request) => check_role(caller).and_then(|()| target.recorder.start(&request))?,
            StopCapture(_) => check_role(caller).and_then(|()| target.recorder.stop())?,
            GetCapture(_) => target.recorder.status(),
            ReadCapture(_) => {
                check_role(caller)?;
                crate::model::CaptureFile { data: crate::model::Data(target.recorder.pcapng().await?) }
            },
            ReadConsole(request) => {
                let state = target.state.lock();
                state.console.read(&request, state.newest_seq())
            },
            WriteConsole(request) => self.write_console(request).await?,
            ReadMemory(request) => self.read_memory(request).await?,
            WriteMemory(request) => self.write_memory(request).await?,
            ReadRegisters(request) => self.read_registers(request).await?,
            WriteRegisters(request) => self.write_registers(request).await?,
            DescribeRegisters(_) => crate::model::RegisterTable { registers: target.spec(core).registers.to_vec() },
            Halt(_) => self.halt().await?.0,
            Resume(request) => self.resume(request).await?,
            Step(request) => self.step(request).await?,
            ListBreakpoints(_) => self.list_breakpoints(),
            AddBreakpoint(request) => self.add_breakpoint(request).await?,
            RemoveBreakpoint(request) => self.remove_breakpoint(request).await?,
            Disassemble(request) => self.disassemble(request).await?,
            LoadProgram(request) => self.load_program(request).await?,
            AttachSymbols(request) => self.attach_symbols(request).await?,
            ListSymbols(request) => self.list_symbols(&request),
            Locate(request) => self.locate(&request)?,
            ListSources(_) => self.list_sources(),
            ReadSource(request) => self.read_source(&request)?,
            SupplySource(request) => self.supply_source(request).await?,
            ReadGsImage(request) => self.read_gs_image(&request).await?,
            ;
            Command::SetBreakFunction(mut request) => {
                request.address = request.address.map(|location| self.resolve(&location).map(Into::into)).transpose()?;
                self.special(request.into(), Access::Control, Capability::BreakFunction).await?
            }
            Command::SaveState(_) | Command::LoadState(_) => self.special(command, Access::Control, Capability::SaveState).await?,
            Command::TraceXgkick(_) => self.special(command, Access::Control, Capability::XgkickTrace).await?,
            Command::SetDebugControl(_) => self.special(command, Access::Control, Capability::DebugControl).await?,
            Command::ReadConfiguration(_) => self.special(command, Access::Read, Capability::Configuration).await?,
            Command::ListThreads(_) | Command::ReadThread(_) | Command::ListSemaphores(_) | Command::ListHandlers(_) => {
                self.special(command, Access::Read, Capability::Threads).await?
            }
            Command::ListModules(_) | Command::ReadMemoryList(_) => self.special(command, Access::Read, Capability::Modules).await?,
        })
    }

    async fn admit(&self, access: Access, capability: Capability) -> Result<Pass> {
        self.target.admit(self.caller, access, Need::Capability(self.core, capability)).await
    }

    async fn special(&self, command: Command, access: Access, capability: Capability) -> Result<Reply> {
        let (pass, core) = (self.admit(access, capability).await?, self.core);
        self.target
            .run_job(&pass, move |worker| {
                Box::pin(async move {
                    if access != Access::Read {
                        worker.forget_cached();
                    }
                    worker.driver.special(core, command).await
                })
            })
            .await
    }

    async fn write_console(&self, request: WriteConsole) -> Result<Done> {
        let encoding = self.target.setup.console_encoding;
        let mut bytes: Bytes = match (request.text, request.data) {
            (None, Some(data)) => data.0,
            (Some(text), None) => match encoding.encode(&text) {
                (bytes, _, false) => bytes.into_owned().into(),
                _ => {
                    return Err(Error::bad_request(format!(
                        "the text has characters that {} lacks",
                        encoding.name()
                    )));
                }
            },
            _ => return Err(Error::bad_request("give either text or data")),
        };
        if bytes.len() > LONGEST_INPUT {
            return Err(Error::too_large(format!(
                "console input is at most {LONGEST_INPUT} bytes at a time"
            )));
        }
        let pass = self.admit(Access::Control, Capability::ConsoleInput).await?;
        while !bytes.is_empty() {
            let piece = bytes.split_to(bytes.len().min(self.target.piece() as usize));
            let channel = request.channel.clone();
            self.target
                .run_job(&pass, |worker| {
                    Box::pin(async move { worker.driver.write_console(channel.as_deref(), piece).await })
                })
                .await?;
        }
        Ok(Done {})
    }
}

//! DBGP requests that pass to a DECI2 target unchanged, under the same rules as any command.

use super::Worker;
use crate::arch::Region;
use crate::driver::deci2::span_of;
use crate::driver::{CoreId, CoreSpec};
use crate::model::{Address, Capability, DbgpRegister, Error, EventKind, Result};
use crate::target::commands::check_wrap;
use crate::target::gate::{Access, Need};
use crate::target::session::Session;
use crate::wire::deci2::dbgp::{self, Range, Request};
use crate::wire::deci2::{HEADER_LEN, Packet};

fn access_of(request: Option<&Request>, spec: &CoreSpec) -> Result<Access> {
    use Request::*;
    Ok(match request {
        Some(ReadMemory(range)) => {
            check_wrap(range.address, range.length.into())?;
            let io = range.space == dbgp::space::MAIN
                && spec.arch.region(range.address, range.length.max(1)) == Region::Io;
            if io { Access::Control } else { Access::Read }
        }
        Some(WriteMemory(range, _)) => {
            check_wrap(range.address, range.length.into()).map(|()| Access::Control)?
        }
        Some(
            GetConfig
            | GetRegisters(_)
            | ReadImage(_)
            | Threads { .. }
            | Thread(_)
            | Semaphores(_)
            | Handlers,
        ) => Access::Read,
        Some(Modules | Module(_) | MemoryList) => Access::Read,
        Some(GetBreakpoints | PutBreakpoints(_) | Break | Continue { .. } | Run { .. }) => {
            return Err(Error::unsupported(
                "breakpoints and execution are shared, and cannot be passed through",
            ));
        }
        Some(PutRegisters(_) | Trace(_) | DebugControl(_) | SetBreakFunction(_)) | None => Access::Control,
    })
}

impl Session {
    /// Sends a DBGP request as it is, and returns the packets that answer it.
    pub async fn exchange(&self, core: CoreId, packet: Packet) -> Result<Vec<Packet>> {
        let target = self.target();
        let exchange = async {
            let request = Request::decode(&packet, dbgp::Width::of(packet.protocol())).ok();
            let access = access_of(request.as_ref(), &target.spec(core))?;
            let need = match request {
                Some(Request::ReadMemory(_)) => Need::Capability(core, Capability::ReadMemory),
                Some(Request::WriteMemory(..)) => Need::Capability(core, Capability::WriteMemory),
                Some(Request::PutRegisters(_)) => Need::Capability(core, Capability::WriteRegisters),
                _ => Need::Action("send a DBGP request"),
            };
            let pass = target.admit(&self.caller(), access, need).await?;
            target
                .run_job(&pass, move |worker| Box::pin(worker.pass_through(core, packet, request, access)))
                .await
        };
        target.metrics.measure(exchange).await
    }
}

impl Worker {
    pub async fn exchange(&mut self, packet: &Packet) -> Result<Vec<Packet>> {
        let session = self.caller.as_ref().and_then(|caller| caller.session);
        let driver = self
            .driver
            .passthrough()
            .ok_or_else(|| Error::unsupported("this target does not speak DECI2"))?;
        driver.exchange(packet, session).await
    }

    async fn pass_through(
        &mut self,
        core: CoreId,
        packet: Packet,
        request: Option<Request>,
        access: Access,
    ) -> Result<Vec<Packet>> {
        if access == Access::Read {
            let mut replies = self.shared_exchange(packet).await?;
            if let (Some(Request::ReadMemory(range)), [reply]) = (request, &mut replies[..])
                && let Some(span) = span_of(range)
                && let Some(start) = Range::data_offset(range.align)
                && let Some(data) =
                    reply.bytes().get(start..).and_then(|data| self.hide_plants(core, span, data))
            {
                *reply = reply.patched(start - HEADER_LEN, &data);
            }
            return Ok(replies);
        }

        self.cache.clear();
        let written = match &request {
            Some(Request::WriteMemory(range, data)) if let Some(span) = span_of(*range) => {
                Some((span, self.before_write(core, span, data).await?))
            }
            _ => None,
        };
        let replies = self.exchange(&packet).await?;
        if replies
            .iter()
            .any(|reply| dbgp::Header::decode(reply).is_ok_and(|header| header.result != dbgp::result::GOOD))
        {
            return Ok(replies);
        }
        // The request has succeeded, and the client must hear that even if the bookkeeping fails.
        let noted = match (written, request) {
            (Some((span, planting)), _) => {
                let event = EventKind::MemoryWritten {
                    core: self.specs[core].name.clone(),
                    address: Address(span.address),
                    length: span.length,
                };
                self.target.state.lock().publish(self.user().as_deref(), event);
                self.after_write(core, span, planting).await
            }
            (_, Some(Request::PutRegisters(values))) => {
                let is_written = |id: DbgpRegister| {
                    values.iter().any(|value| (value.kind, value.number) == (id.kind, id.number))
                };
                let registers = self.specs[core]
                    .registers
                    .iter()
                    .filter(|register| register.dbgp.is_some_and(is_written));
                self.registers_written(core, registers.map(|register| register.name.clone()).collect()).await
            }
            _ => Ok(()),
        };
        super::link_failure(&noted).map(|()| replies)
    }

    async fn shared_exchange(&mut self, packet: Packet) -> Result<Vec<Packet>> {
        if let Some(replies) = self.cache.recent_packets.get(&packet, self.ticket) {
            return Ok(replies);
        }
        let sharers = self.sharers();
        let replies = self.exchange(&packet).await?;
        if let Some(last_ticket) = sharers {
            self.cache.recent_packets.put(packet, last_ticket, replies.clone());
        }
        Ok(replies)
    }
}

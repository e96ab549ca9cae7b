//! The driver for a PlayStation behind the PSn00bDBG-mk2 serial monitor.

mod line;
mod map;
mod memory;
mod registers;
mod session;
mod stops;
mod table;
#[cfg(test)]
mod tests;

use std::sync::{Arc, Mutex};

use async_trait::async_trait;
use bytes::Bytes;

use self::session::{Leftovers, Run, Session, tolerate};
use super::{Context, CoreId, CoreSpec, Driver, Launch, Move, Point, Protocol, Span};
use crate::arch::mips;
use crate::link::Link;
use crate::model::{Capability, Error, Register, Reset, Result, Settings};
use crate::wire::psn00b::{Frame, MOST_BREAKPOINTS};

const CPU: CoreId = 0;

const GP: usize = 28;
const SP: usize = 29;
const FP: usize = 30;
/// Where the BIOS puts the stack of a program that names none.
const STACK_TOP: u32 = 0x801f_fff0;
/// Interrupts stay off until the new program has replaced the old one's handlers.
const FIRST_SR: u32 = 0x400;

struct Monitor {
    data_breakpoints: bool,
    leftovers: Arc<Mutex<Leftovers>>,
}

pub fn configure(settings: &mut dyn Settings) -> Arc<dyn Protocol> {
    let data_breakpoints = settings.flag("data_breakpoints").unwrap_or(false);
    Arc::new(Monitor { data_breakpoints, leftovers: Arc::default() })
}

impl Protocol for Monitor {
    fn default_baud(&self) -> u32 {
        115_200
    }

    fn cores(&self) -> Vec<CoreSpec> {
        cores(self.data_breakpoints)
    }

    fn driver(&self, link: Link, context: Context) -> Box<dyn Driver> {
        Box::new(Session::new(self, link, context.reports))
    }
}

fn cores(data_breakpoints: bool) -> Vec<CoreSpec> {
    let arch = mips::ps1();
    let core = CoreSpec {
        registers: registers::reachable(&*arch).into(),
        most_breakpoints: MOST_BREAKPOINTS,
        counts_passes: true,
        ..CoreSpec::new("cpu", arch)
    }
    .without(&[Capability::ConsoleInput], "the monitor takes every byte on the line as a command");
    let reason = "the published monitor never fires them; for one that does, set data_breakpoints = true";
    vec![if data_breakpoints { core } else { core.without(&[Capability::Watchpoints], reason) }]
}

/// Carries out `$work` with the program in the monitor.
macro_rules! entered {
    ($session:ident, more: $more:expr, $work:expr) => {{
        let result = async {
            $session.enter().await?;
            $work
        }
        .await;
        $session.finish(result, $more).await
    }};
}

impl Session {
    /// Whether this looks like a piece of a long transfer. Reading one place over and over does not.
    fn expects_more(&mut self, span: Span) -> bool {
        let follows = std::mem::replace(&mut self.transfer_end, span.address + span.length) == span.address;
        follows || (self.run == Run::Running && span.length >= self.piece())
    }

    async fn need_stopped(&mut self) -> Result<()> {
        self.ready().await?;
        if self.run == Run::Stopped {
            Ok(())
        } else {
            Err(Error::wrong_state("the program is running; halt it first"))
        }
    }

    async fn set_registers(&mut self, values: &[(usize, u32)]) -> Result<()> {
        self.need_stopped().await?;
        let moved = values.iter().rfind(|&&(index, _)| index == Frame::PC).map(|&(_, pc)| pc);
        self.unsettled |= moved.is_some_and(|pc| pc != self.pc);
        self.line.set_registers(values).await?;
        self.pc = moved.unwrap_or(self.pc);
        Ok(())
    }
}

#[async_trait]
impl Driver for Session {
    async fn attach(&mut self) -> Result<()> {
        self.line.raise_modem_lines().await?;
        self.service().await
    }

    fn cores(&self) -> Vec<CoreSpec> {
        cores(self.data_breakpoints)
    }

    async fn wait(&mut self) -> Result<()> {
        self.line.wait(self.due()).await
    }

    async fn service(&mut self) -> Result<()> {
        tolerate(self.tend().await)?;
        if self.line.doubt() == Some(line::Doubt::Deaf) {
            self.report_trouble();
        }
        Ok(())
    }

    async fn detach(&mut self) {
        if self.line.doubt().is_none() {
            let _closing_anyway = self.release().await;
        }
    }

    fn piece(&self) -> u32 {
        self.line.piece()
    }

    fn check_span(&self, _core: CoreId, span: Span, write: bool) -> Result<()> {
        memory::access(span, write).map(drop)
    }

    async fn read_memory(&mut self, _core: CoreId, span: Span) -> Result<Bytes> {
        let width = memory::access(span, false)?;
        let more = self.expects_more(span);
        entered!(self, more: more, self.line.read_span(span, width).await)
    }

    async fn write_memory(&mut self, _core: CoreId, span: Span, data: Bytes) -> Result<()> {
        let width = memory::access(span, true)?;
        let more = self.expects_more(span);
        entered!(self, more: more, self.line.write_span(span.address, &data, width).await)
    }

    async fn read_registers(&mut self, _core: CoreId, wanted: &[Register]) -> Result<Vec<u128>> {
        let frame = entered!(self, more: false, self.line.frame_at(self.pc).await)?;
        let value = |register: &Register| {
            let value = registers::index(register).map(|index| frame.0[index].into());
            value.ok_or_else(|| Error::unsupported(format!("the monitor cannot reach {}", register.name)))
        };
        wanted.iter().map(value).collect()
    }

    async fn write_registers(&mut self, _core: CoreId, values: &[(Register, u128)]) -> Result<()> {
        let values = values.iter().map(|(register, value)| registers::checked(register, *value));
        self.set_registers(&values.collect::<Result<Vec<_>>>()?).await
    }

    async fn halt(&mut self, _core: CoreId) -> Result<()> {
        Session::halt(self).await.map_err(|error| self.explain(error))
    }

    async fn resume(&mut self, _core: CoreId, how: Move) -> Result<()> {
        let step = match how {
            Move::Continue => false,
            Move::Step(1) => true,
            _ => return Err(super::lacking()),
        };
        self.need_stopped().await?;
        self.go(step).await
    }

    async fn check_breakpoint(&mut self, _core: CoreId, point: Point) -> Result<()> {
        table::check(point)
    }

    async fn set_breakpoints(&mut self, _core: CoreId, points: &[Point]) -> Result<()> {
        let before = self.table.points();
        self.table.want(points)?;
        if self.table.is_applied() {
            return Ok(());
        }
        let applied = entered!(self, more: false, self.table.apply(&mut self.line).await);
        // Removing works on a monitor that is out of reach: it gets the table when it is found again.
        if applied.is_ok() || points.iter().all(|point| before.contains(point)) {
            return tolerate(applied);
        }
        self.table.want(&before)?;
        applied
    }

    async fn passes_left(&mut self, _core: CoreId) -> Result<Vec<(u32, u32)>> {
        Ok(self.table.passes_left())
    }

    async fn reset(&mut self, _reset: &Reset) -> Result<()> {
        // Sent to a deaf monitor, the command would reboot the console at some later time.
        self.enter().await.map_err(|error| self.explain(error))?;
        self.reboot().await
    }

    async fn prepare(&mut self, _core: CoreId, launch: &Launch) -> Result<()> {
        registers::check_pc(launch.entry)?;
        let stack = launch.sp.unwrap_or(STACK_TOP);
        let mut values = vec![(Frame::PC, launch.entry), (Frame::SR, FIRST_SR), (SP, stack), (FP, stack)];
        values.extend(launch.gp.map(|gp| (GP, gp)));
        self.set_registers(&values).await
    }
}

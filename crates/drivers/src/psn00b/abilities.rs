//! What the engine can ask of the monitor.

use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use decimux_arch::mips;
use decimux_debug::program::Image;
use decimux_engine::driver::{
    Boot, BootLoader, ConsoleInput, CoreId, CoreSpec, Driver, Execution, Halting, Lack, Launch, Loader,
    Memory, MemoryWrites, Move, Point, Points, RegisterReads, RegisterWrites, Resetting, Span, Support,
};
use decimux_engine::supports;
use decimux_model::{Error, Register, Reset, Result};
use decimux_wire::psn00b::{Frame, MOST_BREAKPOINTS};

use super::menu::Answer;
use super::session::{Run, Session, tolerate};
use super::transport::Doubt;
use super::{memory, registers, table};

pub fn core() -> CoreSpec {
    let arch = mips::ps1();
    CoreSpec {
        registers: registers::reachable(&*arch).into(),
        most_breakpoints: MOST_BREAKPOINTS,
        counts_passes: true,
        reads_interrupt: true,
        ..CoreSpec::new("cpu", arch)
    }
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
    fn expects_more(&mut self, span: Span<u32>) -> bool {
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

    pub(super) async fn set_registers(&mut self, values: &[(usize, u32)]) -> Result<()> {
        let moved = values.iter().rfind(|&&(index, _)| index == Frame::PC).map(|&(_, pc)| pc);
        self.unsettled |= moved.is_some_and(|pc| pc != self.pc);
        self.transport.set_registers(values).await?;
        self.pc = moved.unwrap_or(self.pc);
        Ok(())
    }
}

#[async_trait]
impl Driver for Session {
    async fn attach(&mut self) -> Result<()> {
        self.transport.raise_modem_lines().await?;
        self.service().await
    }

    async fn wait(&mut self) -> Result<()> {
        self.transport.wait(self.due()).await
    }

    async fn service(&mut self) -> Result<()> {
        tolerate(self.tend().await)?;
        if self.transport.doubt() == Some(Doubt::Deaf) {
            self.report_trouble();
        }
        Ok(())
    }

    async fn detach(&mut self) {
        if self.transport.doubt().is_none() {
            let _closing_anyway = self.let_go().await;
        }
    }

    fn piece(&self) -> u32 {
        self.transport.piece()
    }

    fn cores(&self) -> Vec<CoreSpec> {
        vec![core()]
    }

    supports!(
        memory,
        memory_writes,
        registers,
        register_writes,
        execution,
        halting,
        breakpoints,
        loader,
        boot_loader,
        resetting
    );

    fn watchpoints(&mut self, _core: CoreId) -> Support<'_, dyn Points> {
        Lack("the published monitor never fires them; for one that does, set data_breakpoints = true")
            .unless(self.data_breakpoints)?;
        Ok(self)
    }

    fn console_input(&mut self) -> Support<'_, dyn ConsoleInput> {
        Err(Lack("the monitor takes every byte on the line as a command"))
    }
}

#[async_trait]
impl Memory for Session {
    fn check_span(&self, _core: CoreId, span: Span, write: bool) -> Result<()> {
        memory::access(span.narrow()?, write).map(drop)
    }

    async fn read_memory(&mut self, _core: CoreId, span: Span) -> Result<Bytes> {
        let span = span.narrow()?;
        let width = memory::access(span, false)?;
        let more = self.expects_more(span);
        entered!(self, more: more, self.transport.read_span(span, width).await)
    }
}

#[async_trait]
impl MemoryWrites for Session {
    async fn write_memory(&mut self, _core: CoreId, span: Span, data: Bytes) -> Result<()> {
        let span = span.narrow()?;
        let width = memory::access(span, true)?;
        let more = self.expects_more(span);
        entered!(self, more: more, self.transport.write_span(span.address, &data, width).await)
    }
}

#[async_trait]
impl RegisterReads for Session {
    async fn read_registers(&mut self, _core: CoreId, wanted: &[Register]) -> Result<Vec<u128>> {
        let frame = entered!(self, more: false, self.transport.frame_at(self.pc).await)?;
        let value = |register: &Register| {
            let value = registers::index(register).map(|index| frame.0[index].into());
            value.ok_or_else(|| Error::unsupported(format!("the monitor cannot reach {}", register.name)))
        };
        wanted.iter().map(value).collect()
    }
}

#[async_trait]
impl RegisterWrites for Session {
    async fn write_registers(&mut self, _core: CoreId, values: &[(Register, u128)]) -> Result<()> {
        let values = values.iter().map(|(register, value)| registers::checked(register, *value));
        let values = values.collect::<Result<Vec<_>>>()?;
        self.need_stopped().await?;
        self.set_registers(&values).await
    }
}

#[async_trait]
impl Halting for Session {
    async fn halt(&mut self, _core: CoreId) -> Result<()> {
        if self.patch.is_some() && self.may_be_in_menu().await? {
            self.find_or_install().await?;
        }
        Session::halt(self).await.map_err(|error| self.explain(error))
    }
}

#[async_trait]
impl Execution for Session {
    async fn resume(&mut self, _core: CoreId, how: Move) -> Result<()> {
        let step = match how {
            Move::Continue => false,
            Move::Step(1) => true,
            _ => return Err(Lack::NO_REQUEST.into()),
        };
        self.need_stopped().await?;
        self.go(step).await
    }
}

#[async_trait]
impl Points for Session {
    async fn check_point(&mut self, _core: CoreId, point: Point) -> Result<()> {
        table::check(point.narrow()?)
    }

    async fn set_points(&mut self, _core: CoreId, points: &[Point]) -> Result<()> {
        let points = &Point::narrow_all(points)?;
        let before = self.table.points();
        self.table.want(points)?;
        if self.table.is_applied() {
            return Ok(());
        }
        let applied = entered!(self, more: false, self.table.apply(&mut self.transport).await);
        // Removing works on a monitor that is out of reach: it gets the table when it is found again.
        if applied.is_ok() || points.iter().all(|point| before.contains(point)) {
            self.owes_removal = applied.is_err();
            return tolerate(applied);
        }
        self.table.want(&before)?;
        applied
    }

    async fn passes_left(&mut self, _core: CoreId) -> Result<Vec<(u64, u32)>> {
        Ok(self.table.passes_left().into_iter().map(|(address, left)| (address.into(), left)).collect())
    }
}

#[async_trait]
impl Resetting for Session {
    async fn reset(&mut self, _reset: &Reset) -> Result<()> {
        // The menu is where a reset leads.
        if self.patch.is_some() && self.may_be_in_menu().await? && self.find_or_install().await? {
            return Ok(());
        }
        // Sent to a deaf monitor, the command would reboot the console at some later time.
        self.enter().await.map_err(|error| self.explain(error))?;
        self.reboot().await
    }
}

#[async_trait]
impl Loader for Session {
    fn check_launch(&self, launch: &Launch) -> Result<()> {
        registers::check_pc(launch.narrow()?.entry)
    }

    async fn prepare(&mut self, _core: CoreId, launch: &Launch) -> Result<()> {
        self.need_stopped().await?;
        self.launch(&launch.narrow()?).await
    }

    async fn needs_boot(&mut self) -> Result<bool> {
        Ok(self.patch.is_none()
            && self.may_be_in_menu().await?
            && self.enter_from_menu(Duration::ZERO).await? != Answer::Monitor)
    }
}

#[async_trait]
impl BootLoader for Session {
    async fn boot(&mut self, image: &Image, first: bool) -> Result<Boot> {
        if first {
            self.begin_upload(image).await?;
        }
        self.continue_upload().await
    }
}

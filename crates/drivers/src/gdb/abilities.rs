//! What the engine can ask of a stub.

use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use decimux_engine::driver::{
    ConsoleInput, CoreId, CoreSpec, Driver, Execution, Halting, Lack, Launch, Loader, Memory, MemoryWrites,
    Move, Point, Points, RegisterReads, RegisterWrites, Report, Resetting, Span, Support,
};
use decimux_engine::supports;
use decimux_model::{MAIN_CONSOLE, Register, Reset, Result, Stop, StopReason};
use decimux_wire::gdb::Request;
use tokio::time::{Instant, sleep_until};

use super::Stub;
use super::run::{Purpose, Run};
use super::transport::granted;

/// A guess at what a debug probe moves in about 50 ms.
const LARGEST_PIECE: u32 = 8 << 10;
/// Added to the timeout for a reset, which may wait for clocks and flash.
const RESET_TIME: Duration = Duration::from_secs(10);
/// The stub refuses one that it has no room for; this only bounds the work at each resume.
const MOST_BREAKPOINTS: usize = 256;

#[async_trait]
impl Driver for Stub {
    async fn attach(&mut self) -> Result<()> {
        self.survey().await
    }

    fn cores(&self) -> Vec<CoreSpec> {
        vec![CoreSpec {
            registers: self.cpu.slots.iter().map(|slot| slot.register.clone()).collect(),
            // Nothing tells what else on the board writes to memory.
            memory_rests: false,
            reads_interrupt: true,
            may_trap_before_access: true,
            resumes_past_breakpoint: false,
            compares_addresses: true,
            most_breakpoints: MOST_BREAKPOINTS,
            most_steps: self.can.step.into(),
            ..CoreSpec::new("cpu", self.cpu.arch.clone())
        }]
    }

    async fn wait(&mut self) -> Result<()> {
        match self.run {
            Run::Borrowed { until, .. } => {
                if Instant::now() < until {
                    sleep_until(until).await;
                }
                Ok(())
            }
            _ => self.transport.link.fill().await,
        }
    }

    async fn service(&mut self) -> Result<()> {
        self.follow().await
    }

    async fn detach(&mut self) {
        // Detaching sets a target going, so one that was stopped is just left.
        if self.interrupt(Purpose::Borrow).await.is_ok()
            && self.forget_points().await.is_ok()
            && self.run != Run::Stopped
            && self.transport.ask(Request::Detach).await.is_ok_and(|answer| answer != b"OK")
        {
            let _ = self.transport.send(Request::Continue).await;
        }
    }

    fn piece(&self) -> u32 {
        // Each byte is two digits.
        (self.transport.link.piece() / 2).min(LARGEST_PIECE)
    }

    supports!(memory, memory_writes, registers, register_writes, execution, halting, loader);

    fn breakpoints(&mut self, _core: CoreId) -> Support<'_, dyn Points> {
        Lack("this stub sets no breakpoints").unless(self.can.breakpoints)?;
        Ok(self)
    }

    fn watchpoints(&mut self, _core: CoreId) -> Support<'_, dyn Points> {
        Lack("this stub sets no watchpoints, or cannot step past one").unless(self.can.watchpoints)?;
        Ok(self)
    }

    fn resetting(&mut self) -> Support<'_, dyn Resetting> {
        Lack("each stub has its own command for it; set `reset_command`")
            .unless(self.options.reset_command.is_some())?;
        Ok(self)
    }

    fn console_input(&mut self) -> Support<'_, dyn ConsoleInput> {
        Err(Lack("GDB's protocol passes no input to a running program"))
    }
}

#[async_trait]
impl Memory for Stub {
    async fn read_memory(&mut self, _core: CoreId, span: Span) -> Result<Bytes> {
        self.borrow().await?;
        let data = async {
            self.lift_within(span).await?;
            self.read(span).await
        }
        .await;
        self.linger(data).map(Bytes::from)
    }
}

#[async_trait]
impl MemoryWrites for Stub {
    async fn write_memory(&mut self, _core: CoreId, span: Span, data: Bytes) -> Result<()> {
        self.borrow().await?;
        let written = async {
            self.lift_within(span).await?;
            self.write(span, &data).await
        }
        .await;
        self.linger(written)
    }
}

#[async_trait]
impl RegisterReads for Stub {
    async fn read_registers(&mut self, _core: CoreId, registers: &[Register]) -> Result<Vec<u128>> {
        self.borrow().await?;
        let names: Vec<_> = registers.iter().map(|register| register.name.as_str()).collect();
        let values = self.get(&names).await;
        self.linger(values)
    }
}

#[async_trait]
impl RegisterWrites for Stub {
    async fn write_registers(&mut self, _core: CoreId, values: &[(Register, u128)]) -> Result<()> {
        self.borrow().await?;
        for (register, value) in values {
            self.set(&register.name, *value).await?;
        }
        self.linger(Ok(()))
    }
}

#[async_trait]
impl Halting for Stub {
    async fn halt(&mut self, _core: CoreId) -> Result<()> {
        self.interrupt(Purpose::Halt).await
    }
}

#[async_trait]
impl Execution for Stub {
    async fn resume(&mut self, _core: CoreId, how: Move) -> Result<()> {
        match how {
            Move::Continue => self.set_off(Run::Running).await,
            Move::Step(_) => self.set_off(Run::Stepping).await,
            Move::Next(_) | Move::Launch(_) => Err(Lack::NO_REQUEST.into()),
        }
    }
}

#[async_trait]
impl Points for Stub {
    async fn set_points(&mut self, _core: CoreId, points: &[Point]) -> Result<()> {
        self.borrow().await?;
        let installed = self.install(points).await;
        if installed.is_ok() {
            self.wanted = points.to_vec();
        }
        self.linger(installed)
    }
}

#[async_trait]
impl Resetting for Stub {
    async fn reset(&mut self, _reset: &Reset) -> Result<()> {
        let command = self.options.reset_command.clone().ok_or(Lack::NO_REQUEST)?;
        self.interrupt(Purpose::Halt).await?;
        // Some stubs would keep them, and the host expects them gone.
        self.forget_points().await?;
        self.transport.send(Request::Monitor(&command)).await?;
        let answer = self.transport.answer(self.transport.deadline() + RESET_TIME).await;
        let answer = answer.and_then(|answer| granted(answer, format!("run {command:?}")));
        self.reports.report(if answer.is_ok() { Report::Reset } else { Report::BreakpointsLost });
        // The answer is `OK`, or what the command printed.
        self.reports.console(MAIN_CONSOLE, hex::decode(answer?).unwrap_or_default().into());
        self.watched_at = None;
        self.report(Stop::new(StopReason::Unknown));
        Ok(())
    }
}

#[async_trait]
impl Loader for Stub {
    async fn prepare(&mut self, _core: CoreId, launch: &Launch) -> Result<()> {
        self.borrow().await?;
        self.enter(launch).await
    }
}

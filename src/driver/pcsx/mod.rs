//! The driver for the debug console of the PCSX emulators.

mod console;
mod memory;
mod points;
mod registers;
mod run;
mod states;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use async_trait::async_trait;
use bytes::Bytes;
use tokio::time::{Instant, sleep_until};

use self::console::Console;
use self::points::Table;
use self::run::Run;
use self::states::Slots;
use super::{Context, CoreId, CoreSpec, Driver, Move, Point, Protocol, Report, Reports, Span};
use crate::arch::mips;
use crate::link::Link;
use crate::model::{self, Capability, Command, Done, Error, Register, Reset, Result, Settings, Stop};
use crate::wire::pcsx::{Reply, Request};

const CPU: CoreId = 0;
/// A paused emulator reads this much in one video frame, and writes it in half a second.
const PIECE: u32 = 32 * 1024;
/// With its line, this fits one TCP segment on an Ethernet. The emulator takes whatever comes in
/// a later segment for commands.
const DEFAULT_WRITE_SIZE: u64 = 1024;
/// Larger writes were seen to arrive in parts.
const LARGEST_WRITE_SIZE: u64 = 8192;
/// These take the emulator less than a frame, so a halt is unlikely to cut a count short.
const MOST_STEPS: u32 = 10_000;
/// The emulator walks its whole list before every instruction.
const MOST_BREAKPOINTS: usize = 64;

pub fn configure(settings: &mut dyn Settings) -> Arc<dyn Protocol> {
    let write_size = settings.number("write_size", 16..=LARGEST_WRITE_SIZE).unwrap_or(DEFAULT_WRITE_SIZE);
    Arc::new(PcsxProtocol { write_size: write_size as usize, slots: Slots::default() })
}

struct PcsxProtocol {
    write_size: usize,
    slots: Slots,
}

impl Protocol for PcsxProtocol {
    fn default_baud(&self) -> u32 {
        115_200
    }

    fn cores(&self) -> Vec<CoreSpec> {
        vec![core(false)]
    }

    fn driver(&self, link: Link, context: Context) -> Box<dyn Driver> {
        Box::new(Pcsx {
            console: Console::new(link),
            reports: context.reports,
            write_size: self.write_size,
            slots: self.slots.clone(),
            saves_states: false,
            table: Table::default(),
            run: Run::Running,
            cause: None,
            count_left: true,
            poll_at: Instant::now(),
        })
    }
}

fn core(saves_states: bool) -> CoreSpec {
    let mut core = CoreSpec::new("cpu", mips::ps1())
        .without(&[Capability::Load], "PCSX has no command that sets the PC; start it with the program")
        .without(&[Capability::ConsoleInput], "PCSX does not pass the program's terminal to a debugger")
        .without(&[Capability::SaveState], "this build of PCSX has no commands for saved states");
    let fixed_pc = |register: &Register| Register {
        writable: register.writable && register.name != "pc",
        ..register.clone()
    };
    core.registers = core.registers.iter().map(fixed_pc).collect();
    core.most_steps = MOST_STEPS;
    core.most_breakpoints = MOST_BREAKPOINTS;
    if saves_states { core.with(&[Capability::SaveState]) } else { core }
}

struct Pcsx {
    console: Console,
    reports: Arc<dyn Reports>,
    write_size: usize,
    slots: Slots,
    saves_states: bool,
    table: Table,
    /// As last reported.
    run: Run,
    /// A stop that the emulator has announced and we have not.
    cause: Option<Stop>,
    /// The emulator may hold the rest of a count of steps, which would pause it later.
    count_left: bool,
    poll_at: Instant,
}

impl Pcsx {
    async fn ask(&mut self, request: Request) -> Result<Reply> {
        Ok(self.transfer(&request, &request.encode()).await?.0)
    }

    async fn transfer(&mut self, request: &Request, bytes: &[u8]) -> Result<(Reply, Bytes)> {
        let answer = self.console.exchange(request, bytes).await;
        self.note_stop();
        match answer? {
            (Reply::Error(code, text), _) => Err(Error::target_error(format!(
                "the emulator refused command {:03X}: {code:03X} {}",
                request.code(),
                model::printable(&text)
            ))),
            answer => Ok(answer),
        }
    }

    /// Breakpoint numbers are reused, so this must come before the table changes.
    fn note_stop(&mut self) {
        if let Some(line) = self.console.take_stop() {
            self.cause.get_or_insert(self.table.explain(&line));
        }
    }
}

#[async_trait]
impl Driver for Pcsx {
    async fn attach(&mut self) -> Result<()> {
        let greeting = self.console.greeting().await?;
        tracing::debug!(?greeting, "connected to PCSX");
        self.saves_states = self.can_save().await?;
        // Breakpoints outlive the connection that set them.
        self.ask(Request::Delete(None)).await?;
        self.survey().await
    }

    fn cores(&self) -> Vec<CoreSpec> {
        vec![core(self.saves_states)]
    }

    async fn wait(&mut self) -> Result<()> {
        if self.cause.is_some() {
            return Ok(());
        }
        tokio::select! {
            biased;
            input = self.console.readable() => input,
            () = sleep_until(self.poll_at) => Ok(()),
        }
    }

    async fn service(&mut self) -> Result<()> {
        self.console.listen()?;
        self.note_stop();
        self.follow().await
    }

    async fn detach(&mut self) {
        // With nobody attached, a breakpoint would only freeze the game.
        let _ = self.set_points(&[]).await;
        self.console.drain().await;
    }

    fn piece(&self) -> u32 {
        PIECE
    }

    fn check_span(&self, _core: CoreId, span: Span, _write: bool) -> Result<()> {
        memory::in_ram(span.address, span.length).map(drop)
    }

    async fn read_memory(&mut self, _core: CoreId, span: Span) -> Result<Bytes> {
        self.read(memory::in_ram(span.address, span.length)?, span.length).await
    }

    async fn write_memory(&mut self, _core: CoreId, span: Span, data: Bytes) -> Result<()> {
        self.write(memory::in_ram(span.address, span.length)?, &data).await
    }

    async fn read_registers(&mut self, _core: CoreId, registers: &[Register]) -> Result<Vec<u128>> {
        self.get_registers(registers).await
    }

    async fn write_registers(&mut self, _core: CoreId, values: &[(Register, u128)]) -> Result<()> {
        self.set_registers(values).await
    }

    async fn halt(&mut self, _core: CoreId) -> Result<()> {
        self.pause().await
    }

    async fn resume(&mut self, _core: CoreId, how: Move) -> Result<()> {
        match how {
            Move::Continue => self.go().await,
            Move::Step(count) => self.step(count).await,
            Move::Next(_) | Move::Launch(_) => Err(super::lacking()),
        }
    }

    async fn check_breakpoint(&mut self, _core: CoreId, point: Point) -> Result<()> {
        points::entries(point).map(drop)
    }

    async fn set_breakpoints(&mut self, _core: CoreId, points: &[Point]) -> Result<()> {
        self.set_points(points).await
    }

    async fn reset(&mut self, reset: &Reset) -> Result<()> {
        // The emulator would keep them, and the host expects them gone.
        self.set_points(&[]).await?;
        let soft = reset.kind == model::ResetKind::Soft;
        self.ask(if soft { Request::SoftReset } else { Request::Reset }).await?;
        self.cause = None;
        self.reports.report(Report::Reset);
        self.survey().await
    }

    async fn special(&mut self, _core: CoreId, command: Command) -> Result<model::Reply> {
        match command {
            Command::SaveState(save) if self.saves_states => {
                self.save(save.slot.0).await.map(|()| model::Reply::SaveState(Done {}))
            }
            Command::LoadState(load) if self.saves_states => {
                self.load(load.slot.0).await.map(|()| model::Reply::LoadState(Done {}))
            }
            _ => Err(super::lacking()),
        }
    }
}

//! Boards and emulators behind a GDB remote stub.

mod access;
mod cpu;
mod line;
mod points;
mod run;
mod survey;

use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use tokio::time::{Instant, sleep_until};

use self::cpu::Cpu;
use self::line::{Line, granted};
use self::points::Held;
use self::run::{Purpose, Run};
use self::survey::Abilities;
use super::{
    Context, CoreId, CoreSpec, Driver, Launch, MAIN_CONSOLE, Move, Point, Protocol, Report, Reports, Span,
};
use crate::arch::board::Code;
use crate::link::Link;
use crate::model::{Capability, Register, Reset, Result, Settings, Stop, StopReason};
use crate::wire::gdb::{Request, Spot};

const CPU: CoreId = 0;
/// A guess at what a debug probe moves in about 50 ms.
const LARGEST_PIECE: u32 = 8 << 10;
/// Added to the timeout for a reset, which may wait for clocks and flash.
const RESET_TIME: Duration = Duration::from_secs(10);
/// The stub refuses one that it has no room for; this only bounds the work at each resume.
const MOST_BREAKPOINTS: usize = 256;

struct Options {
    arch: Option<&'static str>,
    big_endian: Option<bool>,
    io: Option<RangeInclusive<u32>>,
    packet_size: Option<usize>,
    single_step: Option<bool>,
    hardware_breakpoints: bool,
    interrupt_to_access: bool,
    reset_command: Option<String>,
}

pub fn configure(settings: &mut dyn Settings) -> Arc<dyn Protocol> {
    let mut address =
        |key, least: u32| settings.number(key, least.into()..=u32::MAX.into()).map(|at| at as u32);
    let io_start = address("io_start", 0);
    let io_last = address("io_end", io_start.unwrap_or(0).saturating_add(1)).map(|end| end - 1);
    let options = Options {
        io: io_start.or(io_last).map(|_| io_start.unwrap_or(0)..=io_last.unwrap_or(u32::MAX)),
        arch: settings.choice("arch", cpu::ARCHES),
        big_endian: settings.flag("big_endian"),
        packet_size: settings.number("packet_size", 64..=16 << 10).map(|size| size as usize),
        single_step: settings.flag("single_step"),
        hardware_breakpoints: settings.flag("hardware_breakpoints").unwrap_or(false),
        interrupt_to_access: settings.flag("interrupt_to_access").unwrap_or(true),
        reset_command: settings.text("reset_command"),
    };
    Arc::new(GdbProtocol { options: Arc::new(options), held: Held::default() })
}

struct GdbProtocol {
    options: Arc<Options>,
    held: Held,
}

/// What is assumed until the stub has been asked.
const USUAL: Abilities = Abilities { step: true, breakpoints: true, watchpoints: true };

impl Protocol for GdbProtocol {
    fn default_baud(&self) -> u32 {
        115_200
    }

    fn cores(&self) -> Vec<CoreSpec> {
        vec![core(&self.options, &Cpu::new(&self.options, &[]), USUAL)]
    }

    fn driver(&self, link: Link, context: Context) -> Box<dyn Driver> {
        Box::new(Stub {
            line: Line::new(link, context.reports.clone()),
            reports: context.reports,
            cpu: Cpu::new(&self.options, &[]),
            options: self.options.clone(),
            can: USUAL,
            reads_singly: false,
            listed_bytes: 0,
            wanted: Vec::new(),
            held: self.held.clone(),
            doubtful: None,
            watched_at: None,
            delay_slot: None,
            run: Run::Stopped,
            interrupting: None,
            marks_interrupts: false,
            undisturbed_until: Instant::now(),
        })
    }
}

fn core(options: &Options, cpu: &Cpu, can: Abilities) -> CoreSpec {
    use Capability::*;
    let mut core = CoreSpec::new("cpu", cpu.arch.clone());
    core.registers = cpu.slots.iter().map(|slot| slot.register.clone()).collect();
    // Nothing tells what else on the board writes to memory.
    core.memory_rests = false;
    core.resumes_past_breakpoint = false;
    core.most_breakpoints = MOST_BREAKPOINTS;
    core.most_steps = can.step.into();
    core.planted_break = cpu.break_instruction().filter(|_| !can.breakpoints);
    let breaks = can.breakpoints || core.planted_break.is_some();
    let steps = can.step || (breaks && matches!(cpu.code, Code::Arm | Code::Mips));
    let lacks: [(bool, &[_], _); 7] = [
        (true, &[ConsoleInput], "GDB's protocol passes no input to a running program"),
        (
            cpu.code == Code::Unknown,
            &[Disassemble, StepOver],
            "decimux does not know this CPU's instructions",
        ),
        (cpu.arch.elf_machine().is_none(), &[Load], "decimux does not know this CPU's executables"),
        (!breaks, &[Breakpoints, RunTo, StepOver], "this stub sets no breakpoints"),
        (!steps, &[Step, StepOver], "this stub does not step"),
        (!can.watchpoints, &[Watchpoints], "this stub sets no watchpoints, or cannot step past one"),
        (
            options.reset_command.is_none(),
            &[Reset],
            "each stub has its own command for it; set `reset_command`",
        ),
    ];
    lacks.into_iter().filter(|lack| lack.0).fold(core, |core, (_, lacking, why)| core.without(lacking, why))
}

struct Stub {
    line: Line,
    reports: Arc<dyn Reports>,
    options: Arc<Options>,
    cpu: Cpu,
    can: Abilities,
    /// It has the packet for one register.
    reads_singly: bool,
    /// The length of its list of all registers. Those beyond it are read singly.
    listed_bytes: usize,
    /// The points that the host last set.
    wanted: Vec<Point>,
    held: Held,
    /// A point whose request got no answer.
    doubtful: Option<Spot>,
    /// The PC of the last stop, if a watchpoint caused it.
    watched_at: Option<u32>,
    /// That of the branch that is being stepped.
    delay_slot: Option<u32>,
    run: Run,
    interrupting: Option<Purpose>,
    /// It has answered an interrupt with a signal of its own, so a trap is never such an answer.
    marks_interrupts: bool,
    undisturbed_until: Instant,
}

#[async_trait]
impl Driver for Stub {
    async fn attach(&mut self) -> Result<()> {
        self.survey().await
    }

    fn cores(&self) -> Vec<CoreSpec> {
        vec![core(&self.options, &self.cpu, self.can)]
    }

    async fn wait(&mut self) -> Result<()> {
        match self.run {
            Run::Borrowed { until, .. } => {
                if Instant::now() < until {
                    sleep_until(until).await;
                }
                Ok(())
            }
            _ => self.line.link.fill().await,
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
            && self.line.ask(Request::Detach).await.is_ok_and(|answer| answer != b"OK")
        {
            let _ = self.line.send(Request::Continue).await;
        }
    }

    fn piece(&self) -> u32 {
        // Each byte is two digits.
        (self.line.link.piece() / 2).min(LARGEST_PIECE)
    }

    async fn read_memory(&mut self, _core: CoreId, span: Span) -> Result<Bytes> {
        self.borrow().await?;
        let data = self.read(span).await;
        self.linger(data).map(Bytes::from)
    }

    async fn write_memory(&mut self, _core: CoreId, span: Span, data: Bytes) -> Result<()> {
        self.borrow().await?;
        let written = self.write(span, &data).await;
        self.linger(written)
    }

    async fn read_registers(&mut self, _core: CoreId, registers: &[Register]) -> Result<Vec<u128>> {
        self.borrow().await?;
        let names: Vec<_> = registers.iter().map(|register| register.name.as_str()).collect();
        let values = self.get(&names).await;
        self.linger(values)
    }

    async fn write_registers(&mut self, _core: CoreId, values: &[(Register, u128)]) -> Result<()> {
        self.borrow().await?;
        for (register, value) in values {
            self.set(&register.name, *value).await?;
        }
        self.linger(Ok(()))
    }

    async fn halt(&mut self, _core: CoreId) -> Result<()> {
        self.interrupt(Purpose::Halt).await
    }

    async fn resume(&mut self, _core: CoreId, how: Move) -> Result<()> {
        match how {
            Move::Continue => self.set_off(Run::Running).await,
            Move::Step(_) => self.set_off(Run::Stepping).await,
            Move::Next(_) | Move::Launch(_) => Err(super::lacking()),
        }
    }

    async fn set_breakpoints(&mut self, _core: CoreId, points: &[Point]) -> Result<()> {
        self.borrow().await?;
        let installed = self.install(points).await;
        if installed.is_ok() {
            self.wanted = points.to_vec();
        }
        self.linger(installed)
    }

    async fn reset(&mut self, _reset: &Reset) -> Result<()> {
        let command = self.options.reset_command.clone().ok_or_else(super::lacking)?;
        self.interrupt(Purpose::Halt).await?;
        // Some stubs would keep them, and the host expects them gone.
        self.forget_points().await?;
        self.line.send(Request::Monitor(&command)).await?;
        let answer = self.line.answer(self.line.deadline() + RESET_TIME).await;
        let answer = answer.and_then(|answer| granted(answer, format!("run {command:?}")));
        self.reports.report(if answer.is_ok() { Report::Reset } else { Report::BreakpointsLost });
        // The answer is `OK`, or what the command printed.
        self.reports.console(MAIN_CONSOLE, hex::decode(answer?).unwrap_or_default().into());
        self.watched_at = None;
        self.report(Stop::new(StopReason::Unknown));
        Ok(())
    }

    async fn prepare(&mut self, _core: CoreId, launch: &Launch) -> Result<()> {
        self.borrow().await?;
        self.enter(launch).await
    }
}

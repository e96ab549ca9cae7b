//! The driver for the Propeller 2's p2db monitor.
//!
//! Only a stopped cog reads the line, and a command for any other cog blocks it. `line` keeps that rule.

mod boot;
mod line;
mod motion;
mod read;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use async_trait::async_trait;
use bytes::Bytes;

use self::boot::Load;
use self::line::Line;
use self::motion::Journey;
use super::{Boot, Context, CoreId, CoreSpec, Driver, Loading, MAIN_CONSOLE, Move, Point, Protocol, Span};
use crate::arch::p2::{P2, ram_offset};
use crate::link::{Link, ModemLine};
use crate::model::{Capability, Error, Register, Reset, Result, Settings, Space};
use crate::program::Image;
use crate::wire::p2db::{COGS, Form};

const NO_RESET_LINE: &str = "this link has no modem line to reset the chip with; press its reset button";

#[derive(Clone, Copy)]
struct P2db {
    form: Form,
    reset_line: Option<ModemLine>,
    /// The user vouches that this cog is stopped whenever the link opens.
    stopped_cog: Option<CoreId>,
}

pub fn configure(settings: &mut dyn Settings) -> Arc<dyn Protocol> {
    let form = settings.choice("frames", &Form::ALL.map(|form| form.name));
    let reset_line = match settings.choice("reset_line", &["dtr", "rts", "none"]) {
        Some("rts") => Some(ModemLine::Rts),
        Some("none") => None,
        _ => Some(ModemLine::Dtr),
    };
    Arc::new(P2db {
        form: form.and_then(Form::named).unwrap_or(Form::FINAL),
        reset_line,
        stopped_cog: settings.number("stopped_cog", 0..=u64::from(COGS - 1)).map(|cog| cog as CoreId),
    })
}

impl Protocol for P2db {
    fn default_baud(&self) -> u32 {
        self.form.baud
    }

    fn cores(&self) -> Vec<CoreSpec> {
        use Capability::*;
        let mut cog = CoreSpec {
            spaces: vec![Space::Main, Space::Cog],
            memory_rests: false,
            most_nexts: 1,
            most_breakpoints: 1,
            loading: Loading::ByBootLoader,
            ..CoreSpec::new("", Arc::new(P2))
        }
        .without(&[WriteMemory, WriteRegisters], "p2db has no command that writes")
        .without(&[Halt], "p2db cannot interrupt a cog; it stops at a BRK instruction or at its breakpoint")
        .without(&[Watchpoints], "the chip has no data breakpoints");
        if self.reset_line.is_none() {
            cog = cog.without(&[Reset], NO_RESET_LINE);
        }
        (0..self.form.cogs()).map(|number| CoreSpec { name: format!("cog{number}"), ..cog.clone() }).collect()
    }

    fn driver(&self, link: Link, context: Context) -> Box<dyn Driver> {
        Box::new(Chip {
            settings: *self,
            line: Line::new(link, self.form, context.reports),
            cogs: Default::default(),
            load: None,
        })
    }
}

#[derive(Clone, Copy, Default)]
struct Cog {
    breakpoint: Option<u32>,
    /// Set from a resume until the stop that clients are told of.
    journey: Option<Journey>,
    /// PTRB at the last stop: where the cog's registers were loaded from.
    start: Option<u32>,
}

struct Chip {
    settings: P2db,
    line: Line,
    cogs: [Cog; COGS as usize],
    load: Option<Load>,
}

#[async_trait]
impl Driver for Chip {
    async fn attach(&mut self) -> Result<()> {
        // Opening the port has raised the line already, so this only asks whether there is one.
        if let Some(line) = self.settings.reset_line
            && !self.line.link.set_line(line, true).await?
        {
            self.settings.reset_line = None;
        }
        self.line.forget_cogs();
        match self.settings.stopped_cog {
            Some(cog) if self.settings.form.full_status => self.line.ask_status(cog).await,
            _ => Ok(()),
        }
    }

    fn cores(&self) -> Vec<CoreSpec> {
        self.settings.cores()
    }

    async fn wait(&mut self) -> Result<()> {
        self.line.wait().await
    }

    async fn service(&mut self) -> Result<()> {
        self.line.service().await?;
        // One at a time, so that a long trace lets other requests in.
        match self.line.take_arrival() {
            Some(cog) => self.arrive(cog).await,
            None => Ok(()),
        }
    }

    fn piece(&self) -> u32 {
        self.line.piece()
    }

    fn check_span(&self, _core: CoreId, span: Span, _write: bool) -> Result<()> {
        read::check_span(span)
    }

    async fn read_memory(&mut self, core: CoreId, span: Span) -> Result<Bytes> {
        read::memory(&mut self.line, core, span).await
    }

    fn code_address(&self, core: CoreId, pc: u32) -> Result<u32> {
        read::code_address(pc, self.cogs[core].start)
    }

    async fn read_registers(&mut self, core: CoreId, registers: &[Register]) -> Result<Vec<u128>> {
        read::registers(&mut self.line, core, registers).await
    }

    async fn resume(&mut self, core: CoreId, how: Move) -> Result<()> {
        self.set_off(core, how).await
    }

    async fn check_breakpoint(&mut self, core: CoreId, point: Point) -> Result<()> {
        if ram_offset(point.address).is_none() {
            return Err(Error::bad_request(format!("there is no hub RAM at {:#x}", point.address)));
        }
        if self.line.is_running(core) {
            return Err(Error::wrong_state(format!(
                "cog{core} is running, and p2db arms a breakpoint only as it resumes a cog; wait for it to stop"
            )));
        }
        Ok(())
    }

    /// The next resume arms it. A stop at one that has been removed since is passed over.
    async fn set_breakpoints(&mut self, core: CoreId, points: &[Point]) -> Result<()> {
        if points.len() > 1 {
            return Err(Error::unsupported("a cog has one breakpoint; remove the other first"));
        }
        self.cogs[core].breakpoint = points.first().map(|point| point.address);
        Ok(())
    }

    async fn reset(&mut self, _reset: &Reset) -> Result<()> {
        if !self.pulse_reset().await? {
            return Err(Error::unsupported(NO_RESET_LINE));
        }
        self.note_reset();
        Ok(())
    }

    async fn boot(&mut self, image: &Image, first: bool) -> Result<Boot> {
        if first {
            self.begin_load(image).await?;
        }
        self.continue_load().await
    }

    async fn write_console(&mut self, channel: Option<&str>, bytes: Bytes) -> Result<()> {
        if let Some(channel) = channel.filter(|&channel| channel != MAIN_CONSOLE) {
            return Err(Error::not_found(format!("there is no console {channel:?}, only {MAIN_CONSOLE:?}")));
        }
        if self.load.is_some() {
            return Err(Error::wrong_state("a load is unfinished, so the boot ROM would take the input"));
        }
        self.line.type_text(&bytes).await
    }
}

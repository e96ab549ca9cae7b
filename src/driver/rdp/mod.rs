//! The driver for ARM's Remote Debug Protocol: a Demon monitor on a serial line, or the ARMulator.
//!
//! A stopped target answers one request at a time. A running one takes only a halt, and sends
//! the program's OS operations, inside which it takes only memory requests.

mod files;
mod halt;
mod monitor;
mod os;
mod points;
mod profile;
mod registers;
mod run;
mod session;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use async_trait::async_trait;
use bytes::Bytes;

use self::monitor::Monitor;
use self::os::Services;
use self::points::{PlantedWords, SetPoint};
use self::profile::{Options, Profile};
use self::run::Running;
use super::{Context, CoreId, CoreSpec, Driver, Launch, Move, Point, Protocol, Report, Reports, Span};
use crate::link::Link;
use crate::model::{Error, Register, Reset, Result, Settings};

const CPU: CoreId = 0;

pub fn configure(settings: &mut dyn Settings) -> Arc<dyn Protocol> {
    Arc::new(Rdp { options: Options::read(settings), planted: PlantedWords::default() })
}

struct Rdp {
    options: Options,
    planted: PlantedWords,
}

impl Protocol for Rdp {
    fn default_baud(&self) -> u32 {
        9600
    }

    fn cores(&self) -> Vec<CoreSpec> {
        vec![Profile::new(self.options).core()]
    }

    fn driver(&self, link: Link, context: Context) -> Box<dyn Driver> {
        Box::new(RdpDriver {
            monitor: Monitor::new(link, self.options.transfer_size),
            services: Services::new(&context, self.options),
            reports: context.reports,
            profile: Profile::new(self.options),
            points: Vec::new(),
            planted: self.planted.clone(),
            running: None,
            pc: None,
        })
    }
}

struct RdpDriver {
    monitor: Monitor,
    services: Services,
    reports: Arc<dyn Reports>,
    profile: Profile,
    points: Vec<SetPoint>,
    planted: PlantedWords,
    running: Option<Running>,
    /// As last read or written.
    pc: Option<u32>,
}

impl RdpDriver {
    /// Starts a new session if the framing was lost. If that fails too, the link is reopened.
    async fn recover(&mut self) -> Result<()> {
        let Some(cause) = self.monitor.lost.clone() else { return Ok(()) };
        tracing::warn!(cause, "resetting the RDP target");
        self.reports.report(Report::Unknown(CPU));
        self.restart().await.map_err(|error| Error::link_down(format!("{cause}; after that, {error}")))
    }

    async fn require_stopped(&mut self, to: &str) -> Result<()> {
        self.recover().await?;
        if self.running.is_some() || self.services.is_busy() {
            return Err(Error::wrong_state(format!(
                "an RDP target cannot {to} while it runs; halt it first"
            )));
        }
        Ok(())
    }

    async fn require_memory(&mut self) -> Result<()> {
        self.recover().await?;
        match &self.running {
            Some(running) if running.takes_memory_requests() => Ok(()),
            _ => self.require_stopped("reach memory").await,
        }
    }
}

#[async_trait]
impl Driver for RdpDriver {
    async fn attach(&mut self) -> Result<()> {
        self.greet().await?;
        self.report_first_stop().await
    }

    fn cores(&self) -> Vec<CoreSpec> {
        vec![self.profile.core()]
    }

    async fn wait(&mut self) -> Result<()> {
        if self.monitor.has_news() {
            return Ok(());
        }
        tokio::select! {
            filled = self.monitor.link.fill() => filled,
            () = self.services.ready() => Ok(()),
        }
    }

    async fn service(&mut self) -> Result<()> {
        let served = if self.monitor.lost.is_none() { self.advance().await } else { Ok(()) };
        if self.monitor.lost.is_some() { self.recover().await } else { served }
    }

    async fn detach(&mut self) {
        if let Err(error) = self.close().await {
            tracing::debug!(%error, "the RDP session did not end in good order");
        }
    }

    fn piece(&self) -> u32 {
        self.monitor.piece
    }

    fn check_span(&self, _core: CoreId, span: Span, write: bool) -> Result<()> {
        if span.width.is_some_and(|width| width > 1) {
            return Err(Error::unsupported(
                "an RDP monitor chooses the access width itself; leave out `width`",
            ));
        }
        if write { self.profile.check_writable(span.address) } else { Ok(()) }
    }

    async fn read_memory(&mut self, core: CoreId, span: Span) -> Result<Bytes> {
        self.check_span(core, span, false)?;
        self.require_memory().await?;
        let mut data = self.monitor.read(span.address, span.length).await?;
        self.planted.hide(span.address, &mut data);
        Ok(data.into())
    }

    async fn write_memory(&mut self, core: CoreId, span: Span, data: Bytes) -> Result<()> {
        self.check_span(core, span, true)?;
        self.require_memory().await?;
        self.write_around_points(span.address, data).await
    }

    async fn read_registers(&mut self, _core: CoreId, registers: &[Register]) -> Result<Vec<u128>> {
        self.require_stopped("read registers").await?;
        registers::read(&mut self.monitor, registers).await
    }

    async fn write_registers(&mut self, _core: CoreId, values: &[(Register, u128)]) -> Result<()> {
        self.require_stopped("write registers").await?;
        registers::write(&mut self.monitor, values).await?;
        self.pc =
            values.iter().find(|(register, _)| register.name == "pc").map(|set| set.1 as u32).or(self.pc);
        Ok(())
    }

    async fn halt(&mut self, _core: CoreId) -> Result<()> {
        self.recover().await?;
        self.interrupt().await
    }

    async fn resume(&mut self, _core: CoreId, how: Move) -> Result<()> {
        if self.monitor.lost.is_some() {
            self.recover().await?;
            return Err(Error::wrong_state("the target had to be reset; load the program again"));
        }
        self.require_stopped("start").await?;
        match how {
            Move::Continue => self.execute().await,
            Move::Step(1) if self.profile.can_step() => self.step().await,
            _ => Err(Error::unsupported("this RDP target cannot make that move itself")),
        }
    }

    async fn check_breakpoint(&mut self, _core: CoreId, point: Point) -> Result<()> {
        points::plan(&self.profile, point).map(drop)
    }

    async fn set_breakpoints(&mut self, _core: CoreId, points: &[Point]) -> Result<()> {
        self.recover().await?;
        self.replace_points(points).await
    }

    async fn reset(&mut self, _reset: &Reset) -> Result<()> {
        // The ARMulator takes a reset only when stopped. A board that cannot be halted may still take it.
        if self.monitor.lost.is_none() && self.interrupt().await.is_err() {
            tracing::debug!("resetting an RDP target that did not halt");
        }
        self.restart().await
    }

    async fn prepare(&mut self, _core: CoreId, launch: &Launch) -> Result<()> {
        self.require_stopped("take a program").await?;
        self.launch(launch).await
    }

    async fn write_console(&mut self, channel: Option<&str>, bytes: Bytes) -> Result<()> {
        match channel {
            None | Some(super::MAIN_CONSOLE) => self.services.type_in(&bytes),
            Some(other) => {
                Err(Error::not_found(format!("there is no console {other:?}; this target has `main`")))
            }
        }
    }
}

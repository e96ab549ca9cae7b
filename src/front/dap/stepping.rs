//! A step as an editor means it, made of as many of the target's as it takes.

use std::rc::Rc;
use std::time::Duration;

use decimux_debug::info::DebugInfo;
use decimux_model::{
    Address, ErrorCode, GetTarget, Halt, Locate, Place, ReadRegisters, Resume, Step, Stop, StopReason,
};
use tokio::time::sleep;
use tokio_util::sync::CancellationToken;

use super::stack::{self, Bank};
use crate::client::{Remote, Result};

/// A core that runs to an address is asked how it stands after the first of these, and then ever more seldom.
const POLLS: (Duration, Duration) = (Duration::from_millis(2), Duration::from_millis(200));

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Stride {
    Into,
    Over,
    Out,
}

pub struct Stepper {
    pub remote: Remote,
    pub info: Rc<DebugInfo>,
    pub can_step_over: bool,
    pub cancel: CancellationToken,
}

fn function(symbol: Option<&str>) -> Option<&str> {
    symbol?.split('+').next()
}

impl Stepper {
    /// Returns the last stop.
    pub async fn run(self, stride: Stride, by_instruction: bool) -> Result<Stop> {
        let bank = Bank::read(&self.remote).await?;
        let start = self.remote.ask(Locate { address: bank.pc().into() }).await?;
        let mut stop = match stride {
            Stride::Out => self.leave(&bank, &start).await?,
            _ if by_instruction || start.source.is_none() => self.instruction(stride == Stride::Over).await?,
            _ => self.line(start, stride == Stride::Over).await?,
        };
        if self.cancel.is_cancelled() && stop.reason == StopReason::Step {
            stop.reason = StopReason::Halt;
        }
        Ok(stop)
    }

    fn is_final(&self, stop: &Stop) -> bool {
        stop.reason != StopReason::Step || self.cancel.is_cancelled()
    }

    async fn line(&self, start: Place, over: bool) -> Result<Stop> {
        let mut line = start.source;
        loop {
            let mut stop = self.instruction(over).await?;
            let is_entry =
                stop.symbol.is_some() && function(stop.symbol.as_deref()) == stop.symbol.as_deref();
            // There is nothing to show in a function without lines.
            if !self.is_final(&stop)
                && !over
                && is_entry
                && stop.source.is_none()
                && let Some(back) = self.link_register().await?
            {
                stop = self.run_to(back).await?;
            }
            if self.is_final(&stop) {
                return Ok(stop);
            }
            if !over
                && stop.pc.is_some_and(|pc| pc.value.try_into().is_ok_and(|pc| self.info.starts_prologue(pc)))
            {
                line = stop.source;
            } else if stop.source != line {
                return Ok(stop);
            }
        }
    }

    async fn link_register(&self) -> Result<Option<u32>> {
        let registers = self.remote.ask(ReadRegisters::default()).await?.registers;
        Ok(registers.get("ra").or(registers.get("lr")).map(|address| address.value as u32 & !1))
    }

    async fn leave(&self, bank: &Bank, start: &Place) -> Result<Stop> {
        if let [inner, caller] = &stack::unwind(&self.info, bank, &self.remote, 2).await[..] {
            loop {
                let stop = self.run_to(caller.pc).await?;
                // A deeper call of the same function returns there too.
                if self.is_final(&stop) || Bank::read(&self.remote).await?.sp() >= inner.base {
                    return Ok(stop);
                }
            }
        }
        // Without unwind information, only the symbols tell where a function ends.
        loop {
            let stop = self.instruction(true).await?;
            let within = function(start.symbol.as_deref());
            if self.is_final(&stop) || within.is_none() || function(stop.symbol.as_deref()) != within {
                return Ok(stop);
            }
        }
    }

    async fn instruction(&self, over: bool) -> Result<Stop> {
        let step = self.remote.ask(Step { count: None, over: over && self.can_step_over, ..Step::default() });
        let stepped = tokio::select! { biased; stepped = step => stepped, never = self.halt_on_cancel() => match never {} };
        match stepped {
            // The call takes its time, and the core still runs.
            Err(error) if error.code() == Some(ErrorCode::Timeout) && self.stop().await?.is_none() => {
                self.wait().await
            }
            other => other,
        }
    }

    async fn run_to(&self, address: u32) -> Result<Stop> {
        self.remote.ask(Resume { until: Some(address.into()) }).await?;
        let stop = self.wait().await?;
        let has_arrived = stop.pc == Some(Address::new(address.into())) && stop.breakpoints.is_empty();
        Ok(Stop { reason: if has_arrived { StopReason::Step } else { stop.reason }, ..stop })
    }

    /// Again and again, as a halt can overtake the request that it is meant to end.
    async fn halt_on_cancel(&self) -> std::convert::Infallible {
        self.cancel.cancelled().await;
        loop {
            let _ = self.remote.ask(Halt {}).await;
            sleep(POLLS.1).await;
        }
    }

    async fn stop(&self) -> Result<Option<Stop>> {
        let cores = self.remote.ask(GetTarget {}).await?.cores;
        Ok(cores
            .into_iter()
            .find(|core| Some(&core.name) == self.remote.core.as_ref())
            .and_then(|core| core.stop))
    }

    async fn wait(&self) -> Result<Stop> {
        let mut pause = POLLS.0;
        loop {
            if let Some(stop) = self.stop().await? {
                return Ok(stop);
            }
            if self.cancel.run_until_cancelled(sleep(pause)).await.is_none() {
                return self.remote.ask(Halt {}).await;
            }
            pause = POLLS.1.min(2 * pause);
        }
    }
}

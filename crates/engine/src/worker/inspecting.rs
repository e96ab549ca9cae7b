//! Fetching for an inquiry.

use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use decimux_model::{Error, Register, Result, RunState};
use tokio::time::Instant;

use super::Worker;
use crate::driver::{CoreId, Span};
use crate::inquiry::{Budget, Fetcher, Inquiry, Subject};

/// Another core can change a stopped one's variables, so its watchers share a read for only this long.
const SHARING_TIME: Duration = Duration::from_millis(250);

impl Worker {
    /// An inquiry into a core that stands at `pc`, or runs, for work that has the wire to itself.
    pub(super) fn inquiry(&self, core: CoreId, pc: Option<u64>, unentered: usize) -> Inquiry {
        let subject = Subject { core: self.cores[core].clone(), symbols: self.symbols(core), pc, unentered };
        Inquiry::new(subject, Budget::ALONE)
    }

    /// The core as everyone knows it, with a number that changes when it moves.
    pub(crate) async fn subject(&mut self, core: CoreId) -> Result<(Subject, u64)> {
        self.take_reports_for(core).await?;
        let stop = self.state().cores[core].stop.clone();
        let pc = match (self.run_state(core), &stop) {
            (RunState::Stopped, Some(stop)) if stop.pc.is_some() => stop.pc.map(|pc| pc.value),
            (RunState::Stopped, _) => Some(self.pc(core).await?),
            _ => None,
        };
        let unentered = stop.map_or(0, |stop| stop.unentered);
        let subject = Subject { core: self.cores[core].clone(), symbols: self.symbols(core), pc, unentered };
        Ok((subject, self.runs[core].legs))
    }

    /// Refuses to go on with an inquiry into a stop that is over.
    pub(crate) fn require_unmoved(&self, subject: &Subject, legs: u64) -> Result<()> {
        let core = subject.core.id;
        if subject.pc.is_some() && (self.runs[core].legs != legs || self.run_state(core) != RunState::Stopped)
        {
            return Err(Error::wrong_state(format!(
                "{} has moved on while it was being read",
                subject.core.name
            )));
        }
        Ok(())
    }

    /// Reads at most one piece.
    pub(crate) async fn inspect(&mut self, subject: &Subject, span: Span) -> Result<Bytes> {
        let core = subject.core.id;
        if subject.pc.is_none() || self.is_at_rest(core) {
            return self.read_memory(core, span, false).await;
        }
        self.cache.inspected.retain(|_, (time, _)| time.elapsed() < SHARING_TIME);
        if let Some((_, data)) = self.cache.inspected.get(&(core, span.address, span.length)) {
            return Ok(data.clone());
        }
        let data = self.read_memory(core, span, false).await?;
        self.cache.inspected.insert((core, span.address, span.length), (Instant::now(), data.clone()));
        Ok(data)
    }
}

#[async_trait]
impl Fetcher for Worker {
    async fn registers(&mut self, subject: &Subject, registers: Vec<Register>) -> Result<Vec<u128>> {
        self.read_registers(subject.core.id, &registers, false).await
    }

    async fn memory(&mut self, subject: &Subject, address: u64, length: u32) -> Result<Bytes> {
        let mut data = Vec::new();
        for piece in Span::main(address, length).pieces(self.channel.target.piece()) {
            data.extend(self.inspect(subject, piece).await?);
        }
        Ok(data.into())
    }
}

//! Answering a source-level question, which needs registers and memory that only working on it reveals.
//!
//! The question is asked of what has been fetched so far. All that it has missed is then fetched together, and it is
//! asked again. So it is plain logic, runs off the thread that serves the wire, and costs few round trips.

mod snapshot;

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use decimux_arch::Region;
use decimux_debug::Context;
use decimux_debug::program::Symbols;
use decimux_model::{Cost, Error, ErrorCode, GENERAL_GROUP, Register, Result};
use tokio::time::Instant;

use self::snapshot::{Extent, Missed, Snapshot};
use crate::CoreInfo;

/// Reading over a gap this long costs a serial line less than another request.
const LONGEST_GAP: u64 = 32;
/// A question that takes more rounds than this is walking a stack or a list, so reading ahead pays.
const SHORT_QUESTION: u32 = 8;
const READ_AHEAD: u32 = 256;
/// In bytes.
const SMALL_BANK: u32 = 160;

/// What one inquiry may cost. Whatever lies beyond is reported as unreadable.
#[derive(Clone, Copy)]
pub struct Budget {
    pub bytes: u64,
    pub rounds: u32,
    pub time: Duration,
}

impl Budget {
    /// For a user's request, which shares the wire read by read.
    pub const REQUEST: Self = Self { bytes: 64 << 10, rounds: 1100, time: Duration::from_secs(10) };
    /// For work that has the wire to itself: a step, a condition or a kept stop.
    pub const ALONE: Self = Self { bytes: 2 << 10, rounds: 48, time: Duration::from_secs(2) };
}

/// The core that is asked about, as it stands.
#[derive(Clone)]
pub struct Subject {
    pub core: Arc<CoreInfo>,
    pub symbols: Arc<Symbols>,
    /// `None` while it runs.
    pub pc: Option<u64>,
    pub unentered: usize,
}

/// The way to the wire.
#[async_trait]
pub trait Fetcher: Send {
    async fn registers(&mut self, subject: &Subject, registers: Vec<Register>) -> Result<Vec<u128>>;
    async fn memory(&mut self, subject: &Subject, address: u64, length: u32) -> Result<Bytes>;
}

/// One or more questions about one moment, which share what has been fetched and a budget.
pub struct Inquiry {
    subject: Subject,
    snapshot: Snapshot,
    budget: Budget,
    rounds: u32,
    deadline: Instant,
    pub cost: Cost,
}

/// Runs work on a program's debug information, which may be slow, on the blocking pool.
pub async fn off_the_wire<T: Send + 'static>(work: impl FnOnce() -> Result<T> + Send + 'static) -> Result<T> {
    let done = tokio::task::spawn_blocking(work).await;
    done.map_err(|_| Error::internal("the program's debug information could not be read"))?
}

/// Whether the target has refused only this one read, so that the other values can still be had.
fn is_refusal(error: &Error) -> bool {
    use ErrorCode::*;
    matches!(error.code, TargetError | BadRequest | Unsupported | TooLarge)
}

impl Inquiry {
    pub fn new(subject: Subject, budget: Budget) -> Self {
        let running = subject.pc.is_none();
        Self {
            snapshot: Snapshot::new(subject.core.clone(), running),
            subject,
            budget,
            rounds: 0,
            deadline: Instant::now() + budget.time,
            cost: Cost { running, ..Cost::default() },
        }
    }

    pub async fn ask<T: Send + 'static>(
        &mut self,
        fetcher: &mut dyn Fetcher,
        question: impl Fn(&Context) -> Result<T> + Send + Sync + 'static,
    ) -> Result<T> {
        let question = Arc::new(question);
        loop {
            let Subject { core, symbols, pc, unentered } = self.subject.clone();
            let machine = std::mem::replace(&mut self.snapshot, Snapshot::new(core.clone(), true));
            let question = question.clone();
            let asked = off_the_wire(move || {
                let context =
                    Context { symbols: &symbols, arch: &*core.arch, machine: &machine, pc, unentered };
                Ok((question(&context), machine))
            });
            let answer;
            (answer, self.snapshot) = asked.await?;
            let missed = self.snapshot.missed.take();
            if missed.registers.is_empty() && missed.memory.is_empty() {
                return answer;
            }
            self.fetch(fetcher, missed).await?;
        }
    }

    async fn fetch(&mut self, fetcher: &mut dyn Fetcher, Missed { registers, memory }: Missed) -> Result<()> {
        self.rounds += 1;
        if self.rounds > self.budget.rounds {
            self.snapshot.limit = Some(Error::too_large("it lies behind too many other reads"));
            return Ok(());
        }
        let started = Instant::now();
        if !registers.is_empty()
            && self.fetch_registers(fetcher, &self.with_their_bank(&registers)).await?.is_err()
        {
            for register in registers {
                if let Err(refusal) = self.fetch_registers(fetcher, std::slice::from_ref(&register)).await? {
                    self.snapshot.registers.insert(register.name, Err(refusal));
                }
            }
        }
        for (joined, parts) in self.join(memory) {
            if parts == [joined] || self.fetch_memory(fetcher, joined).await?.is_err() {
                for part in parts {
                    if let Err(refusal) = self.fetch_memory(fetcher, part).await? {
                        self.snapshot.unreadable.insert(part, refusal);
                    }
                }
            }
        }
        self.cost.busy_ms += started.elapsed().as_secs_f64() * 1000.0;
        Ok(())
    }

    /// A monitor sends a small general bank whole, however little of it is asked for.
    fn with_their_bank(&self, registers: &[Register]) -> Vec<Register> {
        let is_general = |register: &&Register| register.group == GENERAL_GROUP;
        let bank = self.subject.core.registers.iter().filter(is_general);
        let is_small = bank.clone().map(|register| u32::from(register.bits) / 8).sum::<u32>() <= SMALL_BANK;
        let is_wanted = is_small && registers.iter().any(|register| is_general(&register));
        bank.filter(|register| is_wanted && !registers.contains(register)).chain(registers).cloned().collect()
    }

    /// Joins reads that lie close together. Only plain memory is ever read without being asked for.
    fn join(&self, wanted: impl IntoIterator<Item = Extent>) -> Vec<(Extent, Vec<Extent>)> {
        let arch = &self.subject.core.arch;
        let is_plain = |(address, length): Extent| {
            arch.check_range(address, length.into()).is_ok() && arch.region(address, length) == Region::Plain
        };
        let mut runs: Vec<(Extent, Vec<Extent>)> = Vec::new();
        for part @ (address, length) in wanted {
            if let Some(((start, so_far), parts)) = runs.last_mut()
                && address - *start <= u64::from(*so_far) + LONGEST_GAP
                && let Ok(whole) = u32::try_from(address - *start + u64::from(length))
                && is_plain((*start, whole.max(*so_far)))
            {
                *so_far = whole.max(*so_far);
                parts.push(part);
            } else {
                runs.push((part, vec![part]));
            }
        }
        if self.rounds > SHORT_QUESTION
            && let [((start, length), _)] = &mut runs[..]
            && is_plain((*start, READ_AHEAD.max(*length)))
        {
            *length = READ_AHEAD.max(*length);
        }
        runs
    }

    /// The outer error ends the inquiry, and the inner one is this read's alone.
    async fn fetch_registers(
        &mut self,
        fetcher: &mut dyn Fetcher,
        registers: &[Register],
    ) -> Result<Result<()>> {
        match fetcher.registers(&self.subject, registers.to_vec()).await {
            Ok(values) => {
                let names = registers.iter().map(|register| register.name.clone());
                self.snapshot.registers.extend(names.zip(values.into_iter().map(Ok)));
                Ok(Ok(()))
            }
            Err(error) if is_refusal(&error) => Ok(Err(error)),
            Err(error) => Err(error),
        }
    }

    async fn fetch_memory(
        &mut self,
        fetcher: &mut dyn Fetcher,
        (address, length): Extent,
    ) -> Result<Result<()>> {
        let Budget { bytes, time, .. } = self.budget;
        if self.cost.bytes + u64::from(length) > bytes {
            return Ok(Err(Error::too_large(format!("at most {} KiB are read at a time", bytes >> 10))));
        }
        if Instant::now() > self.deadline {
            return Ok(Err(Error::too_large(format!("reading has taken its {} s", time.as_secs()))));
        }
        match fetcher.memory(&self.subject, address, length).await {
            Ok(data) => {
                self.cost.bytes += u64::from(length);
                self.snapshot.keep(address, &data);
                Ok(Ok(()))
            }
            Err(error) if is_refusal(&error) => Ok(Err(error)),
            Err(error) => Err(error),
        }
    }
}

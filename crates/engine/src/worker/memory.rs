//! Reading and writing memory, through the cache and under planted words.

use std::any::Any;
use std::sync::Arc;

use bytes::Bytes;
use decimux_arch::Region;
use decimux_model::{Error, EventKind, Result, RunState, Space};

use super::{Worker, link_failure, may_have_happened};
use crate::control::plants::{Plant, Write};
use crate::driver::{CoreId, Span};
use crate::target::Core;

/// What a write is for. Only its sender's protocol can tell: the same bytes may well be data.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    Data,
    /// A debugger plants this break instruction. It is hidden from others, and goes with its owner.
    Breakpoint,
}

/// A write that is about to be sent. [`Worker::end_write`] must be told how it went.
pub struct PendingWrite {
    core: CoreId,
    planned: Write,
    /// Words have gone or lost their owners, so the target must be armed anew.
    needs_tidying: bool,
}

impl PendingWrite {
    /// The bytes to send.
    pub fn data(&self) -> &Bytes {
        &self.planned.data
    }
}

impl Worker {
    pub(super) fn region(&self, core: CoreId, span: Span) -> Region {
        match span.space {
            Space::Main => self.cores[core].arch.region(span.address, span.length),
            _ => Region::Other,
        }
    }

    /// Whether nothing can change the target's memory but us. During a hand-over, `on_release` can.
    pub(super) fn is_at_rest(&self, core: CoreId) -> bool {
        self.cores[core].memory_rests && self.channel.waiting_reports() == 0 && {
            let state = self.state();
            let stands = |core: &Core| core.state == RunState::Stopped || self.paused == Some(core.info.id);
            !state.lock.is_handing_over() && state.cores.iter().all(stands)
        }
    }

    pub(crate) fn check_span(&mut self, core: CoreId, span: Span, is_write: bool) -> Result<()> {
        self.driver.memory(core)?.check_span(core, span, is_write)
    }

    /// Reads the bytes as the program and its users have left them.
    pub(crate) async fn read_memory(&mut self, core: CoreId, span: Span, is_fresh: bool) -> Result<Bytes> {
        let region = self.region(core, span);
        let data = if region == Region::Io {
            self.fetch(core, span).await?
        } else if region == Region::Plain && self.is_at_rest(core) {
            self.read_resting(core, span, is_fresh).await?
        } else if let Some(data) = self.cache.recent_memory.get(&(core, span), self.ticket) {
            data
        } else {
            let sharers = self.channel.last_waiting();
            let data = self.fetch(core, span).await?;
            self.cache.recent_memory.put((core, span), sharers, &data);
            data
        };
        Ok(self.hide_plants(core, span, &data).await?.unwrap_or(data))
    }

    /// Fetches only from the first byte that is not cached to the last.
    async fn read_resting(&mut self, core: CoreId, span: Span, is_fresh: bool) -> Result<Bytes> {
        let memory = self.cores[core].memory();
        let mut bytes = self.cache.memory(memory, span);
        let missing = if is_fresh || span.width.is_some() {
            Some((0, bytes.len() - 1))
        } else {
            bytes.iter().position(Option::is_none).zip(bytes.iter().rposition(Option::is_none))
        };
        if let Some((first, last)) = missing {
            let part =
                Span { address: span.address + first as u64, length: (last - first + 1) as u32, ..span };
            let data = self.fetch(core, part).await?;
            self.cache.keep_memory(memory, part, &data);
            bytes[first..].iter_mut().zip(data).for_each(|(place, byte)| *place = Some(byte));
        }
        Ok(bytes.into_iter().flatten().collect())
    }

    /// Reads what is really there, planted or not.
    pub(super) async fn fetch(&mut self, core: CoreId, span: Span) -> Result<Bytes> {
        let memory = self.driver.memory(core)?;
        memory.check_span(core, span, false)?;
        let data = memory.read_memory(core, span).await?;
        if data.len() != span.length as usize {
            let sent = data.len();
            return Err(Error::target_error(format!(
                "the target sent {sent} bytes instead of {}",
                span.length
            )));
        }
        Ok(data)
    }

    /// Bytes that were read, without the words that others have planted. `None` if there are none.
    pub async fn hide_plants(&mut self, core: CoreId, span: Span, data: &[u8]) -> Result<Option<Bytes>> {
        let memory = self.cores[core].memory();
        let touched = self.state().plants.within(memory, span);
        if touched.is_empty() {
            return Ok(None);
        }
        // A part of a word cannot tell whether the program has replaced it.
        let cut = touched.into_iter().filter(|(_, is_whole)| !is_whole).collect();
        if self.forget_replaced(core, cut).await? {
            self.state().ask_for_tidying();
        }
        Ok(self.state().plants.hide(memory, span, data, self.caller().and_then(|caller| caller.session)))
    }

    /// Forgets those of these words that the program has written over. True if there were any.
    async fn forget_replaced(&mut self, core: CoreId, plants: Vec<(Plant, bool)>) -> Result<bool> {
        let mut has_any = false;
        for (plant, _) in plants {
            if self.fetch(core, plant.span()).await? != plant.word {
                self.forget_plant(&plant);
                has_any = true;
            }
        }
        Ok(has_any)
    }

    pub(crate) async fn write_memory(&mut self, core: CoreId, span: Span, data: Bytes) -> Result<()> {
        self.check_span(core, span, true)?;
        let write = self.begin_write(core, span, data, Purpose::Data).await?;
        let outcome = self.driver.memory_writes(core)?.write_memory(core, span, write.data().clone()).await;
        self.end_write(write, &outcome).await?;
        outcome
    }

    /// Prepares a write, so that it goes under the planted words that it meets and leaves them in place.
    pub async fn begin_write(
        &mut self,
        core: CoreId,
        span: Span,
        data: Bytes,
        purpose: Purpose,
    ) -> Result<PendingWrite> {
        self.cache.clear();
        let memory = self.cores[core].memory();
        let touched = self.state().plants.within(memory, span);
        let mut needs_tidying = self.forget_replaced(core, touched).await?;
        let caller = self.caller().cloned();
        let writer = caller.as_ref().and_then(|caller| caller.session);
        if let Some(caller) = caller.as_ref().filter(|_| purpose == Purpose::Data) {
            self.state().note_write(caller, core, span, &data);
        }
        let planter =
            caller.filter(|_| purpose == Purpose::Breakpoint && self.region(core, span) == Region::Plain);
        let Some(planter) = planter else {
            let planned = self.state().plants.plan_write(memory, span, data, writer);
            needs_tidying |= planned.meets_plants();
            return Ok(PendingWrite { core, planned, needs_tidying });
        };

        // The word is noted first, since a write that times out may still happen.
        let key = memory.mirrors.key(span.address);
        let is_new = self.state().plants.at(memory.id, key).is_none();
        let original = if is_new { Some(self.fetch(core, span).await?.to_vec()) } else { None };
        let mut state = self.state();
        state.change_plants(|plants| {
            if let Some(original) = original {
                plants.record(Plant::new(memory, span.address, data.to_vec(), original));
            }
            plants.add_planter(memory.id, key, (&planter).into());
        });
        // Its debugger may have gone while the old word was being read.
        if state.has_left(&planter) {
            state.disown(|owner| owner.session == writer);
        }
        Ok(PendingWrite { core, planned: Write::plain(data), needs_tidying })
    }

    /// Notes how a write has ended. Only a broken link is an error, since the write itself is done.
    pub async fn end_write(&mut self, write: PendingWrite, outcome: &Result<()>) -> Result<()> {
        if write.planned.meets_plants() && may_have_happened(outcome) {
            self.state().change_plants(|plants| plants.commit(&write.planned, outcome.is_ok()));
        }
        link_failure(outcome)?;
        if write.needs_tidying {
            let tidied = self.tidy_core(write.core).await;
            self.retry_later(&tidied)?;
        }
        Ok(())
    }

    /// Tells everyone that the job's caller has written these bytes.
    pub fn publish_write(&self, core: CoreId, span: Span) {
        let info = &self.cores[core];
        let address = info.arch.address(span.address);
        let event = EventKind::MemoryWritten { core: info.name.clone(), address, length: span.length };
        self.state().journal.publish(self.user().as_deref(), event);
    }

    /// The answer to an equal request in the target's own protocol that ran while this job waited.
    pub fn shared_answer<T: Any + Clone>(&self, request: &Bytes) -> Option<T> {
        self.cache.recent_native.get(request, self.ticket)?.downcast_ref().cloned()
    }

    /// The jobs that wait now, which may share the answer to a read that is about to be sent.
    pub fn sharers(&self) -> Option<u64> {
        self.channel.last_waiting()
    }

    /// Offers the answer to a request in the target's own protocol to those [`Self::sharers`].
    pub fn share_answer<T: Any + Clone + Send + Sync>(
        &mut self,
        request: &Bytes,
        sharers: Option<u64>,
        answer: &T,
    ) {
        if sharers.is_some() {
            self.cache.recent_native.put(request.clone(), sharers, &(Arc::new(answer.clone()) as Arc<_>));
        }
    }
}

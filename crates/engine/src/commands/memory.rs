//! Memory transfers, cut into pieces.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use bytes::{Bytes, BytesMut};
use decimux_arch::Region;
use decimux_model::{
    Capability, Count, Data, Done, Error, EventKind, LONGEST_READ, Location, Memory, ReadMemory, Result,
    Space, WriteMemory,
};

use super::Call;
use crate::driver::Span;
use crate::gate::{Access, Need, Pass};
use crate::worker::may_have_happened;
use crate::{CoreInfo, Target};

/// Publishes one `memory_written` for a transfer, however that ends.
///
/// The job in hand shares it with the request, so the event follows the last piece even if the
/// request has been dropped by then.
pub(super) struct Written {
    target: Arc<Target>,
    user: Arc<str>,
    core: Arc<CoreInfo>,
    address: u64,
    /// The bytes that have, or may have, reached the target.
    length: AtomicU32,
}

impl Written {
    /// Keeps it from being published, for a transfer that another event reports.
    pub fn withdraw(&self) {
        self.length.store(0, Ordering::Relaxed);
    }
}

impl Drop for Written {
    fn drop(&mut self) {
        if let length @ 1.. = *self.length.get_mut() {
            let address = self.core.arch.address(self.address);
            let event = EventKind::MemoryWritten { core: self.core.name.clone(), address, length };
            self.target.state.lock().journal.publish(Some(&self.user), event);
        }
    }
}

/// A write of any length.
pub(super) struct Transfer<'a> {
    pub span: Span,
    /// Gives the bytes at a range of offsets.
    pub source: &'a (dyn Fn(Range<usize>) -> Bytes + Sync),
    /// Each piece is read back and compared.
    pub verify: bool,
}

impl Span {
    /// Pieces of a long span end on multiples of `size`, so that all but the first are well aligned.
    pub(crate) fn pieces(self, size: u32) -> impl Iterator<Item = Span> {
        let size = size.next_multiple_of(self.width.unwrap_or(1));
        let mut done = 0;
        std::iter::from_fn(move || {
            let left = self.length.checked_sub(done).filter(|&left| left > 0)?;
            let address = self.address + u64::from(done);
            let length = if left <= size { left } else { size - (address % u64::from(size)) as u32 };
            done += length;
            Some(Span { address, length, ..self })
        })
    }
}

impl Call<'_> {
    pub(super) fn span(
        &self,
        location: &Location,
        length: u64,
        space: Option<Space>,
        width: Option<Count>,
    ) -> Result<Span> {
        let spec = self.core()?;
        let address = self.resolve(location)?;
        spec.arch.check_range(address, length)?;
        let length = u32::try_from(length).map_err(|_| Error::too_large("a transfer has less than 4 GiB"))?;
        let space = space
            .or(spec.spaces.first().copied())
            .filter(|space| spec.spaces.contains(space))
            .ok_or_else(|| {
                Error::bad_request(format!(
                    "the memory spaces of {} are {}",
                    spec.name,
                    format!("{:?}", spec.spaces).to_lowercase()
                ))
            })?;
        let width = width.map(|width| width.0);
        match width {
            Some(width @ (1 | 2 | 4 | 8 | 16))
                if !(address | u64::from(length)).is_multiple_of(width.into()) =>
            {
                Err(Error::bad_request(format!("address and length must be multiples of the width, {width}")))
            }
            Some(1 | 2 | 4 | 8 | 16) | None => Ok(Span { space, address, length, width }),
            Some(_) => Err(Error::bad_request("width must be 1, 2, 4, 8 or 16")),
        }
    }

    pub(super) async fn read_memory(&self, request: ReadMemory) -> Result<Memory> {
        let whole = request.whole_length.unwrap_or(request.length.0);
        let whole = self.span(&request.address, whole.into(), request.space, request.width)?;
        let span = Span { length: request.length.0.min(whole.length), ..whole };
        if span.length > LONGEST_READ {
            return Err(Error::too_large(format!(
                "read at most {LONGEST_READ} bytes at a time, or use the REST route"
            )));
        }
        let arch = &self.core()?.arch;
        let is_io = span.space == Space::Main
            && span.length > 0
            && arch.region(whole.address, whole.length) == Region::Io;
        if is_io && request.no_io {
            return Err(Error::bad_request("the range holds I/O registers, and reading those has effects"));
        }
        let access = if is_io { Access::Control } else { Access::Read };
        let pass = self.admit(access, Need::Capability(Capability::ReadMemory)).await?;
        if whole.length > self.target.piece() {
            self.check_spans(&pass, vec![whole], false).await?;
        }
        let data = Data(self.read_span(&pass, span, request.fresh).await?);
        Ok(Memory { address: arch.address(span.address), data })
    }

    pub(super) async fn write_memory(&self, request: WriteMemory) -> Result<Done> {
        let data = request.data.0;
        let span = self.span(&request.address, data.len() as u64, request.space, request.width)?;
        let pass = self.admit(Access::Control, Need::Capability(Capability::WriteMemory)).await?;
        if span.length > self.target.piece() {
            self.check_spans(&pass, vec![span], true).await?;
        }
        let mut done = 0;
        let transfer = Transfer { span, source: &|at| data.slice(at), verify: request.verify };
        let written =
            self.write_span(&pass, transfer, &self.watch_writing(span)?, &mut |length| done += length).await;
        written.map(|()| Done {}).map_err(|mut error| {
            if done > 0 {
                error.detail += &format!(" (the first {done} bytes were written)");
            }
            error
        })
    }

    /// Lets the driver refuse a transfer before any of it has happened.
    pub(super) async fn check_spans(&self, pass: &Pass, spans: Vec<Span>, is_write: bool) -> Result<()> {
        let core = self.core()?.id;
        pass.run(move |worker| {
            let checked = spans.iter().try_for_each(|&span| worker.check_span(core, span, is_write));
            Box::pin(async { checked })
        })
        .await
    }

    async fn read_span(&self, pass: &Pass, span: Span, is_fresh: bool) -> Result<Bytes> {
        let core = self.core()?.id;
        let mut data = BytesMut::new();
        for piece in span.pieces(self.target.piece()) {
            let read = pass.run(move |worker| Box::pin(worker.read_memory(core, piece, is_fresh))).await?;
            if piece == span {
                return Ok(read);
            }
            data.reserve(span.length as usize - data.len());
            data.extend_from_slice(&read);
        }
        Ok(data.freeze())
    }

    pub(super) fn watch_writing(&self, span: Span) -> Result<Arc<Written>> {
        Ok(Arc::new(Written {
            target: self.target.clone(),
            user: self.caller.user.clone(),
            core: self.core()?.clone(),
            address: span.address,
            length: AtomicU32::new(0),
        }))
    }

    /// `progress` is told the length of each piece that is surely written.
    pub(super) async fn write_span(
        &self,
        pass: &Pass,
        Transfer { span, source, verify }: Transfer<'_>,
        written: &Arc<Written>,
        progress: &mut (dyn FnMut(u32) + Send),
    ) -> Result<()> {
        let info = self.core()?;
        let core = info.id;
        for piece in span.pieces(self.target.piece()) {
            let offset = (piece.address - span.address) as usize;
            let data = source(offset..offset + piece.length as usize);
            let sent = data.clone();
            let written = written.clone();
            let outcome = pass.run(move |worker| {
                Box::pin(async move {
                    let outcome = worker.write_memory(core, piece, sent).await;
                    if may_have_happened(&outcome) {
                        written.length.fetch_add(piece.length, Ordering::Relaxed);
                    }
                    outcome
                })
            });
            outcome.await?;
            progress(piece.length);
            if verify {
                let found = self.read_span(pass, piece, true).await?;
                if let Some(at) = found.iter().zip(&data).position(|(found, sent)| found != sent) {
                    return Err(Error::target_error(format!(
                        "{} reads back as {:#04x} instead of {:#04x}; check the cable, and that it is RAM",
                        info.arch.address(piece.address + at as u64),
                        found[at],
                        data[at]
                    )));
                }
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn cut(address: u64, length: u32) -> Vec<(u64, u32)> {
        Span::main(address, length).pieces(16).map(|piece| (piece.address, piece.length)).collect()
    }

    #[test]
    fn pieces_cover_the_span_and_fall_into_alignment() {
        assert_eq!(cut(13, 16), [(13, 16)]);
        assert_eq!(cut(13, 40), [(13, 3), (16, 16), (32, 16), (48, 5)]);
        assert_eq!(cut(u64::MAX - 19, 20), [(u64::MAX - 19, 4), (u64::MAX - 15, 16)]);
        assert_eq!(cut(5, 0), []);
    }
}

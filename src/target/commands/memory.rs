//! Memory transfers, cut into pieces.

use bytes::{Bytes, BytesMut};

use super::Call;
use crate::arch::Region;
use crate::driver::Span;
use crate::model::{
    Address, Capability, Count, Data, Done, Error, EventKind, Location, Memory, ReadMemory, Result, Space,
    WriteMemory,
};
use crate::target::gate::{Access, Pass};

/// One answer is held in memory whole. The REST route streams longer reads.
const LONGEST_READ: u32 = 16 << 20;

pub fn check_wrap(address: u32, length: u64) -> Result<()> {
    if u64::from(address) + length > 1 << 32 {
        return Err(Error::bad_request(format!(
            "{length} bytes at {address:#010x} would wrap the address space"
        )));
    }
    Ok(())
}

/// Pieces of a long span end on multiples of `size`, so that all but the first are well aligned.
fn pieces(span: Span, size: u32) -> impl Iterator<Item = Span> {
    let size = size.next_multiple_of(span.width.unwrap_or(1));
    let mut done = 0;
    std::iter::from_fn(move || {
        let left = span.length.checked_sub(done).filter(|&left| left > 0)?;
        let address = span.address + done;
        let length = if left <= size { left } else { size - address % size };
        done += length;
        Some(Span { address, length, ..span })
    })
}

impl Call<'_> {
    fn span(
        &self,
        location: &Location,
        length: u64,
        space: Option<Space>,
        width: Option<Count>,
    ) -> Result<Span> {
        let spec = self.target.spec(self.core);
        let address = self.resolve(location)?;
        check_wrap(address, length)?;
        let length =
            u32::try_from(length).map_err(|_| Error::too_large("that is the whole address space"))?;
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
            Some(width @ (1 | 2 | 4 | 8 | 16)) if !(address | length).is_multiple_of(width) => {
                Err(Error::bad_request(format!("address and length must be multiples of the width, {width}")))
            }
            Some(1 | 2 | 4 | 8 | 16) | None => Ok(Span { space, address, length, width }),
            Some(_) => Err(Error::bad_request("width must be 1, 2, 4, 8 or 16")),
        }
    }

    pub async fn read_memory(&self, request: ReadMemory) -> Result<Memory> {
        let whole = request.whole_length.unwrap_or(request.length.0);
        let whole = self.span(&request.address, whole.into(), request.space, request.width)?;
        let span = Span { length: request.length.0.min(whole.length), ..whole };
        if span.length > LONGEST_READ {
            return Err(Error::too_large(format!(
                "read at most {LONGEST_READ} bytes at a time, or use the REST route"
            )));
        }
        let arch = &self.target.spec(self.core).arch;
        let io = span.space == Space::Main
            && span.length > 0
            && arch.region(whole.address, whole.length) == Region::Io;
        if io && request.no_io {
            return Err(Error::bad_request("the range holds I/O registers, and reading those has effects"));
        }
        let pass =
            self.admit(if io { Access::Control } else { Access::Read }, Capability::ReadMemory).await?;
        if whole.length > self.target.piece() {
            self.check_spans(&pass, vec![whole], false).await?;
        }
        Ok(Memory {
            address: Address(span.address),
            data: Data(self.read_span(&pass, span, request.fresh).await?),
        })
    }

    pub async fn write_memory(&self, request: WriteMemory) -> Result<Done> {
        let data = request.data.0;
        let span = self.span(&request.address, data.len() as u64, request.space, request.width)?;
        let pass = self.admit(Access::Control, Capability::WriteMemory).await?;
        if span.length > self.target.piece() {
            self.check_spans(&pass, vec![span], true).await?;
        }
        let mut done = 0;
        let written =
            self.write_span(&pass, span, |at| data.slice(at), request.verify, |length| done += length).await;
        if done > 0 {
            let state = self.target.state.lock();
            let event = EventKind::MemoryWritten {
                core: state.core_name(self.core),
                address: Address(span.address),
                length: done,
            };
            state.publish(Some(&self.caller.user), event);
        }
        written.map(|()| Done {}).map_err(|mut error| {
            if done > 0 {
                error.detail += &format!(" (the first {done} bytes were written)");
            }
            error
        })
    }

    /// Lets the driver refuse a transfer before any of it has happened.
    pub async fn check_spans(&self, pass: &Pass, spans: Vec<Span>, write: bool) -> Result<()> {
        let core = self.core;
        self.target
            .run_job(pass, move |worker| {
                let checked = spans.iter().try_for_each(|&span| worker.driver.check_span(core, span, write));
                Box::pin(async { checked })
            })
            .await
    }

    async fn read_span(&self, pass: &Pass, span: Span, fresh: bool) -> Result<Bytes> {
        let (core, mut data) = (self.core, BytesMut::new());
        for piece in pieces(span, self.target.piece()) {
            let read = self
                .target
                .run_job(pass, move |worker| Box::pin(worker.read_memory(core, piece, fresh)))
                .await?;
            if piece == span {
                return Ok(read);
            }
            data.reserve(span.length as usize - data.len());
            data.extend_from_slice(&read);
        }
        Ok(data.freeze())
    }

    /// `source` gives the bytes at a range of offsets. `progress` is told each piece's length.
    pub async fn write_span(
        &self,
        pass: &Pass,
        span: Span,
        source: impl Fn(std::ops::Range<usize>) -> Bytes,
        verify: bool,
        mut progress: impl FnMut(u32),
    ) -> Result<()> {
        let core = self.core;
        for piece in pieces(span, self.target.piece()) {
            let offset = (piece.address - span.address) as usize;
            let data = source(offset..offset + piece.length as usize);
            let sent = data.clone();
            self.target.run_job(pass, move |worker| Box::pin(worker.write_memory(core, piece, sent))).await?;
            progress(piece.length);
            if verify {
                let found = self.read_span(pass, piece, true).await?;
                if let Some(at) = found.iter().zip(&data).position(|(found, sent)| found != sent) {
                    return Err(Error::target_error(format!(
                        "{:#010x} reads back as {:#04x} instead of {:#04x}; check the cable, and that it is RAM",
                        piece.address + at as u32,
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

    fn cut(address: u32, length: u32) -> Vec<(u32, u32)> {
        pieces(Span::main(address, length), 16).map(|piece| (piece.address, piece.length)).collect()
    }

    #[test]
    fn pieces_cover_the_span_and_fall_into_alignment() {
        assert_eq!(cut(13, 16), [(13, 16)]);
        assert_eq!(cut(13, 40), [(13, 3), (16, 16), (32, 16), (48, 5)]);
        assert_eq!(cut(u32::MAX - 19, 20), [(u32::MAX - 19, 4), (u32::MAX - 15, 16)]);
        assert_eq!(cut(5, 0), []);
    }
}

//! Searching memory in the server, so that only the matches travel on.

use std::time::Duration;

use decimux_arch::Region;
use decimux_model::{Capability, Cost, Error, Match, Result, RunState, SearchMemory, SearchResult};
use tokio::time::Instant;

use super::Call;
use super::source::bounded;
use crate::gate::{Access, Need};

const LONGEST_PATTERN: usize = 256;
/// All of a PlayStation's memory takes three minutes on its serial line, so the client is told how far it has come.
const LONGEST_SEARCH: Duration = Duration::from_secs(2);
/// Comparing this much keeps the thread from the wire for well under a millisecond.
const LONGEST_PIECE: u32 = 16 << 10;

/// `None` is any byte.
fn pattern_in_hex(text: &str) -> Result<Vec<Option<u8>>> {
    let digits: Vec<_> = text.bytes().filter(|byte| !byte.is_ascii_whitespace()).collect();
    let byte = |pair: &[u8]| match (pair, hex::decode(pair).as_deref()) {
        (b"??", _) => Ok(None),
        (_, Ok(&[byte])) => Ok(Some(byte)),
        _ => Err(Error::bad_request("`bytes` is pairs of hex digits, where ?? is any byte")),
    };
    digits.chunks(2).map(byte).collect()
}

impl Call<'_> {
    fn pattern(&self, request: &SearchMemory) -> Result<Vec<Option<u8>>> {
        let pattern = match (&request.bytes, &request.text) {
            (Some(bytes), None) => pattern_in_hex(bytes)?,
            (None, Some(text)) => {
                let (bytes, encoding, has_failed) = self.target.options().console_encoding.encode(text);
                if has_failed {
                    return Err(Error::bad_request(format!(
                        "the text cannot be written in {}",
                        encoding.name()
                    )));
                }
                bytes.iter().copied().map(Some).collect()
            }
            _ => return Err(Error::bad_request("give either `bytes` or `text`")),
        };
        if pattern.len() > LONGEST_PATTERN || pattern.iter().all(Option::is_none) {
            return Err(Error::bad_request(format!(
                "a pattern has from 1 to {LONGEST_PATTERN} bytes, and not only ??"
            )));
        }
        Ok(pattern)
    }

    pub(super) async fn search_memory(&self, request: SearchMemory) -> Result<SearchResult> {
        let pattern = self.pattern(&request)?;
        let limit = bounded("limit", request.limit, 100, 1000)? as usize;
        let span = self.span(&request.address, request.length.0.into(), None, None)?;
        let info = self.core()?;
        let core = info.id;
        if span.length > 0 && info.arch.region(span.address, span.length) == Region::Io {
            return Err(Error::bad_request("the range holds I/O registers, and reading those has effects"));
        }
        let interrupts = self.must_interrupt_to_read()?;
        let access = if interrupts { Access::Control } else { Access::Read };
        let pass = self.admit(access, Need::Capability(Capability::ReadMemory)).await?;
        self.check_spans(&pass, Vec::from_iter(Some(span).filter(|span| span.length > 0)), false).await?;
        let running = self.target.state.lock().cores.get(info)?.state != RunState::Stopped;
        let symbols = self.symbols()?.unwrap_or_default();
        let mut result =
            SearchResult { matches: Vec::new(), next: None, cost: Cost { running, ..Cost::default() } };
        let started = Instant::now();
        // The bytes from `start` on, at which a match may yet begin.
        let mut window = Vec::new();
        let mut start = span.address;
        for piece in span.pieces(self.target.piece().min(LONGEST_PIECE)) {
            if started.elapsed() > LONGEST_SEARCH && start > span.address {
                result.next = Some(info.arch.address(start));
                break;
            }
            window.extend(pass.run(move |worker| Box::pin(worker.read_memory(core, piece, false))).await?);
            result.cost.interruptions += u32::from(interrupts);
            result.cost.bytes += u64::from(piece.length);
            result.cost.busy_ms = started.elapsed().as_secs_f64() * 1000.0;
            let fits = |bytes: &[u8]| {
                bytes.iter().zip(&pattern).all(|(byte, wanted)| wanted.is_none_or(|wanted| wanted == *byte))
            };
            for (bytes, address) in window.windows(pattern.len()).zip(start..=u64::MAX) {
                if fits(bytes) {
                    if result.matches.len() == limit {
                        return Ok(SearchResult { next: Some(info.arch.address(address)), ..result });
                    }
                    result.matches.push(Match {
                        address: info.arch.address(address),
                        symbol: symbols.describe(address),
                    });
                }
            }
            let done = window.len().saturating_sub(pattern.len() - 1);
            window.drain(..done);
            start = start.wrapping_add(done as u64);
        }
        Ok(result)
    }
}

//! Memory and disassembly.

use decimux_model::{
    Address, Capability, Count, Data, Disassemble, ErrorCode, Instruction, ReadMemory, WriteMemory,
    parse_number,
};
use serde::Deserialize;
use serde_json::{Value, json};

use super::mistake;
use super::session::Session;
use super::transport::Editor;
use crate::client::{Remote, Result};

/// An editor reads a screenful or a few. It is told how much it got.
const LONGEST_READ: u32 = 1 << 20;
const MOST_INSTRUCTIONS: u32 = 2048;
/// Where a read is refused, it is tried again in pieces that end at multiples of this.
const PAGE: u32 = 1024;
/// No instruction that we can disassemble is longer.
const WORD: u32 = 4;

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Access {
    memory_reference: String,
    #[serde(default)]
    offset: i64,
    #[serde(default)]
    count: u32,
    #[serde(default)]
    data: Data,
    #[serde(default)]
    instruction_offset: i32,
    #[serde(default)]
    instruction_count: u32,
}

/// `None` where the address is at fault, and not the link or the state.
fn unless_refused<T>(outcome: Result<T>) -> Result<Option<T>> {
    use ErrorCode::{BadRequest, TargetError, Unsupported};
    match outcome {
        Err(error) if matches!(error.code(), Some(BadRequest | TargetError | Unsupported)) => Ok(None),
        other => other.map(Some),
    }
}

/// As many as can be read.
async fn instructions(remote: &Remote, address: u64, mut count: u32) -> Result<Vec<Instruction>> {
    while count > 0 {
        let request = Disassemble { address: Some(address.into()), count: Some(Count(count)) };
        match unless_refused(remote.ask(request).await)? {
            Some(listing) => return Ok(listing.instructions),
            None => count /= 2,
        }
    }
    Ok(Vec::new())
}

/// Up to `count` that end at the address. Where they differ in length, decoding falls into step on the way.
async fn instructions_before(remote: &Remote, address: u64, mut count: u32) -> Result<Vec<Instruction>> {
    count = count.min((address / u64::from(WORD)).try_into().unwrap_or(u32::MAX));
    while count > 0 {
        let mut found = instructions(remote, address - u64::from(count * WORD), 2 * count).await?;
        if found.last().is_some_and(|last| last.address.value.saturating_add(WORD.into()) >= address) {
            found.retain(|each| each.address.value < address);
            return Ok(found);
        }
        count /= 2;
    }
    Ok(Vec::new())
}

impl Session {
    fn last_address(&self, core: usize) -> u64 {
        if self.cores[core].address_bits > 32 { u64::MAX } else { u32::MAX.into() }
    }

    /// Bits beyond the core's addresses are dropped, as in a wide register or past the end of memory.
    fn address(&self, core: usize, bits: u64) -> Address {
        Address::of_width(bits & self.last_address(core), self.cores[core].address_bits)
    }

    /// Editors take the main core's for numbers.
    pub fn reference(&self, core: usize, address: u64) -> String {
        let address = self.address(core, address);
        if core == self.main { address.to_string() } else { format!("{}:{address}", self.cores[core].name) }
    }

    pub fn dereference(&self, reference: &str, offset: i64) -> Result<(usize, u64)> {
        let (core, number) = match reference.split_once(':') {
            Some((name, number)) => (self.cores.iter().position(|core| core.name == name), number),
            None => (Some(self.main), reference),
        };
        let address =
            parse_number(number).and_then(|number| u64::try_from(number).ok()?.checked_add_signed(offset));
        let place = core.zip(address).filter(|&(core, address)| address <= self.last_address(core));
        place.ok_or_else(|| {
            mistake(format!("{reference:?} with the offset {offset} is no address of that core"))
        })
    }

    pub async fn read_memory(&self, request: Access) -> Result<Value> {
        let (core, address) = self.dereference(&request.memory_reference, request.offset)?;
        let room = (self.last_address(core) - address).saturating_add(1);
        let count = request.count.min(LONGEST_READ).min(room.try_into().unwrap_or(u32::MAX));
        let remote = self.core(core);
        let mut data = Vec::new();
        let mut in_pages = false;
        while let left @ 1.. = count.saturating_sub(data.len() as u32) {
            let at = address + data.len() as u64;
            let length = if in_pages { left.min(PAGE - at as u32 % PAGE) } else { left };
            // A memory view reads around what the user asked for, and again at every stop.
            let read = remote.ask(ReadMemory { no_io: true, ..ReadMemory::new(at, length) }).await;
            match unless_refused(read)?.filter(|memory| !memory.data.0.is_empty()) {
                Some(memory) => data.extend(memory.data.0),
                None if in_pages => break,
                None => in_pages = true,
            }
        }
        let unreadable = Some(count.saturating_sub(data.len() as u32)).filter(|&bytes| bytes > 0);
        Ok(
            json!({ "address": self.address(core, address), "data": Data(data.into()), "unreadableBytes": unreadable }),
        )
    }

    pub async fn write_memory(&mut self, editor: &mut Editor, request: Access) -> Result<Value> {
        let (core, address) = self.dereference(&request.memory_reference, request.offset)?;
        let length = request.data.0.len();
        self.take_control(editor).await?;
        self.core(core).write_memory(WriteMemory::new(address, request.data.0)).await?;
        Ok(json!({ "bytesWritten": length }))
    }

    /// Always as many as were asked for: the editor finds its place by counting.
    pub async fn disassemble(&mut self, request: Access) -> Result<Value> {
        let (core, address) = self.dereference(&request.memory_reference, request.offset)?;
        let first = i64::from(request.instruction_offset);
        let wanted = first..first + i64::from(request.instruction_count);
        if wanted.start < -i64::from(MOST_INSTRUCTIONS) || wanted.end > MOST_INSTRUCTIONS.into() {
            return Err(mistake(format!("ask for at most {MOST_INSTRUCTIONS} instructions on either side")));
        }
        if let Some(reason) = self.cores[core].unsupported.get(&Capability::Disassemble) {
            return Err(mistake(format!("cannot disassemble: {reason}")));
        }
        let remote = self.core(core);
        let mut listing = instructions_before(&remote, address, (-first).max(0) as u32).await?;
        let before = listing.len() as i64;
        listing.extend(instructions(&remote, address, wanted.end.max(0) as u32).await?);

        let mut shown = Vec::new();
        let mut last_file = None;
        for index in wanted {
            let Some(each) = usize::try_from(index + before).ok().and_then(|index| listing.get(index)) else {
                let address = self.address(core, address.wrapping_add_signed(index * i64::from(WORD)));
                shown.push(json!({ "address": address, "instruction": "??", "presentationHint": "invalid" }));
                continue;
            };
            let mut location = None;
            if let Some(source) = each.source.as_ref().filter(|source| last_file != Some(&source.file)) {
                (location, last_file) =
                    (Some(self.describe_source(core, &source.file).await), Some(&source.file));
            }
            let target = each.target_symbol.as_ref().map(|symbol| format!(" <{symbol}>")).unwrap_or_default();
            shown.push(json!({
                "address": each.address,
                "instructionBytes": each.bytes,
                "instruction": format!("{}{target}", each.text),
                "symbol": each.symbol.as_ref().filter(|symbol| !symbol.contains('+')),
                "location": location,
                "line": each.source.as_ref().map(|source| self.sources.editor_line(source.line)),
            }));
        }
        Ok(json!({ "instructions": shown }))
    }
}

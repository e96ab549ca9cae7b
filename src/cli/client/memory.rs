//! `read`, `write`, `disassemble` and `screenshot`.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use bytes::Bytes;
use decimux_model::{
    self as model, Address, Count, Data, Locate, Memory, ReadGsImage, ReadMemory, Space, WriteMemory,
};
use serde_json::json;

use super::aim::look;
use super::failure::{Failure, Result};
use super::{Plain, files, output, values};
use crate::client::Remote;

const DEFAULT_LENGTH: Count = Count(256);
/// Under a progress bar a write goes in pieces, which start at a third of a second of a serial line
/// and double while they take less than `PIECE_TIME`.
const FIRST_PIECE: usize = 4 << 10;
const PIECE_TIME: Duration = Duration::from_millis(200);

#[derive(clap::Args)]
struct Access {
    /// main, a vector unit's data or micro, or cog [default: the core's first]
    #[arg(long, value_parser = values::spelled::<Space>)]
    space: Option<Space>,
    /// Bytes in each access that the target makes
    #[arg(long, value_name = "N", value_parser = values::count)]
    width: Option<Count>,
}

async fn address(remote: &Remote, text: &str) -> Result<Address> {
    Ok(remote.ask(Locate { address: values::location(text)? }).await?.address)
}

#[derive(clap::Args)]
#[command(override_usage = "decimux read [OPTIONS] [TARGET] <ADDRESS> [LENGTH]")]
pub struct Read {
    /// Save the bytes, or with - print them as they are
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Ask the target even if the server knows the answer
    #[arg(long)]
    fresh: bool,
    #[command(flatten)]
    access: Access,
    #[command(flatten)]
    plain: Plain,
    /// A number, SYMBOL, SYMBOL+OFFSET or FILE:LINE
    address: Option<String>,
    /// Bytes, such as 64, 0x40 or 2M [default: 256]
    length: Option<String>,
}

pub async fn read(options: Read) -> Result {
    let Read { fresh, access: Access { space, width }, plain: Plain { aim, format }, .. } = options;
    let operands = Vec::from_iter(options.address.into_iter().chain(options.length));
    let (remote, operands) = aim.with_operands(&operands, 1..=2, "ADDRESS [LENGTH]").await?;
    let length =
        operands.get(1).map_or(Ok(DEFAULT_LENGTH), |text| values::count(text)).map_err(Failure::usage)?;
    let start = address(&remote, &operands[0]).await?;
    // On a slow link, the server's first piece is seconds in coming.
    let waiting = output::progress("reading", length.0.into());
    waiting.enable_steady_tick(PIECE_TIME);
    let download = remote
        .read_memory(&ReadMemory { space, width, fresh, ..ReadMemory::new(start.value, length.0) })
        .await?;
    drop(waiting);
    if let Some(path) = &options.output {
        return files::save(download, path, format).await;
    }
    let mut pending = Vec::new();
    let mut at = start;
    files::receive(download, |chunk| {
        pending.extend_from_slice(chunk);
        if !format.json {
            let whole = pending.len() - pending.len() % output::DUMP_WIDTH;
            output::dump(at, pending.drain(..whole).as_slice())?;
            at.value = at.value.wrapping_add(whole as u64);
        }
        Ok(())
    })
    .await?;
    match format.json {
        true => output::json(&json!(Memory { address: start, data: Data(pending.into()) })),
        false => output::dump(at, &pending),
    }
}

#[derive(clap::Args)]
#[command(override_usage = "decimux write [OPTIONS] [TARGET] <ADDRESS> [DATA]...")]
pub struct Write {
    /// Write this file, or with - standard input
    #[arg(long, short, visible_alias = "input", short_alias = 'i')]
    file: Option<PathBuf>,
    /// Read the bytes back and compare them
    #[arg(long)]
    verify: bool,
    #[command(flatten)]
    access: Access,
    #[command(flatten)]
    plain: Plain,
    /// A number, SYMBOL, SYMBOL+OFFSET or FILE:LINE
    address: Option<String>,
    /// Bytes in hex, such as deadbeef; or 0x numbers, each of --width or 4 bytes in the core's byte order
    data: Vec<String>,
}

/// The bytes of a word that is either hex digits or a `0x` number.
pub fn encode(word: &str, width: usize, big_endian: bool) -> Result<Vec<u8>> {
    if !word.to_ascii_lowercase().starts_with("0x") {
        return hex::decode(word.replace(' ', "")).map_err(|_| {
            Failure::usage(format!(
                "{word:?} is neither pairs of hex digits nor a 0x number; for a file, use --file"
            ))
        });
    }
    let all = values::number(word).map_err(Failure::usage)?.value.to_le_bytes();
    let fitting = all.split_at_checked(width).filter(|(_, above)| above.iter().all(|&byte| byte == 0));
    let mut bytes = fitting
        .ok_or_else(|| {
            Failure::usage(format!("{word} does not fit in {width} bytes; --width may be up to 16"))
        })?
        .0
        .to_vec();
    if big_endian {
        bytes.reverse();
    }
    Ok(bytes)
}

pub async fn write(options: Write) -> Result {
    let Write { verify, access: Access { space, width }, plain: Plain { aim, format }, .. } = options;
    let operands = Vec::from_iter(options.address.into_iter().chain(options.data));
    let count = if options.file.is_some() { 1..=1 } else { 2..=usize::MAX };
    let (remote, operands) =
        aim.with_operands(&operands, count, "ADDRESS, and either data or --file").await?;
    let (_, core) = look(&remote).await?;
    let remote = remote.with_core(&core.name);
    let mut data: Bytes = match &options.file {
        Some(path) => files::read(path)?,
        None => {
            let encode =
                |word: &String| encode(word, width.map_or(4, |width| width.0 as usize), core.big_endian);
            operands[1..].iter().map(encode).collect::<Result<Vec<_>>>()?.concat().into()
        }
    };
    let start = address(&remote, &operands[0]).await?;
    let total = data.len() as u64;
    let bar = output::progress("writing", total);
    // In one piece, the server checks all of it before it writes any.
    let whole =
        bar.is_hidden() || u128::from(start.value) + u128::from(total) > 1 << core.address_bits.min(64);
    let mut piece = if whole { data.len() } else { FIRST_PIECE };
    while !data.is_empty() {
        let done = bar.position();
        let began = Instant::now();
        let bytes = data.split_to(piece.min(data.len()));
        let request = WriteMemory { space, width, verify, ..WriteMemory::new(start.value + done, bytes) };
        remote.write_memory(request).await.map_err(Failure::from).map_err(|failure| match done {
            0 => failure,
            _ => Failure { message: format!("after {done} bytes: {}", failure.message), ..failure },
        })?;
        bar.set_position(total - data.len() as u64);
        piece *= if began.elapsed() < PIECE_TIME { 2 } else { 1 };
    }
    drop(bar);
    if format.json { output::json(&json!({ "address": start, "length": total })) } else { Ok(()) }
}

#[derive(clap::Args)]
#[command(override_usage = "decimux disassemble [OPTIONS] [TARGET] [ADDRESS]")]
pub struct Disassemble {
    /// Instructions [default: 16]
    #[arg(long, short = 'n', value_name = "N", value_parser = values::count)]
    count: Option<Count>,
    #[command(flatten)]
    plain: Plain,
    /// A number, SYMBOL, SYMBOL+OFFSET or FILE:LINE [default: the PC]
    address: Option<String>,
}

pub async fn disassemble(Disassemble { count, plain, address }: Disassemble) -> Result {
    let (remote, operands) = plain.aim.with_operands(address.as_slice(), 0..=1, "[ADDRESS]").await?;
    let address = operands.first().map(|text| values::location(text)).transpose()?;
    plain.format.show(&remote.call(model::Disassemble { address, count }).await?, |code| {
        let rows = code.instructions.iter().map(|each| {
            let target = each.target_symbol.as_ref().map(|symbol| format!(" <{symbol}>")).unwrap_or_default();
            [
                each.address.to_string(),
                each.symbol.clone().unwrap_or_default(),
                each.bytes.clone(),
                format!("{}{target}", each.text),
                each.source
                    .as_ref()
                    .map(|source| format!("{}:{}", source.file, source.line))
                    .unwrap_or_default(),
            ]
        });
        output::table([""; 5], rows)
    })
}

#[derive(clap::Args)]
#[command(override_usage = "decimux screenshot [OPTIONS] [TARGET] [FILE]")]
pub struct Screenshot {
    /// The same as FILE
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    /// The buffer's address, in units of 64 words [default: 0]
    #[arg(long, value_name = "N", value_parser = values::count)]
    base: Option<Count>,
    /// The buffer's width, in units of 64 pixels [default: just enough]
    #[arg(long, value_name = "N", value_parser = values::count)]
    buffer_width: Option<Count>,
    /// The number of the GS pixel format [default: 0, PSMCT32]
    #[arg(long, value_name = "N", value_parser = values::count)]
    format: Option<Count>,
    /// The left edge [default: 0]
    #[arg(long, short, value_name = "N", value_parser = values::count)]
    x: Option<Count>,
    /// The top edge [default: 0]
    #[arg(long, short, value_name = "N", value_parser = values::count)]
    y: Option<Count>,
    /// Pixels across [default: 640]
    #[arg(long, value_name = "N", value_parser = values::count)]
    width: Option<Count>,
    /// Pixels down [default: 448]
    #[arg(long, value_name = "N", value_parser = values::count)]
    height: Option<Count>,
    #[command(flatten)]
    plain: Plain,
    /// Where the PNG goes, or - [default: TARGET.png]
    file: Option<String>,
}

pub async fn screenshot(options: Screenshot) -> Result {
    let Screenshot { output, base, buffer_width, format, x, y, width, height, plain, file } = options;
    let (remote, operands) = plain.aim.with_operands(file.as_slice(), 0..=1, "[FILE]").await?;
    let path = operands.first().map(Path::new).map(Path::to_owned).or(output);
    let path = path.unwrap_or_else(|| format!("{}.png", remote.target).into());
    let picture = remote.ask(ReadGsImage { base, buffer_width, format, x, y, width, height }).await?.data.0;
    files::Sink::create(&path)?.write(&picture)?;
    files::report_saved(&path, picture.len() as u64, plain.format)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bytes_keep_their_order_and_numbers_take_the_cores() {
        assert_eq!(encode("12 34", 4, false).unwrap(), [0x12, 0x34]);
        assert_eq!(encode("0x1234", 4, false).unwrap(), [0x34, 0x12, 0, 0]);
        assert_eq!(encode("0x1234", 2, true).unwrap(), [0x12, 0x34]);
        assert!(encode("0x1234", 1, false).is_err() && encode("123", 4, false).is_err());
    }
}

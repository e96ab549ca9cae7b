//! Executables, symbols and source lines.

mod aif;
mod code;
mod discarded;
mod dwarf;
mod ecoff;
mod elf;
mod image;
mod intel_hex;
mod lines;
mod link_map;
mod lists;
mod names;
mod places;
mod playstation;
mod psyq;
mod symbols;
#[cfg(test)]
mod tests;
mod text;

use bytes::Bytes;
use decimux_arch::Arch;
use decimux_model::{Error, Result};

pub(crate) use self::dwarf::file_path;
pub use self::image::{Image, Segment};
pub(crate) use self::lines::Stretch;
pub use self::names::{demangle, without_parameters};
pub(crate) use self::places::Function;
pub use self::places::Site;
pub use self::symbols::Symbols;

/// An executable: what to load, and what its names mean.
#[derive(Debug)]
pub struct Program {
    pub image: Image,
    pub symbols: Symbols,
}

/// ar, ZIP and gzip.
const ARCHIVES: [&[u8]; 3] = [b"!<arch>\n", b"PK\x03\x04", b"\x1f\x8b\x08"];

/// What a file's first bytes say that it is.
enum Kind {
    Elf,
    PsExe,
    Cpe,
    Ecoff,
    Aif,
    PsyqSymbols,
    Text(String),
    Archive,
    Unknown,
}

impl Kind {
    fn of(file: &[u8]) -> Result<Self> {
        Ok(match file {
            [] => return Err(Error::bad_request("the file is empty")),
            _ if file.starts_with(elf::MAGIC) => Self::Elf,
            _ if file.starts_with(playstation::EXE_MAGIC) => Self::PsExe,
            _ if file.starts_with(playstation::CPE_MAGIC) => Self::Cpe,
            _ if file.starts_with(psyq::MAGIC) => Self::PsyqSymbols,
            _ if ARCHIVES.iter().any(|magic| file.starts_with(magic)) => Self::Archive,
            _ if ecoff::is_one(file) => Self::Ecoff,
            _ if aif::is_one(file) => Self::Aif,
            _ => text::decode(file).map_or(Self::Unknown, Self::Text),
        })
    }

    /// Refuses a format that is made for another CPU.
    fn check(&self, arch: &dyn Arch) -> Result<()> {
        let what = match self {
            Self::PsExe | Self::Cpe if !arch.runs_playstation_files() => "a PS1 executable",
            Self::Ecoff if !arch.runs_playstation_files() => "a Net Yaroze executable",
            Self::Aif if arch.elf_machine() != Some(object::elf::EM_ARM.0) => "an ARM image",
            _ => return Ok(()),
        };
        Err(Error::bad_request(format!("the file is {what}, and this core is {}", arch.name())))
    }
}

/// Reads an executable for `arch`, and checks all of it. `raw_address` is where a raw binary goes.
pub fn parse(file: Bytes, arch: &dyn Arch, raw_address: Option<u64>) -> Result<Program> {
    let bare = |image| Program { image, symbols: Symbols::default() };
    let kind = Kind::of(&file)?;
    let is_hex = matches!(&kind, Kind::Text(text) if intel_hex::is_one(text));
    if raw_address.is_some() {
        if is_hex || matches!(kind, Kind::Elf | Kind::PsExe | Kind::Cpe | Kind::Ecoff) {
            return Err(Error::bad_request(
                "this executable carries its own addresses; `address` is for raw binaries",
            ));
        }
        return raw(file, arch, raw_address).map(bare);
    }
    kind.check(arch)?;
    match kind {
        Kind::Elf => elf::parse(&file, arch),
        Kind::PsExe => playstation::parse_exe(&file, arch).map(bare),
        Kind::Cpe => playstation::parse_cpe(&file, arch).map(bare),
        Kind::Ecoff => ecoff::parse(&file, arch),
        Kind::Aif => aif::parse(&file, arch).map(bare),
        Kind::Text(text) if is_hex => intel_hex::parse(&text, arch).map(bare),
        Kind::Text(_) => Err(Error::bad_request(
            "the file is text, such as a source file or a map, and no program; load what the linker wrote",
        )),
        Kind::PsyqSymbols => {
            Err(Error::bad_request("the file holds only symbols; load the program, and then attach this"))
        }
        Kind::Archive => Err(Error::bad_request("the file is an archive or a library, and no program")),
        Kind::Unknown => raw(file, arch, None).map(bare),
    }
}

/// Reads a file for its symbols alone, so it need not be one that could be loaded. Its image may have no segments.
/// `base` is where a relocatable module has been loaded.
pub fn parse_symbols(file: Bytes, arch: &dyn Arch, base: Option<u64>) -> Result<Program> {
    let kind = Kind::of(&file)?;
    kind.check(arch)?;
    if base.is_some() && !is_module(&file) {
        return Err(Error::bad_request(
            "this file carries its own addresses; `address` is for relocatable modules",
        ));
    }
    let (format, symbols) = match kind {
        Kind::Elf => return elf::parse_symbols(&file, arch, base),
        Kind::Ecoff => return ecoff::parse(&file, arch),
        Kind::PsyqSymbols => ("psyq-sym", psyq::parse(&file, arch)?),
        Kind::Text(text) if link_map::is_one(&text) => ("ld-map", link_map::parse(&text, arch)?),
        Kind::Text(text) if !intel_hex::is_one(&text) => ("symbol-list", lists::parse(&text, arch)?),
        _ => {
            return Err(Error::bad_request(
                "the file has no symbols; attach an ELF or ECOFF file, a PsyQ .SYM, a linker's map or a list of addresses",
            ));
        }
    };
    if symbols.all().is_empty() {
        return Err(Error::bad_request("the file names no symbol"));
    }
    Ok(Program { image: Image::empty(format, 0), symbols })
}

/// Whether only the target's own loader can place it, as with an IRX.
pub fn is_module(file: &[u8]) -> bool {
    elf::is_module(file)
}

fn raw(data: Bytes, arch: &dyn Arch, address: Option<u64>) -> Result<Image> {
    let address = address.or(arch.boot_address()).ok_or_else(|| {
        let formats = if arch.runs_playstation_files() { "ELF, PS-EXE, CPE, ECOFF" } else { "ELF, AIF" };
        Error::bad_request(format!(
            "the file's format is unknown: it is not {formats} or Intel HEX; to load it as a raw binary, give `address`"
        ))
    })?;
    Image::checked("raw", vec![Segment { address, data, zeros: 0 }], address, arch)
}

/// Reads the little-endian fields of a file, one after another.
struct Cursor<'a> {
    file: &'a Bytes,
    offset: u64,
    /// What an error calls the part that is cut off.
    what: &'static str,
}

impl Cursor<'_> {
    fn bytes(&mut self, length: u32) -> Result<Bytes> {
        let bytes = part(self.file, self.offset, length.into(), self.what)?;
        self.offset += u64::from(length);
        Ok(bytes)
    }

    fn number(&mut self, length: u32) -> Result<u32> {
        Ok(bytes::Buf::get_uint_le(&mut self.bytes(length)?, length as usize) as u32)
    }
}

/// The part of a file that one of its headers names.
fn part(file: &Bytes, offset: u64, length: u64, what: &str) -> Result<Bytes> {
    let end = offset.saturating_add(length);
    if end > file.len() as u64 {
        return Err(Error::bad_request(format!(
            "the file is truncated: it has {} bytes, and {what} ends at byte {end}",
            file.len()
        )));
    }
    Ok(file.slice(offset as usize..end as usize))
}

/// Catches a header whose entry point would fault at the first instruction.
fn check_entry(entry: u64, arch: &dyn Arch) -> Result<()> {
    if arch.locate(entry).is_ok() {
        return Ok(());
    }
    Err(Error::bad_request(format!("the entry point {entry:#010x} is not aligned for an instruction")))
}

//! ELF executables of either width and byte order.

mod segments;

use bytes::Bytes;
use decimux_arch::Arch;
use decimux_model::{Error, Result, Symbol, printable};
use object::elf::{self, FileHeader32, FileHeader64};
use object::read::elf::{FileHeader, ProgramHeader, SectionHeader, SectionTable, Sym};
use object::{Endian, Endianness};

use super::code::Marks;
use super::dwarf::{self, Code};
use super::symbols::{Definition, Symbols};
use super::{Image, Program, Segment, part};
use crate::sections::Sections;

pub const MAGIC: &[u8] = &elf::ELFMAG;
const PROPELLER_2: u16 = 300;
const TYPE_AT: usize = 16;
/// The two versions of an IOP module.
const IRX_TYPES: [u16; 2] = [0xff80, 0xff81];

/// Where the value of gp is in MIPS register information.
const REGINFO_GP: usize = 20;
/// Values of the top four bits of a MIPS file's flags: MIPS III, IV, V, 64 and 64r2.
const MIPS_64_BIT_LEVELS: [u32; 5] = [2, 3, 4, 6, 8];
/// Linkers let names share their tails, but a real file's names add up to far less than this
/// many times its size.
const NAME_BYTES_PER_FILE_BYTE: usize = 2;

struct Elf<'a, Header: FileHeader> {
    file: &'a Bytes,
    endian: Endianness,
    header: &'a Header,
    segments: &'a [Header::ProgramHeader],
    sections: SectionTable<'a, Header>,
}

/// What a file is read for.
#[derive(Clone, Copy)]
enum Purpose {
    Loading,
    /// With the address at which a relocatable module has been loaded.
    Symbols(Option<u64>),
}

pub fn parse(file: &Bytes, arch: &dyn Arch) -> Result<Program> {
    read(file, arch, Purpose::Loading)
}

pub fn parse_symbols(file: &Bytes, arch: &dyn Arch, base: Option<u64>) -> Result<Program> {
    read(file, arch, Purpose::Symbols(base))
}

pub fn is_module(file: &[u8]) -> bool {
    let kind = file.get(TYPE_AT..).and_then(|rest| rest.first_chunk().copied()).map(u16::from_le_bytes);
    file.starts_with(MAGIC) && kind.is_some_and(|kind| IRX_TYPES.contains(&kind))
}

fn read(file: &Bytes, arch: &dyn Arch, purpose: Purpose) -> Result<Program> {
    match file.get(MAGIC.len()) {
        Some(&class) if class != elf::ELFCLASS64.0 => {
            read_as::<FileHeader32<Endianness>>(file, arch, purpose)
        }
        _ if arch.address_bits() > 32 => read_as::<FileHeader64<Endianness>>(file, arch, purpose),
        _ => {
            part(file, 0, size_of::<FileHeader32<Endianness>>() as u64, "the ELF header")?;
            Err(Error::bad_request(format!(
                "the file is a 64-bit ELF, and this core is {}; build it with the cross compiler",
                arch.name()
            )))
        }
    }
}

fn read_as<Header: FileHeader<Endian = Endianness>>(
    file: &Bytes,
    arch: &dyn Arch,
    purpose: Purpose,
) -> Result<Program> {
    let elf = Elf::<Header>::open(file, arch)?;
    let entry = elf.header.e_entry(elf.endian).into();
    let (image, base) = match purpose {
        Purpose::Symbols(Some(base)) => {
            let image = elf.image(entry, arch)?;
            let end = image.segments.iter().map(Segment::end).max().unwrap_or(0);
            arch.check_range(base, end.max(entry))?;
            let moved =
                image.segments.into_iter().map(|each| Segment { address: base + each.address, ..each });
            (Image { segments: moved.collect(), ..Image::empty("irx", base + entry) }, base)
        }
        _ if is_module(file) => {
            return Err(Error::bad_request(
                "the ELF file is a relocatable module, which only an IOP can load; to attach its symbols, give its `address`",
            ));
        }
        Purpose::Symbols(None) => (elf.image(entry, arch).unwrap_or_else(|_| Image::empty("elf", entry)), 0),
        Purpose::Loading => (elf.image(entry, arch)?, 0),
    };
    let (mut definitions, marks) = elf.definitions(arch)?;
    let section = |name: &str| elf.debug_section(name);
    let lines =
        dwarf::read(section, elf.endian.is_big_endian(), elf.code(), &definitions, arch).moved_by(base);
    for Definition { symbol, section_end, .. } in &mut definitions {
        if let Some(end) = section_end {
            *end = end.saturating_add(base);
            symbol.address.value = symbol.address.value.wrapping_add(base) & arch.last_address();
        }
    }
    let symbols =
        Symbols::new(definitions, lines, arch).with_marks(marks).with_sections(elf.described(), base, arch);
    let gp = elf.recorded_gp().or_else(|| symbols.resolve("_gp").ok());
    Ok(Program { image: Image { gp, ..image }, symbols })
}

fn damaged(error: object::Error) -> Error {
    Error::bad_request(format!("the ELF file is damaged: {error}"))
}

fn machine_name(machine: u16) -> String {
    let name = match machine {
        3 => "x86",
        8 => "MIPS",
        20 => "PowerPC",
        40 => "ARM",
        62 => "x86-64",
        183 => "AArch64",
        243 => "RISC-V",
        PROPELLER_2 => "Propeller 2",
        _ => return format!("machine {machine}"),
    };
    name.to_owned()
}

impl<'a, Header: FileHeader<Endian = Endianness>> Elf<'a, Header> {
    fn open(file: &'a Bytes, arch: &dyn Arch) -> Result<Self> {
        part(file, 0, size_of::<Header>() as u64, "the ELF header")?;
        let data = &file[..];
        let header = Header::parse(data).map_err(damaged)?;
        let endian = header.endian().map_err(damaged)?;
        check_target(header, endian, arch)?;

        let table = |offset: Header::Word, count: u16, size: u16, what| {
            part(file, offset.into(), u64::from(count) * u64::from(size), what)
        };
        table(
            header.e_phoff(endian),
            header.e_phnum(endian),
            header.e_phentsize(endian),
            "the segment table",
        )?;
        table(
            header.e_shoff(endian),
            header.e_shnum(endian),
            header.e_shentsize(endian),
            "the section table",
        )?;
        let segments = header.program_headers(endian, data).map_err(damaged)?;
        let sections = header.sections(endian, data).map_err(damaged)?;
        for (offset, length) in sections.iter().filter_map(|section| section.file_range(endian)) {
            if length > 0 {
                part(file, offset, length, "a section")?;
            }
        }
        Ok(Self { file, endian, header, segments, sections })
    }

    fn machine(&self) -> elf::Machine {
        self.header.e_machine(self.endian)
    }

    fn sections_with(&self, flag: elf::SectionFlags) -> impl Iterator<Item = &Header::SectionHeader> {
        self.sections.iter().filter(move |section| {
            section.sh_flags(self.endian).0 & flag.0 != 0 && section.sh_size(self.endian).into() > 0
        })
    }

    fn recorded_gp(&self) -> Option<u64> {
        if self.machine() != elf::EM_MIPS {
            return None;
        }
        let endian = self.endian;
        let data = &self.file[..];
        let section = self.sections.iter().find(|section| section.sh_type(endian) == elf::SHT_MIPS_REGINFO);
        let segment = self.segments.iter().find(|segment| segment.p_type(endian) == elf::PT_MIPS_REGINFO);
        let information = section
            .and_then(|section| section.data(endian, data).ok())
            .or_else(|| segment?.data(endian, data).ok())?;
        let bytes = *information.get(REGINFO_GP..)?.first_chunk()?;
        let gp = if endian.is_big_endian() { u32::from_be_bytes(bytes) } else { u32::from_le_bytes(bytes) };
        (gp != 0).then_some(gp.into())
    }

    /// Empty if it is missing or compressed.
    fn debug_section(&self, name: &str) -> &'a [u8] {
        self.sections
            .section_by_name(self.endian, name.as_bytes())
            .filter(|(_, section)| section.sh_flags(self.endian).0 & elf::SHF_COMPRESSED.0 == 0)
            .and_then(|(_, section)| section.data(self.endian, &self.file[..]).ok())
            .unwrap_or_default()
    }

    /// The sections that describe the code, and the code itself.
    fn described(&self) -> Sections {
        let endian = self.endian;
        let bytes = |section: &Header::SectionHeader| {
            self.file.slice_ref(section.data(endian, &self.file[..]).unwrap_or_default())
        };
        let named = self.sections.iter().filter_map(|section| {
            let name = str::from_utf8(self.sections.section_name(endian, section).ok()?).ok()?;
            let is_wanted = [".debug_", ".eh_frame", ".ARM.ex"].iter().any(|start| name.starts_with(start));
            (is_wanted && section.sh_flags(endian).0 & elf::SHF_COMPRESSED.0 == 0)
                .then(|| (name.to_owned(), (section.sh_addr(endian).into(), bytes(section))))
        });
        let code = self.sections_with(elf::SHF_EXECINSTR).map(|section| {
            let start: u64 = section.sh_addr(endian).into();
            (start..start.saturating_add(section.sh_size(endian).into()), bytes(section))
        });
        Sections {
            big_endian: endian.is_big_endian(),
            address_size: if self.header.is_class_64() { 8 } else { 4 },
            by_name: named.collect(),
            code: code.collect(),
        }
    }

    fn code(&self) -> Vec<Code> {
        self.sections_with(elf::SHF_EXECINSTR)
            .map(|section| Code {
                address: section.sh_addr(self.endian).into(),
                size: section.sh_size(self.endian).into(),
            })
            .collect()
    }

    /// With the places at which ARM code changes its instruction set or holds data.
    fn definitions(&self, arch: &dyn Arch) -> Result<(Vec<Definition>, Marks)> {
        let endian = self.endian;
        let table = self.sections.symbols(endian, &self.file[..], elf::SHT_SYMTAB).map_err(damaged)?;
        let mut room = self.file.len() * NAME_BYTES_PER_FILE_BYTE;
        let mut definitions = Vec::new();
        let mut marks = Marks::default();
        let is_arm = self.machine() == elf::EM_ARM;
        for (index, symbol) in table.enumerate() {
            let kind = symbol.st_type();
            // Old tools give a Thumb function a type of its own.
            let is_old_thumb = is_arm && kind.0 == elf::STT_LOPROC;
            let named = is_old_thumb || [elf::STT_NOTYPE, elf::STT_OBJECT, elf::STT_FUNC].contains(&kind);
            if !named || symbol.is_undefined(endian) {
                continue;
            }
            let name = table.symbol_name(endian, symbol).map_err(damaged)?;
            room = room.checked_sub(name.len()).ok_or_else(|| {
                Error::bad_request("the ELF file is damaged: its symbols' names are longer than the file")
            })?;
            let function = kind == elf::STT_FUNC || is_old_thumb;
            let value: u64 = symbol.st_value(endian).into();
            let thumb_bit = u64::from(function && is_arm);
            let section = table.symbol_section(endian, symbol, index).ok().flatten();
            let section = section.and_then(|index| self.sections.section(index).ok());
            let section_end = section
                .map(|section| section.sh_addr(endian).into().saturating_add(section.sh_size(endian).into()));
            let is_thumb = match name {
                [b'$', mark @ (b'a' | b't')] | [b'$', mark @ (b'a' | b't'), b'.', ..] => Some(*mark == b't'),
                _ => function.then_some(is_old_thumb || value & 1 == 1),
            };
            if let Some(end) = section_end.filter(|&end| is_arm && is_thumb.is_some() && value < end) {
                marks.modes.extend([(value & !1, is_thumb), (end, None)]);
            }
            if let Some(end) = section_end.filter(|&end| is_arm && value < end)
                && let [b'$', mark] | [b'$', mark, b'.', ..] = name
            {
                marks.pools.extend([(value, *mark == b'd'), (end, false)]);
            }
            // Assemblers mark code and data, and their own labels, with such names.
            if name.is_empty() || name.starts_with(b"$") || name.starts_with(b".L") {
                continue;
            }
            definitions.push(Definition {
                symbol: Symbol {
                    name: printable(&String::from_utf8_lossy(name)),
                    linkage_name: None,
                    address: arch.address(value & !thumb_bit),
                    size: symbol.st_size(endian).into(),
                    function,
                },
                global: symbol.st_bind() != elf::STB_LOCAL,
                section_end,
            });
        }
        Ok((definitions, marks))
    }
}

fn check_target(
    header: &impl FileHeader<Endian = Endianness>,
    endian: Endianness,
    arch: &dyn Arch,
) -> Result<()> {
    let machine = header.e_machine(endian).0;
    let order = |big| if big { "big-endian" } else { "little-endian" };
    let core = arch.name();
    let problem = if Some(machine) != arch.elf_machine() {
        format!("is built for {}, and this core is {core}", machine_name(machine))
    } else if endian.is_big_endian() != arch.big_endian() {
        format!("is {}, and this core is {}", order(endian.is_big_endian()), order(arch.big_endian()))
    } else if arch.runs_playstation_files() && MIPS_64_BIT_LEVELS.contains(&(header.e_flags(endian).0 >> 28))
    {
        format!("is built for a 64-bit MIPS such as the PS2's EE, and this core is {core}")
    } else if arch.address_bits() > 32 && !header.is_class_64() {
        format!("is a 32-bit ELF, and this core is a 64-bit {core}")
    } else if ![elf::ET_EXEC.0, elf::ET_DYN.0]
        .iter()
        .chain(&IRX_TYPES)
        .any(|&kind| kind == header.e_type(endian).0)
    {
        "is an object file; link it to a fixed address first".to_owned()
    } else {
        return Ok(());
    };
    Err(Error::bad_request(format!("the ELF file {problem}")))
}

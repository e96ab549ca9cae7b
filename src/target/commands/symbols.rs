//! Symbols, source lines and disassembly, which serve every client of a target.

use std::collections::BTreeMap;
use std::sync::Arc;

use bytes::Bytes;

use super::Call;
use crate::arch::Arch;
use crate::model::{
    Address, AttachSymbols, Capability, Disassemble, Disassembly, Done, Error, EventKind, Instruction,
    ListSymbols, Locate, Location, Place, ProgramStatus, ReadSource, Result, Source, SourceFile, SourceList,
    SupplySource, SymbolList, printable,
};
use crate::program::{self, Image, Symbols};
use crate::target::gate::{Access, Need};

const DEFAULT_INSTRUCTIONS: u32 = 16;
const MOST_INSTRUCTIONS: u32 = 4096;
const DEFAULT_SYMBOLS: u32 = 1000;
const LONGEST_NAME: usize = 200;
/// For all of one program's sources together.
const MOST_SOURCE_BYTES: usize = 64 << 20;

#[derive(Clone)]
pub struct KnownProgram {
    pub status: ProgramStatus,
    pub symbols: Arc<Symbols>,
    pub sources: BTreeMap<String, Arc<str>>,
}

impl KnownProgram {
    pub async fn parse(
        arch: Arc<dyn Arch>,
        file: Bytes,
        name: Option<String>,
        raw_address: Option<u32>,
    ) -> Result<(Image, KnownProgram)> {
        let parsed = tokio::task::spawn_blocking(move || program::parse(file, &*arch, raw_address)).await;
        let program::Program { image, symbols } =
            parsed.map_err(|_| Error::bad_request("the file cannot be read as a program"))??;
        let status = ProgramStatus {
            name: printable(name.as_deref().unwrap_or("program")).chars().take(LONGEST_NAME).collect(),
            format: image.format.to_owned(),
            entry: Address(image.entry),
            size: image.size(),
            symbols: symbols.all().len(),
            has_lines: symbols.has_lines(),
        };
        Ok((image, KnownProgram { status, symbols: Arc::new(symbols), sources: BTreeMap::new() }))
    }
}

impl Call<'_> {
    fn symbols(&self) -> Option<Arc<Symbols>> {
        self.target.state.lock().cores[self.core].program.as_ref().map(|program| program.symbols.clone())
    }

    pub fn resolve(&self, location: &Location) -> Result<u32> {
        match location {
            Location::Address(address) => Ok(*address),
            Location::Named(name) => match self.symbols() {
                Some(symbols) => symbols.resolve(name),
                None => Err(Error::bad_request(format!(
                    "{name:?} is not a number, and the core has no symbols; load or attach an ELF file"
                ))),
            },
        }
    }

    /// Makes it the core's program. Supplied sources stay for the files that it names too.
    pub fn adopt(&self, mut program: KnownProgram, file: Bytes, raw_address: Option<u32>) {
        let state = &mut *self.target.state.lock();
        let keeper = state.sharing_cores(self.core)[0];
        for (name, text) in state.cores[self.core].program.iter().flat_map(|old| &old.sources) {
            if program.symbols.files().contains(name) {
                program.sources.insert(name.clone(), text.clone());
            } else {
                state.save_source(keeper, name, None);
            }
        }
        state.save_program(keeper, &program.status.name, raw_address, file);
        self.show_program(state, &program);
    }

    fn show_program(&self, state: &mut crate::target::state::State, program: &KnownProgram) {
        for core in state.sharing_cores(self.core) {
            let known = &mut state.cores[core];
            known.program = Some(program.clone());
            if let Some(place) = known.stop.as_ref().and_then(|stop| stop.pc).map(|pc| known.place(pc.0))
                && let Some(stop) = &mut known.stop
            {
                (stop.symbol, stop.source) = (place.symbol, place.source);
            }
            let event = EventKind::Program { core: state.core_name(core), program: program.status.clone() };
            state.publish(Some(&self.caller.user), event);
        }
    }

    /// Control, because it changes what everyone sees; but it needs no link.
    pub async fn attach_symbols(&self, request: AttachSymbols) -> Result<ProgramStatus> {
        let pass = self.target.admit_without_link(self.caller, Need::Action("attach symbols")).await?;
        let (arch, file) = (self.target.spec(self.core).arch.clone(), request.data.0);
        let (image, program) = KnownProgram::parse(arch, file.clone(), request.name, None).await?;
        if image.format != "elf" {
            return Err(Error::bad_request(format!(
                "a {} file has no symbols; attach the ELF file",
                image.format
            )));
        }
        self.target.check(&mut self.target.state.lock(), &pass.caller, Access::Control)?;
        let status = program.status.clone();
        self.adopt(program, file, None);
        Ok(status)
    }

    pub fn list_symbols(&self, request: &ListSymbols) -> SymbolList {
        let symbols = self.symbols().unwrap_or_default();
        let matching = || {
            symbols
                .all()
                .iter()
                .filter(|symbol| symbol.name.contains(request.contains.as_deref().unwrap_or("")))
        };
        let limit = request.limit.map_or(DEFAULT_SYMBOLS, |limit| limit.0) as usize;
        SymbolList { symbols: matching().take(limit).cloned().collect(), total: matching().count() }
    }

    pub fn locate(&self, request: &Locate) -> Result<Place> {
        let address = self.resolve(&request.address)?;
        Ok(self.target.state.lock().cores[self.core].place(address))
    }

    fn program(&self) -> Result<KnownProgram> {
        let program = self.target.state.lock().cores[self.core].program.clone();
        program.ok_or_else(|| {
            Error::not_found("the core has no program; load or attach an ELF file with debug information")
        })
    }

    pub fn list_sources(&self) -> SourceList {
        let Ok(program) = self.program() else { return SourceList { files: Vec::new() } };
        let show =
            |file: &String| SourceFile { file: file.clone(), supplied: program.sources.contains_key(file) };
        SourceList { files: program.symbols.files().iter().map(show).collect() }
    }

    pub fn read_source(&self, request: &ReadSource) -> Result<Source> {
        let program = self.program()?;
        let file = program.symbols.find_file(&request.file)?;
        Ok(Source {
            file: file.to_owned(),
            text: program.sources.get(file).map(ToString::to_string),
            lines: program.symbols.lines(file),
        })
    }

    pub async fn supply_source(&self, request: SupplySource) -> Result<Done> {
        self.target.admit_without_link(self.caller, Need::Action("supply a source file")).await?;
        let mut program = self.program()?;
        let file = program.symbols.find_file(&request.file)?.to_owned();
        // Sources that are not UTF-8 are most likely in the encoding that their program prints.
        let encoding = if str::from_utf8(&request.data.0).is_ok() {
            encoding_rs::UTF_8
        } else {
            self.target.setup.console_encoding
        };
        let text = encoding.decode(&request.data.0).0;
        program.sources.insert(file.clone(), text.as_ref().into());
        if program.sources.values().map(|text| text.len()).sum::<usize>() > MOST_SOURCE_BYTES {
            return Err(Error::too_large(format!(
                "a program's sources take at most {} MiB",
                MOST_SOURCE_BYTES >> 20
            )));
        }
        let state = &mut *self.target.state.lock();
        state.save_source(state.sharing_cores(self.core)[0], &file, Some(&text));
        self.show_program(state, &program);
        Ok(Done {})
    }

    pub async fn disassemble(&self, request: Disassemble) -> Result<Disassembly> {
        let count = request.count.map_or(DEFAULT_INSTRUCTIONS, |count| count.0);
        if !(1..=MOST_INSTRUCTIONS).contains(&count) {
            return Err(Error::bad_request(format!("count must be from 1 to {MOST_INSTRUCTIONS}")));
        }
        let (core, arch) = (self.core, self.target.spec(self.core).arch.clone());
        let pass = self.admit(Access::Read, Capability::Disassemble).await?;
        let mut address = match &request.address {
            Some(location) => self.resolve(location)?,
            None => self.target.run_job(&pass, move |worker| Box::pin(worker.pc(core))).await?,
        };
        if !arch.is_code_address(address) {
            return Err(Error::bad_request(format!(
                "no instruction can start at {address:#010x}: it is not aligned"
            )));
        }
        super::check_wrap(address, u64::from(count) * u64::from(arch.instruction_size()))?;
        let mut instructions = Vec::new();
        while let left @ 1.. = count - instructions.len() as u32 {
            let batch = left.min(self.target.piece() / arch.instruction_size()).max(1);
            let mut code = self
                .target
                .run_job(&pass, move |worker| Box::pin(worker.read_code(core, address, batch)))
                .await?;
            let (state, before) = (self.target.state.lock(), instructions.len());
            while instructions.len() < count as usize
                && let Some(decoded) = arch.decode(address, &code)
            {
                let Place { symbol, source, .. } = state.cores[core].place(address);
                instructions.push(Instruction {
                    address: Address(address),
                    bytes: hex::encode(code.split_to(decoded.length.min(code.len()))),
                    text: decoded.text,
                    symbol,
                    source,
                    target: decoded.target.map(Address),
                    target_symbol: decoded.target.and_then(|target| state.cores[core].place(target).symbol),
                });
                address = decoded.next;
            }
            if instructions.len() == before {
                break;
            }
        }
        Ok(Disassembly { instructions })
    }
}

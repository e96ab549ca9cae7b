//! Symbols, source lines and disassembly, which serve every client of a target.

use std::sync::Arc;

use decimux_debug::program::{Symbols, parse_symbols};
use decimux_model::{
    AttachSymbols, Capability, Disassemble, Disassembly, Done, Error, Instruction, LONG_ANSWER, ListSymbols,
    Locate, Location, Place, ProgramStatus, ReadSource, Result, Source, SourceFile, SourceList, SupplySource,
    SymbolList,
};
use futures_util::future::BoxFuture;
use tokio::sync::OwnedMutexGuard;

use super::Call;
use crate::gate::{Access, Need};
use crate::target::{CoreInfo, KnownProgram, State, Text};

const DEFAULT_INSTRUCTIONS: u32 = 16;
const MOST_INSTRUCTIONS: u32 = 4096;
const DEFAULT_SYMBOLS: u32 = 1000;
/// For all of one program's sources together.
const MOST_SOURCE_BYTES: usize = 64 << 20;
/// What an item of a list takes in JSON beside its name.
const ITEM_SIZE: usize = 80;

/// Refuses an answer with items of these lengths before any of it is built.
fn check_size(lengths: impl Iterator<Item = usize>, advice: &str) -> Result<()> {
    if lengths.map(|length| length + ITEM_SIZE).sum::<usize>() > LONG_ANSWER {
        return Err(Error::too_large(format!(
            "the answer would have over {} MiB; {advice}",
            LONG_ANSWER >> 20
        )));
    }
    Ok(())
}

impl Call<'_> {
    pub(super) fn symbols(&self) -> Result<Option<Arc<Symbols>>> {
        let state = self.target.state.lock();
        Ok(state.cores.get(self.core()?)?.program.as_ref().map(|program| program.symbols.clone()))
    }

    pub(super) fn program(&self) -> Result<Option<KnownProgram>> {
        Ok(self.target.state.lock().cores.get(self.core()?)?.program.clone())
    }

    fn required_program(&self) -> Result<KnownProgram> {
        self.program()?.ok_or_else(|| {
            Error::not_found("the core has no program; load or attach an ELF file with debug information")
        })
    }

    /// It is control, because it changes what everyone sees; but it needs no link.
    pub(super) async fn attach_symbols(&self, request: AttachSymbols) -> Result<ProgramStatus> {
        let core = self.core()?;
        let pass = self.admit(Access::Control, Need::Offline("attach symbols")).await?;
        let file = request.data.0;
        let base = request.address.map(|address| address.value);
        let (_, program) =
            KnownProgram::parse(parse_symbols, core.arch.clone(), file.clone(), request.name, base).await?;
        let turn = self.target.storing.clone().lock_owned().await;
        pass.check()?;
        let status = program.status.clone();
        let (stored, version) = {
            let mut state = self.target.state.lock();
            (state.store_program(core, &program, file, base, false)?, state.program_version(core))
        };
        let adopt = move |state: &mut State, user: &str, core: &CoreInfo| {
            // Otherwise a load has come after it, in the store too.
            if state.program_version(core) == version {
                state.cores.get(core)?;
                state.publish_program(Some(user), core, &program);
            }
            Ok(())
        };
        self.once_stored(turn, stored, adopt).await.map(|()| status)
    }

    /// Makes a change once the store has it, even if the client has gone by then. If it cannot be stored, nothing changes.
    async fn once_stored(
        &self,
        turn: OwnedMutexGuard<()>,
        stored: BoxFuture<'static, Result<()>>,
        change: impl FnOnce(&mut State, &str, &CoreInfo) -> Result<()> + Send + 'static,
    ) -> Result<()> {
        let target = self.target.clone();
        let user = self.caller.user.clone();
        let core = self.core()?.clone();
        let changed = tokio::spawn(async move {
            let _turn = turn;
            stored.await?;
            change(&mut target.state.lock(), &user, &core)
        });
        changed.await.map_err(|error| Error::internal(error.to_string()))?
    }

    pub(super) fn list_symbols(&self, request: &ListSymbols) -> Result<SymbolList> {
        let symbols = self.symbols()?.unwrap_or_default();
        let wanted = request.contains.as_deref().unwrap_or("");
        let matching = symbols.all().iter().filter(|symbol| symbol.name.contains(wanted));
        let listed = matching.clone().take(request.limit.map_or(DEFAULT_SYMBOLS, |limit| limit.0) as usize);
        check_size(listed.clone().map(|symbol| symbol.name.len()), "lower `limit`, or give `contains`")?;
        Ok(SymbolList { symbols: listed.cloned().collect(), total: matching.count() })
    }

    pub(super) fn locate(&self, request: &Locate) -> Result<Place> {
        let address = self.resolve(&request.address)?;
        let state = self.target.state.lock();
        let core = state.cores.get(self.core()?)?;
        Ok(if matches!(request.address, Location::Named(_)) {
            core.place_in_memory(address)
        } else {
            core.place(address)
        })
    }

    pub(super) fn list_sources(&self) -> Result<SourceList> {
        let Some(program) = self.program()? else { return Ok(SourceList { files: Vec::new() }) };
        let files = program.symbols.files();
        check_size(files.iter().map(String::len), "the program has too many source files to list")?;
        let show = |file: &String| SourceFile {
            file: file.clone(),
            supplied: program.sources.get(file).is_some(),
            outdated: program.is_outdated(file),
        };
        Ok(SourceList { files: files.iter().map(show).collect() })
    }

    pub(super) fn read_source(&self, request: &ReadSource) -> Result<Source> {
        let program = self.required_program()?;
        let file = program.symbols.find_file(&request.file)?;
        let text = program.sources.get(file);
        check_size(text.iter().map(|text| text.len()), "read so long a file from the disk")?;
        Ok(Source {
            file: file.to_owned(),
            text: text.map(|text| text.to_string()),
            outdated: program.is_outdated(file),
            lines: program.symbols.lines(file),
        })
    }

    pub(super) async fn supply_source(&self, request: SupplySource) -> Result<Done> {
        let pass = self.admit(Access::Control, Need::Offline("supply a source file")).await?;
        let turn = self.target.storing.clone().lock_owned().await;
        pass.check()?;
        let program = self.required_program()?;
        let file = program.symbols.find_file(&request.file)?.to_owned();
        // Sources that are not UTF-8 are most likely in the encoding that their program prints.
        let is_utf8 = str::from_utf8(&request.data.0).is_ok();
        let encoding = if is_utf8 { encoding_rs::UTF_8 } else { self.target.options().console_encoding };
        let text = encoding.decode(&request.data.0).0;
        if text.len() + ITEM_SIZE > LONG_ANSWER {
            return Err(Error::too_large(format!("a source file has less than {} MiB", LONG_ANSWER >> 20)));
        }
        if program.sources.bytes_beside(&file) + text.len() > MOST_SOURCE_BYTES {
            return Err(Error::too_large(format!(
                "a program's sources take at most {} MiB",
                MOST_SOURCE_BYTES >> 20
            )));
        }
        let text = Text::new(text.into(), program.symbols.last_line(&file));
        let stored = self.target.state.lock().store_source(self.core()?, &file, Some(&text))?;
        let add =
            move |state: &mut State, user: &str, core: &CoreInfo| state.add_source(user, core, &file, text);
        self.once_stored(turn, stored, add).await.map(|()| Done {})
    }

    pub(super) async fn disassemble(&self, request: Disassemble) -> Result<Disassembly> {
        let count = request.count.map_or(DEFAULT_INSTRUCTIONS, |count| count.0);
        if !(1..=MOST_INSTRUCTIONS).contains(&count) {
            return Err(Error::bad_request(format!("count must be from 1 to {MOST_INSTRUCTIONS}")));
        }
        let info = self.core()?;
        let core = info.id;
        let arch = &info.arch;
        let pass = self.admit(Access::Read, Need::Capability(Capability::Disassemble)).await?;
        let asked = request.address.map(|location| self.resolve_code(&location)).transpose()?;
        let start = pass.run(move |worker| {
            Box::pin(async move {
                let pc = match asked {
                    Some(address) => worker.code_address(core, address).await?,
                    None => worker.code_pc(core).await?,
                };
                Ok((pc, worker.prefixes_of(core, pc).await?))
            })
        });
        let (mut pc, mut prefixes) = start.await?;
        let symbols = self.symbols()?.unwrap_or_default();
        let start = arch.locate(pc)?;
        let (shortest, longest) = start.set.lengths();
        arch.check_range(start.pc, u64::from(count * shortest))?;
        let mut instructions = Vec::new();
        while let left @ 1.. = count - instructions.len() as u32 {
            let batch = left.min(self.target.piece() / longest).max(1);
            let mut code = pass.run(move |worker| Box::pin(worker.read_code(core, pc, batch))).await?;
            let state = self.target.state.lock();
            let shown = state.cores.get(info)?;
            let before = instructions.len();
            while instructions.len() < count as usize
                && let Some(decoded) = arch.decode_after(&prefixes, pc, &code)
            {
                let Place { address, symbol, source } = shown.place(arch.locate(pc)?.pc);
                let bytes = code.split_to(decoded.length.min(code.len()));
                prefixes.extend(&bytes);
                prefixes.drain(..prefixes.len().saturating_sub(arch.prefix_reach() * longest as usize));
                instructions.push(Instruction {
                    address,
                    bytes: hex::encode(bytes),
                    text: decoded.text,
                    symbol,
                    source,
                    target: decoded.target.map(|target| arch.address(target)),
                    target_symbol: decoded.target.and_then(|target| shown.place(target).symbol),
                });
                pc = match (arch.mode_bit(), symbols.is_thumb(decoded.next & !1)) {
                    (Some(_), Some(is_thumb)) if is_thumb || decoded.next & 2 == 0 => {
                        decoded.next & !1 | u64::from(is_thumb)
                    }
                    _ => decoded.next,
                };
            }
            if instructions.len() == before {
                break;
            }
        }
        Ok(Disassembly { instructions })
    }
}

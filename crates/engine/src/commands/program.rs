//! Loading executables.

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use decimux_arch::Region;
use decimux_debug::program::{Image, parse};
use decimux_model::{Capability, Error, LoadProgram, ProgramStatus, Result, RunState};
use tokio::sync::MutexGuard;

use super::Call;
use super::load::Load;
use super::memory::Transfer;
use crate::control::motion::Goal;
use crate::driver::{Boot, Launch, Loading, Span};
use crate::gate::{Access, Need, Pass};
use crate::target::KnownProgram;
use crate::{CoreInfo, Worker};

/// Well within the one packet in which a monitor may take them.
const LONGEST_ARGUMENTS: usize = 16 << 10;

/// A load of a file that says what goes where.
struct ImageLoad {
    load: Arc<Load>,
    image: Image,
    program: KnownProgram,
    raw_address: Option<u64>,
}

impl ImageLoad {
    fn complete(&self) -> Result<()> {
        self.load.complete(&self.program, self.raw_address)
    }
}

/// The command line, from the program's name on.
pub fn arguments(name: &str, rest: Vec<String>) -> Result<Vec<Bytes>> {
    let arguments: Vec<_> = [name.to_owned()].into_iter().chain(rest).map(Bytes::from).collect();
    if arguments.iter().any(|each| each.contains(&0))
        || arguments.iter().map(|each| each.len() + 5).sum::<usize>() > LONGEST_ARGUMENTS
    {
        return Err(Error::bad_request(format!(
            "arguments hold no NUL and take at most {LONGEST_ARGUMENTS} bytes"
        )));
    }
    Ok(arguments)
}

impl Call<'_> {
    pub(super) async fn load_program(&self, request: LoadProgram) -> Result<ProgramStatus> {
        self.require(Capability::Load)?;
        let core = self.core()?.clone();
        if core.loading == Loading::AsModule {
            return self.load_module(request).await;
        }
        let raw_address = request.address.map(|address| address.value);
        raw_address.map(|address| core.arch.check_range(address, 1)).transpose()?;
        let file = request.data.0;
        let (image, program) =
            KnownProgram::parse(parse, core.arch.clone(), file.clone(), request.name, raw_address).await?;
        let status = program.status.clone();
        let arguments = arguments(&status.name, request.arg)?;
        let launch = Launch { entry: image.entry, gp: image.gp, sp: image.sp, arguments };
        let (pass, _alone) = self.admit_load().await?;

        let load = Load::begin(self, file, &status.name, image.size())?;
        let whole = Arc::new(ImageLoad { load: load.clone(), image, program, raw_address });
        let loaded = match needs_boot(&pass, &core).await {
            Ok(true) if request.verify => {
                Err(Error::unsupported("a boot loader's load cannot be read back; it has a checksum"))
            }
            Ok(true) => boot(&pass, &whole).await,
            Ok(false) => self.write_image(&pass, &whole, request.verify, launch, request.run).await,
            Err(error) => Err(error),
        };
        load.end(loaded).map(|()| status)
    }

    /// Admits a load, which is the target's only one while the guard lives.
    pub(super) async fn admit_load(&self) -> Result<(Pass, MutexGuard<'_, ()>)> {
        let pass = self.admit(Access::Control, Need::Capability(Capability::Load)).await?;
        let alone = self.target.loading.try_lock();
        Ok((pass, alone.map_err(|_| Error::wrong_state("another load is under way; wait for it to end"))?))
    }

    /// Prepares the start of a program that a debugger has written by itself.
    pub(crate) async fn prepare_launch(&self, launch: Launch) -> Result<()> {
        let core = self.core()?.id;
        let pass = self.admit(Access::Control, Need::Capability(Capability::Load)).await?;
        pass.run(move |worker| {
            worker.note_foreign_load(core, &launch);
            Box::pin(worker.prepare_launch(core, launch))
        })
        .await
    }

    async fn write_image(
        &self,
        pass: &Pass,
        whole: &Arc<ImageLoad>,
        verify: bool,
        launch: Launch,
        run: bool,
    ) -> Result<()> {
        let load = &whole.load;
        let info = &load.core;
        let core = info.id;
        let segments = &whole.image.segments;
        let spans: Vec<_> =
            segments.iter().map(|each| Span::main(each.address, each.size() as u32)).collect();
        if let Some(span) =
            spans.iter().find(|span| info.arch.region(span.address, span.length) == Region::Io)
        {
            return Err(Error::bad_request(format!(
                "the segment at {} covers I/O registers; is the program for this target?",
                info.arch.address(span.address)
            )));
        }
        self.check_spans(pass, spans.clone(), true).await?;
        let checked = launch.clone();
        pass.run(move |worker| Box::pin(make_way(worker, core, checked))).await?;

        let mut written = Vec::new();
        for (span, data) in spans.into_iter().zip(segments.iter().map(|segment| &segment.data)) {
            let source = |at: Range<usize>| match data.get(at.clone()) {
                Some(_) => data.slice(at),
                None => at.map(|offset| data.get(offset).copied().unwrap_or(0)).collect(),
            };
            let watch = self.watch_writing(span)?;
            written.push(watch.clone());
            let mut progress = |length| load.advance(|done| done + u64::from(length));
            self.write_span(pass, Transfer { span, source: &source, verify }, &watch, &mut progress).await?;
        }

        let whole = whole.clone();
        pass.run(move |worker| {
            Box::pin(async move {
                whole.complete()?;
                // Only a load that ends early must say what it has written.
                written.iter().for_each(|watch| watch.withdraw());
                if run {
                    worker.start(core, Goal::Launch(launch), None).await
                } else {
                    worker.prepare_launch(core, launch).await
                }
            })
        })
        .await
    }
}

/// Stops the core, and forgets a program that waited to be launched, since it is about to be overwritten.
async fn make_way(worker: &mut Worker, core: usize, launch: Launch) -> Result<()> {
    worker.driver.loader(core)?.check_launch(&launch)?;
    if worker.run_state(core) != RunState::Stopped {
        worker.halt(core).await?;
    }
    worker.set_pending_launch(core, None);
    Ok(())
}

async fn needs_boot(pass: &Pass, core: &CoreInfo) -> Result<bool> {
    if core.loading == Loading::ByBootLoader {
        return Ok(true);
    }
    let core = core.id;
    pass.run(move |worker| Box::pin(async move { worker.driver.loader(core)?.needs_boot().await })).await
}

async fn boot(pass: &Pass, whole: &Arc<ImageLoad>) -> Result<()> {
    let mut is_first = true;
    loop {
        let shared = whole.clone();
        let step = pass.run(move |worker| {
            Box::pin(async move {
                worker.forget_cached();
                let step =
                    worker.driver.boot_loader(shared.load.core.id)?.boot(&shared.image, is_first).await?;
                worker.take_reports().await?;
                if step == Boot::Done { shared.complete().map(|()| step) } else { Ok(step) }
            })
        });
        match step.await? {
            Boot::Sent(done) => whole.load.advance(|_| done),
            Boot::Done => return Ok(()),
        }
        is_first = false;
    }
}

//! Loading executables.

use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;

use super::{Call, KnownProgram};
use crate::driver::{Boot, Launch, Loading, Span};
use crate::model::{Capability, Error, EventKind, LoadProgram, ProgramStatus, Result, RunState};
use crate::program::Image;
use crate::target::gate::{Access, Pass, require};
use crate::target::worker::Goal;

const PROGRESS_INTERVAL: Duration = Duration::from_millis(200);
/// Well within the one packet that must carry them to a PS2.
const LONGEST_ARGUMENTS: usize = 16 << 10;

/// Tells everyone how far a load has come, and that it has ended however it ends.
struct Progress<'a> {
    call: &'a Call<'a>,
    name: String,
    done: u64,
    total: u64,
    published: Instant,
    /// What to say if it is dropped now.
    error: Option<String>,
}

impl Progress<'_> {
    fn advance_to(&mut self, done: u64) {
        self.done = done.min(self.total);
        // The last event alone says `done == total`, once the program is really in place.
        if self.done < self.total && self.published.elapsed() >= PROGRESS_INTERVAL {
            self.publish(None);
        }
    }

    fn publish(&mut self, error: Option<String>) {
        self.published = Instant::now();
        let state = self.call.target.state.lock();
        let (core, name) = (state.core_name(self.call.core), self.name.clone());
        state.publish(
            Some(&self.call.caller.user),
            EventKind::Loading { core, name, done: self.done, total: self.total, error },
        );
    }
}

impl Drop for Progress<'_> {
    fn drop(&mut self) {
        let error = self.error.take();
        self.publish(error);
    }
}

impl Call<'_> {
    pub async fn load_program(&self, request: LoadProgram) -> Result<ProgramStatus> {
        {
            let state = &mut *self.target.state.lock();
            crate::target::gate::check_role(self.caller)?;
            require(state, self.core, Capability::Load)?;
        }
        let raw_address = request.address.map(|address| address.0);
        let (arch, file) = (self.target.spec(self.core).arch.clone(), request.data.0);
        let (image, program) = KnownProgram::parse(arch, file.clone(), request.name, raw_address).await?;
        let status = program.status.clone();
        let arguments: Vec<_> =
            [status.name.clone()].into_iter().chain(request.arg).map(Bytes::from).collect();
        if arguments.iter().any(|each| each.contains(&0))
            || arguments.iter().map(|each| each.len() + 5).sum::<usize>() > LONGEST_ARGUMENTS
        {
            return Err(Error::bad_request(format!(
                "arguments hold no NUL and take at most {LONGEST_ARGUMENTS} bytes"
            )));
        }
        let launch = Launch { entry: image.entry, gp: image.gp, sp: image.sp, arguments };
        let pass = self.admit(Access::Control, Capability::Load).await?;
        let _alone = self
            .target
            .loading
            .try_lock()
            .map_err(|_| Error::wrong_state("another load is under way; wait for it to end"))?;

        let loading = self.target.spec(self.core).loading;
        let (name, error) = (status.name.clone(), Some("the load was cancelled".to_owned()));
        let mut progress =
            Progress { call: self, name, done: 0, total: image.size(), published: Instant::now(), error };
        progress.publish(None);
        let loaded = match loading {
            Loading::ByBootLoader if request.verify => {
                Err(Error::unsupported("a boot loader's load cannot be read back; it has a checksum"))
            }
            Loading::ByBootLoader => self.boot(&pass, Arc::new(image), &mut progress).await,
            Loading::ByMemory | Loading::ByLaunch => {
                self.write_image(&pass, &image, request.verify, &mut progress).await
            }
        };
        progress.error = loaded.as_ref().err().map(ToString::to_string);
        loaded?;
        progress.done = progress.total;
        self.adopt(program, file, raw_address);
        drop(progress);

        if loading != Loading::ByBootLoader {
            self.launch(&pass, launch, loading, request.run).await?;
        }
        Ok(status)
    }

    async fn write_image(
        &self,
        pass: &Pass,
        image: &Image,
        verify: bool,
        progress: &mut Progress<'_>,
    ) -> Result<()> {
        let core = self.core;
        let parts: Vec<_> = image
            .segments
            .iter()
            .map(|segment| {
                (Span::main(segment.address, segment.data.len() as u32 + segment.zeros), &segment.data)
            })
            .filter(|(span, _)| span.length > 0)
            .collect();
        let spec = self.target.spec(core);
        if let Some((span, _)) = parts
            .iter()
            .find(|(span, _)| spec.arch.region(span.address, span.length) == crate::arch::Region::Io)
        {
            return Err(Error::bad_request(format!(
                "the segment at {:#010x} covers I/O registers; is the program for this target?",
                span.address
            )));
        }
        self.check_spans(pass, parts.iter().map(|&(span, _)| span).collect(), true).await?;
        if self.target.state.lock().cores[core].state != RunState::Stopped {
            self.target.run_job(pass, move |worker| Box::pin(worker.halt(core))).await?;
        }
        for (span, data) in parts {
            let source = |at: std::ops::Range<usize>| match data.get(at.clone()) {
                Some(_) => data.slice(at),
                None => at.map(|offset| data.get(offset).copied().unwrap_or(0)).collect(),
            };
            self.write_span(pass, span, source, verify, |length| {
                progress.advance_to(progress.done + u64::from(length))
            })
            .await?;
        }
        Ok(())
    }

    async fn boot(&self, pass: &Pass, image: Arc<Image>, progress: &mut Progress<'_>) -> Result<()> {
        let mut first = true;
        loop {
            let image = image.clone();
            let step = self.target.run_job(pass, move |worker| {
                Box::pin(async move {
                    worker.forget_cached();
                    let step = worker.driver.boot(&image, first).await?;
                    worker.take_reports().await.map(|()| step)
                })
            });
            match step.await? {
                Boot::Sent(done) => progress.advance_to(done),
                Boot::Done => return Ok(()),
            }
            first = false;
        }
    }

    async fn launch(&self, pass: &Pass, launch: Launch, loading: Loading, run: bool) -> Result<()> {
        let (core, target) = (self.core, self.target.clone());
        self.target
            .run_job(pass, move |worker| {
                Box::pin(async move {
                    worker.forget_cached();
                    if run && loading == Loading::ByLaunch {
                        return worker.start(core, Goal::Launch(launch)).await.map(drop);
                    }
                    worker.driver.prepare(core, &launch).await?;
                    worker.registers_written(core, vec!["pc".to_owned()]).await?;
                    target.state.lock().cores[core].pending_launch =
                        (loading == Loading::ByLaunch).then_some(launch);
                    if run {
                        worker.start(core, Goal::Run { until: None }).await?;
                    }
                    Ok(())
                })
            })
            .await
    }
}

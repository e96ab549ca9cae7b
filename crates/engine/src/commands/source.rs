//! The stack, variables and expressions of a core, and its kept stops.

use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use decimux_debug::Context;
use decimux_debug::source::Write;
use decimux_model::{
    ASSIGN, Assign, Capability, Cost, Count, Error, Evaluate, ListVariables, ReadStack, Register, Result,
    Stack, Variable, VariableList,
};

use super::Call;
use crate::driver::Span;
use crate::gate::{Access, Need, Pass};
use crate::inquiry::{Budget, Fetcher, Inquiry, Subject};
use crate::target::KeptStops;
use crate::{Worker, may_have_happened};

const DEFAULT_FRAMES: u32 = 64;
const MOST_FRAMES: u32 = 1024;
const DEFAULT_VARIABLES: u32 = 100;
const MOST_VARIABLES: u32 = 1000;
/// A stop is announced before it has been read, which takes a moment on a slow wire.
const KEEPING_TIME: Duration = Duration::from_secs(10);

/// Fetches in jobs of one read each, so that a long answer shares the wire.
struct InTurns<'a> {
    pass: &'a Pass,
    /// The number that the core had when the inquiry began.
    legs: u64,
    piece: u32,
}

#[async_trait]
impl Fetcher for InTurns<'_> {
    async fn registers(&mut self, subject: &Subject, registers: Vec<Register>) -> Result<Vec<u128>> {
        let subject = subject.clone();
        let legs = self.legs;
        let read = self.pass.run(move |worker| {
            Box::pin(async move {
                worker.require_unmoved(&subject, legs)?;
                worker.read_registers(subject.core.id, &registers, false).await
            })
        });
        read.await
    }

    async fn memory(&mut self, subject: &Subject, address: u64, length: u32) -> Result<Bytes> {
        let mut data = Vec::new();
        for piece in Span::main(address, length).pieces(self.piece) {
            let subject = subject.clone();
            let legs = self.legs;
            let read = self.pass.run(move |worker| {
                Box::pin(async move {
                    worker.require_unmoved(&subject, legs)?;
                    worker.inspect(&subject, piece).await
                })
            });
            data.extend(read.await?);
        }
        Ok(data.into())
    }
}

/// A count with its default, which must be from 1 to `most`.
pub(super) fn bounded(name: &str, count: Option<Count>, default: u32, most: u32) -> Result<u32> {
    let count = count.map_or(default, |count| count.0);
    if (1..=most).contains(&count) {
        Ok(count)
    } else {
        Err(Error::bad_request(format!("{name} must be from 1 to {most}")))
    }
}

fn frame_number(frame: Option<Count>) -> Result<usize> {
    match frame.map_or(0, |frame| frame.0) {
        number @ ..MOST_FRAMES => Ok(number as usize),
        _ => Err(Error::bad_request(format!("frame must be below {MOST_FRAMES}"))),
    }
}

fn require_stopped(context: &Context) -> Result<()> {
    context
        .pc
        .map(drop)
        .ok_or_else(|| Error::wrong_state("the core is not stopped, so it has no frames; halt it first"))
}

impl Call<'_> {
    /// Answers a question that anyone may ask. All of its reads are of one stop.
    pub(super) async fn inquire<T: Send + 'static>(
        &self,
        question: impl Fn(&Context) -> Result<T> + Send + Sync + 'static,
    ) -> Result<(T, Cost)> {
        let core = self.core()?.id;
        let pass = self.admit(Access::Read, Need::Capability(Capability::ReadMemory)).await?;
        let (subject, legs) = pass.run(move |worker| Box::pin(worker.subject(core))).await?;
        let mut inquiry = Inquiry::new(subject, Budget::REQUEST);
        let answer =
            inquiry.ask(&mut InTurns { pass: &pass, legs, piece: self.target.piece() }, question).await?;
        Ok((answer, inquiry.cost))
    }

    pub(super) async fn read_stack(&self, request: ReadStack) -> Result<Stack> {
        let limit = bounded("limit", request.limit, DEFAULT_FRAMES, MOST_FRAMES)? as usize;
        Ok(self.inquire(move |context| require_stopped(context).and_then(|()| context.stack(limit))).await?.0)
    }

    pub(super) async fn list_variables(&self, request: ListVariables) -> Result<VariableList> {
        let ListVariables { frame, scope, of, start, count } = request;
        let frame = frame_number(frame)?;
        let start = start.map_or(0, |start| u64::from(start.0));
        let count = match count {
            Some(Count(0)) => 0,
            count => bounded("count", count, DEFAULT_VARIABLES, MOST_VARIABLES)?,
        };
        let end = start + u64::from(count);
        let list = move |context: &Context| match &of {
            Some(reference) => context.parts(frame, reference, start..end),
            None if scope == Default::default() => {
                require_stopped(context).and_then(|()| context.variables(frame, scope, start..end))
            }
            None => context.variables(frame, scope, start..end),
        };
        Ok(self.inquire(list).await?.0)
    }

    pub(super) async fn evaluate(&self, Evaluate { expression, frame }: Evaluate) -> Result<Variable> {
        let frame = frame_number(frame)?;
        Ok(self.inquire(move |context| context.evaluate(frame, &expression)).await?.0)
    }

    /// It is one job, so the core cannot move between finding the variable and writing it.
    pub(super) async fn assign(&self, Assign { expression, value, frame }: Assign) -> Result<Variable> {
        self.require(Capability::WriteMemory)?;
        let frame = frame_number(frame)?;
        let core = self.core()?.id;
        let pass = self.admit(Access::Control, Need::Action(ASSIGN)).await?;
        let assigned = pass.run(move |worker| {
            Box::pin(async move {
                let (subject, _) = worker.subject(core).await?;
                let target = expression.clone();
                let plan = move |context: &Context| context.assignment(frame, &target, &value);
                let writes = Inquiry::new(subject.clone(), Budget::ALONE).ask(worker, plan).await?;
                writes.iter().try_for_each(|write| check(&subject, write))?;
                for write in writes {
                    carry_out(worker, &subject, write).await?;
                }
                let (subject, _) = worker.subject(core).await?;
                Inquiry::new(subject, Budget::ALONE)
                    .ask(worker, move |context| context.evaluate(frame, &expression))
                    .await
            })
        });
        assigned.await
    }

    /// Looks at the kept stops, once the one that is being read is among them. It needs no link.
    pub(super) async fn kept<T>(&self, look: impl FnOnce(&KeptStops) -> T) -> T {
        self.target.settle(KEEPING_TIME, |state| !state.kept.is_reading).await;
        look(&self.target.state.lock().kept)
    }
}

fn check(subject: &Subject, write: &Write) -> Result<()> {
    let core = &subject.core;
    match write {
        Write::Register { name, .. } if !core.register(name).is_some_and(|register| register.writable) => {
            Err(Error::unsupported(format!("the value is in {name}, which this target cannot write")))
        }
        Write::Register { .. } => Ok(()),
        Write::Memory { address, bytes } => {
            core.arch.check_range(*address, bytes.len() as u64)?;
            if core.arch.region(*address, bytes.len() as u32) == decimux_arch::Region::Io {
                let address = core.arch.address(*address);
                return Err(Error::bad_request(format!(
                    "{address} is among I/O registers; write to them as memory"
                )));
            }
            Ok(())
        }
    }
}

async fn carry_out(worker: &mut Worker, subject: &Subject, write: Write) -> Result<()> {
    let core = subject.core.id;
    match write {
        Write::Register { name, value } => {
            let values =
                Vec::from_iter(subject.core.register(&name).map(|register| (register.clone(), value)));
            worker.write_registers(core, &values).await
        }
        Write::Memory { bytes, .. } if bytes.is_empty() => Ok(()),
        Write::Memory { address, bytes } => {
            let span = Span::main(address, bytes.len() as u32);
            let outcome = worker.write_memory(core, span, bytes.clone().into()).await;
            if may_have_happened(&outcome) {
                worker.publish_write(core, span);
            }
            outcome?;
            // ROM and flash take a write and ignore it. A running program may have changed the value again.
            if subject.pc.is_some() && worker.read_memory(core, span, true).await? != bytes {
                let address = subject.core.arch.address(address);
                return Err(Error::target_error(format!("{address} has not kept the new value; is it RAM?")));
            }
            Ok(())
        }
    }
}

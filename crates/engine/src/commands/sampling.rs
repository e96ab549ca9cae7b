//! Samples of a running program: of expressions for a plot, and of the PC for a profile.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::hash::{BuildHasher, RandomState};
use std::time::Duration;

use decimux_debug::Context;
use decimux_debug::program::without_parameters;
use decimux_model::{
    Capability, Cost, Error, FunctionShare, PROFILE, Profile, Result, RunState, SAMPLE, Sample, TakeProfile,
    TakeSample, Variable, VariableKind,
};
use tokio::time::Instant;

use super::Call;
use super::source::bounded;
use crate::gate::{Access, Need};

const MOST_EXPRESSIONS: usize = 16;
const MOST_SAMPLES: u32 = 10_000;
/// A profile ends after this time with the samples that it has.
const LONGEST_PROFILE: Duration = Duration::from_secs(60);
/// For each sample, on average.
const MOST_TRIES: u32 = 3;
const MOST_FUNCTIONS: usize = 100;

fn value_of(context: &Context, expression: &str) -> Variable {
    context.evaluate(0, expression).unwrap_or_else(|error| Variable {
        name: expression.to_owned(),
        type_name: String::new(),
        value: format!("<{}>", error.detail),
        kind: VariableKind::Expression,
        available: false,
        expression: None,
        reference: None,
        elements: None,
        address: None,
        size: None,
        points_to: None,
        number: None,
    })
}

impl Call<'_> {
    pub(super) fn must_interrupt_to_read(&self) -> Result<bool> {
        let info = self.core()?;
        Ok(info.reads_interrupt && self.target.state.lock().cores.get(info)?.state != RunState::Stopped)
    }

    pub(super) async fn take_sample(
        &self,
        TakeSample { expressions, interrupt }: TakeSample,
    ) -> Result<Sample> {
        if !(1..=MOST_EXPRESSIONS).contains(&expressions.len()) {
            return Err(Error::bad_request(format!("give from 1 to {MOST_EXPRESSIONS} expressions")));
        }
        let question =
            move |context: &Context| Ok(expressions.iter().map(|each| value_of(context, each)).collect());
        if interrupt {
            self.require(Capability::Halt)?;
            let core = self.core()?.id;
            let pass = self.admit(Access::Control, Need::Action(SAMPLE)).await?;
            let question = question.clone();
            if let Some(glimpse) = pass.run(move |worker| Box::pin(worker.glimpse(core, question))).await? {
                return Ok(Sample { values: glimpse.answer, cost: glimpse.cost });
            }
        }
        if !interrupt && self.must_interrupt_to_read()? {
            return Err(Error::wrong_state(
                "this target must be interrupted to be read while it runs; set `interrupt`, which is control",
            ));
        }
        let (values, cost) = self.inquire(question).await?;
        Ok(Sample { values, cost })
    }

    pub(super) async fn take_profile(&self, request: TakeProfile) -> Result<Profile> {
        let wanted = bounded("samples", request.samples, 100, MOST_SAMPLES)?;
        let interval = Duration::from_millis(bounded("interval_ms", request.interval_ms, 20, 10_000)?.into());
        self.require(Capability::Halt)?;
        let info = self.core()?;
        let core = info.id;
        let pass = self.admit(Access::Control, Need::Action(PROFILE)).await?;
        let is_running =
            || self.target.state.lock().cores.get(info).is_ok_and(|core| core.state == RunState::Running);
        if !is_running() {
            return Err(Error::wrong_state(format!("{} is not running; resume it first", info.name)));
        }
        self.caller.on_start.notify();
        let started = Instant::now();
        let mut cost = Cost { running: true, ..Cost::default() };
        let mut pcs = BTreeMap::<u64, u32>::new();
        // A try is in vain while the core stands at a breakpoint with a condition.
        for _ in 0..wanted * MOST_TRIES {
            if cost.interruptions == wanted || started.elapsed() > LONGEST_PROFILE || !is_running() {
                break;
            }
            // A steady beat could fall in with the program's frames, and see only one part of them.
            let share = RandomState::new().hash_one(0) as f64 / u64::MAX as f64;
            tokio::time::sleep(interval.mul_f64(0.5 + share)).await;
            if let Some(glimpse) = pass.run(move |worker| Box::pin(worker.glimpse(core, |_| Ok(())))).await? {
                cost.interruptions += 1;
                cost.busy_ms += glimpse.cost.busy_ms;
                glimpse.pc.into_iter().for_each(|pc| *pcs.entry(pc).or_default() += 1);
            }
        }
        let elapsed_ms = started.elapsed().as_secs_f64() * 1000.0;
        Ok(Profile { samples: pcs.values().sum(), functions: self.by_function(pcs)?, elapsed_ms, cost })
    }

    fn by_function(&self, pcs: BTreeMap<u64, u32>) -> Result<Vec<FunctionShare>> {
        let symbols = self.symbols()?.unwrap_or_default();
        let arch = &self.core()?.arch;
        let mut pcs = Vec::from_iter(pcs);
        pcs.sort_by_key(|&(_, samples)| Reverse(samples));
        // Two files may each have a function of one name.
        let mut functions = BTreeMap::new();
        for (pc, samples) in pcs {
            let symbol = symbols.stored_at(pc).and_then(|address| Some(symbols.covering(address)?.0));
            let function = symbol.map(|symbol| without_parameters(&symbol.name).to_owned());
            let first = FunctionShare { function, pc: arch.address(pc), samples: 0 };
            functions.entry(symbol.map(|symbol| symbol.address.value)).or_insert(first).samples += samples;
        }
        let mut functions: Vec<_> = functions.into_values().collect();
        functions.sort_by_key(|function| Reverse(function.samples));
        functions.truncate(MOST_FUNCTIONS);
        Ok(functions)
    }
}

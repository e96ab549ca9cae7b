//! Steps. The server makes them, and the adapter goes on serving the editor meanwhile.

use std::time::Duration;

use decimux_model::{Capability, ErrorCode, Halt, Step, StepUnit, Stop, StopReason};
use serde_json::{Value, json};
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;

use super::execution::Thread;
use super::session::Session;
use super::stack::function_of;
use super::transport::Editor;
use crate::client::{Error, Remote, Result};

/// For the steps of a session that ends or restarts to be halted.
const ENDING_TIME: Duration = Duration::from_secs(5);

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Stride {
    Into,
    Over,
    Out,
}

/// How a core's step stands.
#[derive(Default)]
pub enum Stepping {
    #[default]
    No,
    /// The server has not answered yet. The token ends the step.
    Asked(CancellationToken),
    /// It takes longer than the server waits, and its stop will come as an event.
    Late,
}

struct Stepper {
    remote: Remote,
    can_halt: bool,
    can_step_over: bool,
    is_outdated: bool,
    cancel: CancellationToken,
}

impl Stepper {
    async fn step(&self, request: Step) -> Result<Stop> {
        let ending = async {
            self.cancel.cancelled().await;
            if self.can_halt {
                // It follows the step on one connection, so the server cannot take it first.
                return self.remote.ask(Halt {}).await;
            }
            self.remote.client.hang_up().await;
            Err(Error::from(decimux_model::Error::timeout("the step was given up")))
        };
        tokio::select! { biased; stepped = self.remote.ask(request) => stepped, ended = ending => ended }
    }

    async fn step_while(&self, request: Step, goes_on: impl Fn(&Stop) -> bool) -> Result<Stop> {
        loop {
            let stop = self.step(request.clone()).await?;
            if stop.reason != StopReason::Step || !goes_on(&stop) || self.cancel.is_cancelled() {
                return Ok(stop);
            }
        }
    }

    /// `from` is the stop that the editor showed.
    async fn run(&self, stride: Stride, by_line: bool, from: Option<Stop>) -> Result<Stop> {
        // Code without lines is stepped by instructions.
        let line = from.as_ref().and_then(|stop| stop.source.as_ref()).filter(|_| by_line);
        let by = if line.is_some() && !self.is_outdated { StepUnit::Line } else { StepUnit::Instruction };
        let one = Step { by, over: stride != Stride::Into && self.can_step_over, ..Step::default() };
        if stride != Stride::Out {
            let is_within_line =
                |stop: &Stop| self.is_outdated && line.is_some() && stop.source.as_ref() == line;
            return self.step_while(one, is_within_line).await;
        }
        match (self.step(Step { out: true, ..Step::default() }).await, from.as_ref().and_then(function_of)) {
            // The server does not leave `main`, and that of the first release leaves nothing, so the symbols must tell.
            (Err(error), Some(function))
                if error.is_outdated() || error.code() == Some(ErrorCode::WrongState) =>
            {
                self.step_while(one, |stop| function_of(stop) == Some(function)).await
            }
            (outcome, _) => outcome,
        }
    }
}

impl Session {
    pub async fn step(&mut self, editor: &mut Editor, thread: Thread, stride: Stride) -> Result<Value> {
        let core = self.take_idle(editor, &thread).await?;
        let stepper = Stepper {
            remote: self.core(core).through(&self.stepping_client),
            can_halt: self.can(core, Capability::Halt),
            can_step_over: self.can(core, Capability::StepOver),
            is_outdated: self.is_outdated,
            cancel: CancellationToken::new(),
        };
        let by_line = thread.granularity.as_deref() != Some("instruction");
        let from = self.runs[core].shown.take();
        self.moves(core);
        self.runs[core].step = Stepping::Asked(stepper.cancel.clone());
        self.steps.spawn_local(async move { (core, stepper.run(stride, by_line, from).await) });
        Ok(json!({}))
    }

    /// Takes the server's answer. The editor gets a stop after a refusal too, since it waits for one.
    pub async fn take_step(&mut self, editor: &mut Editor, core: usize, outcome: Result<Stop>) -> Result<()> {
        let step = std::mem::take(&mut self.runs[core].step);
        self.runs[core].is_paused = matches!(step, Stepping::Asked(step) if step.is_cancelled());
        match outcome {
            Err(error) if error.code() == Some(ErrorCode::Timeout) => {
                self.runs[core].step = Stepping::Late;
                // The pause may have come just after the answer.
                if self.runs[core].is_paused {
                    self.core(core).ask(Halt {}).await.map_or_else(|error| editor.alert(error), drop);
                }
            }
            Err(error) => editor.alert(error),
            Ok(_) => {}
        }
        self.catch_up(editor, [core]).await
    }

    /// Halts every core that is in a step, which would otherwise stop it at some time in someone else's work.
    pub async fn end_steps(&mut self) {
        let mut stepping = Vec::new();
        for (core, run) in self.runs.iter_mut().enumerate() {
            match std::mem::take(&mut run.step) {
                Stepping::No => continue,
                Stepping::Asked(step) => step.cancel(),
                Stepping::Late => {}
            }
            stepping.push(core);
        }
        let mut steps = std::mem::take(&mut self.steps);
        let ending = async {
            while steps.join_next().await.is_some() {}
            for core in stepping {
                let _ = self.core(core).ask(Halt {}).await;
            }
        };
        let _ = timeout(ENDING_TIME, ending).await;
    }
}

//! Steps. The server makes them, and the adapter goes on serving the editor meanwhile.

use std::time::Duration;

use decimux_model::{Capability, ErrorCode, Halt, SourceLine, Step, StepUnit, Stop, StopReason};
use serde_json::{Value, json};
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;

use super::execution::Thread;
use super::session::Session;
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

    /// A line step for a server that steps only by instructions.
    async fn leave_line(&self, request: Step, line: SourceLine) -> Result<Stop> {
        loop {
            let stop = self.step(request.clone()).await?;
            if stop.reason != StopReason::Step
                || stop.source.as_ref() != Some(&line)
                || self.cancel.is_cancelled()
            {
                return Ok(stop);
            }
        }
    }
}

impl Session {
    pub async fn step(&mut self, editor: &mut Editor, thread: Thread, stride: Stride) -> Result<Value> {
        let core = self.take_idle(editor, &thread).await?;
        if stride == Stride::Out && self.is_outdated {
            return Err(Error::Outdated("step out".to_owned()));
        }
        // Code without lines is stepped by instructions.
        let line = self.runs[core].shown.as_ref().and_then(|stop| stop.source.clone());
        let line =
            line.filter(|_| stride != Stride::Out && thread.granularity.as_deref() != Some("instruction"));
        let request = Step {
            by: if line.is_some() && !self.is_outdated { StepUnit::Line } else { StepUnit::Instruction },
            over: stride == Stride::Over && self.can(core, Capability::StepOver),
            out: stride == Stride::Out,
            ..Step::default()
        };
        let stepper = Stepper {
            remote: self.core(core).through(&self.stepping_client),
            can_halt: self.can(core, Capability::Halt),
            cancel: CancellationToken::new(),
        };
        self.moves(core);
        self.runs[core].step = Stepping::Asked(stepper.cancel.clone());
        let line_to_leave = line.filter(|_| self.is_outdated);
        self.steps.spawn_local(async move {
            match line_to_leave {
                Some(line) => (core, stepper.leave_line(request, line).await),
                None => (core, stepper.step(request).await),
            }
        });
        Ok(json!({}))
    }

    /// Takes the server's answer. The editor gets a stop after a refusal too, since it waits for one.
    pub async fn take_step(&mut self, editor: &mut Editor, core: usize, outcome: Result<Stop>) -> Result<()> {
        let step = std::mem::take(&mut self.runs[core].step);
        match outcome {
            Err(error) if error.code() == Some(ErrorCode::Timeout) => {
                self.runs[core].step = Stepping::Late;
                // The pause may have come just after the answer.
                if matches!(step, Stepping::Asked(step) if step.is_cancelled()) {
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

//! A core's call stack.

use decimux_model::{Count, ErrorCode, ReadStack, Stack, StackFrame, Stop};
use serde::Deserialize;
use serde_json::{Value, json};

use super::session::Session;
use super::transport::Editor;
use super::variables::{Handle, Item};
use crate::client::Result;

/// The most that the server gives.
const MOST_FRAMES: u32 = 1024;

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct StackTrace {
    thread_id: usize,
    #[serde(default)]
    start_frame: u32,
    #[serde(default)]
    levels: u32,
}

/// The symbol that a stop is in, without the offset.
pub fn function_of(stop: &Stop) -> Option<&str> {
    stop.symbol.as_ref()?.split("+0x").next()
}

impl Session {
    /// A server that cannot unwind this core still says where it has stopped.
    async fn read_stack(&self, core: usize, limit: u32) -> Result<Stack> {
        let error = match self.core(core).ask(ReadStack { limit: Some(Count(limit)) }).await {
            Err(error) if error.is_outdated() || error.code() == Some(ErrorCode::Unsupported) => error,
            other => return other,
        };
        let Some((stop, pc)) = self.runs[core].shown.as_ref().and_then(|stop| Some((stop, stop.pc?))) else {
            return Err(error);
        };
        let function = function_of(stop).map(str::to_owned);
        let frame = StackFrame { function, pc, source: stop.source.clone(), inlined: false };
        Ok(Stack { frames: vec![frame], ..Stack::default() })
    }

    pub async fn stack_trace(&mut self, editor: &mut Editor, request: StackTrace) -> Result<Value> {
        let core = self.core_of(request.thread_id)?;
        let limit = match request.levels {
            0 => MOST_FRAMES,
            levels => request.start_frame.saturating_add(levels).min(MOST_FRAMES),
        };
        let Stack { frames, more, cut } = self.read_stack(core, limit).await?;
        if let Some(reason) = cut.filter(|reason| self.runs[core].told_cut.as_ref() != Some(reason)) {
            editor.say(format!("The call stack ends early: {reason}"));
            self.runs[core].told_cut = Some(reason);
        }
        // Without a total, the editor asks for more until it gets fewer than it asked for.
        let total = (!more).then_some(frames.len());
        let mut shown = Vec::new();
        for (frame, number) in frames.into_iter().zip(0..).skip(request.start_frame as usize) {
            let line = frame.source.as_ref().map(|source| self.sources.editor_line(source.line));
            let source = match &frame.source {
                Some(source) => Some(self.describe_source(core, &source.file).await),
                None => None,
            };
            shown.push(json!({
                "id": self.handles.add(Handle { core, frame: number, item: Item::Frame }),
                "name": frame.function.unwrap_or_else(|| frame.pc.to_string()),
                "source": source,
                "line": line.unwrap_or(0),
                "column": u8::from(line.is_some()),
                "instructionPointerReference": self.reference(core, frame.pc.value),
            }));
        }
        Ok(json!({ "stackFrames": shown, "totalFrames": total }))
    }
}

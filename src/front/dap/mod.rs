//! A debug adapter for editors. It is a client of the public API, and so serves every protocol.

mod breakpoints;
mod control;
mod evaluation;
mod execution;
mod inbox;
mod loading;
mod memory;
mod news;
mod paths;
mod registers;
mod session;
mod sources;
mod stack;
mod stepping;
mod transport;
mod variables;
mod wishes;

use std::io;
use std::time::Duration;

use decimux_model as model;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use tokio::task::LocalSet;
use tokio_util::sync::CancellationToken;

use self::inbox::Inbox;
use self::news::News;
pub use self::session::Server;
use self::session::{Leaving, Session};
use self::stepping::Stride;
use self::transport::{CANCELLED, Editor, Request};
use crate::client::{Client, Error, Result};

/// If the target takes longer to be tidied up, the editor has its answer first.
const LONGEST_FAREWELL: Duration = Duration::from_secs(3);

/// Makes a client from the command line's options and a configuration's.
type Connect<'a> = &'a dyn Fn(&Server) -> Result<Client>;

fn mistake(text: impl Into<String>) -> Error {
    model::Error::bad_request(text).into()
}

fn parse<T: DeserializeOwned>(arguments: &Value) -> Result<T> {
    let none = json!({});
    let arguments = if arguments.is_null() { &none } else { arguments };
    serde_path_to_error::deserialize(arguments).map_err(|error| mistake(format!("bad argument: {error}")))
}

/// Serves one debug session on standard input and output, until it ends or `ending` does.
pub async fn serve(connect: Connect<'_>, ending: impl Future<Output = ()>) -> io::Result<()> {
    let mut adapter =
        Adapter { connect, editor: Editor::default(), session: None, loading: None, first_line: 1 };
    let whole = async {
        let outcome = tokio::select! { outcome = adapter.run() => outcome, () = ending => Ok(()) };
        if let Some(session) = adapter.session.take() {
            session.close(None).await.into_iter().for_each(|remark| adapter.editor.say(remark));
        }
        outcome
    };
    LocalSet::new().run_until(whole).await
}

struct Adapter<'a> {
    connect: Connect<'a>,
    editor: Editor,
    session: Option<Session>,
    /// The request that is answered when the session's load ends.
    loading: Option<Request>,
    /// The editor's number for it: 0 or 1.
    first_line: u32,
}

impl Adapter<'_> {
    async fn run(&mut self) -> io::Result<()> {
        let mut inbox = Inbox::open();
        loop {
            let news = async { Some(self.session.as_mut()?.next_news().await) };
            tokio::select! {
                request = inbox.next(self.loading.is_some()) => {
                    let Some(request) = request? else { return Ok(()) };
                    let is_last = request.command == "disconnect";
                    self.take_request(request, &mut inbox).await;
                    if is_last {
                        return Ok(());
                    }
                }
                Some(news) = news => match (news, &mut self.session) {
                    (News::Loaded(outcome), _) => self.finish_load(outcome).await,
                    (news, Some(session)) => {
                        session.take_news(&mut self.editor, news).await.unwrap_or_else(|error| self.editor.alert(error));
                    }
                    (_, None) => {}
                },
            }
        }
    }

    async fn take_request(&mut self, request: Request, inbox: &mut Inbox) {
        if inbox.is_cancelled(&request) {
            return self.editor.respond(&request, Err(mistake(CANCELLED)));
        }
        match request.command.as_str() {
            "cancel" => return self.cancel(&request).await,
            "disconnect" | "terminate" => return self.leave(&request, inbox).await,
            _ => {}
        }
        self.editor.begin_request();
        let cancel = CancellationToken::new();
        let outcome = tokio::select! {
            outcome = self.handle(&request, &cancel) => outcome,
            never = inbox.interrupt(&request, &cancel) => match never {},
        };
        if outcome.is_ok() && matches!(request.command.as_str(), "launch" | "attach" | "restart") {
            self.editor.end_request();
            self.loading = Some(request);
        } else {
            self.editor.respond(&request, outcome);
        }
    }

    /// Other requests have been given up by the time that their `cancel` has its turn.
    async fn cancel(&mut self, request: &Request) {
        self.editor.respond(request, Ok(json!({})));
        let names_load = |load: &Request| {
            request.arguments["requestId"] == load.seq || request.arguments["progressId"] == loading::OWN_LOAD
        };
        if self.loading.as_ref().is_some_and(names_load) {
            self.finish_load(Err(mistake(CANCELLED))).await;
        }
    }

    /// Answers the request that began the load. A session that could not start is closed.
    async fn finish_load(&mut self, outcome: Result<()>) {
        let (Some(request), Some(session)) = (self.loading.take(), &mut self.session) else { return };
        let editor = &mut self.editor;
        session.end_load(editor);
        editor.begin_request();
        let outcome = match (request.command.as_str(), outcome) {
            ("restart", outcome) => session.begin_again(editor, outcome).await,
            (_, Ok(())) => session.adopt_program().await.inspect(|()| editor.event("initialized", json!({}))),
            (_, failure) => failure,
        };
        if let Some(session) = self.session.take_if(|_| outcome.is_err() && request.command != "restart") {
            session.close(None).await.into_iter().for_each(|remark| editor.say(remark));
        }
        editor.respond(&request, outcome.map(|()| json!({})));
    }

    /// `disconnect` and `terminate`.
    async fn leave(&mut self, request: &Request, inbox: &mut Inbox) {
        let editor = &mut self.editor;
        let is_terminate = request.command == "terminate";
        let leaving =
            if is_terminate { Leaving::HALTED } else { parse(&request.arguments).unwrap_or_default() };
        let mut leaving = Some(leaving);
        if let Some((load, session)) = self.loading.take().zip(self.session.as_mut()) {
            session.end_load(editor);
            for request in [load].into_iter().chain(inbox.take_before(request)) {
                editor.respond(&request, Err(mistake(CANCELLED)));
            }
            // The load has halted the core, and half a program must not run.
            leaving = None;
        }
        let session = self.session.take();
        let mut closing = Box::pin(async move { Some(session?.close(leaving).await) });
        let in_time = tokio::time::timeout(LONGEST_FAREWELL, &mut closing).await;
        in_time.iter().flatten().flatten().for_each(|remark| editor.say(remark));
        editor.respond(request, Ok(json!({})));
        if in_time.is_err() {
            closing.await.into_iter().flatten().for_each(|remark| editor.say(remark));
        }
        if is_terminate {
            editor.event("terminated", json!({}));
        }
    }

    async fn handle(&mut self, request: &Request, cancel: &CancellationToken) -> Result<Value> {
        let Request { command, arguments, seq } = request;
        let editor = &mut self.editor;
        let session = match (command.as_str(), &mut self.session) {
            ("initialize", _) => {
                if arguments["pathFormat"].as_str().is_some_and(|format| format != "path") {
                    return Err(mistake("this adapter takes paths, not URIs; set pathFormat to \"path\""));
                }
                self.first_line = (arguments["linesStartAt1"] != false).into();
                editor.shows_progress = arguments["supportsProgressReporting"] == true;
                return Ok(capabilities());
            }
            ("launch" | "attach", None) => {
                let opening =
                    Session::open(editor, self.connect, arguments, command == "launch", self.first_line);
                let mut session =
                    cancel.run_until_cancelled(opening).await.ok_or_else(|| mistake(CANCELLED))??;
                session.start_load(editor, *seq).await?;
                self.session = Some(session);
                return Ok(json!({}));
            }
            (_, None) => return Err(mistake(format!("{command} needs a launch or an attach first"))),
            (_, Some(session)) => session,
        };
        match command.as_str() {
            "configurationDone" => session.begin(editor).await.map(|()| json!({})),
            "restart" => session.restart(editor, &arguments["arguments"], *seq).await.map(|()| json!({})),
            "setBreakpoints" => session.set_source_breakpoints(editor, parse(arguments)?).await,
            "setFunctionBreakpoints" => session.set_function_breakpoints(editor, parse(arguments)?).await,
            "setInstructionBreakpoints" => {
                session.set_instruction_breakpoints(editor, parse(arguments)?).await
            }
            "setDataBreakpoints" => session.set_data_breakpoints(editor, parse(arguments)?).await,
            "setExceptionBreakpoints" => Ok(json!({})),
            "continue" => session.resume(editor, parse(arguments)?).await,
            "pause" => session.pause(editor, parse(arguments)?).await,
            "next" => session.step(editor, parse(arguments)?, Stride::Over).await,
            "stepIn" => session.step(editor, parse(arguments)?, Stride::Into).await,
            "stepOut" => session.step(editor, parse(arguments)?, Stride::Out).await,
            "setVariable" => session.set_variable(editor, parse(arguments)?).await,
            "setExpression" => session.set_expression(editor, parse(arguments)?).await,
            "evaluate" if evaluation::typed_line(arguments).is_some() => {
                session.type_line(editor, arguments).await
            }
            "writeMemory" => session.write_memory(editor, parse(arguments)?).await,
            "launch" | "attach" => Err(mistake("this adapter has a session already")),
            _ => match cancel.run_until_cancelled(look(session, editor, request)).await {
                Some(outcome) => outcome,
                None => {
                    session.remote.client.hang_up().await;
                    Err(mistake(CANCELLED))
                }
            },
        }
    }
}

/// The requests that change nothing, and so can be given up at any point.
async fn look(session: &mut Session, editor: &mut Editor, request: &Request) -> Result<Value> {
    let Request { command, arguments, .. } = request;
    match command.as_str() {
        "threads" => Ok(session.threads()),
        "stackTrace" => session.stack_trace(editor, parse(arguments)?).await,
        "exceptionInfo" => session.exception_info(parse(arguments)?),
        "scopes" => session.scopes(parse(arguments)?).await,
        "variables" => session.variables(parse(arguments)?).await,
        "evaluate" => session.evaluate(parse(arguments)?).await,
        "dataBreakpointInfo" => session.data_breakpoint_info(parse(arguments)?).await,
        "readMemory" => session.read_memory(parse(arguments)?).await,
        "disassemble" => session.disassemble(parse(arguments)?).await,
        "source" => session.source(parse(arguments)?).await,
        _ => Err(mistake(format!("this adapter has no request {command:?}"))),
    }
}

fn capabilities() -> Value {
    json!({
        "supportsConfigurationDoneRequest": true,
        "supportsFunctionBreakpoints": true,
        "supportsInstructionBreakpoints": true,
        "supportsDataBreakpoints": true,
        "supportsConditionalBreakpoints": true,
        "supportsHitConditionalBreakpoints": true,
        "supportsLogPoints": true,
        "supportsExceptionInfoRequest": true,
        "supportsSteppingGranularity": true,
        "supportsSingleThreadExecutionRequests": true,
        "supportsDelayedStackTraceLoading": true,
        "supportsEvaluateForHovers": true,
        "supportsSetVariable": true,
        "supportsSetExpression": true,
        "supportsReadMemoryRequest": true,
        "supportsWriteMemoryRequest": true,
        "supportsDisassembleRequest": true,
        "supportsRestartRequest": true,
        "supportsCancelRequest": true,
        "supportsTerminateRequest": true,
        "supportTerminateDebuggee": true,
        "supportSuspendDebuggee": true,
    })
}

//! The table of operations.

use axum::http::{Method as Verb, StatusCode};
use bytes::Bytes;

use super::operation::{Input, Invocation, Operation, Output, Serve};
use crate::model::*;

const OCTETS: &str = "application/octet-stream";

fn route(verb: Verb, path: &str) -> (Verb, String) {
    (verb, path.replace("/C", "/T/cores/{core}").replace("/T", "/targets/{name}"))
}

fn plain<M: Serve>(verb: Verb, path: &str, input: Input, output: Output) -> Operation {
    Operation::new::<M>(route(verb, path), (input, |_, _| {}), (output, |_| Bytes::new()))
}

fn get<M: Serve>(path: &str) -> Operation {
    plain::<M>(Verb::GET, path, Input::Query, Output::Json(StatusCode::OK))
}

fn send<M: Serve>(verb: Verb, path: &str) -> Operation {
    plain::<M>(verb, path, Input::Json, Output::Json(StatusCode::OK))
}

fn create<M: Serve>(path: &str) -> Operation {
    plain::<M>(Verb::POST, path, Input::Json, Output::Json(StatusCode::CREATED))
}

fn delete<M: Serve>(path: &str) -> Operation {
    plain::<M>(Verb::DELETE, path, Input::Query, Output::Nothing)
}

fn upload<M: Serve>(verb: Verb, path: &str, input: Input, fill: fn(&mut M, Bytes)) -> Operation {
    Operation::new::<M>(route(verb, path), (input, fill), (Output::Json(StatusCode::OK), |_| Bytes::new()))
}

fn download<M: Serve>(path: &str, content_type: &'static str, bytes_of: fn(M::Reply) -> Bytes) -> Operation {
    Operation::new::<M>(
        route(Verb::GET, path),
        (Input::Query, |_, _| {}),
        (Output::Bytes(content_type), bytes_of),
    )
}

/// In a path, `/T` stands for a target and `/C` for one of its cores.
pub fn all() -> Vec<Operation> {
    let mut read_memory = download::<ReadMemory>("/C/memory", OCTETS, |memory| memory.data.0);
    read_memory.rest = Box::new(|call, params, _| Box::pin(super::memory::stream(call, params)));
    vec![
        get::<GetIdentity>("/whoami"),
        get::<ListTargets>("/targets"),
        get::<ListEvents>("/events"),
        get::<ListAudit>("/audit"),
        get::<ListTokens>("/tokens"),
        create::<AddToken>("/tokens"),
        delete::<RevokeToken>("/tokens/{id}"),
        send::<Reload>(Verb::POST, "/reload"),
        create::<AcquireAnyLock>("/locks"),
        get::<GetTarget>("/T"),
        create::<AcquireLock>("/T/lock"),
        send::<ShareLock>(Verb::PATCH, "/T/lock"),
        delete::<BreakLock>("/T/lock"),
        send::<RenewLock>(Verb::PUT, "/T/lock/{id}"),
        delete::<ReleaseLock>("/T/lock/{id}"),
        send::<Reset>(Verb::POST, "/T/reset"),
        send::<Power>(Verb::POST, "/T/power"),
        send::<SaveState>(Verb::POST, "/T/save-state"),
        send::<LoadState>(Verb::POST, "/T/load-state"),
        send::<StartCapture>(Verb::POST, "/T/capture/start"),
        send::<StopCapture>(Verb::POST, "/T/capture/stop"),
        get::<GetCapture>("/T/capture/status"),
        download::<ReadCapture>("/T/capture", "application/x-pcapng", |file| file.data.0),
        get::<ReadConsole>("/T/console"),
        upload::<WriteConsole>(Verb::POST, "/T/console", Input::JsonOrBytes, |request, body| {
            request.data = Some(Data(body))
        }),
        read_memory,
        upload::<WriteMemory>(Verb::PUT, "/C/memory", Input::Bytes, |request, body| {
            request.data = Data(body)
        }),
        get::<ReadRegisters>("/C/registers"),
        send::<WriteRegisters>(Verb::PATCH, "/C/registers"),
        get::<DescribeRegisters>("/C/register-table"),
        send::<Halt>(Verb::POST, "/C/halt"),
        send::<Resume>(Verb::POST, "/C/resume"),
        send::<Step>(Verb::POST, "/C/step"),
        get::<ListBreakpoints>("/C/breakpoints"),
        create::<AddBreakpoint>("/C/breakpoints"),
        delete::<RemoveBreakpoint>("/C/breakpoints/{id}"),
        get::<Disassemble>("/C/disassembly"),
        upload::<LoadProgram>(Verb::POST, "/C/program", Input::Bytes, |request, body| {
            request.data = Data(body)
        }),
        upload::<AttachSymbols>(Verb::PUT, "/C/symbols", Input::Bytes, |request, body| {
            request.data = Data(body)
        }),
        get::<ListSymbols>("/C/symbols"),
        get::<Locate>("/C/location"),
        get::<ListSources>("/C/sources"),
        get::<ReadSource>("/C/source"),
        upload::<SupplySource>(Verb::PUT, "/C/source", Input::Bytes, |request, body| {
            request.data = Data(body)
        }),
        get::<ReadConfiguration>("/C/configuration"),
        get::<ListThreads>("/C/threads"),
        get::<ReadThread>("/C/threads/{id}"),
        get::<ListSemaphores>("/C/semaphores"),
        get::<ListHandlers>("/C/handlers"),
        get::<ListModules>("/C/modules"),
        get::<ReadMemoryList>("/C/memory-list"),
        download::<ReadGsImage>("/C/gs-image", "image/png", |picture| picture.data.0),
        send::<TraceXgkick>(Verb::POST, "/C/xgkick-trace"),
        send::<SetDebugControl>(Verb::PUT, "/C/debug-control"),
        send::<SetBreakFunction>(Verb::PUT, "/C/break-function"),
    ]
}

impl Serve for ListTargets {
    async fn serve(self, call: Invocation) -> Result<TargetList> {
        Ok(call.api.hub.list(&call.caller))
    }
}

impl Serve for ListEvents {
    async fn serve(self, call: Invocation) -> Result<EventList> {
        call.api.hub.list_events(&call.caller, Self { target: self.target.or(call.target), ..self }).await
    }
}

impl Serve for AcquireAnyLock {
    async fn serve(self, call: Invocation) -> Result<Grant> {
        call.api.hub.lock_any(&call.caller, self).await
    }
}

impl Serve for ListAudit {
    async fn serve(self, call: Invocation) -> Result<AuditList> {
        call.caller.require_full_admin("read the audit trail")?;
        call.api.hub.list_audit(Self { target: self.target.or(call.target), ..self }).await
    }
}

//! The table of operations.

use axum::http::{Method as Verb, StatusCode};
use decimux_model::*;

use super::operation::{Input, Invocation, Operation, Output, Route, Serve};
use crate::hub;

const OCTETS: &str = "application/octet-stream";

fn route(verb: Verb, path: &str, input: Input, output: Output) -> Route {
    Route {
        verb,
        path: path.replace("/C", "/T/cores/{core}").replace("/T", "/targets/{name}"),
        input,
        output,
    }
}

fn get(path: &str) -> Route {
    route(Verb::GET, path, Input::Query, Output::Json(StatusCode::OK))
}

fn send(verb: Verb, path: &str) -> Route {
    route(verb, path, Input::Json, Output::Json(StatusCode::OK))
}

fn create(path: &str) -> Route {
    route(Verb::POST, path, Input::Json, Output::Json(StatusCode::CREATED))
}

fn delete(path: &str) -> Route {
    route(Verb::DELETE, path, Input::Query, Output::Nothing)
}

fn upload(verb: Verb, path: &str, input: Input) -> Route {
    route(verb, path, input, Output::Json(StatusCode::OK))
}

fn download(path: &str, content_type: &'static str) -> Route {
    route(Verb::GET, path, Input::Query, Output::Bytes(content_type))
}

/// In a path, `/T` stands for a target and `/C` for one of its cores.
pub fn all() -> Vec<Operation> {
    vec![
        get("/whoami").on_server::<GetIdentity>(),
        get("/targets").on_server::<ListTargets>(),
        get("/events").on_server::<ListEvents>(),
        get("/audit").on_server::<ListAudit>(),
        get("/tokens").on_server::<ListTokens>(),
        create("/tokens").on_server::<AddToken>(),
        delete("/tokens/{id}").on_server::<RevokeToken>(),
        send(Verb::POST, "/reload").on_server::<Reload>(),
        create("/locks").on_server::<AcquireAnyLock>(),
        get("/T").on_target::<GetTarget>(),
        create("/T/lock").on_target::<AcquireLock>(),
        send(Verb::PATCH, "/T/lock").on_target::<ShareLock>(),
        delete("/T/lock").on_target::<BreakLock>(),
        send(Verb::PUT, "/T/lock/{id}").on_target::<RenewLock>(),
        delete("/T/lock/{id}").on_target::<ReleaseLock>(),
        send(Verb::POST, "/T/maintenance").on_target::<StartMaintenance>(),
        delete("/T/maintenance").on_target::<EndMaintenance>(),
        send(Verb::POST, "/T/reset").on_target::<Reset>(),
        send(Verb::POST, "/T/power").on_target::<Power>(),
        send(Verb::POST, "/T/monitor").on_target::<RunMonitorCommand>(),
        send(Verb::POST, "/T/save-state").on_target::<SaveState>(),
        send(Verb::POST, "/T/load-state").on_target::<LoadState>(),
        send(Verb::POST, "/T/capture/start").on_target::<StartCapture>(),
        send(Verb::POST, "/T/capture/stop").on_target::<StopCapture>(),
        get("/T/capture/status").on_target::<GetCapture>(),
        download("/T/capture", "application/x-pcapng").on_target::<ReadCapture>(),
        get("/T/console").on_target::<ReadConsole>(),
        upload(Verb::POST, "/T/console", Input::JsonOrBytes).on_target::<WriteConsole>(),
        download("/C/memory", OCTETS).on_target::<ReadMemory>(),
        upload(Verb::PUT, "/C/memory", Input::Bytes).on_target::<WriteMemory>(),
        get("/C/registers").on_target::<ReadRegisters>(),
        send(Verb::PATCH, "/C/registers").on_target::<WriteRegisters>(),
        get("/C/register-table").on_target::<DescribeRegisters>(),
        send(Verb::POST, "/C/halt").on_target::<Halt>(),
        send(Verb::POST, "/C/resume").on_target::<Resume>(),
        send(Verb::POST, "/C/step").on_target::<Step>(),
        get("/C/breakpoints").on_target::<ListBreakpoints>(),
        create("/C/breakpoints").on_target::<AddBreakpoint>(),
        send(Verb::PATCH, "/C/breakpoints/{id}").on_target::<ChangeBreakpoint>(),
        delete("/C/breakpoints/{id}").on_target::<RemoveBreakpoint>(),
        get("/C/disassembly").on_target::<Disassemble>(),
        upload(Verb::POST, "/C/program", Input::Bytes).on_target::<LoadProgram>(),
        upload(Verb::PUT, "/C/symbols", Input::Bytes).on_target::<AttachSymbols>(),
        get("/C/symbols").on_target::<ListSymbols>(),
        get("/C/location").on_target::<Locate>(),
        get("/C/sources").on_target::<ListSources>(),
        get("/C/source").on_target::<ReadSource>(),
        upload(Verb::PUT, "/C/source", Input::Bytes).on_target::<SupplySource>(),
        get("/C/stack").on_target::<ReadStack>(),
        get("/C/variables").on_target::<ListVariables>(),
        get("/C/evaluate").on_target::<Evaluate>(),
        send(Verb::POST, "/C/assign").on_target::<Assign>(),
        get("/T/stops").on_target::<ListStops>(),
        get("/T/stops/{id}").on_target::<ReadStop>(),
        send(Verb::POST, "/C/sample").on_target::<TakeSample>(),
        send(Verb::POST, "/C/profile").on_target::<TakeProfile>(),
        get("/C/search").on_target::<SearchMemory>(),
        get("/C/configuration").on_target::<ReadConfiguration>(),
        get("/C/threads").on_target::<ListThreads>(),
        get("/C/threads/{id}").on_target::<ReadThread>(),
        get("/C/semaphores").on_target::<ListSemaphores>(),
        get("/C/handlers").on_target::<ListHandlers>(),
        get("/C/modules").on_target::<ListModules>(),
        get("/C/memory-list").on_target::<ReadMemoryList>(),
        download("/C/gs-image", "image/png").on_target::<ReadGsImage>(),
        send(Verb::POST, "/C/xgkick-trace").on_target::<TraceXgkick>(),
        send(Verb::PUT, "/C/debug-control").on_target::<SetDebugControl>(),
        send(Verb::PUT, "/C/break-function").on_target::<SetBreakFunction>(),
    ]
}

impl Serve for ListTargets {
    const ANSWER_SIZE: usize = LONG_ANSWER / 16;

    async fn serve(self, call: Invocation) -> Result<TargetList> {
        Ok(call.api.hub.list(&call.caller))
    }
}

impl Serve for ListEvents {
    const ANSWER_SIZE: usize = LONG_ANSWER;

    async fn serve(self, call: Invocation) -> Result<EventList> {
        hub::list_events(&call.api.hub, &call.caller, Self { target: self.target.or(call.target), ..self })
            .await
    }
}

impl Serve for AcquireAnyLock {
    const ANSWER_SIZE: usize = 0;
    const FOLLOWS_CHANGES: bool = true;

    async fn serve(self, call: Invocation) -> Result<Grant> {
        let Self { tags, ttl_s, wait_s, note } = self;
        hub::lock(&call.api.hub, &call.caller, hub::Wanted::Tagged(tags), AcquireLock { ttl_s, wait_s, note })
            .await
    }
}

impl Serve for ListAudit {
    const ANSWER_SIZE: usize = LONG_ANSWER / 4;

    async fn serve(self, call: Invocation) -> Result<AuditList> {
        call.require_full_admin("read the audit trail")?;
        call.api.hub.list_audit(Self { target: self.target.or(call.target), ..self }).await
    }
}

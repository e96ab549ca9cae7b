//! Every route and WebSocket method in the OpenAPI document, as every kind of caller.

use reqwest::Method;
use serde_json::{Value, json};

use super::team::Team;
use crate::harness::*;

#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
enum Rank {
    Stranger,
    Viewer,
    Operator,
    AdminOfATag,
    Admin,
}

/// The lowest rank that may use each. A new operation fails the test until it is listed here.
const RANKS: [(Rank, &str); 5] = [
    (Rank::Stranger, "login logout"),
    (
        Rank::Viewer,
        "whoami websocket tunnel subscribe list_targets list_events get_target get_capture read_console read_memory \
         read_registers describe_registers list_breakpoints disassemble list_symbols locate list_sources read_source \
         read_configuration list_threads read_thread list_semaphores list_handlers list_modules read_memory_list \
         read_gs_image read_stack list_variables evaluate list_stops read_stop sample search_memory",
    ),
    (
        Rank::Operator,
        "lock lock_any renew_lock unlock share_lock break_lock reset power monitor save_state load_state start_capture \
         stop_capture read_capture write_console write_memory write_registers halt resume step add_breakpoint \
         remove_breakpoint load_program attach_symbols supply_source trace_xgkick set_debug_control set_break_function \
         change_breakpoint assign profile",
    ),
    (Rank::AdminOfATag, "start_maintenance end_maintenance"),
    (Rank::Admin, "list_audit list_tokens add_token revoke_token reload"),
];

fn least_rank(operation: &str) -> Rank {
    let listed = RANKS.iter().find(|(_, names)| names.split_whitespace().any(|name| name == operation));
    listed.unwrap_or_else(|| panic!("who may use {operation}?")).0
}

/// Enough to get past the parser, so that a refusal is about the caller.
fn params(operation: &str, token: &str) -> Value {
    match operation {
        "login" => json!({ "token": token }),
        "add_token" => json!({ "name": "new", "role": "viewer" }),
        "renew_lock" | "unlock" | "revoke_token" | "remove_breakpoint" | "change_breakpoint"
        | "read_thread" | "read_stop" => {
            json!({ "id": "1" })
        }
        "evaluate" => json!({ "expression": "1" }),
        "assign" => json!({ "expression": "$t0", "value": "1" }),
        "sample" => json!({ "expressions": ["1"] }),
        "profile" => json!({ "samples": 1 }),
        "search_memory" => json!({ "address": "0x300000", "length": 4, "text": "a" }),
        "share_lock" => json!({ "users": [] }),
        "monitor" => json!({ "command": "help" }),
        "power" => json!({ "action": "on" }),
        "save_state" | "load_state" => json!({ "slot": 0 }),
        "write_console" => json!({ "text": "a" }),
        "read_memory" => json!({ "address": "0x300000", "length": 4 }),
        "write_memory" | "load_program" => json!({ "address": "0x300000", "data": "AAAAAA==" }),
        "write_registers" => json!({ "registers": { "t0": 1 } }),
        "add_breakpoint" | "locate" | "disassemble" => json!({ "address": "0x300000" }),
        "attach_symbols" => json!({ "data": "AAAAAA==" }),
        "read_source" => json!({ "file": "demo.c" }),
        "supply_source" => json!({ "file": "demo.c", "data": "AAAAAA==" }),
        "set_debug_control" => json!({ "enabled": false }),
        _ => json!({}),
    }
}

/// The error's code, if there is one.
async fn by_rest(
    user: &Rest,
    verb: &str,
    path: &str,
    described: &Value,
    mut params: Value,
) -> Option<String> {
    let path =
        path.replace("/api/v1", "").replace("{name}", "t").replace("{core}", "ee").replace("{id}", "1");
    let fields = params.as_object_mut().unwrap();
    fields.retain(|name, _| name != "id" && name != "data");
    let verb = Method::from_bytes(verb.to_uppercase().as_bytes()).unwrap();
    let content = &described["requestBody"]["content"];
    let answer = user
        .send(verb, &path, |request| match content {
            _ if content["application/json"].is_object() => request.json(&params),
            Value::Null => request.query(&params),
            _ => request.query(&params).body(vec![0; 4]),
        })
        .await;
    let code = |problem: Value| problem["code"].as_str().unwrap().to_owned();
    (answer.status >= 400).then(|| code(serde_json::from_slice(&answer.body).unwrap()))
}

#[tokio::test]
async fn every_route_and_method_admits_just_the_roles_that_it_should() {
    let (team, _sim) = Team::with_ps2("tags = 'ps2'\npower = { on = 'true' }").await;
    team.admin.put_bytes(&format!("{EE}/symbols"), project_file(PS2_DEMO)).await.ok();
    team.admin.post(&format!("{EE}/halt"), json!({})).await.ok();
    let document = team.admin.get("/openapi.json").await.ok();
    assert_eq!(document["components"]["securitySchemes"]["token"]["scheme"], "bearer");
    let viewer = team.token(&["a", "--role", "viewer"]).await;
    assert_eq!(team.bearer(&viewer).request(Method::GET, "/metrics").send().await.unwrap().status(), 200);
    let users = [
        (Rank::Stranger, Rest::new(&team.url).with("Decimux-User", "root")),
        (Rank::Viewer, team.bearer(&viewer)),
        (Rank::Operator, team.member(&["b", "--role", "operator"]).await),
        (Rank::AdminOfATag, team.member(&["c", "--role", "admin", "--tag", "ps2"]).await),
        (Rank::Admin, team.admin.clone()),
    ];
    let mut wrong = Vec::new();
    for (rank, user) in users {
        let mut judge = |way: &str, operation: &str, code: Option<String>| {
            let refusal = if rank == Rank::Stranger { "unauthorized" } else { "forbidden" };
            let expected = (rank < least_rank(operation)).then_some(refusal);
            if code.as_deref().filter(|code| ["unauthorized", "forbidden"].contains(code)) != expected {
                wrong.push(format!("{operation} by {way} as {rank:?}: {code:?}"));
            }
        };
        // An operator is rightly forbidden to break another's lock, so none is left behind.
        let free = async || team.admin.delete("/targets/t/lock").await;
        for (path, verbs) in document["paths"].as_object().unwrap() {
            for (verb, described) in verbs.as_object().unwrap() {
                let operation = described["operationId"].as_str().unwrap();
                assert_eq!(described["security"] == json!([]), least_rank(operation) == Rank::Stranger);
                judge(
                    "REST",
                    operation,
                    by_rest(&user, verb, path, described, params(operation, &viewer)).await,
                );
            }
        }
        free().await;
        if rank == Rank::Stranger {
            assert!(user.try_ws().await.err().unwrap().to_string().contains("401"));
            continue;
        }
        let mut ws = user.ws().await;
        for (method, described) in document["x-websocket"]["methods"].as_object().unwrap() {
            let mut params = params(method, &viewer);
            if described["scope"] != "server" {
                params["target"] = "t".into();
            }
            judge("WebSocket", method, ws.call(method, params).await.err());
        }
        free().await;
    }
    assert!(wrong.is_empty(), "{wrong:#?}");
}

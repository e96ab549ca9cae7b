//! Turning an HTTP request into an operation's parameters.

use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::extract::{Extension, FromRequestParts, RawPathParams, Request, State};
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::{MethodFilter, MethodRouter, on};
use bytes::{Bytes, BytesMut};
use futures_util::StreamExt;
use serde_json::Value;

use super::Api;
use super::operation::{Input, Invocation, Operation, Output, Params};
use crate::auth::{Credential, Share};
use crate::model::{Caller, Error, Result, Role};

/// A devkit's whole RAM, or a large executable with its debug information. An upload is taken
/// whole before any of it is written, so that a broken one leaves the target as it was.
const LONGEST_UPLOAD: usize = 256 << 20;
const LONGEST_JSON: usize = 1 << 20;
/// A body that pauses for longer has lost its sender, which TCP cannot tell behind a proxy.
const LONGEST_PAUSE: Duration = Duration::from_secs(25);

pub fn route(operation: Arc<Operation>) -> MethodRouter<Arc<Api>> {
    let verb = MethodFilter::try_from(operation.verb.clone()).unwrap_or(MethodFilter::GET);
    on(verb, async move |State(api), Extension(Credential { caller, .. }), request: Request| {
        handle(api, caller, &operation, request).await
    })
}

async fn handle(api: Arc<Api>, caller: Caller, operation: &Operation, request: Request) -> Result<Response> {
    let (mut parts, body) = request.into_parts();
    let mut call = Invocation { caller, api, target: None, core: None };
    let says_json = parts
        .headers
        .get(header::CONTENT_TYPE)
        .is_some_and(|value| value.as_bytes().starts_with(b"application/json"));
    let is_upload = operation.input == Input::Bytes || (operation.input == Input::JsonOrBytes && !says_json);
    // The gate would refuse it too, but only once it had taken up others' room.
    if is_upload && call.caller.role < Role::Operator {
        return Err(Error::forbidden(format!(
            "{} may only watch; uploads need the operator role",
            call.caller.user
        )));
    }
    let (data, _room) = match operation.input {
        Input::Query => (Bytes::new(), None),
        _ => {
            read(&call.api, body, &parts.headers, if is_upload { LONGEST_UPLOAD } else { LONGEST_JSON })
                .await?
        }
    };
    let (mut params, upload) = match is_upload {
        true => (Params::from_iter([("data".to_owned(), "".into())]), Some(data)),
        false => (json_object(&data)?, None),
    };
    for (key, value) in form_urlencoded::parse(parts.uri.query().unwrap_or("").as_bytes()) {
        add_text(&mut params, operation.schema(), &key, &value)?;
    }
    let path = RawPathParams::from_request_parts(&mut parts, &())
        .await
        .map_err(|error| Error::bad_request(error.body_text()))?;
    for (key, value) in &path {
        match key {
            "name" if operation.path.starts_with("/targets/") => call.target = Some(value.to_owned()),
            "core" => call.core = Some(value.to_owned()),
            _ => add_text(&mut params, operation.schema(), key, value)?,
        }
    }
    (operation.rest)(call, params, upload).await
}

async fn read(api: &Api, body: Body, headers: &HeaderMap, limit: usize) -> Result<(Bytes, Option<Share>)> {
    let room_for = |length| match length > limit {
        true => Err(Error::too_large(format!("this body may have at most {} MiB", limit >> 20))),
        false => api.room_for(length),
    };
    let announced = headers.get(header::CONTENT_LENGTH).and_then(|value| value.to_str().ok()?.parse().ok());
    let mut room = room_for(announced.unwrap_or(0))?;
    let (mut chunks, mut data) = (body.into_data_stream(), BytesMut::with_capacity(announced.unwrap_or(0)));
    let stalled = |_| Error::bad_request(format!("the body stopped arriving for {LONGEST_PAUSE:?}"));
    while let Some(chunk) = tokio::time::timeout(LONGEST_PAUSE, chunks.next()).await.map_err(stalled)? {
        let chunk = chunk.map_err(|error| Error::bad_request(format!("the body broke off: {error}")))?;
        if data.len() + chunk.len() > announced.unwrap_or(0) {
            drop(room);
            room = room_for(data.len() + chunk.len())?;
        }
        data.extend_from_slice(&chunk);
    }
    Ok((data.freeze(), room))
}

fn json_object(body: &[u8]) -> Result<Params> {
    if body.trim_ascii().is_empty() {
        return Ok(Params::new());
    }
    let object: Result<Option<Params>, _> = serde_json::from_slice(body);
    object
        .map(Option::unwrap_or_default)
        .map_err(|error| Error::bad_request(format!("the body is not a JSON object: {error}")))
}

/// A query has only text, so the schema says what each value means.
fn add_text(params: &mut Params, schema: &Value, key: &str, text: &str) -> Result<()> {
    let declared = &schema["properties"][key]["type"];
    let is = |kind: &str| {
        declared == kind || declared.as_array().is_some_and(|kinds| kinds.iter().any(|each| each == kind))
    };
    if is("array") {
        params
            .entry(key)
            .or_insert(Value::Array(Vec::new()))
            .as_array_mut()
            .into_iter()
            .for_each(|list| list.push(text.into()));
        return Ok(());
    }
    let value = match text {
        "" | "1" | "true" if is("boolean") => true.into(),
        "0" | "false" if is("boolean") => false.into(),
        _ if is("integer") || is("number") => text.parse().map_or_else(|_| text.into(), Value::Number),
        _ => text.into(),
    };
    match params.insert(key.to_owned(), value.clone()) {
        Some(other) if other != value => Err(Error::bad_request(format!("{key} is given twice"))),
        _ => Ok(()),
    }
}

pub fn respond(output: Output, body: Bytes) -> Response {
    match output {
        Output::Json(status) => (status, [(header::CONTENT_TYPE, "application/json")], body).into_response(),
        Output::Bytes(content_type) => ([(header::CONTENT_TYPE, content_type)], body).into_response(),
        Output::Nothing => StatusCode::NO_CONTENT.into_response(),
    }
}

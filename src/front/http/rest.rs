//! Turning an HTTP request into an operation's parameters.

use std::sync::Arc;

use axum::body::Body;
use axum::extract::{FromRequestParts, RawPathParams, Request, State};
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::{MethodFilter, MethodRouter, on};
use bytes::{Bytes, BytesMut};
use futures_util::StreamExt;
use serde_json::Value;

use super::Api;
use super::operation::{Input, Invocation, Operation, Output, Params};
use crate::model::{Error, Result};

/// A devkit's whole RAM, or a large executable with its debug information. An upload is taken
/// whole before any of it is written, so that a broken one leaves the target as it was.
const LONGEST_UPLOAD: usize = 256 << 20;
const LONGEST_JSON: usize = 1 << 20;

pub fn route(operation: Arc<Operation>) -> MethodRouter<Arc<Api>> {
    let verb = MethodFilter::try_from(operation.verb.clone()).unwrap_or(MethodFilter::GET);
    on(verb, async move |State(api): State<Arc<Api>>, request: Request| {
        handle(api, &operation, request).await
    })
}

async fn handle(api: Arc<Api>, operation: &Operation, request: Request) -> Result<Response> {
    let (mut parts, body) = request.into_parts();
    let mut call = Invocation { caller: api.identify(&parts.headers, None)?, api, target: None, core: None };
    let says_json = parts
        .headers
        .get(header::CONTENT_TYPE)
        .is_some_and(|value| value.as_bytes().starts_with(b"application/json"));
    let (mut params, upload) = match operation.input {
        Input::Query => (Params::new(), None),
        Input::Json => (json_object(&read(body, &parts.headers, LONGEST_JSON).await?)?, None),
        Input::JsonOrBytes if says_json => {
            (json_object(&read(body, &parts.headers, LONGEST_JSON).await?)?, None)
        }
        Input::Bytes | Input::JsonOrBytes => (
            Params::from_iter([("data".to_owned(), "".into())]),
            Some(read(body, &parts.headers, LONGEST_UPLOAD).await?),
        ),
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

async fn read(body: Body, headers: &HeaderMap, limit: usize) -> Result<Bytes> {
    let too_large = || Error::too_large(format!("this body may have at most {} MiB", limit >> 20));
    let announced =
        headers.get(header::CONTENT_LENGTH).and_then(|value| value.to_str().ok()?.parse::<usize>().ok());
    if announced.is_some_and(|length| length > limit) {
        return Err(too_large());
    }
    let (mut chunks, mut data) = (body.into_data_stream(), BytesMut::new());
    while let Some(chunk) = chunks.next().await {
        data.extend_from_slice(
            &chunk.map_err(|error| Error::bad_request(format!("the body broke off: {error}")))?,
        );
        if data.len() > limit {
            return Err(too_large());
        }
    }
    Ok(data.freeze())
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

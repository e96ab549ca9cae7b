//! One API method, with all that REST, the WebSocket and OpenAPI need to know of it.

use std::sync::{Arc, OnceLock};

use axum::http::{self, StatusCode};
use axum::response::Response;
use bytes::Bytes;
use futures_util::future::BoxFuture;
use serde_json::value::RawValue;
use serde_json::{Map, Value};
use utoipa::ToSchema;
use utoipa::openapi::{RefOr, Schema};

use super::Api;
use crate::model::{Caller, Error, Method, Request, Result};

pub type Params = Map<String, Value>;
pub type Schemas = Vec<(String, RefOr<Schema>)>;

/// Who asks, and of what.
#[derive(Clone)]
pub struct Invocation {
    pub api: Arc<Api>,
    pub caller: Caller,
    pub target: Option<String>,
    pub core: Option<String>,
}

pub trait Serve: Method {
    fn serve(self, call: Invocation) -> impl Future<Output = Result<Self::Reply>> + Send;
}

impl<R: Request> Serve for R {
    async fn serve(self, call: Invocation) -> Result<R::Reply> {
        let name = call
            .target
            .as_deref()
            .ok_or_else(|| Error::bad_request(format!("{} needs a `target`", R::NAME)))?;
        call.api.hub.target(&call.caller, name)?.ask(&call.caller, call.core.as_deref(), self).await
    }
}

/// How the parameters travel over REST.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Input {
    Query,
    Json,
    /// The body is `data`, and the rest is in the query.
    Bytes,
    /// As `Json` if the body says that it is, and otherwise as `Bytes`.
    JsonOrBytes,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Output {
    Json(StatusCode),
    Nothing,
    /// The body is `data`, of this type.
    Bytes(&'static str),
}

type RestHandler =
    Box<dyn Fn(Invocation, Params, Option<Bytes>) -> BoxFuture<'static, Result<Response>> + Send + Sync>;

pub struct Operation {
    pub name: &'static str,
    pub summary: &'static str,
    pub verb: http::Method,
    pub path: String,
    pub input: Input,
    pub output: Output,
    pub rest: RestHandler,
    pub rpc: fn(Invocation, Params) -> BoxFuture<'static, Result<Box<RawValue>>>,
    /// Each adds a type's schema and those that it refers to, and returns its name.
    pub params_schema: fn(&mut Schemas) -> String,
    pub reply_schema: fn(&mut Schemas) -> String,
    own_schema: OnceLock<Value>,
}

pub fn collect_schemas<T: ToSchema>(schemas: &mut Schemas) -> String {
    T::schemas(schemas);
    schemas.push((T::name().into(), T::schema()));
    T::name().into()
}

pub fn parse<M: Method>(params: Params) -> Result<M> {
    serde_path_to_error::deserialize(Value::Object(params))
        .map_err(|error| Error::bad_request(error.to_string()))
}

pub fn to_json(value: &impl serde::Serialize) -> Result<Box<RawValue>> {
    serde_json::value::to_raw_value(value).map_err(|error| Error::internal(error.to_string()))
}

impl Operation {
    /// `fill` takes a raw request body, and `bytes_of` gives a raw reply body.
    pub fn new<M: Serve>(
        (verb, path): (http::Method, String),
        (input, fill): (Input, fn(&mut M, Bytes)),
        (output, bytes_of): (Output, fn(M::Reply) -> Bytes),
    ) -> Self {
        let rest: RestHandler = Box::new(move |call, params, body| {
            Box::pin(async move {
                let mut request = parse::<M>(params)?;
                body.into_iter().for_each(|body| fill(&mut request, body));
                let reply = request.serve(call).await?;
                let body = match output {
                    Output::Json(_) => Box::<str>::from(to_json(&reply)?).into_string().into(),
                    Output::Nothing | Output::Bytes(_) => bytes_of(reply),
                };
                Ok(super::rest::respond(output, body))
            })
        });
        Self {
            name: M::NAME,
            summary: M::SUMMARY,
            verb,
            path,
            input,
            output,
            rest,
            rpc: |call, params| Box::pin(async move { to_json(&parse::<M>(params)?.serve(call).await?) }),
            params_schema: collect_schemas::<M>,
            reply_schema: collect_schemas::<M::Reply>,
            own_schema: OnceLock::new(),
        }
    }

    /// The JSON schema of the parameters.
    pub fn schema(&self) -> &Value {
        self.own_schema.get_or_init(|| {
            let mut schemas = Schemas::new();
            (self.params_schema)(&mut schemas);
            schemas.pop().and_then(|(_, schema)| serde_json::to_value(schema).ok()).unwrap_or_default()
        })
    }
}

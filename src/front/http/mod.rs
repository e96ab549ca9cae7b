//! REST and WebSocket: one table of operations, served both ways and described in OpenAPI.

mod guard;
mod memory;
mod openapi;
mod operation;
mod page;
mod problem;
mod rest;
mod routes;
mod tunnel;
mod ws;

use std::sync::Arc;

use axum::extract::State;
use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Router, middleware};
use tower_http::catch_panic::CatchPanicLayer;
use tower_http::set_header::SetResponseHeaderLayer;

use crate::model::{Error, Result};
use crate::target::Hub;
use operation::Operation;

const PREFIX: &str = "/api/v1";

pub struct Api {
    hub: Arc<Hub>,
    /// Who a client is that gives no name.
    default_user: Arc<str>,
    operations: Vec<Arc<Operation>>,
}

pub fn router(hub: Arc<Hub>, default_user: Arc<str>) -> Router {
    let api =
        Arc::new(Api { hub, default_user, operations: routes::all().into_iter().map(Arc::new).collect() });
    let mut router = page::routes()
        .route("/healthz", get("ok\n"))
        .route("/metrics", get(metrics))
        .route(&format!("{PREFIX}/openapi.json"), get(openapi::serve))
        .route(&format!("{PREFIX}/ws"), get(ws::upgrade))
        .route(&format!("{PREFIX}/targets/{{name}}/tunnel"), get(tunnel::upgrade));
    for operation in &api.operations {
        router = router.route(&format!("{PREFIX}{}", operation.path), rest::route(operation.clone()));
    }
    let default_header =
        |name, value| SetResponseHeaderLayer::if_not_present(name, HeaderValue::from_static(value));
    router
        .fallback(async || {
            Error::not_found(format!("there is no such route; {PREFIX}/openapi.json lists them"))
        })
        .method_not_allowed_fallback(async || {
            problem::respond(
                StatusCode::METHOD_NOT_ALLOWED,
                &Error::bad_request("this route does not take that method"),
            )
        })
        .layer(middleware::from_fn(guard::same_origin))
        .layer(CatchPanicLayer::new())
        .layer(default_header(header::X_CONTENT_TYPE_OPTIONS, "nosniff"))
        .layer(default_header(header::CACHE_CONTROL, "no-store"))
        .with_state(api)
}

async fn metrics(State(api): State<Arc<Api>>) -> Result<Response> {
    let text = api.hub.metrics_text().map_err(|error| Error::internal(error.to_string()))?;
    Ok(([(header::CONTENT_TYPE, prometheus::TEXT_FORMAT)], text).into_response())
}

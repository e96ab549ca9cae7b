//! Errors as `application/problem+json`.

use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};

use crate::model::Error;

pub const CONTENT_TYPE: &str = "application/problem+json";

pub fn respond(status: StatusCode, error: &Error) -> Response {
    let body = serde_json::json!({
        "title": status.canonical_reason(),
        "status": status.as_u16(),
        "code": error.code,
        "detail": error.detail,
    });
    (status, [(header::CONTENT_TYPE, CONTENT_TYPE)], body.to_string()).into_response()
}

impl IntoResponse for Error {
    fn into_response(self) -> Response {
        respond(
            StatusCode::from_u16(self.code.http_status()).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR),
            &self,
        )
    }
}

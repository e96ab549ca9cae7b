//! Who is asking, and keeping other sites' pages out.

use std::net::IpAddr;

use axum::extract::Request;
use axum::http::uri::Authority;
use axum::http::{HeaderMap, header};
use axum::middleware::Next;
use axum::response::Response;

use super::Api;
use crate::model::{Caller, Error, Result, Role, user_name};

const USER: &str = "decimux-user";
const LOCK: &str = "decimux-lock";

fn text<'a>(headers: &'a HeaderMap, name: &str) -> Result<Option<&'a str>> {
    let decode = |value: &'a header::HeaderValue| str::from_utf8(value.as_bytes());
    headers
        .get(name)
        .map(decode)
        .transpose()
        .map_err(|_| Error::bad_request(format!("the {name} header is not UTF-8")))
}

fn is_loopback(host: &str) -> bool {
    host.eq_ignore_ascii_case("localhost")
        || host.trim_matches(['[', ']']).parse().is_ok_and(|address: IpAddr| address.is_loopback())
}

/// Any page in a user's browser can reach loopback: by a request with its own Origin, or under its
/// own Host, by pointing its name here.
pub async fn same_origin(request: Request, next: Next) -> Result<Response> {
    let host = text(request.headers(), "host")?.unwrap_or("localhost");
    if !host.parse().is_ok_and(|authority: Authority| is_loopback(authority.host())) {
        return Err(Error::forbidden(
            "this server has no accounts, so it answers only under a loopback name such as localhost",
        ));
    }
    let is_ours = |origin: &str| {
        origin.split_once("://").is_some_and(|(_, authority)| authority.eq_ignore_ascii_case(host))
    };
    if !text(request.headers(), "origin")?.is_none_or(is_ours) {
        return Err(Error::forbidden("requests from another site's pages are refused"));
    }
    Ok(next.run(request).await)
}

impl Api {
    /// `claimed` is for a browser's WebSocket, which cannot send headers.
    pub(super) fn identify(&self, headers: &HeaderMap, claimed: Option<&str>) -> Result<Caller> {
        let user =
            text(headers, USER)?.or(claimed).map_or_else(|| Ok(self.default_user.clone()), user_name)?;
        // Names are only claims here, so roles would protect nothing.
        Ok(Caller { fence: text(headers, LOCK)?.map(Into::into), ..Caller::new(user, Role::Admin) })
    }
}

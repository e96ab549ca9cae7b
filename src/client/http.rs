//! HTTP: transfers, and the opening of WebSockets.

use std::time::Duration;

use bytes::Bytes;
use decimux_model::{
    AttachSymbols, Done, GetTarget, LoadProgram, ProgramStatus, ReadMemory, Request, WriteMemory,
};
use reqwest::header::{self, HeaderMap};
use reqwest::{Method as Verb, RequestBuilder, Response, StatusCode, Upgraded, Url};
use serde_json::Value;
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::handshake::client::generate_key;
use tokio_tungstenite::tungstenite::protocol::{Role, WebSocketConfig};

use super::error::root_cause;
use super::{Answer, Error, Remote, Result, rpc};

/// For a connection, and for the answer to a WebSocket's handshake. Neither waits for a target.
const CONNECT_TIME: Duration = Duration::from_secs(15);
/// With three probes, a server that has vanished is noticed in 20 seconds.
const KEEPALIVE: Duration = Duration::from_secs(5);
/// Room for the longest read that the server answers, in Base64.
const LONGEST_MESSAGE: usize = 64 << 20;

pub type Socket = WebSocketStream<Upgraded>;

pub struct Http {
    client: reqwest::Client,
    url: Url,
}

/// A body that is still arriving.
pub struct Download(Response);

impl Download {
    pub fn length(&self) -> Option<u64> {
        self.0.content_length()
    }

    pub async fn next(&mut self) -> Result<Option<Bytes>> {
        self.0.chunk().await.map_err(|error| Error::broken(&error))
    }
}

impl Http {
    pub fn new(url: Url, headers: HeaderMap, tls: rustls::ClientConfig) -> Result<Self> {
        let client = reqwest::Client::builder()
            .tls_backend_preconfigured(tls)
            .default_headers(headers)
            .user_agent(concat!("decimux/", env!("CARGO_PKG_VERSION")))
            // The token goes to the server that was named and to no other.
            .redirect(reqwest::redirect::Policy::none())
            .no_proxy()
            .http1_only()
            .connect_timeout(CONNECT_TIME)
            .tcp_nodelay(true)
            .tcp_keepalive(KEEPALIVE)
            .tcp_keepalive_interval(KEEPALIVE)
            .tcp_keepalive_retries(3)
            .build()
            .map_err(|error| Error::Setup(root_cause(&error)))?;
        Ok(Self { client, url })
    }

    pub fn request(&self, verb: Verb, path: &[&str]) -> RequestBuilder {
        let mut url = self.url.clone();
        if let Ok(mut segments) = url.path_segments_mut() {
            segments.pop_if_empty().extend(["api", "v1"]).extend(path);
        }
        self.client.request(verb, url)
    }

    /// The URL of a place in the server's page.
    pub fn page(&self, fragment: &str) -> String {
        let mut url = self.url.clone();
        if let Ok(mut segments) = url.path_segments_mut() {
            segments.pop_if_empty().push("");
        }
        url.set_fragment(Some(fragment));
        url.into()
    }

    async fn send(&self, request: RequestBuilder) -> Result<Response> {
        let response = request.send().await.map_err(|error| match error.is_connect() {
            true => self.unreachable(&root_cause(&error)),
            false => Error::broken(&error),
        })?;
        let status = response.status();
        if status.is_success() || status == StatusCode::SWITCHING_PROTOCOLS {
            return Ok(response);
        }
        let problem = response.json().await.ok();
        Err(problem.as_ref().and_then(Error::from_problem).unwrap_or_else(|| self.stranger(status)))
    }

    pub async fn socket(&self, request: RequestBuilder) -> Result<Socket> {
        let request = request
            .header(header::CONNECTION, "upgrade")
            .header(header::UPGRADE, "websocket")
            .header(header::SEC_WEBSOCKET_VERSION, "13")
            .header(header::SEC_WEBSOCKET_KEY, generate_key());
        let response = tokio::time::timeout(CONNECT_TIME, self.send(request))
            .await
            .map_err(|_| self.unreachable("no answer"))??;
        if response.status() != StatusCode::SWITCHING_PROTOCOLS {
            return Err(self.stranger(response.status()));
        }
        let stream = response.upgrade().await.map_err(|error| Error::broken(&error))?;
        let config = WebSocketConfig::default()
            .max_message_size(Some(LONGEST_MESSAGE))
            .max_frame_size(Some(LONGEST_MESSAGE));
        Ok(WebSocketStream::from_raw_socket(stream, Role::Client, Some(config)).await)
    }

    fn unreachable(&self, cause: &str) -> Error {
        let advice = match cause.contains("certificate") {
            true => "for a private CA, give its certificate with --ca or DECIMUX_CA",
            false => "check --url or DECIMUX_URL, and that the server runs",
        };
        Error::Unreachable(format!("cannot reach {}: {cause}; {advice}", self.url))
    }

    fn stranger(&self, status: StatusCode) -> Error {
        Error::Unreachable(format!(
            "{} answered {status}, and not as decimux does; check the URL, and that any proxy passes WebSockets",
            self.url
        ))
    }
}

impl Remote {
    /// A request for a route of the target.
    pub(super) fn request(&self, verb: Verb, path: &[&str]) -> RequestBuilder {
        let request = self.client.http.request(verb, &[&["targets", &self.target], path].concat());
        self.fence.iter().fold(request, |request, id| request.header("decimux-lock", id))
    }

    /// A request for a route of the core, with all but its `data` in the query.
    async fn core_request(&self, verb: Verb, route: &str, request: &impl Request) -> Result<RequestBuilder> {
        let core = match &self.core {
            Some(core) => core.clone(),
            None => {
                self.ask(GetTarget {}).await?.cores.first().map(|core| core.name.clone()).unwrap_or_default()
            }
        };
        let mut query = Vec::new();
        for (key, value) in rpc::params(request)?.into_iter().filter(|(key, _)| key != "data") {
            let values = if let Value::Array(values) = value { values } else { vec![value] };
            let text = |value: &Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
            query.extend(values.iter().map(|value| (key.clone(), text(value))));
        }
        Ok(self.request(verb, &["cores", &core, route]).query(&query))
    }

    async fn upload<R: Request>(
        &self,
        (verb, route): (Verb, &str),
        mut request: R,
        data: fn(&mut R) -> &mut Bytes,
    ) -> Result<Answer<R::Reply>> {
        let body = std::mem::take(data(&mut request));
        let request = self.core_request(verb, route, &request).await?.body(body);
        let reply =
            self.client.http.send(request).await?.bytes().await.map_err(|error| Error::broken(&error))?;
        Answer::parse(serde_json::from_slice(&reply).map_err(Error::unintelligible)?)
    }

    /// Unlike `ask`, this and the next three take any size.
    pub async fn load_program(&self, request: LoadProgram) -> Result<Answer<ProgramStatus>> {
        self.upload((Verb::POST, "program"), request, |request| &mut request.data.0).await
    }

    pub async fn attach_symbols(&self, request: AttachSymbols) -> Result<Answer<ProgramStatus>> {
        self.upload((Verb::PUT, "symbols"), request, |request| &mut request.data.0).await
    }

    pub async fn write_memory(&self, request: WriteMemory) -> Result<Answer<Done>> {
        self.upload((Verb::PUT, "memory"), request, |request| &mut request.data.0).await
    }

    pub async fn read_memory(&self, request: &ReadMemory) -> Result<Download> {
        self.client.http.send(self.core_request(Verb::GET, "memory", request).await?).await.map(Download)
    }

    /// The recording of the link, as pcapng.
    pub async fn read_capture(&self) -> Result<Download> {
        self.client.http.send(self.request(Verb::GET, &["capture"])).await.map(Download)
    }
}

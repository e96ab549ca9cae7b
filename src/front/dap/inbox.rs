//! The editor's requests. They are served in order, but what ends or cancels work must not wait for that work.

use std::collections::VecDeque;
use std::convert::Infallible;
use std::io;
use std::time::Duration;

use tokio::io::BufReader;
use tokio::sync::mpsc;
use tokio::task::spawn_local;
use tokio::time::sleep;
use tokio_util::sync::CancellationToken;

use super::transport::{self, Request};

/// Requests that an editor may send ahead before we stop reading.
const MOST_WAITING: usize = 256;
/// An editor that leaves still gets the answers that are this quick.
const GRACE: Duration = Duration::from_millis(500);

pub struct Inbox {
    input: mpsc::Receiver<io::Result<Request>>,
    waiting: VecDeque<Request>,
    /// How the input has ended.
    end: Option<io::Result<()>>,
}

fn is_farewell(request: &Request) -> bool {
    matches!(request.command.as_str(), "disconnect" | "terminate")
}

fn passes_a_load(request: &Request) -> bool {
    is_farewell(request) || matches!(request.command.as_str(), "cancel" | "pause" | "threads")
}

impl Inbox {
    /// Starts to read standard input.
    pub fn open() -> Self {
        let (sender, input) = mpsc::channel(1);
        spawn_local(async move {
            let mut input = BufReader::new(tokio::io::stdin());
            while let Some(request) = transport::receive(&mut input).await.transpose() {
                if sender.send(request).await.is_err() {
                    return;
                }
            }
        });
        Self { input, waiting: VecDeque::new(), end: None }
    }

    async fn read_ahead(&mut self) {
        if self.end.is_some() || self.waiting.len() >= MOST_WAITING {
            return std::future::pending().await;
        }
        match self.input.recv().await.transpose() {
            Ok(Some(request)) => self.waiting.push_back(request),
            end => self.end = Some(end.map(drop)),
        }
    }

    /// `None` at the end of the input. Cancel-safe.
    pub async fn next(&mut self, is_loading: bool) -> io::Result<Option<Request>> {
        loop {
            if let Some(at) = self.waiting.iter().position(|request| !is_loading || passes_a_load(request)) {
                return Ok(self.waiting.remove(at));
            }
            if let Some(end) = self.end.take() {
                return end.map(|()| None);
            }
            self.read_ahead().await;
        }
    }

    pub fn is_cancelled(&self, request: &Request) -> bool {
        self.waiting.iter().any(|each| each.command == "cancel" && each.arguments["requestId"] == request.seq)
    }

    /// Takes out the requests that this one has passed.
    pub fn take_before(&mut self, request: &Request) -> Vec<Request> {
        let count = self.waiting.iter().take_while(|each| each.seq < request.seq).count();
        self.waiting.drain(..count).collect()
    }

    /// Reads on while a request is served, and fires `cancel` once the editor no longer wants its answer.
    pub async fn interrupt(&mut self, request: &Request, cancel: &CancellationToken) -> Infallible {
        while !self.is_cancelled(request) {
            if self.end.is_some() || self.waiting.iter().any(is_farewell) {
                sleep(GRACE).await;
                break;
            }
            self.read_ahead().await;
        }
        cancel.cancel();
        std::future::pending().await
    }
}

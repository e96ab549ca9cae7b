//! `dap`: a debug adapter for editors.

use std::process::ExitCode;

use clap::{Args, Command, FromArgMatches};
use tokio::signal::unix::{SignalKind, signal};

use super::Outcome;
use crate::client::{Client, Connection, Error};
use crate::front::dap::{self, Server};

#[derive(Args)]
pub struct Options {
    #[command(flatten)]
    connection: Connection,
}

/// A configuration's keys go before the command line, as that goes before the environment.
fn connect(
    mut connection: Connection,
    Server { url, user, token_file, ca }: &Server,
) -> Result<Client, Error> {
    let given = [("url", url), ("user", user), ("token-file", token_file), ("ca", ca)];
    let words = given.into_iter().filter_map(|(flag, value)| Some(format!("--{flag}={}", value.as_ref()?)));
    let parser =
        Connection::augment_args(Command::new("dap")).no_binary_name(true).mut_args(|flag| flag.env(None));
    let updated =
        parser.try_get_matches_from(words).and_then(|flags| connection.update_from_arg_matches(&flags));
    updated.map_err(|error| Error::Setup(error.to_string()))?;
    connection.client()
}

pub async fn run(options: Options) -> Outcome {
    // Editors end an adapter with any of these, and the lock should not outlast it.
    let [mut first, mut second, mut third] =
        [signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?, signal(SignalKind::hangup())?];
    let ending = async {
        tokio::select! { _ = first.recv() => {}, _ = second.recv() => {}, _ = third.recv() => {} }
    };
    dap::serve(&|server| connect(options.connection.clone(), server), ending).await?;
    Ok(ExitCode::SUCCESS)
}

//! `smms serve`: the server, on a steady clock.

use std::net::SocketAddr;

use serde_json::json;
use smms_console::Console;
use smms_rpc::Clock;
use smms_server::{Config, Ending, Server, ServerError, Settings, Telemetry};

use crate::{
    config, contract,
    exit::{Exit, Failure, Outcome},
    global::Global,
    output::Output,
    signal,
};

const DATABASE_PAUSE: std::time::Duration = std::time::Duration::from_millis(500);

#[derive(Debug, clap::Args)]
#[group(skip)]
pub(crate) struct Args {
    #[command(flatten)]
    config: config::Args,
    /// Vouch for this host's clock, even if the store has seen a later time
    #[arg(long)]
    confirm_time: bool,
}

impl Args {
    pub(crate) async fn run(self, global: &Global, out: &mut Output) -> Outcome {
        let config = self.config.load(global)?;
        let telemetry = Telemetry::start("smms", config.log)?;
        let outcome = serve(config, self.confirm_time, global, out).await;
        telemetry.finish().await;
        outcome
    }
}

async fn serve(config: Config, confirm_time: bool, global: &Global, out: &mut Output) -> Outcome {
    let contract = contract::load(config.serving.levels.as_deref())?;
    let (folder, mut stop) = (global.folder(), std::pin::pin!(signal::stop()));
    let mut logged = None;
    let mut server = loop {
        let settings = Settings {
            folder: folder.clone(),
            listen: config.serving.listen(),
            console: config.serving.console(),
            local_zone: config.serving.zone.clone(),
            clock: Clock::steady(),
            contract: contract.clone(),
            config: config.clone(),
            confirm_time,
        };
        match Server::start(settings).await {
            Err(cause) if cause.passes() => {
                let cause = Some(cause.to_string());
                if let Some(cause) = cause.as_ref().filter(|_| cause != logged) {
                    tracing::warn!("{cause} Trying again.");
                }
                logged = cause;
            }
            started => break started?,
        }
        if tokio::time::timeout(DATABASE_PAUSE, &mut stop).await.is_ok() {
            return Ok(Exit::Success);
        }
    };
    server.serve_pages(Console::new(folder.clone()).pages());
    let (address, dir) = (server.address(), folder.root().display().to_string());
    let console = server.console_url().map(|url| format!("\nThe console is at {url}."));
    let value =
        json!({ "address": address.to_string(), "dir": dir, "console": server.console_url() });
    out.report(
        &value,
        format_args!(
            "Serving on {address}, with its data in {dir}.{}",
            console.unwrap_or_default()
        ),
    );
    match server.serve_until(stop).await? {
        Ending::Stopped => Ok(Exit::Success),
        Ending::Again => Err(start_again(address)),
    }
}

/// A new program under the same process id, so that nothing of the failed store stays open.
#[cfg(unix)]
fn start_again(address: SocketAddr) -> Failure {
    use std::os::unix::process::CommandExt;
    let mut arguments = std::env::args_os().filter(|it| it != "--confirm-time");
    let mut again = std::process::Command::new(arguments.next().unwrap_or_default());
    let (arguments, listen) =
        (Vec::from_iter(arguments), ["--listen".into(), address.to_string().into()]);
    let cause =
        again.args(arguments.strip_suffix(&listen).unwrap_or(&arguments)).args(listen).exec();
    Failure::failed(format!("The server cannot start again: {cause}."))
}

#[cfg(not(unix))]
fn start_again(_: SocketAddr) -> Failure {
    Failure::failed("The store may take writes again. Start the server.")
}

impl From<ServerError> for Failure {
    fn from(error: ServerError) -> Self {
        if error.is_refusal() { Self::refused(error) } else { Self::failed(error) }
    }
}

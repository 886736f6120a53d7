//! `smms collector`: real meters behind the link.

use std::{
    path::{Path, PathBuf},
    sync::Arc,
};

use smms_collector::{
    dlms::{Config, DlmsDriver},
    run_link,
};
use smms_rpc::{Clock, Identity, Remote};
use smms_server::{LogSettings, Telemetry};
use tokio::sync::Notify;
use tracing::{info, warn};

use crate::{
    exit::{Exit, Failure, Outcome},
    global::{self, Global},
    input::{read_text, refuse},
    signal,
};

/// Some thousands of points.
const MAX_CONFIG_BYTES: u64 = 1 << 20;
const FOLDER_POLL: std::time::Duration = std::time::Duration::from_millis(200);

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// Its settings, in TOML: see docs/dlms.md
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
}

impl Args {
    pub(crate) async fn run(self, global: &Global) -> Outcome {
        let text = read_text(&self.config, MAX_CONFIG_BYTES, "settings")?;
        let folder = self.config.parent().unwrap_or(Path::new(""));
        let mut config =
            Config::parse(&text, folder).map_err(|cause| refuse(&self.config, cause))?;
        let remote = match config.server.clone().filter(|_| global.server.is_none()) {
            Some(address) => Remote::Address {
                address,
                ca_pem: global::read(&config.ca.clone().unwrap_or(global.folder().ca()))?,
            },
            None => global.remote()?,
        };
        let telemetry = Telemetry::start("smms-collector", LogSettings::default())?;
        let room = socket_room(config.max_lines.into()) as u32;
        if room < config.max_lines {
            warn!(
                "This process may open only {room} sockets, so max_lines is that. See `ulimit -n`."
            );
            config.max_lines = room;
        }
        let collecting = async {
            let (certificate, clock, wake) =
                (config.certificate.clone(), Clock::steady(), Arc::new(Notify::new()));
            let driver = DlmsDriver::start(config, clock.clone(), Arc::clone(&wake))
                .map_err(Failure::refused)?;
            let identity =
                identity(certificate, "`certificate` in the settings", &remote, global).await?;
            for (framing, address) in driver.listening() {
                info!("Meters can dial in at {address} ({framing:?}).");
            }
            let link = tokio::spawn(run_link(remote, identity, clock, driver, wake));
            match link.await.map_err(Failure::failed)? {}
        };
        let outcome = tokio::select! {
            () = signal::stop() => Ok(Exit::Success),
            ended = collecting => ended,
        };
        telemetry.finish().await;
        outcome
    }
}

/// A collector that is started beside a new server waits for it to make the certificate.
pub(crate) async fn identity(
    named: Option<PathBuf>,
    how_named: &str,
    remote: &Remote,
    global: &Global,
) -> Result<Identity, Failure> {
    let waits = named.is_none() && matches!(remote, Remote::Folder(_));
    let path = named.unwrap_or_else(|| global.folder().collector_identity());
    if waits && !path.exists() {
        info!("Waiting for a server to start in {}.", global.folder().root().display());
        while !path.exists() {
            tokio::time::sleep(FOLDER_POLL).await;
        }
    }
    let advice = format!("Give {how_named} a file from `smms certificate create`.");
    Identity::read(&path).map_err(|fault| Failure::refused(fault).advising(advice))
}

/// For how many of these sockets the process has room, beside its logs, listeners and link.
pub(crate) fn socket_room(wanted: u64) -> u64 {
    const SPARE: u64 = 64;
    smms_rpc::allow_open_files(wanted + SPARE).saturating_sub(SPARE)
}

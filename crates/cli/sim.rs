//! `smms sim`: simulated meters behind the real link.

use std::{
    fs::File,
    io::{Read, Write},
    path::{Path, PathBuf},
    time::Duration,
};

use smms_rpc::{Clock, Remote};
use smms_sim::{Network, Simulator};
use tracing::{Level, info};

use crate::{
    exit::{Exit, Failure, Outcome},
    export::unwritable,
    global::{self, Global},
    output::Output,
    signal,
};

/// A network file is some fifteen lines.
const MAX_NETWORK_FILE_BYTES: u64 = 64 << 10;
const FOLDER_POLL: Duration = Duration::from_millis(200);

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    network: NetworkChoice,
    /// The same seed gives the same meters
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// Append a line to this file as each switch moves
    #[arg(long, value_name = "FILE")]
    record: Option<PathBuf>,
    /// A collector's certificate and key [default: the folder's collector.pem]
    #[arg(long, value_name = "FILE")]
    certificate: Option<PathBuf>,
}

#[derive(Debug, clap::Args)]
pub(crate) struct NetworkChoice {
    /// ideal, urban-mesh, cellular or degraded, or a file of your own
    #[arg(long, value_name = "NAME|FILE", default_value = "urban-mesh")]
    network: String,
}

impl NetworkChoice {
    pub(crate) fn load(&self) -> Result<Network, Failure> {
        let path = Path::new(&self.network);
        let is_file = path.exists() || self.network.contains(['/', '.']);
        match Network::named(&self.network) {
            Err(_) if is_file => {}
            named => return named.map_err(Failure::refused),
        }
        let mut text = String::new();
        let read = File::open(path)
            .and_then(|file| file.take(MAX_NETWORK_FILE_BYTES + 1).read_to_string(&mut text));
        let refuse = |cause: &dyn std::fmt::Display| {
            Failure::refused(format!("{}: {cause}", path.display()))
        };
        if read.map_err(|cause| Failure::unreadable(path, &cause))? as u64 > MAX_NETWORK_FILE_BYTES
        {
            return Err(refuse(&format_args!(
                "A network file is at most {MAX_NETWORK_FILE_BYTES} bytes."
            )));
        }
        Network::from_toml(&text).map_err(|cause| refuse(&cause))
    }
}

impl Args {
    pub(crate) async fn run(self, global: &Global, _: &mut Output) -> Outcome {
        let network = self.network.load()?;
        let record = self.record.as_deref().map(open_record).transpose()?;
        signal::start_log(Level::INFO);
        let playing = async {
            let remote = global.remote()?;
            let identity = self.identity(&remote, global).await?;
            info!(network = network.name(), "Playing the registered meters. They are simulated.");
            let simulator = Simulator::new(network, self.seed);
            let (_, running) = smms_sim::run(remote, identity, Clock::wall(), simulator, record);
            let cause = tokio::spawn(running).await.map_err(Failure::failed)?;
            Err(Failure::failed(format!("Cannot write the record: {cause}.")))
        };
        tokio::select! {
            () = signal::stop() => Ok(Exit::Success),
            ended = playing => ended,
        }
    }

    /// A simulator that is started beside a new server waits for it to make the certificate.
    async fn identity(&self, remote: &Remote, global: &Global) -> Result<String, Failure> {
        let path = self.certificate.clone().unwrap_or_else(|| global.folder().collector_identity());
        if self.certificate.is_none() && matches!(remote, Remote::Folder(_)) && !path.exists() {
            info!("Waiting for a server to start in {}.", global.folder().root().display());
            while !path.exists() {
                tokio::time::sleep(FOLDER_POLL).await;
            }
        }
        let advice = "Give --certificate a file from `smms certificate create`.";
        let identity = global::read(&path).map_err(|failure| failure.advising(advice))?;
        let unusable = |_| {
            Failure::refused(format!("{} holds no certificate.", path.display())).advising(advice)
        };
        smms_rpc::certificate_digest(&identity).map_err(unusable)?;
        Ok(identity)
    }
}

fn open_record(path: &Path) -> Result<Box<dyn Write + Send>, Failure> {
    match File::options().create(true).append(true).open(path) {
        Ok(file) => Ok(Box::new(file)),
        Err(cause) => Err(Failure::refused(unwritable(path, &cause))),
    }
}

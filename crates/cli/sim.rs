//! `smms sim`: simulated meters behind the real link.

use std::{
    fs::File,
    io::Write,
    path::{Path, PathBuf},
    time::Duration,
};

use smms_rpc::Clock;
use smms_server::{LogSettings, Telemetry};
use smms_sim::{Faults, Network, SimHandle, Simulator};
use tracing::{info, warn};

use crate::{
    collector,
    exit::{Exit, Failure, Outcome},
    export::unwritable,
    global::Global,
    input::{read_text, refuse},
    output::Output,
    signal, sim_dlms,
};

/// A network file is some fifteen lines.
const MAX_NETWORK_FILE_BYTES: u64 = 64 << 10;
/// Some 80,000 serials. Past that, name points.
const MAX_FAULTS_FILE_BYTES: u64 = 1 << 20;
/// Rosters come one after another, each in far less than this.
const ROSTER_PAUSE: Duration = Duration::from_secs(1);
/// A screenful.
const MAX_WARNINGS: usize = 20;

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    network: NetworkChoice,
    /// The same seed gives the same meters
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// A TOML file of faults for chosen meters and points: see docs/simulator.md
    #[arg(long, value_name = "FILE")]
    faults: Option<PathBuf>,
    /// Append a line to this file as each switch moves
    #[arg(long, value_name = "FILE")]
    record: Option<PathBuf>,
    /// A collector's certificate and key [default: the folder's collector.pem]
    #[arg(long, value_name = "FILE")]
    certificate: Option<PathBuf>,
    #[command(flatten)]
    dlms: sim_dlms::Args,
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
        let text = read_text(path, MAX_NETWORK_FILE_BYTES, "network")?;
        Network::from_toml(&text).map_err(|cause| refuse(path, cause))
    }
}

impl Args {
    pub(crate) async fn run(self, global: &Global, out: &mut Output) -> Outcome {
        if self.dlms.dlms {
            return self
                .dlms
                .run(self.seed, self.record.as_deref().map(open_record).transpose()?, out)
                .await;
        }
        let network = self.network.load()?;
        let faults = self.faults.as_deref().map(read_faults).transpose()?;
        let record = self.record.as_deref().map(open_record).transpose()?;
        let telemetry = Telemetry::start("smms-sim", LogSettings::default())?;
        let playing = async {
            let remote = global.remote()?;
            let identity =
                collector::identity(self.certificate.clone(), "--certificate", &remote, global)
                    .await?;
            info!(network = network.name(), "Playing the registered meters. They are simulated.");
            let (mut simulator, clock) = (Simulator::new(network, self.seed), Clock::steady());
            if let Some(faults) = faults {
                simulator.add_faults(clock.now(), faults);
            }
            let (handle, running) = smms_sim::run(remote, identity, clock, simulator, record);
            if let Some(path) = self.faults.clone() {
                tokio::spawn(warn_of_unmatched(path, handle));
            }
            let cause = tokio::spawn(running).await.map_err(Failure::failed)?;
            Err(Failure::failed(format!("Cannot write the record: {cause}.")))
        };
        let outcome = tokio::select! {
            () = signal::stop() => Ok(Exit::Success),
            ended = playing => ended,
        };
        telemetry.finish().await;
        outcome
    }
}

fn open_record(path: &Path) -> Result<Box<dyn Write + Send>, Failure> {
    match File::options().create(true).append(true).open(path) {
        Ok(file) => Ok(Box::new(file)),
        Err(cause) => Err(Failure::refused(unwritable(path, &cause))),
    }
}

fn read_faults(path: &Path) -> Result<Faults, Failure> {
    let text = read_text(path, MAX_FAULTS_FILE_BYTES, "faults")?;
    Faults::from_toml(&text).map_err(|cause| refuse(path, cause))
}

/// Once, when meters have come and no more are coming.
async fn warn_of_unmatched(path: PathBuf, simulator: SimHandle) {
    let mut before = 0;
    loop {
        tokio::time::sleep(ROSTER_PAUSE).await;
        let count = simulator.with(|it| it.meter_count());
        if count > 0 && std::mem::replace(&mut before, count) == count {
            break;
        }
    }
    let warnings = simulator.with(|it| it.unmatched_names());
    warnings.iter().take(MAX_WARNINGS).for_each(|warning| warn!("{} {warning}", path.display()));
    if let more @ 1.. = warnings.len().saturating_sub(MAX_WARNINGS) {
        warn!("{}: {more} more names match nothing.", path.display());
    }
}

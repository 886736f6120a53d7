//! `smms loadtest`: the specification's test loads, and the verdicts.

mod field;
mod table;

use std::{
    fs, io,
    net::Ipv4Addr,
    path::{Path, PathBuf},
};

use smms_loadtest::acceptance::{
    self, Interrupt, Load, Plan, Policy, Report, Simulation, WallClock,
};
use smms_model::{Level, Span};
use smms_rpc::Folder;
use smms_server::{Server, Settings};
use tokio::{sync::oneshot, task::block_in_place};

use self::field::FieldArgs;
use crate::{
    contract::ContractChoice,
    exit::{Exit, Failure, Outcome},
    global::Global,
    output::{Output, note},
    signal,
    sim::NetworkChoice,
    table::counted,
    when::duration,
};

/// The whole store is in memory, at a few kilobytes a meter.
const MAX_METERS: i64 = 1_000_000;

#[derive(Debug, clap::Args)]
#[command(after_help = "Without --group, the meters are simulated and no server of yours is \
    touched. Exit status 0 needs a pass on every level that is run.")]
pub(crate) struct Args {
    /// How many simulated meters
    #[arg(long, value_name = "N", default_value_t = 100_000, value_parser = clap::value_parser!(u32).range(1..=MAX_METERS))]
    meters: u32,
    #[command(flatten)]
    network: NetworkChoice,
    /// Multiply the individual commands and the reports by this
    #[arg(long, value_name = "X", default_value_t = Load::SPECIFIED)]
    load: Load,
    /// Load and judge only these [default: all 16]
    #[arg(long, value_name = "ID", num_args = 1.., value_delimiter = ',')]
    level: Vec<Level>,
    #[command(flatten)]
    contract: ContractChoice,
    /// The same seed repeats a run on the virtual clock exactly
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// wall drives a real server over gRPC and TLS, in real time [default: virtual]
    #[arg(long, value_enum)]
    clock: Option<Clock>,
    /// Stop after this long, such as 10m. That is a rehearsal, and cannot pass
    #[arg(long, value_name = "DURATION", value_parser = duration)]
    window: Option<Span>,
    /// Search for the highest load at which all levels hold, from --load
    #[arg(long, conflicts_with = "window")]
    find_limit: bool,
    /// Turn off the head-end's retries, to see the rig fail
    #[arg(long)]
    no_retries: bool,
    /// Turn off its priorities and slot reserve, to see the rig fail
    #[arg(long)]
    no_priorities: bool,
    /// Write report.html, report.json, samples.csv and junit.xml into this folder
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    #[command(flatten)]
    field: FieldArgs,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
enum Clock {
    Virtual,
    Wall,
}

impl Args {
    pub(crate) async fn run(self, global: &Global, out: &mut Output) -> Outcome {
        self.check(global)?;
        let plan = Plan {
            load: self.load,
            levels: if self.level.is_empty() { Level::ALL.into() } else { self.level.clone() },
            contract: self.contract.load()?,
            seed: self.seed,
            window: self.window,
        };
        let policy = Policy { retries: !self.no_retries, priorities: !self.no_priorities };
        let simulation = Simulation { meters: self.meters, network: self.network.load()?, policy };
        if let Some(folder) = &self.out {
            fs::create_dir_all(folder).map_err(|it| Failure::refused(unwritable(folder, &it)))?;
        }
        let report = match &self.field.group {
            Some(group) => self.field.run(group, &plan, global).await?,
            None => self.simulate(&plan, &simulation).await?,
        };
        // The table comes first, since it may be the only word of what was not put back.
        out.report(&report.json(), table::render(&report));
        if let Some(folder) = &self.out
            && let Err(cause) = report.write(folder)
        {
            note(unwritable(folder, &cause));
            return Ok(Exit::Failed);
        }
        Ok(Exit::success_if(report.is_success()))
    }

    fn check(&self, global: &Global) -> Result<(), Failure> {
        let is_in_field = self.field.group.is_some();
        Err(Failure::refused(match self.clock {
            _ if global.server.is_some() && !is_in_field => {
                "On a running server, name the test group with --group. No other meter is touched."
            }
            Some(Clock::Virtual) if is_in_field => "A running server has no virtual clock.",
            Some(Clock::Wall) if self.find_limit || self.no_retries || self.no_priorities => {
                "--find-limit, --no-retries and --no-priorities need the virtual clock."
            }
            _ if self.find_limit && self.load < Load::SPECIFIED => {
                "No level can hold below the clauses' load. Start the search from --load 1 or more."
            }
            _ => return Ok(()),
        }))
    }

    async fn simulate(&self, plan: &Plan, simulation: &Simulation) -> Result<Report, Failure> {
        let meters = counted(simulation.meters, "simulated meter");
        let (network, Plan { load, seed, .. }) = (simulation.network.name().escape_debug(), plan);
        note(format_args!("Testing {meters} on {network}, at load {load} with seed {seed}."));
        if self.clock == Some(Clock::Wall) {
            return on_wall(plan, simulation).await;
        }
        let report = match self.find_limit {
            true => acceptance::find_limit(plan, simulation, &|step| note(step)),
            false => acceptance::run(plan, simulation),
        };
        Ok(report?)
    }
}

/// On a server of its own, in a folder that is removed afterwards.
async fn on_wall(plan: &Plan, simulation: &Simulation) -> Result<Report, Failure> {
    if plan.window.is_none() {
        note("In real time the whole test takes days. Ctrl-C ends it, and --window 10m rehearses.");
    }
    let (interrupt, clock) = (interrupt(), WallClock::default());
    let scratch = tempfile::tempdir().map_err(Failure::failed)?;
    let folder = Folder::new(scratch.path().join("data"));
    let server = Server::start(Settings {
        folder: folder.clone(),
        listen: (Ipv4Addr::LOCALHOST, 0).into(),
        console: None,
        local_zone: None,
        clock: clock.clock(),
        contract: plan.contract.clone(),
        confirm_time: false,
        config: smms_server::Config {
            safeguards: smms_model::Safeguards::lifted(),
            ..Default::default()
        },
    })
    .await?;
    let (stop, stopped) = oneshot::channel::<()>();
    let server = tokio::spawn(server.run_until(async { drop(stopped.await) }));
    let report =
        block_in_place(|| acceptance::run_on_wall(plan, simulation, &folder, clock, interrupt));
    drop(stop);
    server.await.map_err(Failure::failed)??;
    Ok(report?)
}

/// Ctrl-C, SIGTERM, SIGQUIT and SIGHUP raise it, from this call on.
fn interrupt() -> Interrupt {
    let (interrupt, mut next) = (Interrupt::default(), signal::stop());
    let [raised, quit, hung_up] = [(); 3].map(|()| interrupt.clone());
    signal::on_quit_and_hang_up(move || quit.raise(), move || hung_up.raise_first());
    tokio::spawn(async move {
        loop {
            next.await;
            next = signal::stop();
            raised.raise();
        }
    });
    interrupt
}

impl From<acceptance::Error> for Failure {
    fn from(error: acceptance::Error) -> Self {
        match error {
            acceptance::Error::Server(status) => status.into(),
            acceptance::Error::Setup(_) => Self::refused(error),
            _ => Self::failed(error),
        }
    }
}

fn unwritable(folder: &Path, cause: &io::Error) -> String {
    format!("Cannot write into {}: {cause}.", folder.display())
}

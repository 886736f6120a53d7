//! `smms loadtest`: the specification's test loads on simulated meters, and the verdicts.

use std::{
    fs, io,
    path::{Path, PathBuf},
};

use smms_loadtest::acceptance::{self, Judgement, Load, Plan, Report, Verdict};
use smms_model::Level;

use crate::{
    exit::{Exit, Failure, Outcome},
    levels::threshold_cells,
    output::{Output, note},
    sim::NetworkChoice,
    table::{
        Column::{self, Left, Right},
        Table, counted, number,
    },
};

/// The whole store is in memory, at a few kilobytes a meter.
const MAX_METERS: i64 = 1_000_000;
const COLUMNS: &[Column] = &[
    Left("Level"),
    Left("Clause"),
    Left("Required"),
    Right("Met"),
    Right("Total"),
    Right("Share"),
    Right("Pending"),
    Right("Record"),
    Left("Level's verdict"),
];

#[derive(Debug, clap::Args)]
#[command(after_help = "The meters are simulated, and only the levels that have monitors are \
    tested. Exit status 0 needs a pass on every level that is run.")]
pub(crate) struct Args {
    /// How many simulated meters
    #[arg(long, value_name = "N", default_value_t = 100_000, value_parser = clap::value_parser!(u32).range(1..=MAX_METERS))]
    meters: u32,
    #[command(flatten)]
    network: NetworkChoice,
    /// Multiply the individual loads by this
    #[arg(long, value_name = "X", default_value_t = Load::SPECIFIED)]
    load: Load,
    /// Load and judge only these [default: all that have monitors]
    #[arg(long, value_name = "ID", num_args = 1.., value_delimiter = ',')]
    level: Vec<Level>,
    /// The same seed repeats a run exactly
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// The clock to run on
    #[arg(long, value_enum, default_value_t = Clock::Virtual)]
    clock: Clock,
    /// Write report.html, report.json, samples.csv and junit.xml into this folder
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
enum Clock {
    Virtual,
    #[value(hide = true)]
    Wall,
}

impl Args {
    pub(crate) fn run(self, out: &mut Output) -> Outcome {
        if self.clock == Clock::Wall {
            return Err(Failure::refused("--clock wall is not supported. Use --clock virtual."));
        }
        let plan = Plan {
            meters: self.meters,
            network: self.network.load()?,
            load: self.load,
            levels: if self.level.is_empty() { Level::ALL.into() } else { self.level },
            seed: self.seed,
        };
        if let Some(folder) = &self.out {
            fs::create_dir_all(folder).map_err(|it| Failure::refused(unwritable(folder, &it)))?;
        }
        let (meters, network) =
            (counted(plan.meters, "simulated meter"), plan.network.name().escape_debug());
        note(format_args!(
            "Playing a day of {meters} on {network}, at load {} with seed {}.",
            plan.load, plan.seed
        ));
        let report = acceptance::run(&plan).map_err(Failure::failed)?;
        if let Some(folder) = &self.out {
            report.write(folder).map_err(|it| Failure::failed(unwritable(folder, &it)))?;
        }
        out.report(&report.json(), table(&report));
        Ok(Exit::success_if(report.verdict() == Verdict::Pass))
    }
}

fn unwritable(folder: &Path, cause: &io::Error) -> String {
    format!("Cannot write into {}: {cause}.", folder.display())
}

fn table(report: &Report) -> String {
    let rows = Vec::from_iter(report.levels().iter().flat_map(rows));
    let mut remarks = Vec::new();
    for Judgement { monitors, reasons, .. } in report.levels() {
        remarks.extend(reasons.iter().map(|reason| format!("{}: {reason}", monitors.level)));
    }
    remarks.extend([report.scope(), format!("Verdict: {}.", report.verdict())]);
    format!("{}\n\n{}", Table::render(COLUMNS, &rows), remarks.join("\n"))
}

fn rows(judgement: &Judgement) -> impl Iterator<Item = Vec<String>> {
    let level = judgement.monitors.level;
    judgement.monitors.thresholds.iter().zip(&judgement.record).map(move |(it, record)| {
        let mut cells = threshold_cells(&level.to_string(), level.clause(), &(*it).into());
        cells.extend([number(record.met), judgement.verdict.to_string()]);
        cells
    })
}

//! `smms bench`: the server's speed and memory, beside their floors and targets.

use std::env;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use serde_json::{Value, json};
use smms_loadtest::bench::{self, Benchmark, Figure, Plan};
use smms_server::{LogSettings, Telemetry};
use tracing::Level;

use crate::{
    exit::{Exit, Failure, Outcome},
    global::Global,
    output::{Output, note},
    signal,
    table::{
        Column::{self, Left, Right},
        Table, counted, number,
    },
};

/// The NMI blocks of a generated fleet hold no more.
const MAX_METERS: i64 = 8_999_999;
const COLUMNS: &[Column] = &[
    Left("Name"),
    Left("Unit"),
    Right("Value"),
    Right("Floor"),
    Right("Ratio"),
    Right("Target"),
    Left("Met"),
];

#[derive(Debug, clap::Args)]
#[command(after_help = "Scratch data goes into a new folder within --dir, or else the temporary \
    folder, and is removed. A missed target does not change the exit status.")]
pub(crate) struct Args {
    /// How many simulated meters
    #[arg(long, value_name = "N", default_value_t = 1_000_000, value_parser = clap::value_parser!(u32).range(1..=MAX_METERS))]
    meters: u32,
    /// Measure only these [default: all]
    #[arg(long, value_name = "NAME", num_args = 1.., value_delimiter = ',', value_parser = benchmark())]
    only: Vec<Benchmark>,
    /// Measure night and commands on this PostgreSQL. It must be empty, and is left so
    #[arg(long, value_name = "postgres://…", conflicts_with = "only")]
    store: Option<String>,
}

fn benchmark() -> impl TypedValueParser<Value = Benchmark> {
    let named = |name| Benchmark::ALL.into_iter().find(|it| name == it.name()).ok_or("unknown");
    PossibleValuesParser::new(Benchmark::ALL.map(Benchmark::name)).try_map(named)
}

impl Args {
    pub(crate) async fn run(self, global: &Global, out: &mut Output) -> Outcome {
        let _log =
            Telemetry::start("smms-bench", LogSettings { level: Some(Level::WARN), json: false })?;
        let stop = signal::stop();
        let plan = Plan {
            program: env::current_exe().map_err(Failure::failed)?,
            scratch: global.dir.clone().unwrap_or_else(env::temp_dir),
            meters: self.meters,
            benchmarks: match self.store {
                Some(_) => vec![Benchmark::Night, Benchmark::Commands],
                None if self.only.is_empty() => Benchmark::ALL.into(),
                None => self.only,
            },
            store: self.store,
        };
        note(format_args!("Benchmarking with {}.", counted(plan.meters, "simulated meter")));
        note("Its server has no caps on disconnections, so nothing waits for a second person.");
        if cfg!(debug_assertions) {
            note("This is a debug build, so its figures say little.");
        }
        let progress = |step: &str| note(step);
        let figures = tokio::select! {
            // Ctrl-C ends the servers too, which must not be reported as their failure.
            biased;
            () = stop => return Err(Failure::failed("The run was stopped, and its data removed.")),
            figures = bench::run(&plan, &progress) => figures?,
        };
        out.report(&json(&figures, plan.meters), table(&figures, plan.meters));
        Ok(Exit::Success)
    }
}

pub(crate) async fn serve_bare(global: &Global) -> Outcome {
    bench::serve_bare(&global.folder()).await?;
    Ok(Exit::Success)
}

impl From<bench::Error> for Failure {
    fn from(error: bench::Error) -> Self {
        if error.is_refusal() { Self::refused(error) } else { Self::failed(error) }
    }
}

fn json(figures: &[Figure], meters: u32) -> Value {
    let member = |it: &Figure| {
        let figure = json!({
            "value": it.value,
            "unit": it.benchmark.unit(),
            "floor": it.floor,
            "target": it.target(meters),
            "met": it.met(meters),
        });
        (it.benchmark.name(), figure)
    };
    figures.iter().map(member).collect()
}

fn table(figures: &[Figure], meters: u32) -> String {
    let row = |it: &Figure| {
        let bound = if it.benchmark.is_rate() { ">=" } else { "<=" };
        let cells = [
            Some(it.benchmark.name().to_owned()),
            Some(it.benchmark.unit().to_owned()),
            Some(rounded(it.value)),
            it.floor.map(rounded),
            it.ratio().map(|ratio| format!("{ratio:.1}")),
            it.target(meters).map(|target| format!("{bound} {}", rounded(target))),
            it.met(meters).map(|met| if met { "yes" } else { "no" }.to_owned()),
        ];
        cells.map(Option::unwrap_or_default).into()
    };
    Table::render(COLUMNS, &Vec::from_iter(figures.iter().map(row)))
}

/// About three digits: no measurement repeats more closely.
fn rounded(value: f64) -> String {
    match value {
        ..1.0 => format!("{value:.3}"),
        ..10.0 => format!("{value:.2}"),
        ..100.0 => format!("{value:.1}"),
        _ => number(value.round() as u64),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_figure_is_held_to_its_target_in_the_shape_that_scripts_rely_on() {
        let figure = |benchmark, value, floor| Figure { benchmark, value, floor };
        let figures = [
            figure(Benchmark::Night, 6.0, Some(2.0)),
            figure(Benchmark::Group, 22.0, Some(2.0)),
            figure(Benchmark::Commands, 2000.0, Some(9000.0)),
            figure(Benchmark::Memory, 500.0, None),
        ];
        assert_eq!(figures.map(|it| it.ratio()), [Some(3.0), Some(11.0), Some(4.5), None]);
        assert_eq!(
            json(&figures, 1_000_000),
            json!({
                "night": {"value": 6.0, "unit": "s", "floor": 2.0, "target": 6.0, "met": true},
                "group": {"value": 22.0, "unit": "ms", "floor": 2.0, "target": 20.0, "met": false},
                "commands":
                    {"value": 2000.0, "unit": "/s", "floor": 9000.0, "target": 3000.0, "met": false},
                "memory": {"value": 500.0, "unit": "B", "floor": null, "target": 600.0, "met": true},
            })
        );
        assert_eq!(json(&figures, 1000)["memory"]["met"], Value::Null);
    }
}

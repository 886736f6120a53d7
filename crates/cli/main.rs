//! The `smms` command: arguments, printing and wiring.
//!
//! Each group of commands has a module with its clap arguments and a `run` that takes the
//! [`Global`] options and the [`Output`], and returns an [`Outcome`].

mod alarms;
mod amount;
mod audit;
mod backup;
mod bench;
mod campaign;
mod certificate;
mod clock;
mod collector;
mod command;
mod config;
mod contract;
mod delivery;
mod demo;
mod estimate;
mod event;
mod events;
mod exceptions;
mod exchange;
mod exit;
mod export;
mod fields;
mod fleet;
mod generate;
mod global;
mod group;
mod han;
mod image;
mod import;
mod input;
mod instruction;
mod keys;
mod levels;
mod limit;
mod listing;
mod loadtest;
mod meter_status;
mod migrate;
mod model;
mod nmi;
mod outages;
mod output;
mod oversight;
mod preview;
mod probe;
mod reads;
#[cfg(test)]
mod reference;
mod rights;
mod rotation;
mod safeguards;
mod schedule;
mod send;
mod serve;
mod settings;
mod signal;
mod sim;
mod sim_dlms;
mod site;
mod status;
mod subscription;
mod table;
mod target;
mod token;
mod upgrade;
mod verify;
mod wait;
mod waiting;
mod when;
mod zone;

use std::{env, process::ExitCode};

use clap::{CommandFactory, Parser, Subcommand};
use tokio::runtime::Runtime;

use crate::{
    exit::{Exit, Failure, Outcome},
    global::Global,
    output::Output,
};

/// A night allocates on one thread and frees on another, where the system's allocator is slow.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// An open head-end for Australia's smart meters
#[derive(Debug, Parser)]
#[command(
    name = "smms",
    version,
    after_help = "Exit status: 0 for success, 1 for a failed outcome or verdict, 2 for refused input."
)]
struct Cli {
    #[command(flatten)]
    global: Global,
    #[command(subcommand)]
    command: Command,
}

#[derive(Debug, Subcommand)]
enum Command {
    /// Run a server and a simulated fleet, and show what they do
    Demo(demo::Args),
    /// Run the server
    Serve(serve::Args),
    /// Print the settings that `serve` would use here, and where each comes from
    Config(config::Args),
    /// Play the registered meters, on a simulated network
    Sim(sim::Args),
    /// Read and switch real meters, over DLMS/COSEM
    Collector(collector::Args),
    /// Show what a DLMS meter holds, and draft a profile for its model. It changes nothing
    #[command(after_help = probe::EXAMPLES)]
    Probe(probe::Args),
    /// Keep the profiles of real meters' models
    #[command(subcommand, alias = "models")]
    Model(model::Args),
    /// Import and rotate real meters' keys
    #[command(subcommand, alias = "key", after_help = keys::EXAMPLES)]
    Keys(keys::Args),
    /// Show whether the server is ready, and what it is doing
    Status,
    /// Check identifiers, and allocate NMIs
    #[command(subcommand)]
    Nmi(nmi::Args),
    /// Import, export and look at the registered meters
    #[command(subcommand)]
    Fleet(fleet::Args),
    /// Transfer NMIs, flag life support, and keep their status
    #[command(subcommand)]
    Site(site::Args),
    /// Keep groups of meters
    #[command(subcommand)]
    Group(group::Args),
    /// Send a command to meters
    #[command(subcommand)]
    Send(send::Args),
    /// Follow or cancel commands that were sent
    #[command(subcommand, name = "command")]
    Commands(command::Args),
    /// Shed groups in turn, toward a target in megawatts
    #[command(subcommand, alias = "rotations", after_help = rotation::EXAMPLES)]
    Rotation(rotation::Args),
    /// Look at what is known of home area networks
    #[command(subcommand)]
    Han(han::Args),
    /// See how far days are collected, and substitute, export or import them
    #[command(subcommand)]
    Reads(reads::Args),
    /// List the days that failed validation, and accept or replace them
    #[command(subcommand, alias = "exception", after_help = exceptions::EXAMPLES)]
    Exceptions(exceptions::Args),
    /// Have reads and other instructions recur
    #[command(subcommand, alias = "schedules", after_help = schedule::EXAMPLES)]
    Schedule(schedule::Args),
    /// Deliver each recipient's days as NEM12 files
    #[command(subcommand, alias = "subscriptions", after_help = subscription::EXAMPLES)]
    Subscription(subscription::Args),
    /// List or follow what the meters reported, and what their logs held
    Events(events::Args),
    /// List the sites that are off, silent or disconnected, or check them after a repair
    Outages(outages::Args),
    /// List the meters that may be still off or limited. Exits 1 if there are any
    Alarms(alarms::Args),
    /// Explain the meters' settings, and compare what is wanted with what they confirmed
    #[command(subcommand)]
    Settings(settings::Args),
    /// Sign and register the images that upgrades install
    #[command(subcommand, after_help = image::EXAMPLES)]
    Image(image::Args),
    /// Follow, pause, resume or cancel upgrades of many meters
    #[command(subcommand)]
    Campaign(campaign::Args),
    /// Judge the performance levels
    Levels(levels::Args),
    /// Show the limits on harm, or stop all disconnections and shedding
    Safeguards(safeguards::Args),
    /// Search, export and verify the audit log
    Audit(audit::Args),
    /// Show who may do what, and as an MC change or grant it
    #[command(subcommand, after_help = rights::EXAMPLES)]
    Rights(rights::Args),
    /// Make, list and revoke callers' tokens
    #[command(subcommand, after_help = token::EXAMPLES)]
    Token(token::Args),
    /// Issue, register, renew and revoke collectors' certificates
    #[command(subcommand)]
    Certificate(certificate::Args),
    /// Show whether the server trusts the time, or confirm it. Exits 1 if it is in doubt
    Clock(clock::Args),
    /// Read the whole store, and name any damage. Exits 1 if there is some
    Verify,
    /// Copy the store into one file, while the server runs or not
    Backup(backup::Backup),
    /// Make a data folder from a backup
    Restore(backup::Restore),
    /// Move a data folder's store into PostgreSQL, and verify it
    Migrate(migrate::Args),
    /// Apply the specification's test loads, and judge the levels
    Loadtest(loadtest::Args),
    /// Measure the server's speed and memory, on a simulated fleet
    Bench(bench::Args),
    /// Print the script that lets a shell complete these commands
    Completions { shell: clap_complete::Shell },
    #[command(name = smms_loadtest::bench::BARE_SUBCOMMAND, hide = true)]
    BenchBare,
}

impl Command {
    async fn run(self, global: &Global, out: &mut Output) -> Outcome {
        match self {
            Self::Demo(args) => args.run(global, out).await,
            Self::Serve(args) => args.run(global, out).await,
            Self::Config(args) => args.run(global, out),
            Self::Sim(args) => args.run(global, out).await,
            Self::Collector(args) => args.run(global).await,
            Self::Probe(args) => args.run(out).await,
            Self::Model(args) => args.run(global, out).await,
            Self::Keys(args) => args.run(global, out).await,
            Self::Status => status::run(global, out).await,
            Self::Nmi(args) => args.run(global, out).await,
            Self::Fleet(args) => args.run(global, out).await,
            Self::Site(args) => args.run(global, out).await,
            Self::Group(args) => args.run(global, out).await,
            Self::Send(args) => args.run(global, out).await,
            Self::Commands(args) => args.run(global, out).await,
            Self::Rotation(args) => args.run(global, out).await,
            Self::Han(args) => args.run(global, out).await,
            Self::Reads(args) => args.run(global, out).await,
            Self::Exceptions(args) => args.run(global, out).await,
            Self::Schedule(args) => args.run(global, out).await,
            Self::Subscription(args) => args.run(global, out).await,
            Self::Events(args) => args.run(global, out).await,
            Self::Outages(args) => args.run(global, out).await,
            Self::Alarms(args) => args.run(global, out).await,
            Self::Settings(args) => args.run(global, out).await,
            Self::Image(args) => args.run(global, out).await,
            Self::Campaign(args) => args.run(global, out).await,
            Self::Levels(args) => args.run(global, out).await,
            Self::Safeguards(args) => args.run(global, out).await,
            Self::Audit(args) => args.run(global, out).await,
            Self::Rights(args) => args.run(global, out).await,
            Self::Token(args) => args.run(global, out).await,
            Self::Certificate(args) => args.run(global, out).await,
            Self::Clock(args) => args.run(global, out).await,
            Self::Verify => verify::run(global, out).await,
            Self::Migrate(args) => args.run(global, out).await,
            Self::Backup(args) => args.run(global, out).await,
            Self::Restore(args) => args.run(global, out).await,
            Self::Loadtest(args) => args.run(global, out).await,
            Self::Bench(args) => args.run(global, out).await,
            Self::Completions { shell } => {
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut Cli::command(), "smms", &mut script);
                let script = String::from_utf8_lossy(&script);
                out.report(&script.as_ref().into(), &script);
                Ok(Exit::Success)
            }
            Self::BenchBare => bench::serve_bare(global).await,
        }
    }
}

fn main() -> ExitCode {
    let exit = match Cli::try_parse() {
        Ok(Cli { global, command }) => {
            let mut out = Output::stdout(global.json);
            let outcome = Runtime::new().map_err(Failure::failed).and_then(|runtime| {
                let outcome = runtime.block_on(command.run(&global, &mut out));
                // A query that is still running must not keep a stopped server's store open.
                runtime.shutdown_background();
                outcome
            });
            out.finish(outcome)
        }
        Err(error) => usage(&error),
    };
    exit.into()
}

/// Prints help or a usage error. A script that asked for JSON gets the error as JSON.
fn usage(error: &clap::Error) -> Exit {
    let json = env::args_os().take_while(|arg| arg != "--").any(|arg| arg == "--json");
    if json && error.use_stderr() {
        let text = error.to_string();
        let failure = Failure::refused(text.trim_start_matches("error: ").trim_end());
        return Output::stdout(true).finish(Err(failure));
    }
    let _ = error.print();
    if error.use_stderr() { Exit::Refused } else { Exit::Success }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(line: &str) -> Result<Cli, clap::Error> {
        Cli::try_parse_from(line.split(' '))
    }

    #[test]
    fn the_arguments_do_not_clash() {
        Cli::command().debug_assert();
    }

    #[test]
    fn global_options_work_before_and_after_the_subcommand() {
        for line in [
            "smms --dir d --json --reason r send check --nmi 2001985732",
            "smms send --json check --nmi 2001985732 --dir d --reason r",
        ] {
            let global = parse(line).unwrap().global;
            assert!(global.json && global.reason.is_some());
            assert_eq!(global.folder().root(), "d");
        }
    }

    /// A script that has lost its cursor would otherwise skip all that came meanwhile.
    #[test]
    fn an_empty_cursor_is_refused() {
        for follow in ["smms reads follow", "smms events --follow"] {
            assert!(parse(&format!("{follow} --cursor=1")).is_ok());
            assert!(parse(&format!("{follow} --cursor=")).is_err(), "{follow}");
        }
    }

    #[test]
    fn an_emergency_limit_needs_exactly_one_end() {
        let takes = |rest| parse(&format!("smms send limit --group g {rest}")).is_ok();
        for good in
            ["--kwh 0.5 --period 30 --minutes 2h", "--kwh 1 --period 5 --until 20:00", "--end"]
        {
            assert!(takes(good), "{good}");
        }
        for bad in [
            "--kwh 0.5 --period 30",
            "--kwh 0.5 --minutes 60",
            "--kwh 0.5 --period 30 --minutes 60 --until 20:00",
            "--kwh 0.5 --period 30 --minutes 1441",
            "--kwh 0.5 --period 30 --end",
            "--end --minutes 5",
        ] {
            assert!(!takes(bad), "{bad}");
        }
    }

    #[test]
    fn an_override_either_starts_or_ends() {
        let takes = |rest| parse(&format!("smms send override --group g {rest}")).is_ok();
        assert!(takes("--action off --minutes 60") && takes("--action off --minutes 2h"));
        assert!(takes("--end --return random-delay --switch relay1"));
        for bad in [
            "--action off",
            "--minutes 60",
            "--wait",
            "--action off --minutes 0",
            "--end --minutes 5",
            "--end --action on",
            "--action off --minutes 5 --return immediate",
        ] {
            assert!(!takes(bad), "{bad}");
        }
    }
}

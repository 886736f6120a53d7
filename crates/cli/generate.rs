//! `smms fleet generate`: a fleet file of made-up meters.

use std::{
    io::{self, Write},
    path::PathBuf,
};

use serde_json::json;
use smms_rpc::Clock;
use smms_sim::FleetOptions;

use crate::{
    exit::{Exit, Failure, Outcome},
    export::Export,
    output::Output,
    sim::NetworkChoice,
    table::counted,
    when::WhichDay,
};

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// How many made-up meters
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    meters: u32,
    #[command(flatten)]
    network: NetworkChoice,
    /// The same seed gives the same fleet
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// When the meters were installed [default: yesterday]
    #[arg(long, value_name = "DAY")]
    installed: Option<WhichDay>,
    /// Where to write it [default: standard output]
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
}

/// An export as a writer. It stops the generator when the export fails or nobody reads.
struct Sink<'a> {
    export: Export,
    out: &'a mut Output,
    failure: Option<Failure>,
}

impl Write for Sink<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.failure.is_none() {
            self.failure = self.export.write(self.out, bytes).err();
        }
        if self.failure.is_some() || self.out.is_closed() {
            return Err(io::ErrorKind::BrokenPipe.into());
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Args {
    pub(crate) fn run(self, out: &mut Output) -> Outcome {
        let network = self.network.load()?;
        let installed = self.installed.unwrap_or(WhichDay::Yesterday).day(Clock::wall().now());
        let options = FleetOptions { seed: self.seed, installed, uniform: false };
        let mut sink = Sink { export: Export::to(self.out.as_deref())?, out, failure: None };
        let generated = smms_sim::generate_fleet(self.meters, &network, options, &mut sink);
        let Sink { export, failure, .. } = sink;
        match (failure, generated) {
            (Some(failure), _) => return Err(failure),
            (None, Err(cause)) if !out.is_closed() => return Err(Failure::refused(cause)),
            _ => {}
        }
        let file = export.finish()?;
        out.value(&json!({ "file": file, "meter_count": self.meters }));
        if let Some(file) = file {
            out.say(format_args!("Wrote {} to {file}.", counted(self.meters, "made-up meter")));
        }
        Ok(Exit::Success)
    }
}

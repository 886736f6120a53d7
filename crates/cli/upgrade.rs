//! `smms send upgrade`: installs a registered image (7.14).

use smms_model::Instruction;
use smms_proto::v1;

use crate::{
    amount, exit::Outcome, global::Global, image::Software, output::Output, send::Options,
};

#[derive(Debug, clap::Args)]
#[command(after_help = "\
An upgrade is done when the new version is read back. It is a campaign if it names a group, has
more than 100 meters, or has --trial or --max-errors: see `smms campaign`.
Register the image first, with `smms image`.

Examples:
  smms send upgrade --component esi --version 3.0 --nmi 2001985732 --wait
  smms send upgrade --component meter --version 2.1 --trial 50 --max-errors 5 --group feeder-1")]
pub(crate) struct Args {
    #[command(flatten)]
    software: Software,
    /// How many meters go first, drawn at random [default: 1% of them, from 10 to 1,000]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    trial: Option<u32>,
    /// Halt when more than this share of the upgrades fail [default: 2]
    #[arg(long, value_name = "PERCENT", value_parser = amount::per_mille)]
    max_errors: Option<u32>,
    #[command(flatten)]
    options: Options,
}

impl Args {
    pub(crate) async fn run(mut self, global: &Global, out: &mut Output) -> Outcome {
        self.options.campaign = self.trial.or(self.max_errors).map(|_| v1::CampaignOptions {
            trial_count: self.trial.unwrap_or(0),
            max_error_per_mille: self.max_errors,
        });
        let Software { component, version } = self.software;
        self.options.send(|_| Instruction::Upgrade { component, version }.into(), global, out).await
    }
}

//! `smms send settings`: changes settings, or reads them back.

use std::path::PathBuf;

use smms_model::{Instruction, Settings, SettingsChange, quoted};

use super::definitions;
use crate::{
    exit::{Failure, Outcome},
    global::Global,
    input::Input,
    output::Output,
    send::{Options, Times},
    when::DayOrTime,
};

const EXAMPLES: &str = "\
Examples:
  smms send settings contactor.cycle-on=20min contactor.cycle-off=10min --group hot-water
  smms send settings \"contactor.schedule-1=07:00 off, 22:00 delayed-on\" --nmi 2001985732
  smms send settings --from winter.txt --effective 2027-06-01 --group hot-water
  smms send settings --read --nmi 2001985732 --wait

`smms settings list` explains each setting.";

#[derive(Debug, clap::Args)]
#[command(
    group(clap::ArgGroup::new("what").args(["values", "from", "read"]).required(true)),
    after_help = EXAMPLES,
    after_long_help = format!("{}\n\n{EXAMPLES}", definitions::help())
)]
pub(crate) struct Args {
    /// The settings to change. Put them before the target
    #[arg(value_name = "NAME=VALUE")]
    values: Vec<String>,
    /// A file with lines of `name = value`, or a CSV of two columns; - is standard input
    #[arg(long, value_name = "FILE")]
    from: Option<PathBuf>,
    /// The day or whole hour until which the meters keep the change waiting [default: at once]
    #[arg(long, value_name = "DAY|T", conflicts_with = "read")]
    effective: Option<DayOrTime>,
    /// Change nothing, and read back every setting and the versions of the software
    #[arg(long)]
    read: bool,
    #[command(flatten)]
    options: Options,
}

impl Args {
    pub(crate) async fn run(self, global: &Global, out: &mut Output) -> Outcome {
        if self.read {
            return self.options.send(|_| Instruction::ReadSettings.into(), global, out).await;
        }
        let values = match &self.from {
            Some(path) => Input::read(path, smms_fleetfile::read_settings)?,
            None => from_words(&self.values)?,
        };
        let change = |times: &Times| {
            let effective = match self.effective {
                Some(DayOrTime::Time(time)) => Some(times.exact("--effective", time)?),
                day => day.map(|day| day.start(times.now)),
            };
            Ok(Instruction::Configure(SettingsChange::new(values, effective)?).into())
        };
        self.options.try_send(change, global, out).await
    }
}

fn from_words(words: &[String]) -> Result<Settings, Failure> {
    let pairs = words.iter().map(|word| {
        word.split_once('=').filter(|(name, _)| !name.is_empty()).ok_or_else(|| {
            Failure::refused(format!(
                "{} is not NAME=VALUE. Put quotes around a setting that has spaces in it, and \
                 --from before a file.",
                quoted(word)
            ))
        })
    });
    Ok(SettingsChange::parse(pairs.collect::<Result<Vec<_>, _>>()?, None)?.values().clone())
}

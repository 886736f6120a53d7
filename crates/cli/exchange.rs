//! `smms fleet exchange`: one meter in the place of another.

use std::{path::PathBuf, sync::Arc};

use serde_json::{Value, json};
use smms_model::{
    CommandRequest, Configuration, CtRatio, ExchangeRequest, Instruction, IntervalLength, Nmi,
    PointName, Serial, Span, State, Suffix, Switches, Target, han::HanInstruction,
};
use smms_proto::v1;
use smms_rpc::Client;

use crate::{
    command::count,
    exit::{Exit, Failure, Outcome},
    fields::{if_set, or_empty, time_json, time_text},
    global::Global,
    input::Input,
    output::{Output, note},
    table::{counted, facts, number},
    wait,
    when::When,
};

/// Someone is waiting at the meter, and one that has not answered by then is not going to.
const SAVE_WITHIN: Span = Span::minutes(3);

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// The meter that comes out
    #[arg(required_unless_present = "file", requires = "new")]
    old: Option<Serial>,
    /// The meter that goes in
    new: Option<Serial>,
    /// A table of many, with the columns old and new; - is standard input
    #[arg(long, conflicts_with_all = ["old", "One"])]
    file: Option<PathBuf>,
    /// First fetch the old meter's HAN state, and stop if that fails
    #[arg(long)]
    save_han: bool,
    /// With a --reason: allow a new meter that lacks a switch that the old one controls load with
    #[arg(long)]
    lose_load_control: bool,
    /// Open the new meter, if the site is disconnected for safety
    #[arg(long)]
    keep_disconnected: bool,
    /// Show what would be carried over, but change nothing
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    one: One,
}

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "The new meter (by default, as the old one)")]
struct One {
    /// When it went in, if that was earlier [default: now]
    #[arg(long, value_name = "T")]
    at: Option<When>,
    /// Refuse unless the old meter is at this NMI
    #[arg(long)]
    nmi: Option<Nmi>,
    /// 1ph, 1ph-2el, 3ph, 3ph-ct or 3ph-ct-contactor
    #[arg(long)]
    configuration: Option<Configuration>,
    /// Such as contactor,relay1, or none
    #[arg(long, value_parser = smms_fleetfile::read_switches)]
    switches: Option<Switches>,
    /// 5, 15 or 30
    #[arg(long, value_name = "N")]
    interval_minutes: Option<IntervalLength>,
    /// Such as E1,B1
    #[arg(long, value_delimiter = ',')]
    suffixes: Option<Vec<Suffix>>,
    /// Such as 200/5
    #[arg(long, value_name = "RATIO")]
    ct_ratio: Option<CtRatio>,
    /// Its collection point
    #[arg(long)]
    point: Option<PointName>,
    /// Its model, from `smms model list`
    #[arg(long)]
    model: Option<smms_model::ModelName>,
}

impl Args {
    pub(crate) async fn run(self, global: &Global, out: &mut Output) -> Outcome {
        if self.lose_load_control && global.reason.is_none() {
            return Err(Failure::refused("Losing load control is audited. Say why with --reason."));
        }
        let mut client = global.connect().await?;
        let (now, zone) = global.time_and_zone(&client).await?;
        let exchanges = match (self.old.zip(self.new), &self.file) {
            (Some((old, new)), _) => {
                let One {
                    at,
                    nmi,
                    configuration,
                    switches,
                    interval_minutes: interval,
                    suffixes,
                    ct_ratio,
                    point,
                    model,
                } = self.one;
                let time = at.map(|at| at.exact("--at", now, zone.as_ref())).transpose()?;
                vec![ExchangeRequest {
                    old,
                    new,
                    nmi,
                    time,
                    configuration,
                    switches,
                    interval,
                    suffixes,
                    ct_ratio,
                    point,
                    model,
                }]
            }
            (None, Some(path)) => {
                let check = |time| {
                    zone.as_ref().map_or(Ok(()), |it| it.check_unambiguous("The time", time))
                };
                Input::read(path, |reader| smms_fleetfile::read_exchanges(reader, &check))?
            }
            (None, None) => {
                return Err(Failure::refused("Give the old and the new meter, or --file."));
            }
        };
        let request = v1::ExchangeMetersRequest {
            exchanges: exchanges.iter().cloned().map(Into::into).collect(),
            lose_load_control: self.lose_load_control,
            reason: or_empty(global.reason.as_ref()),
            keep_disconnected: self.keep_disconnected,
            validate_only: self.dry_run,
        };
        if self.save_han && !self.dry_run {
            let trial = v1::ExchangeMetersRequest { validate_only: true, ..request.clone() };
            let trial = client.sites().exchange_meters(trial).await?.into_inner().exchanges;
            let fresh = exchanges.iter().zip(trial).filter(|(_, outcome)| !outcome.repeat);
            save_han(fresh.map(|(it, _)| it.old).collect(), &mut client, global, out).await?;
        }
        let done = client.sites().exchange_meters(request).await?.into_inner().exchanges;
        let will_save = self.save_han && self.dry_run;
        for outcome in &done {
            out.say(text(outcome, self.dry_run, will_save));
            for warning in &outcome.warnings {
                note(format_args!("warning: NMI {}: {warning}", outcome.nmi));
            }
        }
        out.value(&json!({ "dry_run": self.dry_run, "exchanges": Value::from_iter(done.iter().map(json)) }));
        Ok(Exit::Success)
    }
}

async fn save_han(
    serials: Vec<Serial>,
    client: &mut Client,
    global: &Global,
    out: &mut Output,
) -> Result<(), Failure> {
    if serials.is_empty() {
        return Ok(());
    }
    let save = Instruction::Han(Arc::new(HanInstruction::Save));
    let request = CommandRequest::new(save, Target { serials, ..Target::default() });
    let request =
        v1::CreateCommandRequest::from(&CommandRequest { lifetime: Some(SAVE_WITHIN), ..request });
    let mut command = client.commands().create_command(request).await?.into_inner();
    wait::follow(&mut command, client, global, out).await?;
    match u64::from(command.total) - count(&command, State::Done) {
        0 => Ok(()),
        unsaved => Err(Failure::failed(format!(
            "The HAN state of {} was not saved, so nothing was exchanged. See `smms command show \
             {}`. Without --save-han, the exchange uses what has been saved.",
            counted(unsaved, "meter"),
            command.id
        ))),
    }
}

fn text(outcome: &v1::ExchangeOutcome, dry_run: bool, will_save: bool) -> String {
    let v1::ExchangeOutcome { nmi, old_serial: old, new_serial: new, .. } = outcome;
    let what =
        format!("meter {old} for {new} at NMI {nmi}, at {}", time_text(outcome.exchange_time));
    if outcome.repeat {
        return format!("Already exchanged {what}.");
    }
    let han = match outcome.han_save_time {
        _ if will_save => "to be saved first".to_owned(),
        Some(time) => format!("as saved at {}", time_text(Some(time))),
        None if dry_run => "none is saved: add --save-han to carry it over".to_owned(),
        None => "none was saved (--save-han), so devices must join the new meter afresh".to_owned(),
    };
    let mut lines = vec![("Groups", outcome.groups.join(" ")), ("HAN state", han)];
    lines.extend(outcome.commands.iter().map(|command| {
        let id = if_set(&command.id).map(|id| format!(" (command {id})"));
        ("Carried over", format!("{}{}", command.description, or_empty(id)))
    }));
    let if_any = |count: u32, text: String| or_empty((count > 0).then_some(text));
    let (excluded, days) = (outcome.excluded_command_count, outcome.days_missing);
    lines.push(("Commands excluded", if_any(excluded, number(excluded))));
    let missing = format!("{}, while the old meter answers", counted(days, "day"));
    lines.push(("Still to collect", if_any(days, missing)));
    let verb = if dry_run { "Dry run: it would exchange" } else { "Exchanged" };
    format!("{verb} {what}.\n{}", facts(&lines))
}

fn json(outcome: &v1::ExchangeOutcome) -> Value {
    let command =
        |it: &v1::CarriedCommand| json!({ "id": if_set(&it.id), "description": it.description });
    json!({
        "nmi": outcome.nmi,
        "old_serial": outcome.old_serial,
        "new_serial": outcome.new_serial,
        "exchange_time": time_json(outcome.exchange_time),
        "repeat": outcome.repeat,
        "groups": outcome.groups,
        "commands": Value::from_iter(outcome.commands.iter().map(command)),
        "excluded_command_count": outcome.excluded_command_count,
        "days_missing": outcome.days_missing,
        "han_save_time": time_json(outcome.han_save_time),
        "warnings": outcome.warnings,
    })
}

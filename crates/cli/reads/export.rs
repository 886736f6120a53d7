//! `smms reads export`: days as a file.

use std::path::PathBuf;

use serde_json::json;
use smms_model::{DayRange, Nmi, Participant};
use smms_proto::v1::{self, ReadsFormat};
use smms_rpc::Client;

use super::Days;
use crate::{
    exit::{Exit, Failure, Outcome},
    export::Export,
    fields::or_empty,
    global::{Global, server_now},
    output::{Output, note},
    table::{counted, number},
    when::DayOrTime,
};

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    days: Days,
    /// Only these NMIs
    #[arg(long, num_args = 1.., value_delimiter = ',')]
    nmi: Vec<Nmi>,
    /// nem12, nem13 for the registers, or csv for a row for each interval
    #[arg(long, default_value = "nem12", value_parser = format)]
    format: ReadsFormat,
    /// Sum to 15 or 30 minutes, or for csv to a day [default: as stored]
    #[arg(long, value_parser = interval, value_name = "15|30|day")]
    interval: Option<u32>,
    /// As they were known at this time (AEST), or at the end of this day [default: now]
    #[arg(long, value_name = "DAY|T")]
    as_of: Option<DayOrTime>,
    /// The sender in the NEM12 header [default: SMMS]
    #[arg(long, value_name = "ID")]
    from_participant: Option<Participant>,
    /// The receiver in the NEM12 header [default: UNKNOWN]
    #[arg(long, value_name = "ID")]
    to_participant: Option<Participant>,
    /// Where to write it [default: standard output]
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
}

fn format(text: &str) -> Result<ReadsFormat, &'static str> {
    match text.to_ascii_lowercase().as_str() {
        "nem12" => Ok(ReadsFormat::Nem12),
        "csv" => Ok(ReadsFormat::Csv),
        "nem13" => Ok(ReadsFormat::Nem13),
        _ => Err("Use nem12, nem13 or csv."),
    }
}

fn interval(text: &str) -> Result<u32, &'static str> {
    match text.to_ascii_lowercase().trim_end_matches("min").trim_end_matches('m') {
        "5" => Ok(5),
        "15" => Ok(15),
        "30" => Ok(30),
        "day" | "daily" | "1d" | "1440" => Ok(1440),
        _ => Err("Use 15, 30 or day."),
    }
}

impl Args {
    pub(super) async fn run(self, global: &Global, out: &mut Output) -> Outcome {
        let export = Export::to(self.out.as_deref())?;
        let client = global.connect().await?;
        let now = server_now(&client).await?;
        let days = self.days.required(now)?;
        let request = v1::ExportReadsRequest {
            first_day: days.first().to_string(),
            last_day: days.last().to_string(),
            nmis: self.nmi.iter().map(ToString::to_string).collect(),
            format: self.format.into(),
            from_participant: or_empty(self.from_participant),
            to_participant: or_empty(self.to_participant),
            interval_minutes: self.interval.unwrap_or(0),
            as_of_time: self.as_of.map(|it| it.end(now).into()),
        };
        download(&client, request, days, export, out).await
    }
}

/// Writes an export of `days`, and says what it left out.
pub(crate) async fn download(
    client: &Client,
    request: v1::ExportReadsRequest,
    days: DayRange,
    mut export: Export,
    out: &mut Output,
) -> Outcome {
    let noun = if request.format() == ReadsFormat::Nem13 { "register read" } else { "channel-day" };
    let mut pieces = client.reads().export_reads(request).await?.into_inner();
    let mut summary = None;
    while let Some(piece) = pieces.message().await? {
        export.write(out, &piece.data)?;
        summary = piece.summary;
        if out.is_closed() {
            return Ok(Exit::Success);
        }
    }
    let summary =
        summary.ok_or_else(|| Failure::failed("The server stopped before the export's end."))?;
    let file = export.finish()?;
    note_what_is_missing(&summary);
    out.value(&json!({
        "file": file,
        "first_day": days.first().to_string(),
        "last_day": days.last().to_string(),
        "channel_days": summary.channel_days,
        "left_out_count": summary.left_out_count,
        "left_out": summary.left_out,
    }));
    if let Some(file) = file {
        let written = counted(summary.channel_days, noun);
        out.say(format_args!("Wrote {written} for {days} to {file}."));
    }
    Ok(Exit::Success)
}

fn note_what_is_missing(summary: &v1::ExportSummary) {
    if summary.left_out_count > 0 {
        let count = counted(summary.left_out_count, "meter-day");
        note(format_args!("warning: Left out {count}, in whole or in part:"));
        summary.left_out.iter().for_each(|reason| note(format_args!("  {reason}")));
        let unlisted = summary.left_out_count.saturating_sub(summary.left_out.len() as u64);
        if unlisted > 0 {
            note(format_args!("  ... and {} more.", number(unlisted)));
        }
    } else if summary.channel_days == 0 {
        note("warning: There are no reads for those days.");
    }
}

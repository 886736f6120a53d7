//! `smms reads versions`: what was known of an NMI's days, and when.

use serde_json::{Value, json};
use smms_meterdata::in_kilo_text;
use smms_model::{Nmi, Unit};
use smms_proto::v1;

use super::Days;
use crate::{
    exit::Outcome,
    fields::{if_set, time_json, time_text, word_text},
    global::{Global, server_now},
    listing::{Limit, Listed},
    output::Output,
    table::Column::{self, Left, Right},
    when::DayOrTime,
};

/// Of a channel, in its line for people.
const RUNS_SHOWN: usize = 6;

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// The NMI whose days to list
    #[arg(long)]
    nmi: Nmi,
    #[command(flatten)]
    days: Days,
    /// Only those that were stored by this time (AEST), or by the end of this day
    #[arg(long, value_name = "DAY|T")]
    as_of: Option<DayOrTime>,
    #[command(flatten)]
    limit: Limit,
}

impl Args {
    pub(super) async fn run(self, global: &Global, out: &mut Output) -> Outcome {
        let client = global.connect().await?;
        let now = server_now(&client).await?;
        let days = self.days.required(now)?;
        let pages = async |page_size, page_token| {
            let request = v1::ListDaysRequest {
                nmi: self.nmi.to_string(),
                first_day: days.first().to_string(),
                last_day: days.last().to_string(),
                as_of_time: self.as_of.map(|it| it.end(now).into()),
                page_size,
                page_token,
                folded: false,
            };
            let page = client.reads().list_days(request).await?.into_inner();
            Ok((page.days, page.next_page_token))
        };
        self.limit
            .listing()
            .when_empty("There are no reads for those days.")
            .print(out, pages)
            .await
    }
}

fn source(day: &v1::MeterDay) -> String {
    day.source().as_str_name().trim_start_matches("DAY_SOURCE_").to_lowercase()
}

/// A decimal in kWh or the like.
fn in_kilo(channel: &v1::Channel, value: u128) -> String {
    in_kilo_text(
        value.saturating_mul(10_u128.saturating_pow((channel.exponent + 6).max(0).unsigned_abs())),
    )
}

fn total(channel: &v1::Channel) -> String {
    in_kilo(
        channel,
        channel.runs.iter().flat_map(|run| &run.values).map(|it| u128::from(*it)).sum(),
    )
}

fn channel_json(channel: &v1::Channel) -> Value {
    let run_json = |run: &v1::IntervalRun| {
        json!({
            "first_interval": run.first_interval,
            "quality": run.quality,
            "reason_code": (run.reason_code > 0).then_some(run.reason_code),
            "reason_text": if_set(&run.reason_text),
            "values": Value::from_iter(run.values.iter().map(|it| in_kilo(channel, (*it).into()))),
        })
    };
    json!({
        "suffix": channel.suffix,
        "unit": format!("k{}", word_text::<Unit>(channel.unit)),
        "interval_minutes": channel.interval_minutes,
        "total": total(channel),
        "register": channel.register.map(|it| in_kilo(channel, it.into())),
        "runs": Value::from_iter(channel.runs.iter().map(run_json)),
    })
}

fn channel_text(channel: &v1::Channel) -> String {
    let clock = |intervals: u32| {
        let minutes = intervals * channel.interval_minutes;
        format!("{:02}:{:02}", minutes / 60, minutes % 60)
    };
    let run_text = |run: &v1::IntervalRun| {
        let start = run.first_interval.saturating_sub(1);
        let reason = if run.reason_code > 0 {
            format!(" (reason {})", run.reason_code)
        } else {
            String::new()
        };
        format!(
            "{} {}-{}{reason}",
            run.quality,
            clock(start),
            clock(start + run.values.len() as u32)
        )
    };
    let runs = Vec::from_iter(channel.runs.iter().take(RUNS_SHOWN).map(run_text)).join(", ");
    let more = if channel.runs.len() > RUNS_SHOWN { ", ..." } else { "" };
    format!(
        "{} {} k{}: {runs}{more}",
        channel.suffix,
        total(channel),
        word_text::<Unit>(channel.unit)
    )
}

impl Listed for v1::MeterDay {
    const PLURAL: &'static str = "days";
    const COLUMNS: &'static [Column] = &[
        Left("NMI"),
        Left("Day"),
        Left("Meter"),
        Right("Version"),
        Left("Stored"),
        Left("By"),
        Right("Audit entry"),
    ];

    fn json(&self) -> Value {
        json!({
            "nmi": self.nmi,
            "day": self.day,
            "serial": if_set(&self.serial),
            "version": self.version,
            "commit_time": time_json(self.commit_time),
            "source": source(self),
            "audit_sequence": (self.audit_sequence > 0).then_some(self.audit_sequence),
            "channels": Value::from_iter(self.channels.iter().map(channel_json)),
        })
    }

    fn row(&self) -> Vec<String> {
        vec![
            self.nmi.clone(),
            self.day.clone(),
            self.serial.clone(),
            self.version.to_string(),
            time_text(self.commit_time),
            source(self),
            crate::fields::or_empty((self.audit_sequence > 0).then_some(self.audit_sequence)),
        ]
    }

    fn details(&self) -> Vec<String> {
        self.channels.iter().map(channel_text).collect()
    }
}

//! `smms send limit`: the emergency supply capacity limit (7.8.1.5).

use smms_model::{CapacityLimit, Instruction, Invalid, LimitMinutes, Span, Timestamp};

use crate::{
    amount,
    exit::{Failure, Outcome},
    global::Global,
    output::Output,
    send::{Options, Times},
    when::When,
};

#[derive(Debug, clap::Args)]
#[command(
    group(clap::ArgGroup::new("ending").args(["minutes", "until", "end"]).required(true)),
    after_help = "\
A site that uses more than the limit in a period is cut off until that period ends. A meter
gives the limit no end, so a second command is accepted with it, which terminates it.
Life-support sites are left out.

Examples:
  smms send limit --kwh 0.5 --period 30 --minutes 120 --group feeder-1 --dry-run
  smms send limit --kwh 0.5 --period 30 --until 20:00 --group feeder-1 --wait
  smms send limit --end --group feeder-1"
)]
pub(crate) struct Args {
    /// What a site may use in each period: 0.1 to 99 in steps of 0.1, times any CT ratio
    #[arg(long, required_unless_present = "end", value_parser = amount::watt_hours)]
    kwh: Option<u64>,
    /// The length of a period: 1 to 60
    #[arg(long, required_unless_present = "end", value_parser = amount::minutes)]
    #[arg(value_name = "MINUTES")]
    period: Option<u32>,
    /// How long it lasts from the due time: 1 to 1440
    #[arg(long, value_parser = lasting, value_name = "N")]
    minutes: Option<LimitMinutes>,
    /// When it ends, instead of --minutes. It is written like --at
    #[arg(long, value_name = "T")]
    until: Option<When>,
    /// End the limit early
    #[arg(long, conflicts_with_all = ["kwh", "period"])]
    end: bool,
    #[command(flatten)]
    options: Options,
}

fn lasting(text: &str) -> Result<LimitMinutes, Invalid> {
    LimitMinutes::new(amount::minutes(text)?)
}

impl Args {
    pub(crate) async fn run(self, global: &Global, out: &mut Output) -> Outcome {
        let Some((watt_hours, period)) = self.kwh.zip(self.period) else {
            return self.options.send(|_| Instruction::EndEmergencyLimit.into(), global, out).await;
        };
        let limit =
            CapacityLimit::new(watt_hours, period).map_err(|it| Failure::refused(it.cause))?;
        let start = |times: &Times| {
            let minutes = match (self.minutes, self.until) {
                (Some(minutes), _) => minutes,
                (None, Some(until)) => between(times.due, times.exact("--until", until)?)?,
                (None, None) => return Err(Failure::refused("Give --minutes or --until.")),
            };
            Ok(Instruction::StartEmergencyLimit { limit, minutes }.into())
        };
        self.options.try_send(start, global, out).await
    }
}

/// Rounded up, so that the limit does not end before it was asked to.
fn between(due: Timestamp, end: Timestamp) -> Result<LimitMinutes, Invalid> {
    if end <= due {
        let cause =
            format!("{end} is not after the start, {due}. For tomorrow, give the date too.");
        return Err(Invalid::new(cause).within("--until"));
    }
    let [millis, minute] = [end - due, Span::minutes(1)].map(|it| it.as_millis().unsigned_abs());
    LimitMinutes::new(millis.div_ceil(minute).try_into().unwrap_or(u32::MAX))
        .map_err(|invalid| invalid.within("--until"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_limit_lasts_until_its_end_and_at_most_a_day() {
        let due = Timestamp::from_millis(1_000_000);
        let minutes = |seconds| between(due, due + Span::seconds(seconds)).ok().map(|it| it.get());
        assert_eq!([1, 60, 61, 86_400].map(minutes), [1, 1, 2, 1440].map(Some));
        assert_eq!([-60, 0, 86_401].map(minutes), [None; 3]);
    }
}

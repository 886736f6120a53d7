//! How a command's deliveries are shown, with their attempts and findings.

use serde_json::{Value, json};
use smms_model::{State, Trouble};
use smms_proto::v1::{self, AttemptOutcome};
use smms_rpc::Client;

use crate::{
    exit::Outcome,
    fields::{if_set, or_unspecified, time, time_json, time_text, word, word_text},
    han,
    listing::{Excerpt, Listed},
    meter_status::{
        accumulated_json, accumulated_text, decimal, measurements_json, measurements_text,
        register_json, register_text, status_json, status_text,
    },
    output::Output,
    table::{
        Column::{self, Left, Right},
        counted, number,
    },
};

/// As JSON it is the command, with `deliveries`.
pub(crate) async fn list(
    client: &Client,
    command: &v1::Command,
    state: Option<State>,
    excerpt: Excerpt,
    out: &mut Output,
) -> Outcome {
    let pages = async |page_size, page_token| {
        let (command_id, state) = (command.id.clone(), or_unspecified(state));
        let request = v1::ListDeliveriesRequest {
            command_id,
            page_size,
            page_token,
            state,
            ..Default::default()
        };
        let page = client.commands().list_deliveries(request).await?.into_inner();
        Ok((page.deliveries, page.next_page_token))
    };
    let filter = state.map(|state| format!(" --state {state}")).unwrap_or_default();
    let show = format!("command show {}{filter}", command.id);
    excerpt.listing(command.json(), &show).print(out, pages).await
}

fn outcome(attempt: &v1::Attempt) -> Option<&'static str> {
    match attempt.outcome() {
        AttemptOutcome::Unspecified => None,
        AttemptOutcome::UnderWay => Some("under-way"),
        AttemptOutcome::Answered => Some("answered"),
        AttemptOutcome::NoAnswer => Some("no-answer"),
        AttemptOutcome::NotSent => Some("not-sent"),
    }
}

fn attempt_json(attempt: &v1::Attempt) -> Value {
    json!({
        "start_time": time_json(attempt.start_time),
        "end_time": time_json(attempt.end_time),
        "verification": attempt.verification,
        "outcome": outcome(attempt),
    })
}

/// `failure` stands in for "no answer", where more is known.
fn attempt_text(attempt: &v1::Attempt, failure: Option<String>) -> String {
    let kind = if attempt.verification { "verification" } else { "attempt" };
    let took = time(attempt.end_time).zip(time(attempt.start_time)).map(|(end, start)| {
        format!(" after {} s", decimal((end - start).as_millis().max(0).unsigned_abs() / 100, -1))
    });
    let outcome = failure
        .filter(|_| attempt.outcome() == AttemptOutcome::NoAnswer)
        .unwrap_or_else(|| outcome(attempt).unwrap_or("unknown").replace('-', " "));
    format!("{kind} at {}: {outcome}{}", time_text(attempt.start_time), took.unwrap_or_default())
}

impl Listed for v1::Delivery {
    const PLURAL: &'static str = "deliveries";
    const COLUMNS: &'static [Column] = &[
        Left("NMI"),
        Left("Meter"),
        Left("State"),
        Right("Attempts"),
        Right("Broadcasts"),
        Left("Outcome"),
    ];

    fn json(&self) -> Value {
        json!({
            "nmi": self.nmi,
            "serial": self.serial,
            "state": word::<State>(self.state),
            "reason": if_set(&self.reason),
            "trouble": word::<Trouble>(self.trouble),
            "in_doubt": self.in_doubt,
            "done_time": time_json(self.done_time),
            "broadcasts": self.broadcasts,
            "attempt_count": self.attempt_count,
            "attempts": Value::from_iter(self.attempts.iter().map(attempt_json)),
            "status": self.status.as_ref().map(status_json),
            "measurements": self.measurements.as_ref().map(measurements_json),
            "registers": Value::from_iter(self.registers.iter().map(register_json)),
            "days_read": self.days_read,
            "accumulated": Value::from_iter(self.accumulated.iter().map(accumulated_json)),
            "han": self.han.as_ref().map(han::finding_json),
            "blocks": (self.block_count > 0)
                .then(|| json!({ "sent": self.blocks_sent, "total": self.block_count })),
        })
    }

    fn row(&self) -> Vec<String> {
        vec![
            self.nmi.clone(),
            self.serial.clone(),
            word_text::<State>(self.state),
            number(self.attempt_count),
            number(self.broadcasts),
            if_set(&self.reason).map_or_else(|| time_text(self.done_time), str::to_owned),
        ]
    }

    fn details(&self) -> Vec<String> {
        // The row already tells the whole story of one attempt that was answered.
        let plain =
            matches!(&self.attempts[..], [only] if only.outcome() == AttemptOutcome::Answered);
        // An upgrade is an exchange for each block.
        let routine = |it: &v1::Attempt| {
            plain || (self.block_count > 0 && it.outcome() == AttemptOutcome::Answered)
        };
        // Only the trouble of the latest to end is kept.
        let latest = self.attempts.iter().rposition(|it| it.end_time.is_some());
        let failure = |index| {
            word::<Trouble>(self.trouble).map(|trouble| match Some(index) == latest {
                true => format!("failed ({trouble})"),
                false => "failed".to_owned(),
            })
        };
        let attempts = self.attempts.iter().enumerate().filter(|it| !routine(it.1));
        let mut lines = Vec::from_iter(attempts.map(|(at, it)| attempt_text(it, failure(at))));
        lines.extend(self.status.as_ref().map(status_text).filter(|text| !text.is_empty()));
        lines.extend(self.measurements.as_ref().map(measurements_text));
        lines.extend(self.measurements.iter().flat_map(|it| &it.han).flat_map(han::status_lines));
        lines.extend(self.han.iter().flat_map(han::finding_lines));
        if self.days_read > 0 || !self.registers.is_empty() {
            let days = format!("{} read", counted(self.days_read, "day"));
            let registers =
                self.registers.iter().map(|it| format!("register {}", register_text(it)));
            lines.push(Vec::from_iter([days].into_iter().chain(registers)).join(", "));
        }
        if !self.accumulated.is_empty() {
            let values = Vec::from_iter(self.accumulated.iter().map(accumulated_text));
            lines.push(format!("accumulated: {}", values.join(", ")));
        }
        if self.block_count > 0 {
            let blocks = counted(self.block_count, "block");
            lines.push(format!("{} of {blocks} transferred", number(self.blocks_sent)));
        }
        lines
    }
}

#[cfg(test)]
mod tests {
    use smms_model::Timestamp;

    use super::*;

    #[test]
    fn the_latest_attempt_to_end_is_shown_with_its_trouble() {
        let time = Some(Timestamp::MIN.into());
        let attempt = |outcome: AttemptOutcome, end_time| v1::Attempt {
            start_time: time,
            end_time,
            outcome: outcome.into(),
            ..Default::default()
        };
        let lost = attempt(AttemptOutcome::NoAnswer, time);
        let outcomes = |trouble: v1::Trouble| {
            let attempts = vec![lost, lost, attempt(AttemptOutcome::UnderWay, None)];
            let lines = v1::Delivery { attempts, trouble: trouble.into(), ..Default::default() };
            let outcome = |line: &String| line.split_once(": ").unwrap().1.to_owned();
            Vec::from_iter(lines.details().iter().map(outcome))
        };
        assert_eq!(
            outcomes(v1::Trouble::WrongKey),
            ["failed after 0.0 s", "failed (wrong-key) after 0.0 s", "under way"]
        );
        assert_eq!(outcomes(v1::Trouble::Unspecified)[1], "no answer after 0.0 s");
    }
}

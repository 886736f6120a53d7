//! `smms alarms`: meters that a reconnection or a terminate has not reached.

use serde_json::{Value, json};
use smms_model::{Instruction, view::AlarmStage};
use smms_proto::v1;

use crate::{
    exit::{Exit, Outcome},
    fields::{time_json, time_text, word, word_text},
    global::Global,
    instruction,
    listing::{Limit, Listed},
    output::Output,
    site::life_support_mark,
    table::Column::{self, Left, Right},
    target::MeterFilter,
};

const STAGES: &str = "\
retrying          Its command is late, and is still being tried.
awaiting-contact  Its command has ended. It is sent again when the meter is next heard.
needs-person      The meter refused, or someone has switched it since. It is not sent again.";

#[derive(Debug, clap::Args)]
#[command(after_help = format!("{STAGES}\n\nFor tamper and safety alarms, see `smms events --alarms`."))]
pub(crate) struct Args {
    #[command(flatten)]
    filter: MeterFilter,
    #[command(flatten)]
    limit: Limit,
}

impl Args {
    pub(crate) async fn run(self, global: &Global, out: &mut Output) -> Outcome {
        let mut meters = global.connect().await?.meters();
        let pages = async |page_size, page_token| {
            let filter = Some(self.filter.wire());
            let request = v1::ListAlarmsRequest { page_size, page_token, filter };
            let page = meters.list_alarms(request).await?.into_inner();
            Ok((page.alarms, page.next_page_token))
        };
        let empty = "No meter is still off or limited: no reconnection or terminate is overdue.";
        let any = self.limit.listing().when_empty(empty).print_any(out, pages).await?;
        if any {
            out.say(format_args!("\n{STAGES}"));
        }
        Ok(Exit::success_if(!any))
    }
}

fn owed(alarm: &v1::Alarm) -> Option<Instruction> {
    alarm.instruction.clone()?.try_into().ok()
}

fn still(alarm: &v1::Alarm) -> &'static str {
    match owed(alarm) {
        Some(Instruction::EndEmergencyLimit) => "limited",
        Some(Instruction::EndOverride { .. }) => "overridden",
        _ => "off",
    }
}

impl Listed for v1::Alarm {
    const PLURAL: &'static str = "alarms";
    const COLUMNS: &'static [Column] = &[
        Left("NMI"),
        Left("Meter"),
        Left("Point"),
        Left("Still"),
        Right("Command"),
        Left("Due"),
        Left("Stage"),
        Left(""),
    ];

    fn json(&self) -> Value {
        json!({
            "nmi": self.nmi,
            "serial": self.serial,
            "collection_point": self.collection_point,
            "still": still(self),
            "command_id": self.command_id,
            "instruction": owed(self).as_ref().map(instruction::json),
            "due_time": time_json(self.due_time),
            "stage": word::<AlarmStage>(self.stage),
            "life_support": self.life_support,
        })
    }

    fn row(&self) -> Vec<String> {
        vec![
            self.nmi.clone(),
            self.serial.clone(),
            self.collection_point.clone(),
            still(self).to_owned(),
            self.command_id.clone(),
            time_text(self.due_time),
            word_text::<AlarmStage>(self.stage),
            life_support_mark(self.life_support),
        ]
    }
}

//! The home area network (7.9): `smms send han`, `smms han`, and how what an ESI says is shown.

mod instruction;
mod json;
mod schedule;
mod send;
mod state;
mod tariff;
mod text;

pub(crate) use instruction::instruction_json;
pub(crate) use json::{event_json, finding_json, override_json, status_json};
pub(crate) use send::Args as SendArgs;
use serde_json::{Value, json};
use smms_model::Nmi;
use smms_proto::v1;
pub(crate) use text::{finding_lines, status_lines};

use crate::{
    exit::{Exit, Outcome},
    fields::{time_json, time_text},
    global::Global,
    output::Output,
};

#[derive(Debug, clap::Subcommand)]
pub(crate) enum Args {
    /// Show what a site's meters last said of their HANs. It contacts no meter
    Show { nmi: Nmi },
}

impl Args {
    pub(crate) async fn run(self, global: &Global, out: &mut Output) -> Outcome {
        let Self::Show { nmi } = self;
        let client = global.connect().await?;
        let request = v1::ListFindingsRequest { nmi: nmi.to_string() };
        let findings = client.meters().list_findings(request).await?.into_inner().findings;
        let mut values = Vec::new();
        for v1::Finding { command_id, delivery } in findings {
            let Some(v1::Delivery { serial, done_time, han: Some(found), .. }) = delivery else {
                continue;
            };
            let time = time_text(done_time);
            out.say(format_args!("Meter {serial}, at {time} (command {command_id}):"));
            finding_lines(&found).iter().for_each(|line| out.say(format_args!("  {line}")));
            values.push(json!({
                "serial": serial,
                "command_id": command_id,
                "done_time": time_json(done_time),
                "han": finding_json(&found),
            }));
        }
        if values.is_empty() {
            out.say(format_args!(
                "Nothing is known yet. Ask with `smms send han status --nmi {nmi} --wait`."
            ));
        }
        out.value(&json!({ "nmi": nmi.as_str(), "findings": Value::from(values) }));
        Ok(Exit::Success)
    }
}

//! `smms campaign`: upgrades of many meters, with their trial wave and their gate.

use serde_json::{Value, json};
use smms_model::{CampaignState, CommandId};
use smms_proto::v1;

use crate::{
    amount::percent,
    command::{self, states},
    exit::{Exit, Outcome},
    fields::{or_empty, time_text, word, word_text},
    global::Global,
    listing::{Limit, Listed},
    output::Output,
    table::{
        Column::{self, Left, Right},
        counted, number,
    },
    zone::LocalZone,
};

#[derive(Debug, clap::Subcommand)]
pub(crate) enum Args {
    /// Show where a campaign stands. Its ID is its command's
    Show { id: CommandId },
    /// List campaigns, newest first
    List(Limit),
    /// Start no more blocks and no more activations, until it is resumed
    Pause { id: CommandId },
    /// Go on after a pause or a halt. The failures before a halt no longer count
    Resume {
        id: CommandId,
        /// Go on to the rest without waiting for the trial wave
        #[arg(long)]
        end_trial: bool,
    },
    /// Stop it for good. Meters that were upgraded stay so
    Cancel { id: CommandId },
}

impl Args {
    pub(crate) async fn run(self, global: &Global, out: &mut Output) -> Outcome {
        let client = global.connect().await?;
        let mut upgrades = client.upgrades();
        let get = |id: CommandId| v1::GetCampaignRequest { id: id.to_string() };
        // Only `show` asks for a time zone: nothing may stand in the way of stopping one.
        let campaign = match self {
            Self::Show { id } => {
                let (_, zone) = global.time_and_zone(&client).await?;
                let campaign = upgrades.get_campaign(get(id)).await?.into_inner();
                out.report(&campaign.json(), text(&campaign, zone.as_ref()));
                return Ok(Exit::Success);
            }
            Self::List(limit) => {
                let pages = async |page_size, page_token| {
                    let request = v1::ListCampaignsRequest { page_size, page_token };
                    let page = upgrades.list_campaigns(request).await?.into_inner();
                    Ok((page.campaigns, page.next_page_token))
                };
                let empty = "No campaigns. `smms send upgrade` to a group starts one.";
                return limit.listing().when_empty(empty).print(out, pages).await;
            }
            Self::Pause { id } => {
                upgrades.pause_campaign(v1::PauseCampaignRequest { id: id.to_string() }).await?
            }
            Self::Resume { id, end_trial } => {
                let request = v1::ResumeCampaignRequest { id: id.to_string(), end_trial };
                upgrades.resume_campaign(request).await?
            }
            Self::Cancel { id } => {
                // A mistyped id must not cancel some other command.
                upgrades.get_campaign(get(id)).await?;
                let request = v1::CancelCommandRequest { id: id.to_string() };
                client.commands().cancel_command(request).await?;
                upgrades.get_campaign(get(id)).await?
            }
        };
        out.report(&campaign.get_ref().json(), summary(campaign.get_ref()));
        Ok(Exit::Success)
    }
}

/// Whether it goes no further until someone acts.
pub(crate) fn is_stopped(campaign: &v1::Campaign) -> bool {
    matches!(campaign.state(), v1::CampaignState::Paused | v1::CampaignState::Halted)
}

fn command_of(campaign: &v1::Campaign) -> v1::Command {
    campaign.command.clone().unwrap_or_default()
}

/// Where it stands, and what to do about that.
pub(crate) fn summary(campaign: &v1::Campaign) -> String {
    let command = command_of(campaign);
    let id = &command.id;
    let choice = format!(
        "Go on with `smms campaign resume {id}`, or stop with `smms campaign cancel {id}`."
    );
    let advice = match campaign.state() {
        v1::CampaignState::Paused => format!("\n{choice}"),
        v1::CampaignState::Halted => format!(
            "\nMore than {} of its upgrades failed. See why with `smms command show {id} --state \
             rejected`.\n{choice}",
            percent(campaign.max_error_per_mille)
        ),
        _ => String::new(),
    };
    format!("Campaign {id} is {}: {}.{advice}", state(campaign), states(&command))
}

fn state(campaign: &v1::Campaign) -> String {
    let wave = or_empty(campaign.in_trial.then_some(" in its trial wave"));
    word_text::<CampaignState>(campaign.state) + &wave
}

fn text(campaign: &v1::Campaign, zone: Option<&LocalZone>) -> String {
    let trial = format!(
        "{}: {} done, {} failed",
        counted(campaign.trial_count, "meter"),
        number(campaign.trial_done),
        number(campaign.trial_failed)
    );
    let gate = format!("when more than {} of upgrades fail", percent(campaign.max_error_per_mille));
    let turn = "after yesterday's reads at each point, which `smms status` counts".to_owned();
    let more = [("Trial wave", trial), ("Halts", gate), ("Goes", turn)];
    format!("{}\n\n{}", command::text_with(&command_of(campaign), zone, &more), summary(campaign))
}

impl Listed for v1::Campaign {
    const PLURAL: &'static str = "campaigns";
    const COLUMNS: &'static [Column] = &[
        Right("ID"),
        Left("Due"),
        Left("Upgrade"),
        Left("State"),
        Right("Meters"),
        Left("Deliveries"),
    ];

    /// Its command, with more members.
    fn json(&self) -> Value {
        let mut value = command_of(self).json();
        value["state"] = json!(word::<CampaignState>(self.state));
        value["in_trial"] = json!(self.in_trial);
        value["trial"] = json!({ "total": self.trial_count, "done": self.trial_done, "failed": self.trial_failed });
        value["max_error_per_mille"] = json!(self.max_error_per_mille);
        value
    }

    fn row(&self) -> Vec<String> {
        let command = command_of(self);
        vec![
            command.id.clone(),
            time_text(command.due_time),
            command.description.clone(),
            state(self),
            number(command.total),
            states(&command),
        ]
    }
}

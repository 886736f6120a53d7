//! Campaigns, and the images that they install.

use maud::html;
use smms_model::{CampaignState, Component};
use smms_proto::v1;
use smms_rpc::phrases::word_text;

use super::commands;
use crate::{
    listing::{Cell, Listing, table},
    parts::{any_of, button, card, filters, select},
    visit::{Reply, Result, Visit, if_allowed, page},
};

pub(super) async fn list(visit: &Visit) -> Result {
    let wanted = visit.choice::<CampaignState>("state")?;
    let mut list = Listing::new(
        visit,
        &[
            "Campaign",
            "Instruction",
            "Target",
            "Due",
            "Deliveries",
            "By",
            "State",
            "Trial wave",
            "",
        ],
    );
    while let Some((page_size, page_token)) = list.next_page() {
        let found = visit
            .client
            .upgrades()
            .list_campaigns(v1::ListCampaignsRequest { page_size, page_token })
            .await?
            .into_inner();
        let rows =
            found.campaigns.iter().filter(|it| wanted == 0 || it.state == wanted).filter_map(
                |it| {
                    let command = it.command.as_ref()?;
                    let steer = |action, label| {
                        button(visit, &format!("/upgrades/{}/{action}", command.id), &[], label)
                    };
                    let action = match it.state() {
                        v1::CampaignState::Running => steer("pause", "Pause"),
                        v1::CampaignState::Paused | v1::CampaignState::Halted => {
                            steer("resume", "Resume")
                        }
                        _ => html! {},
                    };
                    let trial = Cell::text(format_args!(
                        "{} of {} done, {} failed",
                        it.trial_done, it.trial_count, it.trial_failed
                    ));
                    let own = [
                        Cell::state(&word_text::<CampaignState>(it.state)),
                        trial,
                        Cell::rich("", action),
                    ];
                    Some(commands::row(visit, command).into_iter().chain(own).collect())
                },
            );
        list.add(rows, &found.next_page_token);
    }
    if let Some(file) = list.file("campaigns") {
        return file;
    }
    let images = if_allowed(visit.client.upgrades().list_images(v1::ListImagesRequest {}).await)?
        .map(|found| {
            let rows = found.images.into_iter().map(|it| {
                let signer = Cell::text(it.signer.unwrap_or_default().name);
                vec![
                    Cell::text(word_text::<Component>(it.component)),
                    Cell::text(it.version),
                    Cell::count(it.size_bytes),
                    signer,
                    Cell::short(visit.time(it.create_time)),
                ]
            });
            table(
                &["Component", "Version", "Bytes", "Signer", "Added"],
                &Vec::from_iter(rows),
                "None is registered. Add one with `smms image add`.",
            )
        });
    page(
        "Upgrades",
        html! {
            section { (filters(visit, select(visit, "State", "state", any_of(CampaignState::ALL)))) (list.render("No campaign matches. Start one with `smms send upgrade`.")) }
            @if let Some(images) = images { (card("Images", images)) }
        },
    )
}

pub(super) async fn steer(visit: &Visit, id: &str, pauses: bool) -> Result {
    let (mut upgrades, id) = (visit.client.upgrades(), id.to_owned());
    match pauses {
        true => upgrades.pause_campaign(v1::PauseCampaignRequest { id }).await?,
        false => {
            upgrades.resume_campaign(v1::ResumeCampaignRequest { id, end_trial: false }).await?
        }
    };
    Ok(Reply::Go("/upgrades".into()))
}

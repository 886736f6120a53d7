//! One site: its state, its roles, and what this user may do there.

use maud::{Markup, html};
use smms_model::{Configuration, Function, Role, Stage, SupplyState, Switch, SwitchAction};
use smms_proto::v1;
use smms_rpc::phrases::{counted, word_text};

use super::{commands, events, site_reads};
use crate::{
    listing::{Cell, Listing},
    parts::{Tone, badge, card, facts, field, form, no_default_button, select, words},
    visit::{Reply, Result, Visit, page, url},
};

const ROWS_SHOWN: usize = 8;
const EVENT_DAYS: i32 = 7;

pub(super) async fn show(visit: &Visit, nmi: &str) -> Result {
    let site =
        visit.client.fleet().get_site(v1::GetSiteRequest { nmi: nmi.into() }).await?.into_inner();
    let (nmi, roles, life) = (
        site.nmi.as_str(),
        site.roles.clone().unwrap_or_default(),
        site.life_cycle.clone().unwrap_or_default(),
    );
    let mut commands = Listing::glimpse(visit, commands::COLUMNS, ROWS_SHOWN);
    commands::fill(
        visit,
        &mut commands,
        v1::ListCommandsRequest { nmi: nmi.into(), ..Default::default() },
    )
    .await?;
    let (events, events_from) = events::latest(visit, nmi, EVENT_DAYS, ROWS_SHOWN).await?;
    let (actions, reads) = (actions(visit, &site).await, site_reads::render(visit, &site).await?);
    let known = facts(&[
        ("Status", &words(life.status().as_str_name(), "NMI_STATUS")),
        ("Retailer", &roles.frmp),
        ("Network", &roles.lnsp),
        ("Data provider", &roles.mdp),
        ("Metering provider", &roles.mp),
        ("Coordinator", &roles.mc),
        ("TNI", &site.tni),
        ("Parent", &Cell::site(&life.parent_nmi)),
    ]);
    let all = |path: &str, from: &str, label: &str| html! { .row.pager { a.button href=(url(path, &[("nmi", nmi), ("from", from)])) { (label) } } };
    page(
        format_args!("Site {nmi}"),
        html! {
            @if site.life_support { p.notice.bad { strong { "Life support. " } "This site is left out of disconnections and supply limits." } }
            @if site.role_end_time.is_some() { p.notice.warn { "Your role here ended at " (visit.time(site.role_end_time)) ". This is how the site stood then." } }
            .halves {
                @for it in &site.meters { (card(format_args!("Meter {}", it.serial), meter(visit, it))) }
                (card("Roles", known))
            }
            (card("Actions", actions))
            (reads)
            (card("Commands", html! { (commands.table("None has been sent here.")) (all("/commands", "", "All commands")) }))
            (card(format_args!("Events since {events_from}"), html! { (events) (all("/events", &(visit.now.day() - EVENT_DAYS).to_string(), "The week’s events")) }))
        },
    )
}

pub(super) fn supply(status: &v1::MeterStatus) -> Cell {
    let word = word_text::<SupplyState>(status.supply);
    match status.supply() {
        v1::SupplyState::Unspecified => Cell::text(""),
        v1::SupplyState::Closed | v1::SupplyState::Monitoring => {
            Cell::rich(&word, badge(Tone::Good, format_args!("on: {word}")))
        }
        _ => Cell::rich(&word, badge(Tone::Bad, format_args!("off: {word}"))),
    }
}

pub(super) fn switches(visit: &Visit, status: &v1::MeterStatus) -> Markup {
    html! {
        @if status.supply != 0 { div { "Supply " (supply(status)) } }
        @if status.emergency_limit.is_some() { div { (badge(Tone::Warn, "emergency limit")) } }
        @for it in &status.switches {
            div {
                (crate::parts::sentence(&word_text::<Switch>(it.switch))) (if it.on { " on" } else { " off" })
                @if let Some(held) = it.held_override { ", by an override (" (word_text::<SwitchAction>(held.action)) ") until " (visit.time(held.end_time)) }
            }
        }
    }
}

fn meter(visit: &Visit, it: &v1::Meter) -> Markup {
    let (configuration, area) =
        (word_text::<Configuration>(it.configuration), words(it.area().as_str_name(), "AREA"));
    facts(&[
        (
            "Last known state",
            &html! { @if let Some(status) = &it.status { (switches(visit, status)) } },
        ),
        (
            "Safety",
            &html! { @if it.disconnected_for_safety { (badge(Tone::Bad, "disconnected for safety")) } },
        ),
        (
            "Last contact",
            &Some(visit.time(it.last_contact_time))
                .filter(|it| !it.is_empty())
                .unwrap_or("never".into()),
        ),
        (
            "Kind",
            &format!(
                "{configuration} {}, {area}, {} at {} min",
                it.ct_ratio,
                it.suffixes.join(" "),
                it.interval_minutes
            )
            .replace(" ,", ","),
        ),
        ("Stage", &format!("{}, installed {}", word_text::<Stage>(it.stage), it.installed)),
        ("Removed", &visit.time(it.remove_time)),
        (
            "Collection point",
            &Cell::link(&it.collection_point, &url("/sites", &[("point", &it.collection_point)])),
        ),
        (
            "Groups",
            &html! { @for group in &it.groups { (Cell::link(group, &url("/sites", &[("group", group)]))) " " } },
        ),
        ("Still to read", &html! { @if it.days_missing > 0 { (counted(it.days_missing, "day")) } }),
    ])
}

/// Those that the rights at this site give this user, and that its meters can do.
async fn actions(visit: &Visit, site: &v1::Site) -> Markup {
    let table = visit
        .client
        .rights()
        .get_rights_table(v1::GetRightsTableRequest { nmi: site.nmi.clone() })
        .await;
    let rights = table.map(|it| it.into_inner().rights).unwrap_or_default();
    let (caller, roles) = (&visit.session.caller, site.roles.clone().unwrap_or_default());
    let holders = [
        (Role::Frmp, roles.frmp),
        (Role::Lnsp, roles.lnsp),
        (Role::Mdp, roles.mdp),
        (Role::Mp, roles.mp),
        (Role::Mc, roles.mc),
    ];
    let holds_role = visit.role() == Some(Role::Aemo)
        || holders.iter().any(|it| Some(it.0) == visit.role() && it.1 == caller.participant);
    let may = |function: Function| {
        let gives = |it: &v1::Right| {
            (holds_role && it.roles.contains(&caller.role))
                || it.grantees.contains(&caller.participant)
        };
        let has_right = visit.role().is_none()
            || rights.iter().any(|it| it.function == function.word() && gives(it));
        has_right && !visit.session.read_only && site.role_end_time.is_none()
    };
    let meters =
        Vec::from_iter(site.meters.iter().filter(|it| it.stage() == v1::Stage::Operational));
    let switches = std::collections::BTreeSet::from_iter(
        meters.iter().flat_map(|it| &it.switches).map(|it| word_text::<Switch>(*it)),
    );
    let has_contactor =
        meters.iter().any(|it| it.configuration() != v1::Configuration::ThreePhaseCt);
    let can_shed = !switches.is_empty() && may(Function::LoadControl);
    let offered = [
        ("check", "Check the service", !meters.is_empty() && may(Function::ServiceCheck)),
        ("read", "Read the last week", !meters.is_empty() && may(Function::SpecialRead)),
        ("shed", "Shed", can_shed),
        ("restore", "Restore the load", can_shed),
        ("close", "Reconnect", has_contactor && may(Function::Reconnect)),
        ("arm", "Arm", has_contactor && !site.life_support && may(Function::Arm)),
        ("open", "Disconnect", has_contactor && !site.life_support && may(Function::Disconnect)),
    ];
    let can_flag = !site.life_support && may(Function::LifeSupport);
    if !can_flag && offered.iter().all(|it| !it.2) {
        return crate::parts::empty("You may look at this site, and change nothing.");
    }
    let fields = html! {
        (no_default_button())
        .fields {
            .grow { (field("Reason, for the audit log", "reason", "text", "")) }
            @if can_shed { (select(visit, "Switch", "switch", &switches)) (field("Shed for (minutes)", "minutes", "number", 60)) }
        }
        .row {
            @for (action, label, _) in offered.iter().filter(|it| it.2) { button.danger[*action == "open"] name="action" value=(action) { (label) "…" } }
            @if can_flag { button formaction={ "/sites/" (site.nmi) "/life-support" } { "Flag life support…" } }
        }
    };
    form(visit, "/send", &[("nmi", &site.nmi)], fields)
}

pub(super) async fn flag_life_support(visit: &Visit, nmi: &str) -> Result {
    let nmi: smms_model::Nmi = nmi.parse().map_err(crate::visit::invalid)?;
    if !visit.has("confirm") {
        let confirmation = crate::parts::confirmation(visit, "", "Flag it")?;
        let what = "It stops what is queued that could cut the site off, and restores no supply. Only the operator can clear the flag.";
        return page(
            format_args!("Flag life support at {nmi}"),
            html! { section { p { (what) } (confirmation) } },
        );
    }
    let request = v1::FlagLifeSupportRequest { nmis: vec![nmi.to_string()] };
    let warnings = visit.client.sites().flag_life_support(request).await?.into_inner().warnings;
    if warnings.is_empty() {
        return Ok(Reply::Go(format!("/sites/{nmi}")));
    }
    page(
        "Life support is flagged",
        html! { @for it in warnings { p.notice.bad { (it) } } p { (Cell::site(nmi.as_str())) } },
    )
}

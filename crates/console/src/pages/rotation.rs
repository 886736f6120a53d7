//! A rotation: its plan, and its turns as they go.

use std::collections::BTreeMap;

use maud::{Markup, html};
use smms_model::{RotationState, Span, Switch};
use smms_proto::v1;
use smms_rpc::phrases::{caller, counted, power, scaled, word_text};

use super::{group_load, send};
use crate::{
    chart::Chart,
    listing::{Cell, table},
    parts::{button, card, command_link, confirmation, facts, live, state, states},
    visit::{Reply, Result, Visit, instant, invalid, page},
};

/// Each takes a call at every update of the page. The latest turns are counted first.
const COMMANDS_COUNTED: usize = 100;

/// `is_confirmed` is for the post from its dry run.
pub(super) async fn create(visit: &Visit, is_confirmed: bool) -> Result {
    let request = v1::CreateRotationRequest {
        groups: visit.all("group"),
        switch: visit.choice::<Switch>("switch")?,
        target_watts: scaled(visit.params.text("megawatts"), 6)
            .ok_or_else(|| invalid("Give the target in MW, such as 2.5."))?,
        minutes: visit.parsed("minutes")?.unwrap_or(0),
        longest_off_minutes: visit.parsed("longest")?.unwrap_or(0),
        reason: visit.text("reason"),
        ..Default::default()
    };
    let mut rotations = visit.client.rotations();
    let mut refusal = None;
    if let Some(confirmed) = send::confirmed(visit, is_confirmed) {
        let request = v1::CreateRotationRequest {
            idempotency_key: visit.text("key"),
            preview_digest: confirmed,
            ..request.clone()
        };
        match rotations.create_rotation(request).await {
            Ok(rotation) => return Ok(Reply::Go(format!("/rotations/{}", rotation.get_ref().id))),
            Err(status) => refusal = Some(send::may_be_stale(status)?),
        }
    }
    let dry_run = v1::CreateRotationRequest { validate_only: true, ..request };
    let mut plan = rotations.create_rotation(dry_run).await?.into_inner();
    let preview = plan.preview.take().unwrap_or_default();
    let not_sent = send::not_sent(visit, refusal, &preview)?;
    let label = format!("Start the rotation of {}", counted(preview.site_count, "site"));
    let shed = send::instruction(visit, "shed")?.try_into().ok();
    let clashes = send::clashes(visit, shed, &plan.groups).await?;
    let body = render(visit, &plan, confirmation(visit, &preview.digest, &label)?).await;
    page("Dry run of a rotation", html! { (not_sent) (clashes) (body) (send::excluded(&preview)) })
}

pub(super) fn is_live(rotation: &v1::Rotation) -> bool {
    matches!(rotation.state(), v1::RotationState::Planned | v1::RotationState::Running)
}

pub(super) async fn show(visit: &Visit, id: &str) -> Result {
    let rotation = visit
        .client
        .rotations()
        .get_rotation(v1::GetRotationRequest { id: id.into() })
        .await?
        .into_inner();
    let is_live = is_live(&rotation);
    let start = rotation.turns.first().and_then(|it| it.start_time);
    let end = rotation.stop_time.or(rotation.turns.last().and_then(|it| it.end_time));
    let is_stopped = is_live && visit.stop_switch().await?.is_some();
    let actions = html! {
        .row {
            @if is_live { (button(visit, &format!("/rotations/{}/stop", rotation.id), &[], "Stop and restore")) }
            (group_load::link(&rotation.groups, (instant(start), instant(end)), false))
        }
    };
    let body = html! {
        @if is_stopped { p.notice.bad { strong { "The stop switch is on." } " A turn that comes due while it is on sheds nothing." } }
        (render(visit, &rotation, actions).await)
    };
    page(format_args!("Rotation {}", rotation.id), live(is_live.then_some(5), body))
}

pub(super) async fn stop(visit: &Visit, id: &str) -> Result {
    let rotation =
        visit.client.rotations().stop_rotation(v1::StopRotationRequest { id: id.into() }).await?;
    Ok(Reply::Go(format!("/rotations/{}", rotation.get_ref().id)))
}

/// A turn's deliveries, by state. `None` unless all of its commands can be read.
async fn deliveries(visit: &Visit, turn: &v1::Turn) -> Option<Vec<v1::StateCount>> {
    let mut sums: BTreeMap<i32, u32> = BTreeMap::new();
    for id in &turn.command_ids {
        let request = v1::GetCommandRequest { id: id.clone() };
        for it in visit.client.commands().get_command(request).await.ok()?.into_inner().states {
            *sums.entry(it.state).or_default() += it.count;
        }
    }
    Some(sums.into_iter().map(|(state, count)| v1::StateCount { state, count }).collect())
}

fn command_links(ids: &[String]) -> Markup {
    html! { @for id in ids { (command_link(id)) " " } }
}

async fn render(visit: &Visit, it: &v1::Rotation, actions: Markup) -> Markup {
    let (mut rows, mut counted) = (Vec::new(), 0);
    for turn in it.turns.iter().rev() {
        let start = instant(turn.start_time).unwrap_or_default();
        let has_begun = start <= instant(it.stop_time).unwrap_or(visit.now);
        let is_cancelled = it.stop_time.is_some() && !has_begun && !turn.command_ids.is_empty();
        let mut counts = Vec::new();
        if has_begun && counted < COMMANDS_COUNTED {
            counted += turn.command_ids.len();
            counts = deliveries(visit, turn).await.unwrap_or_default();
        }
        rows.push(vec![
            Cell::short(visit.time(turn.start_time)),
            Cell::text(if turn.groups.is_empty() {
                "No rested group has load".into()
            } else {
                turn.groups.join(", ")
            }),
            Cell::amount(power(turn.watts)),
            Cell::amount(
                Some(it.target_watts.saturating_sub(turn.watts))
                    .filter(|it| *it > 0)
                    .map_or("–".into(), power),
            ),
            Cell::rich("", command_links(&turn.command_ids)),
            Cell::rich("", if is_cancelled { state("cancelled") } else { states(&counts) }),
        ]);
    }
    rows.reverse();
    let known = facts(&[
        ("State", &state(&word_text::<RotationState>(it.state))),
        (
            "Target",
            &format!("{}, by the {}", power(it.target_watts), word_text::<Switch>(it.switch)),
        ),
        ("Longest off", &Span::minutes(it.longest_off_minutes.into()).to_string()),
        (
            "Until",
            &visit.time(
                it.turns.last().and_then(|it| it.end_time).filter(|_| it.stop_time.is_none()),
            ),
        ),
        ("By", &caller(it.owner.as_ref())),
        ("Reason", &it.reason),
        ("Stopped", &visit.time(it.stop_time)),
        ("Restored by command", &command_links(&it.restore_command_ids)),
    ]);
    html! {
        @if !it.restore_refusal.is_empty() { p.notice.bad { "The groups that were off return only when their turn ends. " (it.restore_refusal) } }
        @if it.upper_bound { p.notice.warn { "Some sites do not measure the switched load apart, so all of their load was counted. Less than the estimates will be shed." } }
        .halves { section { (known) (actions) } (card("Estimated load off", plan(visit, it))) }
        (card("Turns", table(&["From", "Groups", "Estimate", "Short by", "Commands", "Deliveries"], &rows, "")))
    }
}

fn plan(visit: &Visit, rotation: &v1::Rotation) -> Markup {
    let start = instant(rotation.turns.first().and_then(|it| it.start_time)).unwrap_or_default();
    let minutes = |time| (instant(time).unwrap_or(start) - start).as_millis() as f64 / 60_000.0;
    let end = minutes(rotation.turns.last().and_then(|it| it.end_time));
    let most = rotation.turns.iter().map(|it| it.watts).fold(rotation.target_watts, u64::max);
    let mut chart = Chart::new(Chart::NARROW, (end, most as f64), |it| power(it as u64));
    let step = (end / 4.0).ceil().max(1.0);
    let ticks = (0..=4).map(|it| step * f64::from(it)).filter(|at| *at <= end);
    chart.ticks(ticks.map(|at| (at, at.to_string())));
    let gap = end / 400.0;
    chart.bars(
        "pale",
        "Turns",
        rotation.turns.iter().map(|it| {
            (minutes(it.start_time) + gap, minutes(it.end_time) - gap, Some(it.watts as f64))
        }),
    );
    chart.level(rotation.target_watts as f64, "Target");
    chart.render(
        "Each turn’s estimate against the target. The table has the figures.",
        &format!("Minutes after {}", visit.local(start, "%H:%M")),
    )
}

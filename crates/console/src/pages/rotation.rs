//! A rotation: its plan, and its turns as they go.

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

/// The most that one can name.
const GROUPS_IN_AN_OVERRIDE: usize = 6;

/// `is_confirmed` is for the post from its dry run.
pub(super) async fn create(visit: &Visit, is_confirmed: bool) -> Result {
    let mut request = v1::CreateRotationRequest {
        groups: visit.all("group"),
        switch: visit.choice::<Switch>("switch")?,
        target_watts: scaled(visit.params.text("megawatts"), 6)
            .ok_or_else(|| invalid("Give the target in MW, such as 2.5."))?,
        minutes: visit.parsed("minutes")?.unwrap_or(0),
        longest_off_minutes: visit.parsed("longest")?.unwrap_or(0),
        idempotency_key: if is_confirmed { visit.text("key") } else { String::new() },
        reason: visit.text("reason"),
        validate_only: true,
        ..Default::default()
    };
    let mut rotations = visit.client.rotations();
    let plan = rotations.create_rotation(request.clone()).await?.into_inner();
    let (mut digests, mut all, mut sheds) = (String::new(), v1::Preview::default(), Vec::new());
    for groups in plan.groups.chunks(GROUPS_IN_AN_OVERRIDE) {
        let shed = v1::CreateCommandRequest {
            instruction: Some(send::instruction(visit, "shed")?),
            target: Some(v1::Target { groups: groups.into(), ..Default::default() }),
            ..Default::default()
        };
        let (command, preview) = send::dry_run(visit, shed).await?;
        digests += &preview.digest;
        all.site_count += preview.site_count;
        all.excluded.extend(preview.excluded);
        sheds.push(command);
    }
    if is_confirmed && digests == visit.params.text("digest") {
        request.validate_only = false;
        let rotation = rotations.create_rotation(request).await?.into_inner();
        return Ok(Reply::Go(format!("/rotations/{}", rotation.id)));
    }
    let label = format!("Start the rotation of {}", counted(all.site_count, "site"));
    let clashes = send::clashes(visit, &sheds).await?;
    let body = render(visit, &plan, confirmation(visit, &digests, &label)?).await?;
    page(
        "Dry run of a rotation",
        html! { (send::not_sent(is_confirmed)) (clashes) (body) (send::excluded(&all)) },
    )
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
        (render(visit, &rotation, actions).await?)
    };
    page(format_args!("Rotation {}", rotation.id), live(is_live.then_some(5), body))
}

pub(super) async fn stop(visit: &Visit, id: &str) -> Result {
    let rotation =
        visit.client.rotations().stop_rotation(v1::StopRotationRequest { id: id.into() }).await?;
    Ok(Reply::Go(format!("/rotations/{}", rotation.get_ref().id)))
}

async fn render(visit: &Visit, it: &v1::Rotation, actions: Markup) -> Result<Markup> {
    let mut rows = Vec::new();
    for turn in &it.turns {
        let start = instant(turn.start_time).unwrap_or_default();
        let has_begun =
            start <= instant(it.stop_time).unwrap_or(visit.now) && !turn.command_id.is_empty();
        let is_cancelled = it.stop_time.is_some() && !has_begun && !turn.command_id.is_empty();
        let command = v1::GetCommandRequest { id: turn.command_id.clone() };
        let counts = if has_begun {
            visit
                .client
                .commands()
                .get_command(command)
                .await
                .map(|it| it.into_inner().states)
                .unwrap_or_default()
        } else {
            Vec::new()
        };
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
            Cell::command(&turn.command_id),
            Cell::rich("", if is_cancelled { state("cancelled") } else { states(&counts) }),
        ]);
    }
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
        ("Restored by command", &command_link(&it.restore_command_id)),
    ]);
    Ok(html! {
        @if !it.restore_refusal.is_empty() { p.notice.bad { "The groups that were off return only when their turn ends. " (it.restore_refusal) } }
        @if it.upper_bound { p.notice.warn { "Some sites do not measure the switched load apart, so all of their load was counted. Less than the estimates will be shed." } }
        .halves { section { (known) (actions) } (card("Estimated load off", plan(visit, it))) }
        (card("Turns", table(&["From", "Groups", "Estimate", "Short by", "Command", "Deliveries"], &rows, "")))
    })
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

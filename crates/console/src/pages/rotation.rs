//! A rotation: its plan, and its turns as they go.

use maud::{Markup, html};
use smms_model::{RotationState, Span, Switch};
use smms_proto::v1;
use smms_rpc::phrases::{caller, power, scaled, word_text};

use super::group_load;
use crate::{
    chart::Chart,
    listing::{Cell, table},
    parts::{button, card, command_link, confirmation, facts, live, state, states},
    visit::{Reply, Result, Visit, instant, invalid, page},
};

pub(super) async fn create(visit: &Visit) -> Result {
    let request = v1::CreateRotationRequest {
        groups: visit.all("group"),
        switch: visit.choice::<Switch>("switch")?,
        target_watts: scaled(visit.params.text("megawatts"), 6)
            .ok_or_else(|| invalid("Give the target in MW, such as 2.5."))?,
        minutes: visit.parsed("minutes")?.unwrap_or(0),
        longest_off_minutes: visit.parsed("longest")?.unwrap_or(0),
        idempotency_key: visit.text("key"),
        reason: visit.text("reason"),
        validate_only: !visit.has("confirm"),
        ..Default::default()
    };
    let rotation = visit.client.rotations().create_rotation(request).await?.into_inner();
    if !rotation.id.is_empty() {
        return Ok(Reply::Go(format!("/rotations/{}", rotation.id)));
    }
    let body = render(visit, &rotation, confirmation(visit, "Start the rotation")?).await?;
    page("Dry run of a rotation", html! { p.notice.busy { "Nothing has been sent yet." } (body) })
}

pub(super) async fn show(visit: &Visit, id: &str) -> Result {
    let rotation = visit
        .client
        .rotations()
        .get_rotation(v1::GetRotationRequest { id: id.into() })
        .await?
        .into_inner();
    let is_live =
        matches!(rotation.state(), v1::RotationState::Planned | v1::RotationState::Running);
    let start = rotation.turns.first().and_then(|it| it.start_time);
    let actions = html! {
        .row {
            @if is_live { (button(visit, &format!("/rotations/{}/stop", rotation.id), &[], "Stop and restore")) }
            (group_load::link(&rotation.groups, start, false))
        }
    };
    let body = render(visit, &rotation, actions).await?;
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
            Cell::rich("", states(&counts)),
        ]);
    }
    let known = facts(&[
        ("State", &state(&word_text::<RotationState>(it.state))),
        (
            "Target",
            &format!("{}, by the {}", power(it.target_watts), word_text::<Switch>(it.switch)),
        ),
        ("Longest off", &Span::minutes(it.longest_off_minutes.into()).to_string()),
        ("Until", &visit.time(it.turns.last().and_then(|it| it.end_time))),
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
    chart.ticks(
        (0..=4).map(|it| (end * f64::from(it) / 4.0).round()).map(|at| (at, at.to_string())),
    );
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

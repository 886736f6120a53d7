//! The overview. What needs attention comes first.

use maud::{Markup, html};
use smms_model::{Function, Priority};
use smms_proto::v1;
use smms_rpc::phrases::{caller, counted, number, word_text};

use super::{curve, levels, network};
use crate::{
    listing::{Cell, table},
    parts::{Tone, age, badge, card, figure, live, prose, sentence},
    visit::{Result, Visit, if_allowed, instant, page},
};

const POINTS_SHOWN: usize = 5;

struct Picture {
    status: v1::NodeStatus,
    stop: Option<v1::StopSwitch>,
    report: Option<v1::LevelReport>,
    outages: v1::ListOutagesResponse,
    /// The first page of these two.
    alarms: v1::ListAlarmsResponse,
    exceptions: v1::ListExceptionsResponse,
    points: Vec<network::Point>,
}

pub(super) async fn show(visit: &Visit) -> Result {
    let client = &visit.client;
    let outages = network::outage_counts(visit).await?;
    let alarms = v1::ListAlarmsRequest { page_size: 1000, ..Default::default() };
    let open = v1::ListExceptionsRequest { page_size: 100, ..Default::default() };
    let (mut exceptions, mut levels) = (client.exceptions(), client.levels());
    let exceptions = visit.ask(Function::ProvideData, exceptions.list_exceptions(open)).await?;
    let picture = Picture {
        exceptions: exceptions.unwrap_or_default(),
        status: client.node().get_status(v1::GetStatusRequest {}).await?.into_inner(),
        stop: visit.stop_switch().await?,
        report: visit
            .ask(Function::Levels, levels.get_level_report(v1::GetLevelReportRequest::default()))
            .await?,
        alarms: if_allowed(client.meters().list_alarms(alarms).await)?.unwrap_or_default(),
        points: network::worst_first(visit, &outages).await?,
        outages,
    };
    let night = levels.get_level_curve(v1::GetLevelCurveRequest::default());
    let night = visit.ask(Function::Levels, night).await?;
    let Picture { status, report, points, .. } = &picture;
    let off = picture.outages.totals.unwrap_or_default();
    let troubled = Vec::from_iter(
        points.iter().filter(|it| it.is_in_trouble()).take(POINTS_SHOWN).map(network::Point::row),
    );
    let collectors = std::collections::BTreeSet::from_iter(
        points.iter().map(|it| &it.point.collector).filter(|it| !it.is_empty()),
    );
    let body = html! {
        (card("Needs attention", picture.attention(visit)))
        .halves {
            @if let Some(night) = &night { (card(format_args!("Tonight’s read, of {}", visit.now.day() - 1), curve::render(visit, night))) }
            section {
                h2 { "Fleet and queues" }
                .figures {
                    (figure(number(status.meter_count), "meters"))
                    (figure(number(off.reported_off + off.silent), "off supply or silent"))
                    (figure(number(off.disconnected), "disconnected"))
                }
                (queues(visit, status))
                p.quiet {
                    (counted(collectors.len() as u64, "collector")) " for " (number(status.served_point_count)) " of "
                    a href="/network" { (counted(status.point_count, "collection point")) } "."
                }
            }
        }
        @if !troubled.is_empty() { (card("Collection points in trouble", table(network::COLUMNS, &troubled, ""))) }
        @if let Some(report) = report { (card("Performance levels today", levels::summary(report))) }
    };
    page("Overview", live(Some(5), body))
}

fn queues(visit: &Visit, status: &v1::NodeStatus) -> Markup {
    let row = |it: &v1::Queue| {
        let oldest = instant(it.oldest_time).map_or("–".into(), |since| age(visit.now - since));
        vec![
            Cell::text(sentence(&word_text::<Priority>(it.priority))),
            Cell::count(it.delivery_count),
            Cell::amount(oldest),
        ]
    };
    table(
        &["Priority", "Open deliveries", "Oldest"],
        &Vec::from_iter(status.queues.iter().map(row)),
        "",
    )
}

impl Picture {
    fn attention(&self, visit: &Visit) -> Markup {
        let Self { status, stop, report, outages, alarms, exceptions, .. } = self;
        let mut items: Vec<(Tone, &str, String, String)> = Vec::new();
        let mut note = |count: u64, tone, topic, href: &str, text: String| {
            items.extend((count > 0).then(|| (tone, topic, href.to_owned(), text)))
        };
        let at_least = |next: &str, count: u64, noun| {
            format!("{}{}", if next.is_empty() { "" } else { "At least " }, counted(count, noun))
        };

        let life_support = outages.life_support_totals.unwrap_or_default();
        let count = (life_support.reported_off + life_support.disconnected).into();
        let sites = counted(count, "meter");
        note(
            count,
            Tone::Bad,
            "Life support",
            "/network/outages?life-support=yes",
            format!("{sites} at life-support sites may have no supply."),
        );
        let count = life_support.silent.into();
        let sites = counted(count, "meter");
        note(
            count,
            Tone::Warn,
            "Life support",
            "/network/outages?life-support=yes&kind=silent",
            format!("{sites} at life-support sites stopped answering, and could be off."),
        );
        let count = alarms.alarms.len() as u64;
        let meters = at_least(&alarms.next_page_token, count, "meter");
        note(
            count,
            Tone::Bad,
            "Not restored",
            "/network/alarms",
            format!("{meters} may still be off or limited."),
        );
        if let Some(stop) = stop {
            let text = format!(
                "It has been on since {}, by {}. {}",
                visit.time(stop.start_time),
                caller(stop.by.as_ref()),
                stop.reason
            );
            note(1, Tone::Bad, "Stop switch", "/load", text);
        }
        note(
            status.time_doubt.len() as u64,
            Tone::Bad,
            "Clock",
            "",
            format!("The time is in doubt: {}. See `smms clock`.", status.time_doubt),
        );
        note(
            status.low_on_disk.into(),
            Tone::Bad,
            "Disk",
            "",
            "The disk is short of room, so reads are paused.".into(),
        );
        let count = status.point_count.saturating_sub(status.served_point_count).into();
        note(
            count,
            Tone::Bad,
            "Collectors",
            "/network",
            format!("No collector serves {}.", counted(count, "collection point")),
        );
        for risk in report.iter().flat_map(|it| &it.risks) {
            let text = format!(
                "{} is on course to fail at {}. {}",
                risk.level,
                visit.time(risk.deadline),
                risk.description
            );
            note(1, Tone::Warn, "At risk", &format!("/levels/{}", risk.level), text);
        }
        for level in
            report.iter().flat_map(|it| &it.levels).filter(|it| it.verdict() == v1::Verdict::Fail)
        {
            note(
                1,
                Tone::Bad,
                "Level",
                &format!("/levels/{}", level.level),
                format!("{} has failed today.", level.level),
            );
        }
        note(
            status.held_count,
            Tone::Warn,
            "Held",
            "/load#approvals",
            format!("Commands to {} wait for an approval.", counted(status.held_count, "meter")),
        );
        let count = outages.totals.unwrap_or_default().reported_off.into();
        note(
            count,
            Tone::Warn,
            "Off supply",
            "/network/outages?kind=reported-off",
            format!("{} reported a loss of supply.", counted(count, "meter")),
        );
        let count = exceptions.exceptions.len() as u64;
        let open = at_least(&exceptions.next_page_token, count, "open exception");
        note(count, Tone::Warn, "Validation", "/exceptions", format!("{open} to decide."));
        note(
            (status.meter_count == 0).into(),
            Tone::Calm,
            "No meters",
            "",
            "None is registered for you yet. The operator adds them with `smms fleet import`."
                .into(),
        );
        items.sort_by_key(|it| it.0);
        html! {
            .attention {
                @if items.is_empty() { (badge(Tone::Good, "All clear")) span { "Nothing needs attention." } }
                @for (tone, topic, href, text) in items {
                    (badge(tone, topic))
                    @if href.is_empty() { span { (prose(&text)) } } @else { a href=(href) { (text) } }
                }
            }
        }
    }
}

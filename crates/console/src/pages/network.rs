//! Collection points, a cluster's nodes, and the meters that are off.

use std::collections::BTreeMap;

use maud::{Markup, html};
use smms_model::{Instruction, OutageKind, view::AlarmStage};
use smms_proto::v1;
use smms_rpc::phrases::word_text;

use crate::{
    listing::{Cell, Listing, Row, table},
    parts::{Tone, any_of, badge, card, filter, filters, select, tick},
    visit::{Result, Visit, if_allowed, invalid, page, url},
};

pub(super) const COLUMNS: &[&str] =
    &["Point", "Collector", "Meters", "Unread", "Off supply", "Silent", "Slots in use"];
/// A point is in trouble when more than one meter in so many is off or silent.
const TROUBLE_DIVISOR: u32 = 20;

pub(super) struct Point {
    pub(super) point: v1::Point,
    off: u32,
    silent: u32,
}

impl Point {
    pub(super) fn is_in_trouble(&self) -> bool {
        self.point.collector.is_empty()
            || self.off + self.silent > self.point.meter_count / TROUBLE_DIVISOR
    }

    pub(super) fn row(&self) -> Row {
        let it = &self.point;
        let counted = |count: u32, path: &str| match count {
            0 => Cell::count(count),
            _ => Cell::count(count).linked(&url(path, &[("point", &it.name)])),
        };
        vec![
            Cell::link(&it.name, &url("/sites", &[("point", &it.name)])),
            if it.collector.is_empty() {
                Cell::rich("", badge(Tone::Bad, "none"))
            } else {
                Cell::text(&it.collector)
            },
            Cell::count(it.meter_count),
            counted(it.unread_count, "/reads/meters"),
            counted(self.off, "/network/outages"),
            counted(self.silent, "/network/outages"),
            Cell::amount(format_args!("{} of {}", it.slots_in_use, it.slots)),
        ]
    }
}

/// The first page of outages, which has their counts.
pub(super) async fn outage_counts(visit: &Visit) -> Result<v1::ListOutagesResponse> {
    let request = v1::ListOutagesRequest { page_size: 1, ..Default::default() };
    Ok(if_allowed(visit.client.meters().list_outages(request).await)?.unwrap_or_default())
}

pub(super) async fn worst_first(
    visit: &Visit,
    outages: &v1::ListOutagesResponse,
) -> Result<Vec<Point>> {
    let counts = BTreeMap::from_iter(
        outages.points.iter().map(|it| (&it.name, (it.reported_off, it.silent))),
    );
    let (mut points, mut next) = (Vec::new(), Some(String::new()));
    while let Some(page_token) = next {
        let request = v1::ListPointsRequest { page_size: 1000, page_token };
        let found =
            if_allowed(visit.client.fleet().list_points(request).await)?.unwrap_or_default();
        points.extend(found.points.into_iter().map(|point| {
            let (off, silent) = counts.get(&point.name).copied().unwrap_or_default();
            Point { point, off, silent }
        }));
        next = Some(found.next_page_token).filter(|it| !it.is_empty());
    }
    points.sort_by_key(|it| {
        (
            !it.point.collector.is_empty(),
            std::cmp::Reverse((it.off + it.silent, it.point.unread_count)),
        )
    });
    Ok(points)
}

fn tabs(visit: &Visit, body: Markup) -> Markup {
    crate::parts::tabs(
        visit,
        &[
            ("Collection points", "/network"),
            ("Off supply", "/network/outages"),
            ("Not restored", "/network/alarms"),
        ],
        body,
    )
}

pub(super) async fn points(visit: &Visit) -> Result {
    let (all, mut list) =
        (worst_first(visit, &outage_counts(visit).await?).await?, Listing::new(visit, COLUMNS));
    if let Some((size, token)) = list.next_page() {
        let first = if token.is_empty() {
            0
        } else {
            token.parse::<usize>().map_err(invalid)?.min(all.len())
        };
        let next = Some(first + size as usize).filter(|next| *next < all.len());
        list.add(
            all[first..].iter().take(size as usize).map(Point::row),
            &next.map(|it| it.to_string()).unwrap_or_default(),
        );
    }
    let status = visit.client.node().get_status(v1::GetStatusRequest {}).await?.into_inner();
    list.file("points").unwrap_or_else(|| {
        let body = html! {
            (tabs(visit, list.render("No collection point has a meter of yours.")))
            @if !status.nodes.is_empty() { (card("Nodes", nodes(&status.nodes))) }
        };
        page("Network", body)
    })
}

/// The API gives this node first.
fn nodes(live: &[v1::ClusterNode]) -> Markup {
    let row = |(place, it): (usize, &v1::ClusterNode)| {
        let own = if place == 0 { " (this one)" } else { "" };
        vec![Cell::text(format_args!("{}{own}", it.address)), Cell::count(it.shares.len() as u64)]
    };
    table(&["Node", "Shares"], &Vec::from_iter(live.iter().enumerate().map(row)), "")
}

pub(super) async fn outages(visit: &Visit) -> Result {
    let mut list =
        Listing::new(visit, &["NMI", "Meter", "Point", "State", "Since", "Life support"]);
    while let Some((page_size, page_token)) = list.next_page() {
        let request = v1::ListOutagesRequest {
            page_size,
            page_token,
            filter: visit.meters(),
            kind: visit.choice::<OutageKind>("kind")?,
            life_support: visit.has("life-support"),
        };
        let found = visit.client.meters().list_outages(request).await?.into_inner();
        let rows = found.outages.iter().map(|it| {
            let (kind, since) = (
                Cell::state(&word_text::<OutageKind>(it.kind)),
                Cell::short(visit.time(it.since_time)),
            );
            vec![
                Cell::site(&it.nmi),
                Cell::text(&it.serial),
                Cell::text(&it.collection_point),
                kind,
                since,
                Cell::life_support(it.life_support),
            ]
        });
        list.add(rows, &found.next_page_token);
    }
    let fields = html! {
        (select(visit, "State", "kind", any_of(OutageKind::ALL))) (filter(visit, "Point", "point")) (filter(visit, "Group", "group"))
        (tick(visit, "Life support only", "life-support"))
    };
    list.file("outages").unwrap_or_else(|| page("Network", tabs(visit, html! { (filters(visit, fields)) (list.render("No such meter is off, silent or disconnected.")) })))
}

pub(super) async fn alarms(visit: &Visit) -> Result {
    let mut list = Listing::new(
        visit,
        &["NMI", "Meter", "Command", "Instruction", "Due", "Stage", "Life support"],
    );
    while let Some((page_size, page_token)) = list.next_page() {
        let request = v1::ListAlarmsRequest { page_size, page_token, filter: visit.meters() };
        let found = visit.client.meters().list_alarms(request).await?.into_inner();
        let rows = found.alarms.into_iter().map(|it| {
            let instruction = it.instruction.and_then(|it| Instruction::try_from(it).ok());
            vec![
                Cell::site(&it.nmi),
                Cell::text(&it.serial),
                Cell::command(&it.command_id),
                Cell::text(instruction.map(|it| it.to_string()).unwrap_or_default()),
                Cell::short(visit.time(it.due_time)),
                Cell::state(&word_text::<AlarmStage>(it.stage)),
                Cell::life_support(it.life_support),
            ]
        });
        list.add(rows, &found.next_page_token);
    }
    list.file("not-restored").unwrap_or_else(|| {
        page(
            "Network",
            tabs(
                visit,
                list.render("No reconnection, and no end of an emergency limit, is overdue."),
            ),
        )
    })
}

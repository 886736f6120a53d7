//! Finding a site.

use maud::html;
use smms_model::{Nmi, Serial};
use smms_proto::v1;

use super::site;
use crate::{
    listing::{Cell, Listing},
    parts::{filter, filters},
    visit::{Reply, Result, Visit, page},
};

/// The NMI of the one site that the text names.
async fn named(visit: &Visit, text: &str) -> Option<String> {
    if let Ok(nmi) = text.parse::<Nmi>()
        && visit.client.fleet().get_site(v1::GetSiteRequest { nmi: nmi.to_string() }).await.is_ok()
    {
        return Some(nmi.to_string());
    }
    for stage in [v1::Stage::Unspecified, v1::Stage::Removed] {
        let request = v1::ListMetersRequest {
            serial: text.parse::<Serial>().ok()?.to_string(),
            stage: stage.into(),
            ..Default::default()
        };
        if let Some(meter) =
            visit.client.fleet().list_meters(request).await.ok()?.into_inner().meters.pop()
        {
            return Some(meter.nmi);
        }
    }
    None
}

pub(super) async fn list(visit: &Visit) -> Result {
    let text = visit.text("q");
    if let Some(nmi) = named(visit, &text).await {
        return Ok(Reply::Go(format!("/sites/{nmi}")));
    }
    let mut list = Listing::new(
        visit,
        &["NMI", "Meter", "Point", "Groups", "Supply", "Last contact", "Last day read"],
    );
    if text.len() > 10 || !text.bytes().all(|byte| byte.is_ascii_alphanumeric()) {
        list.add([], "");
    }
    while let Some((page_size, page_token)) = list.next_page() {
        let (group, collection_point) = (visit.text("group"), visit.text("point"));
        let request = v1::ListMetersRequest {
            page_size,
            page_token,
            group,
            collection_point,
            nmi_prefix: text.to_uppercase(),
            ..Default::default()
        };
        let found = visit.client.fleet().list_meters(request).await?.into_inner();
        let rows = found.meters.iter().map(|it| {
            vec![
                Cell::site(&it.nmi),
                Cell::text(&it.serial),
                Cell::text(&it.collection_point),
                Cell::text(it.groups.join(", ")),
                it.status.as_ref().map_or(Cell::text(""), site::supply),
                Cell::short(visit.time(it.last_contact_time)),
                Cell::short(&it.last_day_read),
            ]
        });
        list.add(rows, &found.next_page_token);
    }
    let fields = html! { (filter(visit, "NMI, its start, or serial", "q")) (filter(visit, "Group", "group")) (filter(visit, "Point", "point")) };
    let if_none =
        "None of your sites matches. Give a whole serial, or an NMI or its first characters.";
    list.file("meters").unwrap_or_else(|| {
        page("Sites", html! { section { (filters(visit, fields)) (list.render(if_none)) } })
    })
}

//! `smms status`: whether the server answers, and what it is doing.

use serde_json::json;
use smms_proto::v1;

use crate::{
    exit::{Exit, Outcome},
    fields::{if_set, or_empty, time_json, time_text},
    global::Global,
    output::Output,
    table::{counted, facts, number},
};

pub(crate) async fn run(global: &Global, out: &mut Output) -> Outcome {
    let client = global.connect().await?;
    let status = client.node().get_status(v1::GetStatusRequest {}).await?.into_inner();
    let value = json!({
        "ready": true,
        "console": if_set(&status.console_url),
        "version": status.version,
        "now": time_json(status.now),
        "local_zone": if_set(&status.local_zone),
        "meter_count": status.meter_count,
        "point_count": status.point_count,
        "served_point_count": status.served_point_count,
        "open_delivery_count": status.open_delivery_count,
        "slots_in_use": status.slots_in_use,
        "unread_count": status.unread_count,
        "validating": status.validating,
        "time_doubt": if_set(&status.time_doubt),
        "suspended_count": status.suspended_count,
        "low_on_disk": status.low_on_disk,
        "nodes": Vec::from_iter(status.nodes.iter().map(|it| json!({ "address": it.address, "shares": it.shares }))),
    });
    let node = |it: &v1::ClusterNode| {
        format!("{} ({})", it.address, counted(it.shares.len() as u64, "share"))
    };
    let (points, served) = (number(status.point_count), number(status.served_point_count));
    let facts = facts(&[
        ("Time", time_text(status.now)),
        (
            "In doubt",
            or_empty(if_set(&status.time_doubt).map(|it| format!("{it}. See `smms clock`."))),
        ),
        ("Disk", or_empty(status.low_on_disk.then_some("short of room: reads are paused"))),
        ("Nodes", Vec::from_iter(status.nodes.iter().map(node)).join(", ")),
        ("Console", status.console_url),
        ("Local zone", status.local_zone),
        ("Meters", number(status.meter_count)),
        ("Collection points", format!("{points}, of which a collector serves {served}")),
        ("Open deliveries", number(status.open_delivery_count)),
        ("Slots in use", number(status.slots_in_use)),
        ("Yesterday unread", counted(status.unread_count, "meter")),
        ("Validation", if status.validating { "under way" } else { "up to date" }.to_owned()),
    ]);
    out.report(&value, format_args!("smms {} is ready.\n{facts}", status.version));
    Ok(Exit::Success)
}

//! `smms fleet waiting`: meters that have reported their installation, and are not registered.

use serde_json::{Value, json};
use smms_proto::v1;

use crate::{
    exit::{Exit, Outcome},
    fields::{if_set, or_empty, time_json, time_text},
    global::Global,
    listing::{Limit, Listed},
    meter_status::{software_json, software_text},
    output::Output,
    table::Column::{self, Left},
};

pub(crate) async fn run(limit: Limit, global: &Global, out: &mut Output) -> Outcome {
    let mut meters = global.connect().await?.meters();
    let pages = async |page_size, page_token| {
        let request = v1::ListUnregisteredMetersRequest { page_size, page_token };
        let page = meters.list_unregistered_meters(request).await?.into_inner();
        Ok((page.meters, page.next_page_token))
    };
    let listing = limit.listing().when_empty("No meter is waiting to be registered.");
    if listing.print_any(out, pages).await? {
        out.say("\nEach starts work once `smms fleet import` has its NMI, serial and point.");
    }
    Ok(Exit::Success)
}

impl Listed for v1::UnregisteredMeter {
    const PLURAL: &'static str = "meters";
    const COLUMNS: &'static [Column] =
        &[Left("Meter"), Left("Point"), Left("Reported"), Left("Software"), Left("")];

    fn json(&self) -> Value {
        json!({
            "serial": self.serial,
            "collection_point": self.collection_point,
            "report_time": time_json(self.report_time),
            "software": software_json(&self.software),
            "registered_point": if_set(&self.registered_point),
        })
    }

    fn row(&self) -> Vec<String> {
        vec![
            self.serial.clone(),
            self.collection_point.clone(),
            time_text(self.report_time),
            software_text(&self.software),
            or_empty(
                if_set(&self.registered_point).map(|it| format!("registered at {it} instead")),
            ),
        ]
    }
}

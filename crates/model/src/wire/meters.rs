//! The lists of meters that need attention.

use smms_proto::v1;

use super::{WireEnum, count, software::versions_to, text};
use crate::view::{AlarmView, OutageCount, OutageTotals, OutageView, StrangerView};

impl From<OutageView> for v1::Outage {
    fn from(OutageView { place, kind, since }: OutageView) -> Self {
        Self {
            serial: place.serial.to_string(),
            nmi: place.nmi.to_string(),
            collection_point: place.point.to_string(),
            kind: kind.to_wire(),
            since_time: since.map(Into::into),
            life_support: place.life_support,
        }
    }
}

impl From<OutageCount> for v1::OutageCount {
    fn from(OutageCount { name, meters, counts }: OutageCount) -> Self {
        let [reported_off, silent, disconnected] = counts.map(count);
        Self { name, meter_count: count(meters), reported_off, silent, disconnected }
    }
}

impl From<OutageTotals> for v1::OutageTotals {
    fn from(totals: OutageTotals) -> Self {
        let [reported_off, silent, disconnected] = totals.0.map(count);
        Self { reported_off, silent, disconnected }
    }
}

impl From<AlarmView> for v1::Alarm {
    fn from(view: AlarmView) -> Self {
        Self {
            serial: view.place.serial.to_string(),
            nmi: view.place.nmi.to_string(),
            collection_point: view.place.point.to_string(),
            command_id: view.command.to_string(),
            instruction: Some(view.instruction.into()),
            due_time: Some(view.due.into()),
            stage: view.stage.to_wire(),
            life_support: view.place.life_support,
        }
    }
}

impl From<StrangerView> for v1::UnregisteredMeter {
    fn from(view: StrangerView) -> Self {
        Self {
            serial: view.stranger.serial.to_string(),
            collection_point: view.point.to_string(),
            report_time: Some(view.stranger.reported.into()),
            software: versions_to(view.stranger.versions),
            registered_point: text(view.registered_at),
        }
    }
}

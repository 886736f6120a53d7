//! The registry's views.

use smms_proto::v1;

use super::{WireEnum, count, text};
use crate::{
    Ability, DayRange, Status, SwitchStatus,
    view::{FactChange, GroupView, ImportSummary, MeterView, PointView, SiteView},
};

impl From<MeterView> for v1::Meter {
    fn from(view: MeterView) -> Self {
        let MeterView { meter, state, .. } = &view;
        let facts = meter.facts.now();
        let is_known = |switch: &_| {
            facts.spec.model().is_none_or(|it| it.abilities.has(Ability::to_switch(*switch)))
        };
        let status = state.contact.map(|contact| {
            let switches =
                facts.spec.switches().iter().filter(is_known).map(|switch| SwitchStatus {
                    switch,
                    on: contact.switches_on.contains(switch),
                    held_override: None,
                });
            Status {
                supply: contact.supply,
                switches: switches.collect(),
                emergency_limit_barred: contact.emergency_limit_barred,
                ..Status::default()
            }
        });
        let span = |days: &DayRange| v1::DaySpan {
            first_day: days.first().to_string(),
            last_day: days.last().to_string(),
        };
        let locks = state.notes().safety.iter().filter(|_| meter.removed.is_none());
        let safety_disconnections = Vec::from_iter(locks.map(|lock| v1::SafetyDisconnection {
            command_id: lock.command.to_string(),
            participant: text(lock.participant),
            due_time: Some(lock.due.into()),
        }));
        Self {
            serial: meter.serial.to_string(),
            nmi: view.nmi.to_string(),
            configuration: facts.spec.configuration().to_wire(),
            switches: facts.spec.switches().iter().map(WireEnum::to_wire).collect(),
            collection_point: view.point.to_string(),
            area: facts.area.to_wire(),
            interval_minutes: facts.spec.interval().minutes(),
            suffixes: facts.spec.suffixes().iter().map(ToString::to_string).collect(),
            ct_ratio: text(facts.spec.ct_ratio()),
            groups: view.groups.iter().map(ToString::to_string).collect(),
            groups_confirmed: state.groups_confirmed >= meter.membership.version,
            installed: meter.installed.to_string(),
            stage: view.stage.to_wire(),
            register_time: Some(meter.registered.into()),
            remove_time: meter.removed.map(Into::into),
            last_contact_time: state.contact.map(|contact| contact.time.into()),
            status: status.map(Into::into),
            clock_offset_ms: state.contact.map_or(0, |contact| contact.clock_offset_ms),
            emergency_limited: state.contact.is_some_and(|contact| contact.limited),
            disconnected_for_safety: !safety_disconnections.is_empty(),
            safety_disconnections,
            last_day_read: text(state.last_day_read()),
            days_missing: state.missing(meter, view.today).map(DayRange::count).sum(),
            model: text(facts.spec.model().map(|it| &it.name)),
            trouble: state.notes().trouble.map_or(0, WireEnum::to_wire),
            days_lost: state.lost.ranges().iter().map(span).collect(),
        }
    }
}

impl From<SiteView> for v1::Site {
    fn from(view: SiteView) -> Self {
        Self {
            nmi: view.nmi.to_string(),
            checksum: view.nmi.checksum().into(),
            life_support: view.facts.life_support,
            tni: text(view.facts.tni),
            roles: Some(view.facts.roles.into()),
            life_cycle: Some((&*view.facts).into()),
            meters: view.meters.into_iter().map(Into::into).collect(),
            role_end_time: view.role_ended.map(Into::into),
            history: view.history.into_iter().map(Into::into).collect(),
        }
    }
}

impl From<FactChange> for v1::FactChange {
    fn from(change: FactChange) -> Self {
        Self {
            change_time: Some(change.time.into()),
            serial: text(change.serial),
            fact: change.fact.to_owned(),
            before: change.before,
            after: change.after,
        }
    }
}

impl From<PointView> for v1::Point {
    fn from(view: PointView) -> Self {
        Self {
            name: view.name.to_string(),
            meter_count: count(view.meters),
            collector: text(view.collector),
            slots: view.load.slots,
            slots_in_use: view.load.slots_in_use,
            unread_count: count(view.load.unread),
        }
    }
}

impl From<GroupView> for v1::Group {
    fn from(view: GroupView) -> Self {
        Self {
            name: view.name.to_string(),
            member_count: count(view.members),
            unconfirmed_count: count(view.unconfirmed),
        }
    }
}

impl From<ImportSummary> for v1::ImportFleetResponse {
    fn from(summary: ImportSummary) -> Self {
        let ImportSummary { added, updated, unchanged, warnings, warning_count } = summary;
        Self { added, updated, unchanged, warnings, warning_count }
    }
}

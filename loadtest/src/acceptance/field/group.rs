//! The test group's meters, and how they stood before the test.

use std::collections::BTreeMap;

use smms_model::{
    CommandRequest, Component, GroupName, Instruction, Nmi, Serial, Span, Status, SupplyState,
    Target, Timestamp, Version,
    wire::{WireEnum, optional, parse},
};
use smms_proto::v1;

use super::{Field, calls::PAGE};
use crate::acceptance::{
    Result,
    fleet::{Fleet, Site},
    loads::SETTING,
    play::Stage,
    unfit,
    wire::Api,
};

/// A survey ends when no meter has answered for this long: two time-outs of a mesh.
const SURVEY_LULL: Span = Span::seconds(60);
const SHORTEST_SURVEY: Span = Span::seconds(20);

pub(super) struct Member {
    meter: v1::Meter,
    /// As of its last answer.
    pub(super) status: Option<Status>,
    pub(super) last_contact: Option<Timestamp>,
    life_support: bool,
    had_life_support: bool,
    /// The test setting's value, if the meter has told it and no change to it is under way.
    pub(super) setting: Option<String>,
    software: Vec<v1::SoftwareVersion>,
}

impl Member {
    fn new(meter: v1::Meter) -> Result<Self> {
        Ok(Self {
            status: optional("status", meter.status.clone())?,
            last_contact: optional("last_contact_time", meter.last_contact_time)?,
            meter,
            life_support: false,
            had_life_support: false,
            setting: None,
            software: Vec::new(),
        })
    }

    pub(super) fn nmi(&self) -> &str {
        &self.meter.nmi
    }

    /// By what the server knows now. The rest stays as it was before the test's command.
    fn has_life_support_now(&mut self, api: &Api) -> Result<bool> {
        self.life_support = site(api, self)?.life_support;
        Ok(self.life_support)
    }

    fn can_be_cut_off(&self) -> bool {
        let supply = self.status.as_ref().and_then(|it| it.supply);
        supply == Some(SupplyState::Closed) && !self.life_support
    }

    /// Only those get a verdict (5.1).
    fn is_judged(&self) -> bool {
        self.meter.area() == v1::Area::Urban && self.meter.stage() == v1::Stage::Operational
    }
}

pub(super) struct Members(pub(super) BTreeMap<Serial, Member>);

impl Members {
    pub(super) fn list(api: &Api, group: &GroupName) -> Result<Self> {
        let member = |meter: v1::Meter| Ok((parse("serial", &meter.serial)?, Member::new(meter)?));
        let members = Self(meters(api, group)?.into_iter().map(member).collect::<Result<_>>()?);
        if !members.0.values().any(Member::is_judged) {
            return Err(unfit(format!("the group {group} has no operational urban meter.")));
        }
        Ok(members)
    }

    pub(super) fn serials(&self) -> impl Iterator<Item = &Serial> {
        self.0.keys()
    }

    pub(super) fn at_nmi(&self, nmi: Nmi) -> Vec<Serial> {
        let nmi = nmi.to_string();
        self.0.iter().filter(|it| it.1.nmi() == nmi).map(|it| *it.0).collect()
    }

    pub(super) fn has_life_support(&self) -> bool {
        self.0.values().any(|it| it.life_support)
    }

    pub(super) fn is_life_support_now(&mut self, api: &Api, serial: Serial) -> Result<bool> {
        self.0.get_mut(&serial).map_or(Ok(false), |it| it.has_life_support_now(api))
    }

    /// Whether a site has been flagged since the survey.
    pub(super) fn has_gained_life_support(&mut self, api: &Api) -> Result<bool> {
        for member in self.0.values_mut().filter(|it| !it.had_life_support) {
            if member.has_life_support_now(api)? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    pub(super) fn any_runs(&self, (component, version): (Component, Version)) -> bool {
        let mut all = self.0.values().flat_map(|it| &it.software);
        all.any(|it| it.component == component.to_wire() && it.version == version.as_str())
    }

    pub(super) fn has_grown(&self, api: &Api, group: &GroupName) -> Result<bool> {
        let is_known = |it: &v1::Meter| it.serial.parse().is_ok_and(|it| self.0.contains_key(&it));
        Ok(!meters(api, group)?.iter().all(is_known))
    }

    /// By what the server knows now.
    pub(super) fn is_still_on(&mut self, api: &Api, serial: Serial) -> Result<bool> {
        let Some(member) = self.0.get_mut(&serial) else { return Ok(false) };
        Ok(refresh(api, member)? && member.can_be_cut_off())
    }

    pub(super) fn fleet(&self, group: &GroupName, population: usize) -> Result<Fleet> {
        let mut judged = Vec::from_iter(self.0.iter().filter(|it| it.1.is_judged()));
        judged.sort_by_key(|it| &it.1.meter.collection_point);
        let mut sites = Vec::new();
        let points =
            judged.chunk_by(|a, b| a.1.meter.collection_point == b.1.meter.collection_point);
        for (point, members) in points.enumerate() {
            for (serial, member) in members {
                let meter = &member.meter;
                sites.push(Site {
                    serial: **serial,
                    point,
                    channels: meter.suffixes.len(),
                    has_e1: meter.suffixes.iter().any(|it| it == "E1"),
                    has_contactor: meter.switches().any(|it| it == v1::Switch::Contactor),
                    life_support: member.life_support,
                    can_be_cut_off: member.can_be_cut_off(),
                    can_be_configured: member.setting.is_some(),
                    in_override_group: false,
                    installed: parse("installed", &meter.installed)?,
                });
            }
        }
        let population = population.max(sites.len());
        Ok(Fleet { sites, population, test_group: Some(group.clone()), formed: Vec::new() })
    }
}

fn meters(api: &Api, group: &GroupName) -> Result<Vec<v1::Meter>> {
    api.list(async |client, page_token| {
        let group = group.to_string();
        let request =
            v1::ListMetersRequest { page_size: PAGE, page_token, group, ..Default::default() };
        let page = client.fleet().list_meters(request).await?.into_inner();
        Ok((page.meters, page.next_page_token))
    })
}

fn site(api: &Api, member: &Member) -> Result<v1::Site> {
    let request = v1::GetSiteRequest { nmi: member.meter.nmi.clone() };
    Ok(api.call(async |it| it.fleet().get_site(request.clone()).await)?)
}

/// Returns false if the meter has left its site.
fn refresh(api: &Api, member: &mut Member) -> Result<bool> {
    let site = site(api, member)?;
    member.life_support = site.life_support;
    let Some(meter) = site.meters.into_iter().find(|it| it.serial == member.meter.serial) else {
        return Ok(false);
    };
    let Member { status, last_contact, .. } = Member::new(meter)?;
    (member.status, member.last_contact) = (status, last_contact);
    Ok(true)
}

impl Field<'_> {
    /// Reads every member's settings and state, which changes nothing, so that they can be put
    /// back.
    pub(super) fn survey(&mut self, most: Span) -> Result<()> {
        (self.test.progress)("Asking the meters how they stand.");
        let target = Target { groups: vec![self.test.group.clone()], ..Target::default() };
        let survey = self.create(&CommandRequest::new(Instruction::ReadSettings, target))?;
        let mut survey =
            survey.ok_or_else(|| unfit("the server is too busy to take a command."))?;
        let (ends, mut moved) = (self.now() + most.max(SHORTEST_SURVEY), self.now());
        while !survey.finished
            && self.now() < ends.min(moved + SURVEY_LULL)
            && self.sleep_until(self.now() + Span::millis(500))?
        {
            let latest = self.api.command(&survey.id)?;
            moved = if latest.states == survey.states { moved } else { self.now() };
            survey = latest;
        }
        self.api.cancel(&survey.id)?;
        for member in self.members.0.values_mut() {
            refresh(&self.api, member)?;
            member.had_life_support = member.life_support;
        }
        self.others.note_held(&self.members);
        self.read_settings()
    }

    fn read_settings(&mut self) -> Result<()> {
        let filter = v1::MeterFilter { group: self.test.group.to_string(), ..Default::default() };
        let name = SETTING.to_string();
        let all = self.api.list(async |client, page_token| {
            let filter = Some(filter.clone());
            let request = v1::ListMeterSettingsRequest { page_token, filter, ..Default::default() };
            let mut page = client.meters().list_meter_settings(request).await?.into_inner();
            page.meters.iter_mut().for_each(|it| it.settings.retain(|it| it.name == name));
            Ok((page.meters, page.next_page_token))
        })?;
        for v1::MeterSettings { serial, mut settings, software, .. } in all {
            let Some(member) = self.members.0.get_mut(&parse("serial", &serial)?) else { continue };
            let confirmed = settings.pop().filter(|it| !it.differs).and_then(|it| it.confirmed);
            let steady =
                confirmed.filter(|it| it.upcoming_value.is_empty() && !it.value.is_empty());
            (member.setting, member.software) = (steady.map(|it| it.value), software);
        }
        Ok(())
    }
}

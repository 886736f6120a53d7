//! Turns the names that a caller gives into meters. What is beyond the caller's scope
//! looks the same as what does not exist.

use std::fmt::Display;

use smms_model::{
    Caller, GroupId, GroupName, MeterId, MeterSet, Nmi, Registry, Serial, SiteId, Target,
};

use crate::{Error, error::Result};

/// Enough to find the mistake, without a message as long as the request.
const UNKNOWN_NAMES_SHOWN: usize = 10;

pub(crate) fn resolve(registry: &Registry, caller: &Caller, target: &Target) -> Result<MeterSet> {
    let mut ids: Vec<u32> = Vec::with_capacity(target.nmis.len() + target.serials.len());
    for site in sites(registry, caller, &target.nmis)? {
        let before = ids.len();
        let here = || registry.meters_at(site).map(|meter| meter.0);
        ids.extend(here().filter(|meter| registry.present().contains(*meter)));
        if ids.len() == before {
            // The caller should hear that the site's meter was removed, not nothing.
            ids.extend(here());
        }
        if ids.len() == before {
            return Err(Error::NotFound(format!("NMI {} has no meter.", registry.site(site).nmi)));
        }
    }
    ids.extend(meters(registry, caller, &target.serials)?.iter().map(|meter| meter.0));
    ids.sort_unstable();
    let mut resolved: MeterSet = ids.into_iter().collect();
    for name in &target.groups {
        resolved |= within_scope(registry, caller, registry.members(group(registry, name)?));
    }
    if let Some(name) = &target.within {
        resolved &= registry.members(group(registry, name)?);
    }
    Ok(resolved)
}

pub(crate) fn within_scope(registry: &Registry, caller: &Caller, meters: &MeterSet) -> MeterSet {
    if caller.scope.is_fleet() {
        return meters.clone();
    }
    meters.iter().filter(|meter| reaches(registry, caller, MeterId(*meter))).collect()
}

pub(crate) fn reaches(registry: &Registry, caller: &Caller, meter: MeterId) -> bool {
    caller.scope.reaches(registry.site(registry.meter(meter).facts.now().site))
}

pub(crate) fn sites(registry: &Registry, caller: &Caller, nmis: &[Nmi]) -> Result<Vec<SiteId>> {
    let find = |nmi| registry.find_site(nmi).filter(|id| caller.scope.reaches(registry.site(*id)));
    find_all("NMI", nmis, find)
}

pub(crate) fn site(registry: &Registry, caller: &Caller, nmi: Nmi) -> Result<SiteId> {
    Ok(sites(registry, caller, &[nmi])?[0])
}

pub(crate) fn meters(
    registry: &Registry,
    caller: &Caller,
    serials: &[Serial],
) -> Result<Vec<MeterId>> {
    let find = |serial| registry.find_meter(serial).filter(|id| reaches(registry, caller, *id));
    find_all("Meter", serials, find)
}

pub(crate) fn group(registry: &Registry, name: &GroupName) -> Result<GroupId> {
    registry.find_group(name).ok_or_else(|| Error::NotFound(format!("There is no group {name}.")))
}

fn find_all<N: Copy + Display, T>(
    what: &str,
    names: &[N],
    find: impl Fn(N) -> Option<T>,
) -> Result<Vec<T>> {
    let found: Vec<T> = names.iter().filter_map(|name| find(*name)).collect();
    let unknown = names.len() - found.len();
    if unknown == 0 {
        return Ok(found);
    }
    let shown = names.iter().filter(|name| find(**name).is_none()).take(UNKNOWN_NAMES_SHOWN);
    let shown = shown.map(ToString::to_string).collect::<Vec<String>>().join(", ");
    Err(Error::NotFound(match unknown {
        1 => format!("{what} {shown} is not registered."),
        2..=UNKNOWN_NAMES_SHOWN => format!("{what}s {shown} are not registered."),
        _ => format!(
            "{what}s {shown} and {} more are not registered.",
            unknown - UNKNOWN_NAMES_SHOWN
        ),
    }))
}

//! A site's days, from those of the meters that were there.

use std::collections::{BTreeMap, BTreeSet};

use smms_model::{
    ChannelDay, Day, DayRange, DaySet, Exchange, Flag, Function, Meter, MeterDay, MeterId, Nmi,
    Scope, SiteId, Stage, StoredDay, Suffix, Timestamp,
};

use crate::{ExportSummary, Queries, error::Result};

/// Which days are wanted, and as whom.
pub(crate) struct Lookup {
    scope: Scope,
    days: DayRange,
    /// Those of `days` that have any reads.
    pub(crate) stored: Vec<Day>,
    /// By retention.
    deleted: DaySet,
    /// A later day is not expected to be whole.
    yesterday: Day,
    pub(crate) as_of: Timestamp,
    /// Whether the parts of a day on either side of an exchange become one.
    pub(crate) joined: bool,
}

impl Lookup {
    pub(crate) fn of(
        queries: &Queries,
        scope: Scope,
        days: DayRange,
        now: Timestamp,
    ) -> Result<Self> {
        let mut stored = vec![days.first()];
        if days.count() > 1 {
            stored = queries.store.stored_days(days.first())?;
            stored.retain(|day| days.contains(*day));
        }
        Ok(Self {
            scope,
            days,
            stored,
            deleted: queries.store.deleted_days()?,
            yesterday: now.day() - 1,
            as_of: Timestamp::MAX,
            joined: true,
        })
    }
}

/// An NMI with every meter that was ever there.
struct Site {
    site: SiteId,
    nmi: Nmi,
    meters: Vec<(MeterId, Meter)>,
    /// Those of any of these meters for another, oldest first.
    exchanges: Vec<Exchange>,
    /// The days of its meters, and the stored days, that are not the caller's. Ascending.
    closed: Vec<Day>,
}

impl Site {
    fn is_open(&self, day: Day) -> bool {
        self.closed.binary_search(&day).is_err()
    }

    /// A meter that is reported removed late has by then given days that were not its own.
    fn was_operational(&self, meter: MeterId, day: Day) -> bool {
        let own = self.meters.iter().find(|(id, _)| *id == meter);
        own.is_some_and(|(_, meter)| meter.stage(day.last_moment()) == Stage::Operational)
            || self.exchanges.iter().any(|it| it.old == meter && it.last_day() == day)
    }

    fn measures(&self, day: &MeterDay, suffix: Suffix) -> bool {
        let own = self.meters.iter().find(|(id, _)| *id == day.meter);
        own.is_none_or(|(_, meter)| {
            meter.facts.at(day.day.last_moment()).spec.suffixes().contains(&suffix)
        })
    }

    /// Makes one day of the parts that meters measured before and after an exchange. The meters
    /// that followed one another within a day are a chain, which starts with the day's first.
    fn join_exchanges(&self, days: &mut Vec<StoredDay>) {
        let within = || self.exchanges.iter().filter(|it| it.last_day() == it.time.day());
        let same_day = |a: &Exchange, b: &Exchange| a.new == b.old && a.time.day() == b.time.day();
        for first in within().filter(|it| !within().any(|earlier| same_day(earlier, it))) {
            let next = |it: &&Exchange| within().find(|later| same_day(it, later));
            let mut chain = vec![(first.old, Timestamp::MIN)];
            chain.extend(std::iter::successors(Some(first), next).map(|it| (it.new, it.time)));
            let ends = chain.iter().skip(1).map(|it| it.1).chain([Timestamp::MAX]);
            let parts = chain.iter().zip(ends).filter_map(|(&(meter, from), until)| {
                let is_its =
                    |it: &StoredDay| (it.data.meter, it.data.day) == (meter, first.time.day());
                Some((days.remove(days.iter().position(is_its)?), from..until))
            });
            let joined = smms_meterdata::join(&Vec::from_iter(parts), &|day, suffix| {
                self.measures(&day.data, suffix)
            });
            days.extend(joined);
        }
    }
}

impl Queries {
    /// Each site's days as they stand: the latest versions, with exchanges joined, and only those
    /// that the caller may see. It notes in `summary` what a site should have and does not.
    pub(crate) fn site_days(
        &self,
        lookup: &Lookup,
        sites: &[(Nmi, SiteId)],
        summary: &mut ExportSummary,
    ) -> Result<Vec<Vec<StoredDay>>> {
        let sources = self.sources(lookup, sites);
        let mut stored = self.latest_days(&sources, lookup)?;
        let finished = DayRange::new(lookup.days.first(), lookup.days.last().min(lookup.yesterday));
        let of = |source: &Site| {
            let mut own = stored.remove(&source.nmi).unwrap_or_default();
            own.retain(|it| source.is_open(it.data.day));
            let imported =
                Vec::from_iter(own.extract_if(.., |it| it.data.meter.history_site().is_some()));
            own.retain(|it| source.was_operational(it.data.meter, it.data.day));
            if let Some(days) = finished {
                note_missing(source, (&own, &imported), (days, &lookup.deleted), summary);
            }
            if lookup.joined {
                source.join_exchanges(&mut own);
            }
            add_imported(&mut own, imported);
            own
        };
        Ok(sources.iter().map(of).collect())
    }

    /// Whether another of the site's meters measured the channel that day, as where this one's
    /// fitting was put off. A substitute would then count the energy twice.
    pub(crate) fn has_other_measure(
        &self,
        site: (Nmi, SiteId),
        (meter, day, suffix): (MeterId, Day, Suffix),
        now: Timestamp,
    ) -> Result<bool> {
        if self.registry.read().meters_ever_at(site.1).all(|it| it == meter) {
            return Ok(false);
        }
        let lookup =
            Lookup { joined: false, ..Lookup::of(self, Scope::Fleet, DayRange::single(day), now)? };
        let days = self.site_days(&lookup, &[site], &mut Default::default())?;
        let mut others = days
            .iter()
            .flatten()
            .map(|it| &it.data)
            .filter(|it| it.meter != meter && it.meter.history_site().is_none());
        Ok(others.any(|it| it.channel(suffix).is_some_and(ChannelDay::is_actual)))
    }

    fn sources(&self, lookup: &Lookup, sites: &[(Nmi, SiteId)]) -> Vec<Site> {
        let registry = self.registry.read();
        let metered = lookup.days.first().max(registry.first_installation());
        let metered = DayRange::new(metered, lookup.days.last().min(lookup.yesterday));
        let metered = metered.into_iter().flat_map(DayRange::days);
        let mut days = BTreeSet::from_iter(metered.chain(lookup.stored.iter().copied()));
        days.retain(|_| !lookup.scope.is_fleet());
        let source = |&(nmi, site): &(Nmi, SiteId)| {
            let meters = registry.meters_ever_at(site).map(|id| (id, registry.meter(id).clone()));
            let open = |day: &Day| registry.may_on(lookup.scope, Function::EnergyData, site, *day);
            let closed = days.iter().copied().filter(|day| !open(day)).collect();
            let exchanges = registry.meters_at(site).filter_map(|id| registry.exchange_of(id));
            Site { site, nmi, meters: meters.collect(), exchanges: exchanges.collect(), closed }
        };
        sites.iter().map(source).collect()
    }

    fn latest_days(
        &self,
        sources: &[Site],
        lookup: &Lookup,
    ) -> Result<BTreeMap<Nmi, Vec<StoredDay>>> {
        let meters = sources.iter().flat_map(|source| &source.meters).map(|(id, _)| *id);
        let histories = sources.iter().map(|source| MeterId::history_of(source.site));
        let mut meters = Vec::from_iter(meters.chain(histories));
        meters.sort_unstable();
        meters.dedup();
        let mut by_nmi: BTreeMap<Nmi, Vec<StoredDay>> = BTreeMap::new();
        for day in &lookup.stored {
            let versions = self.store.days(*day, &meters)?.into_iter();
            let mut versions = versions.filter(|it| it.committed <= lookup.as_of).peekable();
            while let Some(meter) = versions.peek().map(|version| version.data.meter) {
                let own = std::iter::from_fn(|| versions.next_if(|it| it.data.meter == meter));
                if let Some(latest) = smms_meterdata::latest(own) {
                    by_nmi.entry(latest.data.nmi).or_default().push(latest);
                }
            }
        }
        Ok(by_nmi)
    }
}

/// An imported channel counts only where the site's own meters have no whole day of it, or have
/// nothing but substitutes.
fn add_imported(own: &mut Vec<StoredDay>, imported: Vec<StoredDay>) {
    let count = own.len();
    for mut history in imported {
        let day = history.data.day;
        history.data.channels.retain(|channel| {
            let mut rivals = own[..count]
                .iter_mut()
                .filter(|it| it.data.day == day)
                .map(|it| &mut it.data.channels);
            rivals.all(|channels| {
                let gives_way = |it: &ChannelDay| {
                    !it.is_usable() || it.intervals().all(|it| it.quality.flag == Flag::Substitute)
                };
                channels.retain(|it| {
                    !(it.suffix() == channel.suffix() && channel.is_usable() && gives_way(it))
                });
                channels.iter().all(|it| it.suffix() != channel.suffix())
            })
        });
        own.push(history);
    }
    own.retain(|it| !it.data.channels.is_empty() || !it.data.reads.is_empty());
}

/// Notes the days, and channels of days, that the site should have and does not.
fn note_missing(
    source: &Site,
    (stored, imported): (&[StoredDay], &[StoredDay]),
    (days, deleted): (DayRange, &DaySet),
    summary: &mut ExportSummary,
) {
    for (id, meter) in &source.meters {
        let own = stored.iter().map(|it| &it.data);
        let mut own = own.filter(|it| it.meter == *id && it.day >= days.first()).peekable();
        let owed = DayRange::new(meter.installed, days.last()).and_then(|it| it.overlap(days));
        // The day of a removal is missing the part before it.
        let worked = |day: &Day| meter.stage(day.start()) == Stage::Operational;
        for day in owed.into_iter().flat_map(DayRange::days).take_while(worked) {
            let data = own.next_if(|data| data.day == day);
            let facts = meter.facts.at(day.last_moment());
            if facts.site != source.site || !source.is_open(day) {
                continue;
            }
            let history = imported
                .binary_search_by_key(&day, |it| it.data.day)
                .ok()
                .map(|at| &imported[at].data);
            let has = |suffix| data.iter().chain(&history).any(|it| it.channel(suffix).is_some());
            if let Some(suffix) = facts.spec.suffixes().iter().find(|suffix| !has(**suffix)) {
                summary.leave_out(|| {
                    let mut today = source.exchanges.iter().filter(|it| it.time.day() == day);
                    let what = match today.find(|it| it.old == *id && it.last_day() == day) {
                        _ if data.is_some() => format!("channel {suffix}"),
                        Some(exchange) => {
                            format!("the part before its exchange, at {},", exchange.time)
                        }
                        None => "the day".into(),
                    };
                    let why = if deleted.contains(day) {
                        "is past its retention"
                    } else {
                        "was not collected"
                    };
                    format!("NMI {}, meter {}, {day}: {what} {why}.", source.nmi, meter.serial)
                });
            }
        }
    }
}

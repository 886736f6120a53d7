//! The load that a command would switch, from its sites' recent reads. It is worked out in
//! integers, and a missing read is never a zero (promise 8).

use std::collections::{BTreeMap, BTreeSet};

use smms_model::{
    Actuator, Caller, ChannelDay, Command, Day, Function, Instruction, LoadBasis, LoadEstimate,
    MeterDay, MeterId, MeterSet, Nmi, Registry, SiteId, Span, Spec, Switch, Weekday,
};

use crate::{Queries, error::Result, sample};

/// Puts a mean of homes within a few percent, and is read in tens of milliseconds.
pub(crate) const SAMPLE_SITES: u64 = 1000;
/// A working week, or two and a half weekends.
pub(crate) const DAYS_USED: usize = 5;
/// Older days say little of today's weather.
const DAYS_SEARCHED: i32 = 21;
/// Every interval length divides it.
const WINDOW_MINUTES: u32 = 30;
const MICROWATTS_PER_WATT: u128 = 1_000_000;

/// One meter of the sample.
pub(crate) struct Sampled {
    pub(crate) site: SiteId,
    nmi: Nmi,
    /// Itself and, where it is its site's only meter, those that it replaced.
    sources: Vec<MeterId>,
    /// What is switched is on its second element.
    pub(crate) second_element: bool,
    /// Only demand above this counts, in microwatts.
    floor: u128,
    /// In microwatts, for each day that has a read.
    demands: Vec<u128>,
    from_unlike_days: bool,
}

impl Queries {
    pub(crate) fn load(
        &self,
        caller: &Caller,
        command: &Command,
        meters: &MeterSet,
        sites: &MeterSet,
    ) -> Result<LoadEstimate> {
        let drawn = sample::draw(sites, SAMPLE_SITES, (command.id, command.accepted));
        let mut sample = sampled(&self.registry.read(), &command.instruction, meters, &drawn);
        let since_midnight = command.due - command.due.day().start();
        let window = since_midnight.as_millis() / Span::minutes(WINDOW_MINUTES.into()).as_millis();
        let mut days = BTreeSet::new();
        for like in [true, false] {
            let mut unread = Vec::from_iter(sample.iter_mut().filter(|it| it.demands.is_empty()));
            unread.iter_mut().for_each(|it| it.from_unlike_days = !like);
            for day in earlier_days(command.accepted.day(), command.due.day(), like) {
                unread.retain(|it| it.demands.len() < DAYS_USED);
                if self.read_day(caller, day, window as usize, &mut unread)? {
                    days.insert(day);
                }
            }
        }
        let (basis, is_partial) = basis(&command.instruction);
        let (mut total, mut read, mut whole_site, mut unlike_days) = (0_u128, 0_u64, 0, 0);
        let at_sites = sample.chunk_by(|a, b| a.site == b.site);
        for site in at_sites.filter(|site| site.iter().all(|it| !it.demands.is_empty())) {
            let mean = |it: &Sampled| it.demands.iter().sum::<u128>() / it.demands.len() as u128;
            total = site.iter().map(mean).fold(total, u128::saturating_add);
            read += 1;
            whole_site += u64::from(is_partial && site.iter().any(|it| !it.second_element));
            unlike_days += u64::from(site.iter().any(|it| it.from_unlike_days));
        }
        Ok(LoadEstimate {
            watts: scaled_watts(total, read, sites.len()),
            basis,
            sampled: drawn.len(),
            no_reads: drawn.len() - read,
            whole_site,
            unlike_days,
            days,
            half_hour: Span::minutes(window * i64::from(WINDOW_MINUTES)),
        })
    }

    /// Adds the day's demand to each meter that has one which the caller may see. Returns
    /// whether any has.
    fn read_day(
        &self,
        caller: &Caller,
        day: Day,
        window: usize,
        sample: &mut [&mut Sampled],
    ) -> Result<bool> {
        let days = self.days_of(caller, day, sample.iter().map(|it| &**it))?;
        let mut found = false;
        for meter in sample {
            let demand = meter.demand(&days, window);
            meter.demands.extend(demand.map(|it| it.saturating_sub(meter.floor)));
            found |= demand.is_some();
        }
        Ok(found)
    }

    /// The sample's reads that the caller may see, as they stand.
    pub(crate) fn days_of<'a>(
        &self,
        caller: &Caller,
        day: Day,
        sample: impl Iterator<Item = &'a Sampled>,
    ) -> Result<BTreeMap<MeterId, MeterDay>> {
        let registry = self.registry.read();
        let entitled =
            sample.filter(|it| registry.may_on(caller.scope, Function::EnergyData, it.site, day));
        let (mut sources, mut nmis) = (BTreeSet::new(), BTreeSet::new());
        for meter in entitled {
            sources.extend(&meter.sources);
            nmis.insert(meter.nmi);
        }
        drop(registry);
        let stored = self.store.days(day, &Vec::from_iter(sources))?;
        let versions = stored.chunk_by(|a, b| a.data.meter == b.data.meter);
        let latest = versions.filter_map(|it| smms_meterdata::latest(it.iter().cloned()));
        Ok(latest
            .filter(|it| nmis.contains(&it.data.nmi))
            .map(|it| (it.data.meter, it.data))
            .collect())
    }
}

impl Sampled {
    /// In microwatts, in this half hour of the day.
    pub(crate) fn demand(&self, days: &BTreeMap<MeterId, MeterDay>, window: usize) -> Option<u128> {
        let held = self.sources.iter().filter_map(|source| days.get(source));
        held.filter(|it| it.nmi == self.nmi).find_map(|it| demand(it, self.second_element, window))
    }
}

/// What `sites` draw, if `read` of them draw this many microwatts.
pub(crate) fn scaled_watts(microwatts: u128, read: u64, sites: u64) -> Option<u64> {
    let scaled = microwatts.saturating_mul(sites.into()).checked_div(read.into())?;
    let rounded = scaled.saturating_add(MICROWATTS_PER_WATT / 2) / MICROWATTS_PER_WATT;
    Some(rounded.try_into().unwrap_or(u64::MAX))
}

/// Also says whether it switches only a part of what a site's channels measure.
fn basis(instruction: &Instruction) -> (LoadBasis, bool) {
    match (instruction, instruction.actuator()) {
        (Instruction::Supply(_), _) => (LoadBasis::Supply, false),
        (Instruction::StartEmergencyLimit { .. }, _) => (LoadBasis::AboveLimit, false),
        (_, Some(Actuator::Switch(_) | Actuator::HanSchedule(_))) => {
            (LoadBasis::ControlledLoad, true)
        }
        _ if instruction.sheds_load() && !instruction.can_cut_supply() => {
            (LoadBasis::ControlledLoad, true)
        }
        _ => (LoadBasis::Supply, true),
    }
}

/// The command's meters at the drawn sites, site by site.
pub(crate) fn sampled(
    registry: &Registry,
    instruction: &Instruction,
    meters: &MeterSet,
    drawn: &MeterSet,
) -> Vec<Sampled> {
    let is_contactor = instruction.actuator() == Some(Actuator::Switch(Switch::Contactor));
    let mut sample = Vec::new();
    for site in drawn.iter().map(SiteId) {
        let present = registry.meters_at(site).filter(|it| registry.present().contains(it.0));
        let is_only_meter = present.count() == 1;
        for meter in registry.meters_at(site).filter(|it| meters.contains(it.0)) {
            let spec = &registry.meter(meter).facts.now().spec;
            let earlier = registry.meters_ever_at(site).filter(|it| is_only_meter && *it != meter);
            sample.push(Sampled {
                site,
                nmi: registry.site(site).nmi,
                sources: [meter].into_iter().chain(earlier).collect(),
                second_element: is_contactor
                    && spec.suffixes().iter().any(|it| it.as_str() == "E2"),
                floor: floor(instruction, spec),
                demands: Vec::new(),
                from_unlike_days: false,
            });
        }
    }
    sample
}

/// The demand that an emergency limit allows, as it is rounded for this meter's CT.
fn floor(instruction: &Instruction, spec: &Spec) -> u128 {
    let Ok(Instruction::StartEmergencyLimit { limit, .. }) = instruction.at_meter(spec) else {
        return 0;
    };
    let limit = limit.at_site(spec.multiplier());
    u128::from(limit.watt_hours()) * MICROWATTS_PER_WATT * 60 / u128::from(limit.period_minutes())
}

/// In microwatts. `None` unless every channel that counts has the whole window.
fn demand(day: &MeterDay, second_element: bool, window: usize) -> Option<u128> {
    // An average (D) or a check meter (F) measures the same energy as E does.
    let channels = ['E', 'D', 'F'].into_iter().find_map(|letter| {
        let counts = |it: &&ChannelDay| {
            it.suffix().as_str().starts_with(letter)
                && (!second_element || it.suffix().element() == 2)
        };
        Some(Vec::from_iter(day.channels.iter().filter(counts))).filter(|it| !it.is_empty())
    })?;
    let energy = channels.into_iter().map(|channel| {
        let intervals = (WINDOW_MINUTES / channel.interval().minutes()) as usize;
        let values = channel.values().skip(window * intervals).take(intervals);
        let sum: u128 = values.map(|value| value.map(u128::from)).sum::<Option<u128>>()?;
        Some(sum * 10_u128.pow((channel.exponent() + 6).unsigned_abs().into()))
    });
    Some(energy.sum::<Option<u128>>()? * u128::from(60 / WINDOW_MINUTES))
}

/// The days before `before` that are, or are not, of the same kind as `like`. The latest first.
pub(crate) fn earlier_days(before: Day, like: Day, alike: bool) -> impl Iterator<Item = Day> {
    let days = (1..=DAYS_SEARCHED).map(move |back| before - back);
    days.filter(move |day| alike == (is_weekend(*day) == is_weekend(like)))
}

fn is_weekend(day: Day) -> bool {
    day.weekday() >= Weekday::Saturday
}

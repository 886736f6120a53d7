//! What a set of meters draws through a day, from a sample of their reads.

use smms_model::{
    Caller, CommandId, Day, DayLoad, Function, GroupLoad, GroupName, Instruction, LoadReturn,
    MeterSet, Registry, Switch,
};

use crate::{
    Queries, Selection,
    error::{Result, invalid},
    harm::sites_of,
    load_estimate::{DAYS_USED, SAMPLE_SITES, Sampled, earlier_days, sampled, scaled_watts},
    sample,
};

pub(crate) struct Gauge {
    sites: u64,
    /// Site by site.
    sample: Vec<Sampled>,
}

impl Gauge {
    /// Of what `instruction` switches. The sample is the same all day, so that a plan is as its
    /// dry run showed it.
    pub(crate) fn new(
        registry: &Registry,
        instruction: &Instruction,
        meters: &MeterSet,
        today: Day,
    ) -> Self {
        let sites = sites_of(registry, meters);
        let drawn = sample::draw(&sites, SAMPLE_SITES, (CommandId(0), today.start()));
        Self { sites: sites.len(), sample: sampled(registry, instruction, meters, &drawn) }
    }

    pub(crate) fn is_upper_bound(&self) -> bool {
        self.sample.iter().any(|it| !it.second_element)
    }

    fn by_site(&self) -> impl Iterator<Item = &[Sampled]> {
        self.sample.chunk_by(|a, b| a.site == b.site)
    }
}

impl Queries {
    fn day_load(&self, caller: &Caller, gauge: &Gauge, day: Day) -> Result<DayLoad> {
        let days = self.days_of(caller, day, gauge.sample.iter())?;
        Ok(std::array::from_fn(|window| {
            let of_site = |site: &[Sampled]| {
                site.iter().map(|it| it.demand(&days, window)).sum::<Option<u128>>()
            };
            let demands = gauge.by_site().filter_map(of_site);
            let (total, read) =
                demands.fold((0_u128, 0), |(total, read), it| (total.saturating_add(it), read + 1));
            Some((scaled_watts(total, read, gauge.sites)?, read))
        }))
    }

    /// The mean of the last few days like `day`, or of other days if none of those has reads.
    pub(crate) fn usual_load(
        &self,
        caller: &Caller,
        gauge: &Gauge,
        day: Day,
        today: Day,
    ) -> Result<[Option<u64>; 48]> {
        let mut loads: Vec<DayLoad> = Vec::new();
        for alike in [true, false] {
            let is_needed = loads.is_empty();
            for day in earlier_days(today, day, alike).filter(|_| is_needed) {
                if loads.len() < DAYS_USED {
                    loads.extend(Some(self.day_load(caller, gauge, day)?).filter(has_reads));
                }
            }
        }
        Ok(std::array::from_fn(|window| {
            let known = loads.iter().filter_map(|day| Some(day[window]?.0));
            known.clone().fold(0, u64::saturating_add).checked_div(known.count() as u64)
        }))
    }

    pub fn group_load(
        &self,
        caller: &Caller,
        groups: &[GroupName],
        (day, like): (Day, Option<Day>),
        whole_site: bool,
    ) -> Result<GroupLoad> {
        if groups.is_empty() {
            return invalid("groups", "Name at least one group.");
        }
        let (registry, mut meters) = (self.registry.read(), MeterSet::new());
        for group in std::collections::BTreeSet::from_iter(groups) {
            let selection = Selection { group: Some(group.clone()), ..Selection::default() };
            meters |= selection.among(
                &registry,
                caller,
                Function::EnergyData,
                registry.present().clone(),
            )?;
        }
        let contactor = Instruction::EndOverride {
            switch: Switch::Contactor,
            load_return: LoadReturn::Immediate,
        };
        let gauge = Gauge::new(
            &registry,
            if whole_site { &Instruction::Check } else { &contactor },
            &meters,
            day,
        );
        drop(registry);
        let mut candidates =
            like.map_or_else(|| earlier_days(day, day, true).collect(), |it| vec![it]).into_iter();
        let like = loop {
            let Some(day) = candidates.next() else { break None };
            if let Some(load) = Some(self.day_load(caller, &gauge, day)?).filter(has_reads) {
                break Some((day, load));
            }
        };
        Ok(GroupLoad {
            sites: gauge.sites,
            sampled: gauge.by_site().count() as u64,
            load: self.day_load(caller, &gauge, day)?,
            like,
            upper_bound: !whole_site && gauge.is_upper_bound(),
        })
    }
}

fn has_reads(load: &DayLoad) -> bool {
    load.iter().any(Option::is_some)
}

//! The load profile, the daily profile and the event logs (class 7).

use std::ops::RangeInclusive;

use smms_dlms::{Data, Denial, Member, Obis, Selection, profile};
use smms_model::{ChannelDay, Day, DayRange, Span, SupplyState, Timestamp};

use super::{Meter, Outcome, Ranges};
use crate::{meter_day, settings::DAYS_HELD};

const CLOCK: Member = Obis::new(0, 0, 1, 0, 0).member(8, 2);
const STATUS: Member = Obis::new(0, 0, 96, 10, 1).member(1, 2);

/// The third number of a channel's name.
fn kind_of(channel: &str) -> Option<u8> {
    (1..).zip(["E1", "B1", "Q1", "K1"]).find(|it| it.1 == channel).map(|it| it.0)
}

/// Each interval's energy, and the total at its end.
fn steps(channel: &ChannelDay) -> Vec<(u32, u32)> {
    let mut total =
        channel.register().unwrap_or(0).wrapping_sub(channel.sum_and_peak().0 as u64) as u32;
    let step = |value: Option<u64>| {
        total = total.wrapping_add(value.unwrap_or(0) as u32);
        (value.unwrap_or(0) as u32, total)
    };
    channel.values().map(step).collect()
}

impl Meter {
    pub(super) fn kinds(&self) -> impl Iterator<Item = u8> {
        self.listed.spec.suffixes().iter().filter_map(|it| kind_of(it.as_str()))
    }

    fn interval(&self) -> Span {
        Span::minutes(self.listed.spec.interval().minutes().into())
    }

    fn steps_of(&self, day: Day) -> Vec<Vec<(u32, u32)>> {
        let channels = meter_day(self.seed, &self.listed, day);
        channels.iter().filter(|it| kind_of(it.suffix().as_str()).is_some()).map(steps).collect()
    }

    /// The energy of the interval under way, and the total at its start.
    pub(super) fn present(&self, kind: u8) -> (u32, u32) {
        let (day, place) = (self.clock().day(), self.kinds().position(|it| it == kind));
        let index =
            ((self.clock() - day.start()).as_millis() / self.interval().as_millis()) as usize;
        let step = place.and_then(|place| self.steps_of(day).get(place)?.get(index).copied());
        step.map_or((0, 0), |(energy, total)| (energy, total.wrapping_sub(energy)))
    }

    pub(super) fn watts(&self, flow: u8) -> u32 {
        let flows = self.supply().0 == SupplyState::Closed;
        u32::from(flows) * self.present(flow).0 * 60 / self.listed.spec.interval().minutes()
    }

    fn range(&self, selection: Option<&Selection>) -> Result<RangeInclusive<i64>, Denial> {
        let Some((selector, parameters)) = selection else { return Ok(i64::MIN..=i64::MAX) };
        let [_, from, to] = parameters.fields().filter(|_| *selector == 1).ok_or(Denial::OTHER)?;
        let (from, to) = (self.time_in(from)?, self.time_in(to)?);
        match self.build.ranges {
            Ranges::WholeHours if [from, to].iter().any(|time| time % 3_600_000 != 0) => {
                Err(Denial::OTHER)
            }
            Ranges::WithoutStart => Ok(from + 1..=to),
            _ => Ok(from..=to),
        }
    }

    pub(super) fn event_log(
        &self,
        log: usize,
        index: i8,
        selection: Option<&Selection>,
    ) -> Outcome {
        let range = self.range(selection)?;
        let row =
            |&(time, code): &(i64, u16)| Data::Structure(vec![self.stamp(time), Data::U16(code)]);
        Ok(match index {
            2 => Data::Array(
                self.logs[log].iter().filter(|it| range.contains(&it.0)).map(row).collect(),
            ),
            3 => Data::Array(
                [CLOCK, Obis::new(0, 0, 96, 11, log as u8).member(1, 2)]
                    .map(profile::column)
                    .into(),
            ),
            4 => Data::U32(0),
            7 => Data::U32(self.logs[log].len() as u32),
            _ => return Err(Denial::NOT_ALLOWED),
        })
    }

    pub(super) fn energy_profile(
        &self,
        daily: bool,
        index: i8,
        selection: Option<&Selection>,
    ) -> Outcome {
        let (totals, terse) = (daily || self.build.totals, self.build.terse);
        let period = if daily { Span::days(1) } else { self.interval() }.as_millis();
        let in_order = |time: Data, mut rest: Vec<Data>| {
            rest.insert(if terse { rest.len() } else { 0 }, time);
            rest
        };
        match index {
            2 => {}
            3 => {
                let values = self
                    .kinds()
                    .map(|kind| Obis::new(1, 0, kind, if totals { 8 } else { 29 }, 0).member(3, 2));
                let columns = [STATUS].into_iter().chain(values).map(profile::column).collect();
                return Ok(Data::Array(in_order(profile::column(CLOCK), columns)));
            }
            4 => return Ok(Data::U32((period / 1000) as u32)),
            _ => return Err(Denial::NOT_ALLOWED),
        }
        let (range, now, mut rows) = (self.range(selection)?, self.clock(), Vec::new());
        let oldest = self.listed.installed.max(now.day() - DAYS_HELD);
        let [first, last] = [range.start().saturating_sub(1), *range.end()]
            .map(|it| Timestamp::from_millis(it).day());
        for day in DayRange::new(first.max(oldest), last.min(now.day()))
            .into_iter()
            .flat_map(DayRange::days)
        {
            let (steps, midnight) = (self.steps_of(day), day.start().as_millis());
            // Its oldest row has the totals at the start of its first day.
            for count in
                usize::from(day > oldest || !totals)..=self.listed.spec.interval().per_day()
            {
                let time = midnight + count as i64 * self.interval().as_millis();
                if !range.contains(&time)
                    || time > now.as_millis()
                    || (time - midnight) % period != 0
                {
                    continue;
                }
                let value = |steps: &Vec<(u32, u32)>| match (steps[count.saturating_sub(1)], count)
                {
                    ((energy, total), 0) => Data::U32(total.wrapping_sub(energy)),
                    ((energy, total), _) => Data::U32(if totals { total } else { energy }),
                };
                let stamp = if terse && !rows.is_empty() { Data::Null } else { self.stamp(time) };
                rows.push(Data::Structure(in_order(
                    stamp,
                    [Data::U8(0)].into_iter().chain(steps.iter().map(value)).collect(),
                )));
            }
        }
        if let Some(first) = rows.first().filter(|_| self.build.ranges == Ranges::WholeHours) {
            rows.insert(0, first.clone());
        }
        Ok(Data::Array(rows))
    }
}

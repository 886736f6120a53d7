//! Reading days, registers and what the meter measures now.

use smms_dlms::{
    Data, Denial, Error, Member, Obis, Target,
    profile::{self, Layout, Row},
};
use smms_model::{
    Accumulated, Accumulator, Day, DayRange, Measurements, Register, Suffix, Timestamp, Unit,
    link::Readings,
};

use super::{
    days::{STAMP_TOLERANCE_MS, Series, Source, exponent_for, scaled},
    fault::{Fault, Result, sentence},
    profile::Channel,
    spelling::Text,
    visit::Visit,
};

pub(super) const WATTS: u8 = 27;
const VOLTS: u8 = 35;
const HOUR_MS: i64 = 3_600_000;
/// A meter has written its midnight row by then, if it ever will.
const LAST_ROW_WITHIN_MS: i64 = 600_000;

const fn unit_code(unit: Unit) -> u8 {
    match unit {
        Unit::Wh => 30,
        Unit::Vah => 31,
        Unit::Varh => 32,
    }
}

/// Where a register, an extended register or a demand register has its scaler and unit.
pub(super) const fn scaler_of(value: Member) -> Option<Member> {
    match value.class {
        3 | 4 => Some(Member { index: 3, ..value }),
        5 => Some(Member { index: 4, ..value }),
        _ => None,
    }
}

pub(super) fn scale_of(scaler_and_unit: &Data) -> Option<(i32, u8)> {
    let [scaler, unit] = scaler_and_unit.fields()?;
    Some((scaler.integer::<i8>()?.into(), unit.integer()?))
}

/// What a profile records, and how often.
pub(super) struct Columns {
    pub(super) object: Obis,
    pub(super) listed: Vec<Member>,
    pub(super) period: u32,
}

impl Columns {
    /// The place of an object's value.
    fn find(&self, object: Obis) -> Option<usize> {
        self.listed
            .iter()
            .position(|it| it.object == object && it.index == if it.class == 5 { 3 } else { 2 })
    }
}

fn unreadable(object: Obis, cause: impl std::fmt::Display) -> Fault {
    Fault::mismatch(format_args!("{object} cannot be read. {}", sentence(cause)))
}

/// A denial names what was asked for.
fn about(object: Obis) -> impl Fn(Fault) -> Fault {
    move |fault| match fault {
        Fault::Denied(denial) if denial != Denial::TEMPORARY => {
            unreadable(object, Error::Denied(denial))
        }
        other => other,
    }
}

impl Visit<'_> {
    async fn columns(&mut self, object: Obis) -> Result<Columns> {
        let [listed, period] =
            self.get([3, 4].map(|index| object.member(profile::CLASS, index))).await?;
        let listed = profile::columns(&listed).map_err(|cause| unreadable(object, cause))?;
        Ok(Columns { object, listed, period: period.integer().unwrap_or(0) })
    }

    /// In the meter's order. A range is widened to whole hours, and by one more each way, since
    /// meters differ on its ends and some ignore its deviation.
    pub(super) async fn rows(
        &mut self,
        columns: &Columns,
        range: Option<[i64; 2]>,
    ) -> Result<Vec<Row>> {
        let Columns { object, ref listed, period } = *columns;
        let clock =
            listed[profile::clock_column(listed).map_err(|cause| unreadable(object, cause))?];
        let east_ms = i64::from(self.clock.given.minutes_east(self.clock.zone)) * 60_000;
        let hour = |time: i64, more: i64| {
            self.clock.spell(((time + east_ms).div_euclid(HOUR_MS) + more) * HOUR_MS - east_ms)
        };
        let selection =
            range.map(|[from, to]| profile::by_range(clock, hour(from, -1), hour(to - 1, 2)));
        let buffer = match self
            .client
            .get(Target { member: object.member(profile::CLASS, 2), selection })
            .await
        {
            Err(Error::Denied(Denial::OTHER | Denial::UNAVAILABLE))
                if self.profile.quirks.denies_empty_range =>
            {
                return Ok(Vec::new());
            }
            other => other?,
        };
        let layout = Layout {
            columns: listed,
            period,
            zone: self.clock.zone,
            null_repeats: self.profile.quirks.null_repeats,
        };
        layout.rows(buffer).map_err(|cause| unreadable(object, cause))
    }

    async fn rows_of(&mut self, columns: &Columns, days: DayRange) -> Result<Vec<Row>> {
        let range = [days.first().start(), days.last().end()].map(Timestamp::as_millis);
        let mut rows = self.rows(columns, Some(range)).await.map_err(about(columns.object))?;
        rows.sort_by_key(|row| row.time);
        Ok(rows)
    }

    /// The scaler of each, which must be in its unit.
    async fn scalers(&mut self, values: &[(Member, u8)]) -> Result<Vec<i32>> {
        let attribute = |it: &(Member, u8)| {
            scaler_of(it.0).ok_or_else(|| unreadable(it.0.object, "it is no register"))
        };
        let given =
            self.client.get_all(&values.iter().map(attribute).collect::<Result<Vec<_>>>()?).await?;
        let scaler =
            |(given, &(value, wanted)): (std::result::Result<Data, Denial>, &(Member, u8))| {
                match scale_of(&given.map_err(Fault::Denied).map_err(about(value.object))?) {
                    Some((scaler, unit)) if unit == wanted => Ok(scaler),
                    _ => Err(unreadable(
                        value.object,
                        format_args!("its unit is not number {wanted}"),
                    )),
                }
            };
        given.into_iter().zip(values).map(scaler).collect()
    }

    pub(super) async fn read(
        &mut self,
        days: DayRange,
        only: Option<Suffix>,
        registers: bool,
        routine: bool,
    ) -> Result<Readings> {
        self.check_zone()?;
        let (profile, spec) = (self.profile, &self.listed.spec);
        let channel = |&suffix: &Suffix| {
            let lacking = || Fault::mismatch(format_args!("Its profile has no channel {suffix}."));
            profile
                .channels
                .get(&Text(suffix))
                .zip(Unit::of(suffix))
                .map(|(it, unit)| (suffix, unit, it))
                .ok_or_else(lacking)
        };
        let wanted = spec.suffixes().iter().filter(|it| only.is_none_or(|only| only == **it));
        let channels: Vec<(Suffix, Unit, &Channel)> = wanted.map(channel).collect::<Result<_>>()?;
        let mut readings = self.days(days, &channels, routine).await?;
        for &(suffix, unit, channel) in channels.iter().filter(|_| registers) {
            let (value, scaler) = self
                .register(channel.register.0, unit_code(unit))
                .await
                .map_err(about(channel.register.0))?;
            let exponent = exponent_for(scaler, [&value].into_iter());
            let fits = i8::try_from(exponent)
                .ok()
                .filter(|it| smms_model::ChannelDay::EXPONENTS.contains(it));
            let (value, exponent) = scaled(&value, scaler, exponent)
                .zip(fits)
                .ok_or_else(|| unreadable(channel.register.0, "it is no energy"))?;
            readings.registers.push(Register { suffix, unit, exponent, value });
            let accumulator = Accumulator::of(spec.configuration(), suffix);
            let accumulator = accumulator
                .filter(|it| readings.accumulated.iter().all(|other| other.accumulator != *it));
            readings.accumulated.extend(accumulator.map(|accumulator| Accumulated {
                accumulator,
                exponent,
                value,
            }));
        }
        Ok(readings)
    }

    async fn days(
        &mut self,
        days: DayRange,
        channels: &[(Suffix, Unit, &Channel)],
        routine: bool,
    ) -> Result<Readings> {
        let load = self
            .profile
            .load_profile
            .as_ref()
            .ok_or_else(|| Fault::mismatch("Its profile has no load profile."))?;
        let columns = self.columns(load.object.0).await.map_err(about(load.object.0))?;
        let length = self.listed.spec.interval();
        if !(length.minutes() * 60).is_multiple_of(columns.period) {
            let period = columns.period;
            return Err(Fault::mismatch(format_args!(
                "It records every {period} s, and the fleet file has {length}-minute intervals."
            )));
        }
        // Each channel's column of values, whether those are of intervals, and its column of totals.
        let (mut places, mut scales) = (Vec::new(), Vec::new());
        for &(suffix, unit, channel) in channels {
            let each = channel.interval.and_then(|it| columns.find(it.0));
            let total = columns.find(channel.register.0).filter(|it| Some(*it) != each);
            let values = each.or(total).ok_or_else(|| {
                Fault::mismatch(format_args!("Its load profile has no column for {suffix}."))
            })?;
            places.push((values, each.is_some(), total));
            let register = total.map_or(channel.register.member(3, 2), |it| columns.listed[it]);
            scales.extend([columns.listed[values], register].map(|it| (it, unit_code(unit))));
        }
        let mut daily = None;
        if let Some(object) = load.daily.filter(|_| places.iter().any(|it| it.2.is_none())) {
            daily =
                super::visit::if_present(self.columns(object.0).await).map_err(about(object.0))?;
        }
        for (scale, (channel, _)) in
            scales.chunks_mut(2).zip(channels.iter().zip(&places)).filter(|it| it.1.1.2.is_none())
        {
            let in_daily =
                daily.as_ref().and_then(|it| Some(it.listed[it.find(channel.2.register.0)?]));
            scale[1].0 = in_daily.unwrap_or(scale[0].0);
        }
        let (scalers, rows) = (self.scalers(&scales).await?, self.rows_of(&columns, days).await?);
        let daily_rows = match &daily {
            Some(daily) => self.rows_of(daily, days).await?,
            None => Vec::new(),
        };
        let status =
            load.status.and_then(|it| columns.find(it.0)).map(|column| (column, &load.flags));
        let sources = channels.iter().zip(places).zip(scalers.chunks(2)).map(
            |((&(suffix, unit, channel), place), scalers)| {
                let series = |column, scaler| Series { rows: &rows, column, scaler, status };
                let in_daily = daily.as_ref().and_then(|it| it.find(channel.register.0));
                let from_daily = in_daily.map(|column| Series {
                    rows: &daily_rows,
                    column,
                    scaler: scalers[1],
                    status: None,
                });
                let register = place.2.map(|column| series(column, scalers[1])).or(from_daily);
                let period_ms = place.1.then_some(i64::from(columns.period) * 1000);
                Source { suffix, unit, values: series(place.0, scalers[0]), period_ms, register }
            },
        );
        self.gather(days, &Vec::from_iter(sources), routine)
    }

    /// A day that the meter has not finished is left for later, and one that it has passed with no values is gone.
    fn gather(&self, days: DayRange, sources: &[Source<'_>], routine: bool) -> Result<Readings> {
        let (listed, now, mut readings) = (self.listed, self.meter_now(), Readings::default());
        let service = listed.fitted.map_or(0, Timestamp::as_millis)
            ..listed.removed.map_or(i64::MAX, Timestamp::as_millis);
        let Some(first) = sources.first().map(|it| it.values) else { return Ok(readings) };
        let latest = first.rows.last().map_or(0, |row| row.time + STAMP_TOLERANCE_MS);
        let is_past = |day: Day| {
            let end = day.end().as_millis();
            listed.removed.is_some()
                || (end <= now && (end <= latest || end + LAST_ROW_WITHIN_MS <= now))
        };
        let today = self.own_clock.now().day();
        for day in days.days().filter(|day| is_past(*day) || (!routine && *day >= today)) {
            let channels = sources.iter().map(|it| it.day(day, listed.spec.interval(), &service));
            let channels: Vec<_> =
                channels.collect::<std::result::Result<_, _>>().map_err(Fault::mismatch)?;
            if channels.iter().any(|it| it.values().any(|value| value.is_some())) {
                readings.days.push((day, channels));
            } else {
                let start = readings
                    .gone
                    .pop_if(|gone| gone.last() + 1 == day)
                    .map_or(day, DayRange::first);
                readings.gone.extend(DayRange::new(start, day));
            }
        }
        Ok(readings)
    }

    /// A register's value and scaler. It must be in this unit.
    async fn register(&mut self, object: Obis, unit: u8) -> Result<(Data, i32)> {
        let [value, scale] = match self.get([2, 3].map(|index| object.member(3, index))).await {
            Err(Fault::Denied(Denial::WRONG_CLASS)) => {
                self.get([2, 3].map(|index| object.member(4, index))).await?
            }
            other => other?,
        };
        let scaler = scale_of(&scale).filter(|it| it.1 == unit).map(|it| it.0);
        Ok((
            value,
            scaler
                .ok_or_else(|| unreadable(object, format_args!("its unit is not number {unit}")))?,
        ))
    }

    async fn quantity(&mut self, object: Obis, unit: u8, exponent: i32) -> Result<i64> {
        let (value, scaler) = self.register(object, unit).await?;
        let (digits, places) =
            value.decimal().ok_or_else(|| unreadable(object, "it is no number"))?;
        let size = scaled(&Data::U64(digits.unsigned_abs() as u64), scaler + places, exponent)
            .and_then(|it| i64::try_from(it).ok());
        Ok(size.ok_or_else(|| unreadable(object, "it is out of range"))? * digits.signum() as i64)
    }

    pub(super) async fn measure(&mut self) -> Result<Measurements> {
        let check = self.profile.check.as_ref().ok_or_else(Fault::unsupported)?;
        let mut measured = Measurements {
            watts: self.quantity(check.consumed_power.0, WATTS, 0).await?,
            ..Measurements::default()
        };
        if let Some(object) = check.generated_power {
            let generated = super::visit::if_present(self.quantity(object.0, WATTS, 0).await)?;
            measured.watts = measured.watts.saturating_sub(generated.unwrap_or(0));
        }
        for object in check.voltages.iter().take(self.listed.spec.configuration().phases()) {
            let decivolts = self.quantity(object.0, VOLTS, -1).await?;
            measured.decivolts.push(
                decivolts.try_into().map_err(|_| unreadable(object.0, "it is out of range"))?,
            );
        }
        Ok(measured)
    }
}

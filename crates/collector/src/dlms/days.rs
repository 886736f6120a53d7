//! From a load profile's rows to a channel's day, in whole numbers (promise 8).

use std::ops::Range;

use smms_dlms::{Data, profile::Row};
use smms_model::{ChannelDay, Day, Interval, IntervalLength, Invalid, Quality, Suffix, Unit};

use super::profile::Flags;

/// Meters stamp a row up to some seconds after its interval ends.
pub(super) const STAMP_TOLERANCE_MS: i64 = 10_000;
/// A float keeps this many more places than its scaler gives.
const FLOAT_PLACES: i32 = 3;

/// A value with this scaler, in units of ten to the `exponent`. Only a float is ever rounded.
pub(super) fn scaled(value: &Data, scaler: i32, exponent: i32) -> Option<u64> {
    let (digits, places) = value.decimal()?;
    let (digits, shift) = (u128::try_from(digits).ok()?, places + scaler - exponent);
    let factor = 10_u128.checked_pow(shift.unsigned_abs());
    let scaled = match shift {
        0.. => digits.checked_mul(factor?)?,
        _ => factor.map_or(0, |factor| (digits + factor / 2) / factor),
    };
    scaled.try_into().ok()
}

/// The exponent at which no value of these loses anything.
pub(super) fn exponent_for<'a>(scaler: i32, mut values: impl Iterator<Item = &'a Data>) -> i32 {
    let has_floats = values.any(|it| matches!(it, Data::F32(_) | Data::F64(_)));
    let (least, most) =
        (i32::from(*ChannelDay::EXPONENTS.start()), i32::from(*ChannelDay::EXPONENTS.end()));
    if has_floats { (scaler - FLOAT_PLACES).clamp(least, most) } else { scaler.min(most) }
}

/// One column of a profile.
#[derive(Clone, Copy)]
pub(super) struct Series<'a> {
    /// By time. Those of one time are in the meter's order.
    pub(super) rows: &'a [Row],
    pub(super) column: usize,
    pub(super) scaler: i32,
    /// The column of the status, and what its bits mean.
    pub(super) status: Option<(usize, &'a Flags)>,
}

impl<'a> Series<'a> {
    /// The rows after `start` and up to `end`, by their stamps.
    fn within(self, start: i64, end: i64) -> &'a [Row] {
        let [first, last] = [start, end]
            .map(|time| self.rows.partition_point(|row| row.time <= time + STAMP_TOLERANCE_MS));
        &self.rows[first..last]
    }

    fn is_flagged(self, row: &Row, bits: fn(&Flags) -> &Vec<u8>) -> bool {
        self.status.is_some_and(|(column, flags)| {
            let status = match &row.values[column] {
                Data::Octets(bytes) => {
                    bytes.iter().fold(0, |status, byte| status << 8 | u64::from(*byte))
                }
                Data::Bits { bytes, .. } => bytes
                    .iter()
                    .rev()
                    .fold(0, |status, byte| status << 8 | u64::from(byte.reverse_bits())),
                other => other.integer::<i128>().unwrap_or(0) as u64,
            };
            bits(flags).iter().any(|bit| status >> bit & 1 == 1)
        })
    }

    fn value(self, row: &Row, exponent: i32) -> Option<u64> {
        scaled(&row.values[self.column], self.scaler, exponent)
            .filter(|_| !self.is_flagged(row, |it| &it.invalid))
    }

    /// A running total at this time. After a clock was set back, the later row has all the energy.
    fn total_at(self, time: i64, exponent: i32) -> Option<u64> {
        self.value(self.within(time - 2 * STAMP_TOLERANCE_MS, time).last()?, exponent)
    }

    /// The energy of one capture period: its own row, and any that an outage cut short. Two rows
    /// that differ and have one time may be parts or versions, so they give nothing.
    fn energy_in(self, start: i64, end: i64, exponent: i32) -> Option<u64> {
        let rows = self.within(start, end);
        rows.last().filter(|last| last.time >= end - STAMP_TOLERANCE_MS)?;
        rows.chunk_by(|a, b| a.time == b.time).try_fold(0_u64, |sum, same| {
            let value = self.value(&same[0], exponent)?;
            same[1..]
                .iter()
                .all(|it| self.value(it, exponent) == Some(value))
                .then(|| sum.checked_add(value))?
        })
    }

    fn quality(self, start: i64, end: i64) -> Quality {
        let rows = if self.status.is_some() { self.within(start, end) } else { &[] };
        let any = |bits| rows.iter().any(|row| self.is_flagged(row, bits));
        match () {
            () if any(|it| &it.tamper) => Quality::TAMPERED,
            () if any(|it| &it.clock_set) => Quality::CLOCK_SET,
            () if any(|it| &it.clock_out) => Quality::CLOCK_OUT,
            () if any(|it| &it.outage) => Quality::OUTAGE,
            () => Quality::ACTUAL,
        }
    }

    fn exponent(self, day: Day) -> i32 {
        let rows =
            self.within(day.start().as_millis() - 2 * STAMP_TOLERANCE_MS, day.end().as_millis());
        exponent_for(self.scaler, rows.iter().map(|row| &row.values[self.column]))
    }
}

/// Where a channel's values come from.
pub(super) struct Source<'a> {
    pub(super) suffix: Suffix,
    pub(super) unit: Unit,
    pub(super) values: Series<'a>,
    /// If they are each period's energy, the period. Otherwise they are running totals.
    pub(super) period_ms: Option<i64>,
    pub(super) register: Option<Series<'a>>,
}

impl Source<'_> {
    /// Only intervals that touch `service`, in ms, have values.
    pub(super) fn day(
        &self,
        day: Day,
        length: IntervalLength,
        service: &Range<i64>,
    ) -> Result<ChannelDay, Invalid> {
        let exponent = self
            .register
            .iter()
            .fold(self.values.exponent(day), |least, it| least.min(it.exponent(day)));
        let (midnight, step) = (day.start().as_millis(), i64::from(length.minutes()) * 60_000);
        let interval = |start: i64| {
            let end = start + step;
            let value = match self.period_ms {
                Some(period) => (1..=step / period)
                    .map(|count| {
                        self.values.energy_in(
                            start + (count - 1) * period,
                            start + count * period,
                            exponent,
                        )
                    })
                    .try_fold(0_u64, |sum, part| sum.checked_add(part?)),
                // A total that fell was reset or rolled over, and what flowed is not known.
                None => self
                    .values
                    .total_at(start, exponent)
                    .and_then(|from| self.values.total_at(end, exponent)?.checked_sub(from)),
            };
            let value = value.filter(|it| {
                *it <= ChannelDay::MAX_VALUE && service.start < end && start < service.end
            });
            value.map_or(Interval::MISSING, |value| {
                Interval::new(value, self.values.quality(start, end))
            })
        };
        let intervals = Vec::from_iter(
            (0..length.per_day() as i64).map(|index| interval(midnight + index * step)),
        );
        let register = self.register.and_then(|it| it.total_at(day.end().as_millis(), exponent));
        let exponent = exponent.try_into().map_err(Invalid::new)?;
        let blank = ChannelDay::new(
            self.suffix,
            self.unit,
            exponent,
            length,
            intervals.iter().map(|_| None),
        )?;
        Ok(blank.with_intervals(&intervals)?.with_register(register))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const DAY: &str = "2026-03-04";

    type Found = (i8, Vec<(Option<u64>, Option<u16>)>);

    /// From rows of minutes after midnight, a value and a status.
    fn first_four(period_minutes: Option<i64>, scaler: i32, given: &[(f64, Data, u8)]) -> Found {
        let day: Day = DAY.parse().unwrap();
        let row = |it: &(f64, Data, u8)| Row {
            time: day.start().as_millis() + (it.0 * 60_000.0) as i64,
            values: vec![it.1.clone(), Data::U8(it.2)],
        };
        let (rows, flags) = (
            Vec::from_iter(given.iter().map(row)),
            Flags { invalid: vec![2], outage: vec![7], ..Flags::default() },
        );
        let values = Series { rows: &rows, column: 0, scaler, status: Some((1, &flags)) };
        let period_ms = period_minutes.map(|it| it * 60_000);
        let source = Source {
            suffix: "E1".parse().unwrap(),
            unit: Unit::Wh,
            values,
            period_ms,
            register: None,
        };
        let day = source.day(day, IntervalLength::Thirty, &(0..i64::MAX)).unwrap();
        (day.exponent(), day.intervals().take(4).map(|it| (it.value, it.quality.reason)).collect())
    }

    fn values(period_minutes: Option<i64>, given: &[(f64, u32)]) -> Vec<Option<u64>> {
        let given = Vec::from_iter(given.iter().map(|it| (it.0, Data::U32(it.1), 0)));
        first_four(period_minutes, 0, &given).1.into_iter().map(|it| it.0).collect()
    }

    #[test]
    fn totals_give_differences_and_a_gap_or_a_fall_is_missing_not_zero() {
        assert_eq!(
            values(None, &[(0.0, 100), (30.05, 110), (41.0, 111), (60.0, 110), (120.0, 150)]),
            [Some(10), Some(0), None, None]
        );
        assert_eq!(
            values(None, &[(0.0, 100), (30.0, 5), (60.0, 9), (60.0, 12), (90.0, 20)]),
            [None, Some(7), Some(8), None]
        );
    }

    #[test]
    fn interval_values_lose_their_repeats_and_keep_their_parts() {
        let given = [
            (0.0, 99),
            (30.0, 4),
            (30.0, 4),
            (41.0, 1),
            (60.0, 2),
            (90.0, 3),
            (90.0, 5),
            (100.0, 1),
        ];
        assert_eq!(values(Some(30), &given), [Some(4), Some(3), None, None]);
        assert_eq!(
            values(Some(15), &[(15.0, 1), (30.0, 2), (60.0, 4)]),
            [Some(3), None, None, None]
        );
    }

    #[test]
    fn a_status_marks_an_interval_or_takes_its_value_away() {
        let given = [
            (30.0, Data::U8(1), 0x80),
            (60.0, Data::U8(2), 4),
            (90.0, Data::Null, 0),
            (120.0, Data::I8(-1), 0),
        ];
        assert_eq!(
            first_four(Some(30), 1, &given),
            (1, vec![(Some(1), Some(79)), (None, None), (None, None), (None, None)])
        );
    }

    #[test]
    fn a_float_is_kept_as_its_decimal() {
        let (exponent, found) =
            first_four(Some(30), 3, &[(30.0, Data::F32(0.123), 0), (60.0, Data::F64(1.0005), 0)]);
        assert_eq!((exponent, found[0].0, found[1].0), (0, Some(123), Some(1001)));
    }
}

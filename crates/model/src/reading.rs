//! Energy: integers and a decimal exponent, from meter to file (promise 8).

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::{
    Day, Flag, Interval, IntervalLength, Invalid, MeterId, Nmi, Provenance, Quality, QualityRun,
    Quantity, RegisterRead, Sequence, Serial, Span, Suffix, Timestamp, words::words,
};

/// Eight varint bytes: 56 bits, so that a day's sum cannot overflow.
const MAX_VALUE_BYTES: usize = 8;

words! {
    Unit, "a unit" {
        Wh = "Wh",
        Varh = "varh",
        Vah = "VAh",
    }
}

impl Unit {
    /// `None` for a channel that is not energy.
    pub fn of(suffix: Suffix) -> Option<Self> {
        Some(match suffix.quantity()? {
            Quantity::Active => Self::Wh,
            Quantity::Reactive => Self::Varh,
            Quantity::Apparent => Self::Vah,
        })
    }
}

/// A channel's running total: `value` times ten to the `exponent`, in `unit`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Register {
    pub suffix: Suffix,
    pub unit: Unit,
    pub exponent: i8,
    pub value: u64,
}

/// One channel's day. Each value is its number times ten to the exponent, in the unit.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ChannelDay {
    suffix: Suffix,
    unit: Unit,
    exponent: i8,
    interval: IntervalLength,
    /// A varint for each interval that is not missing. They stay packed from the
    /// link to the disk, at little over a byte each.
    values: Bytes,
    /// The runs that are not `Actual`, ascending.
    exceptions: Vec<QualityRun>,
    register: Option<u64>,
    /// Only for an imported day.
    provenance: Option<Box<Provenance>>,
}

impl ChannelDay {
    /// From a microwatt-hour to a megawatt-hour.
    pub const EXPONENTS: std::ops::RangeInclusive<i8> = -6..=6;
    pub const MAX_VALUE: u64 = (1 << (7 * MAX_VALUE_BYTES)) - 1;

    /// From one value, or none, for each interval of the day.
    pub fn new(
        suffix: Suffix,
        unit: Unit,
        exponent: i8,
        interval: IntervalLength,
        values: impl IntoIterator<Item = Option<u64>>,
    ) -> Result<Self, Invalid> {
        let mut packed = Vec::with_capacity(interval.per_day() * 2);
        let mut missing = Vec::new();
        for (index, value) in (0..).zip(values) {
            match value {
                Some(value) => push_varint(&mut packed, value),
                None => missing.push(index),
            }
        }
        Self::from_packed(suffix, unit, exponent, interval, packed.into(), &missing)
    }

    /// From a varint for each interval but those in `missing`, which count from 0 and ascend.
    pub fn from_packed(
        suffix: Suffix,
        unit: Unit,
        exponent: i8,
        interval: IntervalLength,
        values: Bytes,
        missing: &[u32],
    ) -> Result<Self, Invalid> {
        let refuse = |cause: String| Err(Invalid::new(format!("Channel {suffix} {cause}.")));
        let wanted = interval.per_day();
        if !Self::EXPONENTS.contains(&exponent) {
            return refuse(format!("has exponent {exponent}, outside {:?}", Self::EXPONENTS));
        }
        let in_order = missing.is_sorted_by(|a, b| a < b);
        if !in_order || missing.last().is_some_and(|last| *last as usize >= wanted) {
            return refuse("lists missing intervals that are out of order or range".into());
        }
        let Some(count) = count_varints(&values) else {
            return refuse(format!("has a value that is cut short or above {}", Self::MAX_VALUE));
        };
        if count + missing.len() != wanted {
            return refuse(format!("has {} intervals, not {wanted}", count + missing.len()));
        }
        let run = |indexes: &[u32]| QualityRun {
            first: indexes[0] as u16,
            count: indexes.len() as u16,
            quality: Quality::MISSING,
            text: String::new(),
        };
        let exceptions = missing.chunk_by(|a, b| a + 1 == *b).map(run).collect();
        Ok(Self {
            suffix,
            unit,
            exponent,
            interval,
            values,
            exceptions,
            register: None,
            provenance: None,
        })
    }

    /// With the register at the end of the day, in the scale of the values.
    #[must_use]
    pub fn with_register(mut self, register: Option<u64>) -> Self {
        self.register = register;
        self
    }

    #[must_use]
    pub fn with_provenance(mut self, provenance: Option<Provenance>) -> Self {
        self.provenance = provenance.map(Box::new);
        self
    }

    pub fn provenance(&self) -> Option<&Provenance> {
        self.provenance.as_deref()
    }

    /// Whether any interval has this flag, which is not `Actual`.
    pub fn has(&self, flag: Flag) -> bool {
        self.exceptions.iter().any(|run| run.quality.flag == flag)
    }

    /// Whether a market file can carry every interval.
    pub fn is_usable(&self) -> bool {
        self.exceptions.iter().all(|run| run.quality.flag.is_usable())
    }

    /// Whether the meter measured every interval, and none is suspect.
    pub fn is_actual(&self) -> bool {
        self.exceptions.iter().all(|run| run.quality.flag == Flag::Actual)
    }

    /// The sum of its values, and the largest. Every value of the night passes here, so the loop
    /// has no branch on their length.
    pub fn sum_and_peak(&self) -> (u128, u64) {
        let (mut sum, mut peak, mut value, mut shift) = (0, 0, 0, 0);
        for byte in self.values.iter().map(|byte| u64::from(*byte)) {
            let part = (byte & 0x7f) << shift;
            (sum, value) = (sum + u128::from(part), value | part);
            peak = value.max(peak);
            let continues = byte >> 7;
            (value, shift) = (value * continues, (shift + 7) * continues);
        }
        (sum, peak)
    }

    /// With a CT's ratio applied.
    pub fn multiplied(self, multiplier: u32) -> Result<Self, Invalid> {
        if multiplier == 1 {
            return Ok(self);
        }
        // A product that saturates is above `MAX_VALUE`, and is refused.
        let scale = |value: u64| value.saturating_mul(multiplier.into());
        let values = self.values().map(|value| value.map(scale));
        let scaled = Self::new(self.suffix, self.unit, self.exponent, self.interval, values)?;
        let register = self.register.and_then(|register| register.checked_mul(multiplier.into()));
        Ok(Self { exceptions: self.exceptions, ..scaled }.with_register(register))
    }

    /// Gives this quality to the values whose intervals touch a time of day, from `from` to
    /// `to` after midnight.
    pub fn flag(&mut self, from: Span, to: Span, quality: Quality) {
        let length = Span::minutes(self.interval.minutes().into()).as_millis();
        let touched = from.as_millis().div_euclid(length)..=to.as_millis().div_euclid(length);
        let flagged = (0..).zip(self.intervals()).map(|(index, old)| {
            let new = touched.contains(&index) && old.value.is_some();
            if new { Interval { quality, text: "", ..old } } else { old }
        });
        self.exceptions = runs_of(&Vec::from_iter(flagged));
    }

    /// With other values and qualities, in the same scale: one for each interval of the day.
    pub fn with_intervals(&self, intervals: &[Interval<'_>]) -> Result<Self, Invalid> {
        let agrees = |it: &Interval<'_>| it.value.is_none() == (it.quality.flag == Flag::Missing);
        if !intervals.iter().all(agrees) {
            let cause = format!("Channel {} has a quality that its value belies.", self.suffix);
            return Err(Invalid::new(cause));
        }
        let values = intervals.iter().map(|it| it.value);
        let Self { values, .. } =
            Self::new(self.suffix, self.unit, self.exponent, self.interval, values)?;
        Ok(Self { values, exceptions: runs_of(intervals), ..self.clone() })
    }

    /// The runs that are not plain actual values, ascending.
    pub fn exceptions(&self) -> &[QualityRun] {
        &self.exceptions
    }

    /// One for each interval of the day.
    pub fn intervals(&self) -> impl Iterator<Item = Interval<'_>> {
        let mut runs = self.exceptions.iter().peekable();
        (0..).zip(self.values()).map(move |(index, value): (u16, _)| {
            runs.next_if(|run| run.first + run.count <= index);
            match runs.peek().filter(|run| run.first <= index) {
                Some(run) => Interval { value, quality: run.quality, text: &run.text },
                None => Interval { value, quality: Quality::ACTUAL, text: "" },
            }
        })
    }

    /// Whether the meter gave the same, whatever the head-end has flagged.
    pub fn same_values(&self, other: &Self) -> bool {
        let scale = |it: &Self| (it.suffix, it.unit, it.exponent, it.interval, it.register);
        scale(self) == scale(other)
            && self.values == other.values
            && self.missing().eq(other.missing())
    }

    pub const fn suffix(&self) -> Suffix {
        self.suffix
    }

    pub const fn unit(&self) -> Unit {
        self.unit
    }

    pub const fn exponent(&self) -> i8 {
        self.exponent
    }

    pub const fn interval(&self) -> IntervalLength {
        self.interval
    }

    pub const fn register(&self) -> Option<u64> {
        self.register
    }

    pub fn packed(&self) -> &Bytes {
        &self.values
    }

    /// The intervals with no value, from 0.
    pub fn missing(&self) -> impl Iterator<Item = u16> + '_ {
        let runs = self.exceptions.iter().filter(|run| run.quality.flag == Flag::Missing);
        runs.flat_map(|run| run.first..run.first + run.count)
    }

    /// Whether every interval has a value.
    pub fn is_complete(&self) -> bool {
        self.missing().next().is_none()
    }

    /// One item for each interval of the day.
    pub fn values(&self) -> impl Iterator<Item = Option<u64>> + '_ {
        let (mut bytes, mut missing) = (self.values.iter(), self.missing().peekable());
        (0..self.interval.per_day() as u16).map(move |index| {
            if missing.next_if_eq(&index).is_some() { None } else { next_varint(&mut bytes) }
        })
    }
}

/// The runs that are not plain actual values.
fn runs_of(intervals: &[Interval<'_>]) -> Vec<QualityRun> {
    let mut end = 0;
    let runs = intervals.chunk_by(Interval::runs_with).map(|run| {
        let (first, count) = (end, run.len() as u16);
        end += count;
        QualityRun { first, count, quality: run[0].quality, text: run[0].text.to_owned() }
    });
    runs.filter(|run| run.quality != Quality::ACTUAL || !run.text.is_empty()).collect()
}

fn push_varint(bytes: &mut Vec<u8>, mut value: u64) {
    while value >= 0x80 {
        bytes.push(value as u8 | 0x80);
        value >>= 7;
    }
    bytes.push(value as u8);
}

fn next_varint(bytes: &mut std::slice::Iter<'_, u8>) -> Option<u64> {
    let mut value = 0;
    for place in 0..MAX_VALUE_BYTES {
        let byte = *bytes.next()?;
        value |= u64::from(byte & 0x7f) << (7 * place);
        if byte < 0x80 {
            return Some(value);
        }
    }
    None
}

/// `None` if one is too long or cut short. Every value of the night passes here,
/// so both loops are of the kind that the compiler vectorises.
fn count_varints(bytes: &[u8]) -> Option<usize> {
    let ends_in =
        |chunk: &[u8]| chunk.iter().fold(0_u8, |ends, byte| ends + u8::from(*byte < 0x80));
    let count = bytes.chunks(128).map(|chunk| usize::from(ends_in(chunk))).sum();
    // Eight continuation bytes in a row cover an aligned four, and that is rare.
    let (fours, _) = bytes.as_chunks::<4>();
    let continued = |four: &[u8; 4]| u32::from_ne_bytes(*four) & 0x8080_8080 == 0x8080_8080;
    let suspect = fours.iter().fold(false, |found, four| found | continued(four));
    let too_long =
        suspect && bytes.split(|byte| *byte < 0x80).any(|run| run.len() >= MAX_VALUE_BYTES);
    let cut_short = bytes.last().is_some_and(|last| *last >= 0x80);
    (!too_long && !cut_short).then_some(count)
}

/// Who made a version of a day.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Source {
    Meter,
    Validation,
    Substitution,
    /// By the call with this journal entry.
    Person(Sequence),
    /// By the import with this journal entry.
    Import(Sequence),
}

/// One meter's day, with the CT ratio applied.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct MeterDay {
    pub meter: MeterId,
    /// Where the meter was when the day ended.
    pub nmi: Nmi,
    pub serial: Serial,
    pub day: Day,
    pub channels: Vec<ChannelDay>,
    pub source: Source,
    /// Imported from NEM13: those whose current read is on this day.
    pub reads: Vec<RegisterRead>,
}

impl MeterDay {
    /// An imported day's channels each name their own meter, or none.
    pub fn serial_of(&self, channel: &ChannelDay) -> Option<Serial> {
        channel.provenance().map_or(Some(self.serial), |it| it.serial)
    }

    pub fn channel(&self, suffix: Suffix) -> Option<&ChannelDay> {
        self.channels.iter().find(|it| it.suffix() == suffix)
    }
}

/// One version of a meter's day. `smms_meterdata::latest` says what a later version replaces.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct StoredDay {
    pub data: MeterDay,
    /// From 1, in the order of commit.
    pub version: u32,
    pub committed: Timestamp,
}

#[cfg(test)]
mod tests {
    use proptest::{collection::vec, option, prelude::*, test_runner::RngSeed};

    use super::*;

    fn channel(values: impl IntoIterator<Item = Option<u64>>) -> Result<ChannelDay, Invalid> {
        ChannelDay::new("E1".parse().unwrap(), Unit::Wh, 0, IntervalLength::Thirty, values)
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn values_and_gaps_read_back_the_same(
            values in vec(option::weighted(0.9, (0..=ChannelDay::MAX_VALUE, 0..56)), 48)
        ) {
            let values: Vec<_> = values.iter().map(|v| v.map(|(big, shift)| big >> shift)).collect();
            let (day, known) = (channel(values.clone()).unwrap(), values.iter().flatten().copied());
            let sum = known.clone().map(u128::from).sum();
            prop_assert_eq!(day.sum_and_peak(), (sum, known.max().unwrap_or(0)));
            prop_assert_eq!(Vec::from_iter(day.values()), values);
        }

        #[test]
        fn a_value_too_large_is_refused_wherever_it_stands(at in 0..48_usize) {
            let values = (0..48).map(|i| Some(if i == at { ChannelDay::MAX_VALUE + 1 } else { 1 }));
            prop_assert!(channel(values).is_err());
        }
    }

    #[test]
    fn a_day_with_the_wrong_count_is_refused() {
        let error = channel([Some(1); 47]).unwrap_err();
        assert_eq!(error.to_string(), "Channel E1 has 47 intervals, not 48.");
    }

    #[test]
    fn a_ct_ratio_scales_values_and_register_and_leaves_gaps() {
        let values = (0..48).map(|index| (index != 1).then_some(7));
        let scaled = channel(values).unwrap().with_register(Some(100)).multiplied(40).unwrap();
        assert_eq!(Vec::from_iter(scaled.values().take(3)), [Some(280), None, Some(280)]);
        assert_eq!(scaled.register(), Some(4000));
        assert!(channel([Some(ChannelDay::MAX_VALUE); 48]).unwrap().multiplied(2).is_err());
    }
}

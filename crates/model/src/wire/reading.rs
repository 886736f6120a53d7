//! Interval data and registers.

use smms_proto::{link::v1 as link, v1};

use super::{WireEnum, bounded, parse};
use crate::{
    Accumulated, Accumulator, ChannelDay, Day, DayRange, Flag, Instruction, IntervalLength,
    Invalid, Quality, QualityRun, Register, Source, Spec, StoredDay, Unit, link::Readings,
};

fn exponent(number: i32) -> Result<i8, Invalid> {
    let exponent = i8::try_from(number).ok().filter(|it| ChannelDay::EXPONENTS.contains(it));
    exponent.ok_or_else(|| Invalid::new(format!("{number} is out of range.")).within("exponent"))
}

impl From<Register> for v1::Register {
    fn from(register: Register) -> Self {
        Self {
            suffix: register.suffix.to_string(),
            unit: register.unit.to_wire(),
            exponent: register.exponent.into(),
            value: register.value,
        }
    }
}

impl TryFrom<v1::Register> for Register {
    type Error = Invalid;

    fn try_from(register: v1::Register) -> Result<Self, Invalid> {
        Ok(Self {
            suffix: parse("suffix", &register.suffix)?,
            unit: Unit::required("unit", register.unit)?,
            exponent: exponent(register.exponent)?,
            value: register.value,
        })
    }
}

impl From<Accumulated> for v1::Accumulated {
    fn from(Accumulated { accumulator, exponent, value }: Accumulated) -> Self {
        Self { accumulator: accumulator.to_wire(), exponent: exponent.into(), value }
    }
}

impl TryFrom<v1::Accumulated> for Accumulated {
    type Error = Invalid;

    fn try_from(it: v1::Accumulated) -> Result<Self, Invalid> {
        let accumulator = Accumulator::required("accumulator", it.accumulator)?;
        Ok(Self { accumulator, exponent: exponent(it.exponent)?, value: it.value })
    }
}

impl From<ChannelDay> for link::Channel {
    fn from(channel: ChannelDay) -> Self {
        Self {
            suffix: channel.suffix().as_str().to_owned(),
            unit: channel.unit().to_wire(),
            exponent: channel.exponent().into(),
            interval_minutes: channel.interval().minutes(),
            values: channel.packed().clone(),
            missing: channel.missing().map(u32::from).collect(),
            register: channel.register(),
            flagged: channel
                .exceptions()
                .iter()
                .filter(|run| run.quality.flag == Flag::Actual)
                .map(flagged)
                .collect(),
        }
    }
}

fn flagged(run: &QualityRun) -> link::FlaggedIntervals {
    let reason_code = run.quality.reason.unwrap_or(0).into();
    link::FlaggedIntervals { first: run.first.into(), count: run.count.into(), reason_code }
}

/// A reason that a meter cannot give, or a run past the day's end, is refused.
fn with_flags(channel: ChannelDay, runs: &[link::FlaggedIntervals]) -> Result<ChannelDay, Invalid> {
    if runs.is_empty() {
        return Ok(channel);
    }
    let mut intervals = Vec::from_iter(channel.intervals());
    let refuse = || Invalid::new("A run has no such intervals or reason.").within("flagged");
    if runs.len() > intervals.len() {
        return Err(refuse());
    }
    for run in runs {
        let known = [Quality::CLOCK_OUT, Quality::TAMPERED, Quality::OUTAGE, Quality::CLOCK_SET];
        let quality =
            known.into_iter().find(|it| it.reason.map(u32::from) == Some(run.reason_code));
        let places =
            intervals.get_mut(run.first as usize..run.first.saturating_add(run.count) as usize);
        let (places, quality) = places.zip(quality).ok_or_else(refuse)?;
        places.iter_mut().filter(|it| it.value.is_some()).for_each(|it| it.quality = quality);
    }
    channel.with_intervals(&intervals)
}

impl TryFrom<link::Channel> for ChannelDay {
    type Error = Invalid;

    fn try_from(channel: link::Channel) -> Result<Self, Invalid> {
        let values = Self::from_packed(
            parse("suffix", &channel.suffix)?,
            Unit::required("unit", channel.unit)?,
            exponent(channel.exponent)?,
            IntervalLength::from_minutes(channel.interval_minutes)?,
            channel.values,
            &channel.missing,
        )?;
        with_flags(values.with_register(channel.register), &channel.flagged)
    }
}

impl From<Readings> for link::Readings {
    fn from(readings: Readings) -> Self {
        let days = readings.days.into_iter().map(|(day, channels)| link::Day {
            day: day.number(),
            channels: channels.into_iter().map(Into::into).collect(),
        });
        let gone = readings.gone.into_iter().map(|days| link::DaySpan {
            first_day: days.first().number(),
            last_day: days.last().number(),
        });
        Self {
            days: days.collect(),
            gone: gone.collect(),
            registers: readings.registers.into_iter().map(Into::into).collect(),
            accumulated: readings.accumulated.into_iter().map(Into::into).collect(),
        }
    }
}

impl TryFrom<link::DaySpan> for DayRange {
    type Error = Invalid;

    fn try_from(span: link::DaySpan) -> Result<Self, Invalid> {
        super::day_range(Day::from_number(span.first_day), Day::from_number(span.last_day))
    }
}

impl TryFrom<link::Readings> for Readings {
    type Error = Invalid;

    fn try_from(readings: link::Readings) -> Result<Self, Invalid> {
        let day = |day: link::Day| {
            let channels: Vec<ChannelDay> = bounded("channels", day.channels, Spec::MAX_CHANNELS)?;
            for (index, channel) in channels.iter().enumerate() {
                if channels[..index].iter().any(|other| other.suffix() == channel.suffix()) {
                    return Err(Invalid::new(format!("A day has {} twice.", channel.suffix())));
                }
            }
            Ok((Day::from_number(day.day), channels))
        };
        Ok(Self {
            days: readings.days.into_iter().map(day).collect::<Result<_, Invalid>>()?,
            gone: bounded("gone", readings.gone, Instruction::MAX_READ_DAYS as usize)?,
            registers: bounded("registers", readings.registers, Spec::MAX_CHANNELS)?,
            accumulated: bounded("accumulated", readings.accumulated, Accumulator::ALL.len())?,
        })
    }
}

impl From<&ChannelDay> for v1::Channel {
    fn from(channel: &ChannelDay) -> Self {
        let values = Vec::from_iter((1..).zip(channel.intervals()));
        let runs = values.chunk_by(|(_, a), (_, b)| a.runs_with(b));
        let runs = runs.filter(|run| run[0].1.value.is_some()).map(|run| v1::IntervalRun {
            first_interval: run[0].0,
            quality: run[0].1.quality.to_string(),
            values: run.iter().filter_map(|(_, it)| it.value).collect(),
            reason_code: run[0].1.quality.reason.unwrap_or(0).into(),
            reason_text: run[0].1.text.to_owned(),
        });
        Self {
            suffix: channel.suffix().to_string(),
            unit: channel.unit().to_wire(),
            exponent: channel.exponent().into(),
            interval_minutes: channel.interval().minutes(),
            runs: runs.collect(),
            register: channel.register(),
        }
    }
}

impl From<StoredDay> for v1::MeterDay {
    fn from(StoredDay { data, version, committed }: StoredDay) -> Self {
        let (source, entry) = match data.source {
            Source::Meter => (v1::DaySource::Meter, None),
            Source::Validation => (v1::DaySource::Validation, None),
            Source::Substitution => (v1::DaySource::Substitution, None),
            Source::Person(entry) => (v1::DaySource::Person, Some(entry)),
            Source::Import(entry) => (v1::DaySource::Import, Some(entry)),
        };
        Self {
            source: source.into(),
            audit_sequence: entry.map_or(0, |entry| entry.0),
            nmi: data.nmi.to_string(),
            serial: super::text(data.channels.first().and_then(|it| data.serial_of(it))),
            day: data.day.to_string(),
            version,
            commit_time: Some(committed.into()),
            channels: data.channels.iter().map(Into::into).collect(),
        }
    }
}

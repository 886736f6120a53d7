//! Registers as NEM13 records: a meter's own, and those that were imported.

use std::io::{self, Write};

use smms_mdff::{Accumulation, Figure, Updated, Writer};
use smms_model::{
    ChannelDay, Day, DayRange, Dial, Flow, Invalid, MeterId, Nmi, Quality, RegisterRead, StoredDay,
    Timestamp,
};

use crate::{
    Reading,
    export::{file_quality, in_kilo},
    grid::{in_kilo_text, step},
    import::{quality_of, shortened},
    registers::{energy_between, trusted_register},
};

/// As 7.1.1 e allows, in millionths of the unit.
const TOLERANCE: u128 = 100_000_000;

pub(crate) fn from_file(it: &Accumulation) -> Result<RegisterRead, Invalid> {
    let dial = |it: &smms_mdff::Dial| {
        let (quality, text) =
            (quality_of(it.quality, it.method, it.reason), shortened(&it.text).into());
        Ok::<_, Invalid>(Dial {
            read: it.read.to_string(),
            time: Timestamp::from_civil(it.time)?,
            quality,
            text,
        })
    };
    Ok(RegisterRead {
        suffixes: shortened(&it.suffixes).into(),
        register: shortened(&it.register).into(),
        suffix: it.suffix,
        stream: shortened(&it.stream).into(),
        serial: shortened(&it.serial).into(),
        generated: it.generated,
        previous: dial(&it.previous)?,
        current: dial(&it.current)?,
        quantity: it.quantity.to_string(),
        unit: it.unit.to_string(),
        next_read: it.next_read.and_then(|date| Day::from_date(date).ok()),
        updated: it.updated.time().and_then(|time| Timestamp::from_civil(time).ok()),
        orders: it.orders.iter().map(|all| all.each_ref().map(|it| shortened(it).into())).collect(),
    })
}

fn to_file(nmi: Nmi, it: &RegisterRead, committed: Timestamp) -> Option<Accumulation> {
    let dial = |it: &Dial| {
        let (read, time, text) = (Figure::new(&it.read)?, it.time.civil(), it.text.clone());
        let (quality, Quality { method, reason, .. }) = (file_quality(it.quality.flag), it.quality);
        Some(smms_mdff::Dial { read, time, quality, method, reason, text })
    };
    Some(Accumulation {
        nmi,
        suffixes: it.suffixes.clone(),
        register: it.register.clone(),
        suffix: it.suffix,
        stream: it.stream.clone(),
        serial: it.serial.clone(),
        generated: it.generated,
        previous: dial(&it.previous)?,
        current: dial(&it.current)?,
        quantity: Figure::new(&it.quantity)?,
        unit: smms_mdff::Unit::from_name(it.unit.as_bytes())?,
        next_read: it.next_read.map(Day::date),
        updated: Updated::At(it.updated.unwrap_or(committed).civil()),
        orders: it.orders.clone(),
        line: 0,
    })
}

/// The CT multiplier of a meter's day, or `None` if that day is not the caller's.
pub(crate) type Ratios<'a> = &'a dyn Fn(MeterId, Day) -> Option<u32>;

/// Writes one site's reads. `days` ascend, and may start with the day before `first`.
pub(crate) fn write<W: Write>(
    writer: &mut Writer<W>,
    (days, first): (&[StoredDay], Day),
    ratios: Ratios<'_>,
    left_out: &mut dyn FnMut(Day, String),
) -> io::Result<u64> {
    let mut reads = Vec::new();
    for stored in days.iter().filter(|it| it.data.day >= first) {
        reads.extend(stored.data.reads.iter().map(|read| (read.clone(), stored)));
    }
    let own = days.iter().filter(|it| it.data.meter.history_site().is_none());
    let mut channels =
        Vec::from_iter(own.flat_map(|it| it.data.channels.iter().map(move |c| (it, c))));
    let stream = |(day, channel): &(&StoredDay, &ChannelDay)| (day.data.meter, channel.suffix());
    channels.sort_by_key(stream);
    for stream in channels.chunk_by(|a, b| stream(a) == stream(b)) {
        reads.extend(stretches(stream, first, ratios, left_out).into_iter().map(|it| it.read()));
    }
    reads.sort_by_key(|(read, _)| (read.suffix, read.current.time));
    let mut written = 0;
    for read in reads.iter().filter_map(|(read, it)| to_file(it.data.nmi, read, it.committed)) {
        writer.write_read(&read)?;
        written += 1;
    }
    Ok(written)
}

/// Days over which one register can be followed.
struct Stretch<'a> {
    /// The day that the first read ends.
    from: (Day, Reading),
    to: (&'a StoredDay, &'a ChannelDay, Reading),
    multiplier: u32,
    energy: u128,
}

impl<'a> Stretch<'a> {
    fn read(self) -> (RegisterRead, &'a StoredDay) {
        let (stored, channel, last) = self.to;
        let dial = |day: Day, reading: Reading| Dial {
            read: in_kilo_text(reading.at_site(self.multiplier)),
            time: day.end(),
            quality: Quality::ACTUAL,
            text: String::new(),
        };
        let read = RegisterRead {
            suffixes: stored.data.channels.iter().map(|it| it.suffix().to_string()).collect(),
            register: channel.suffix().to_string(),
            suffix: channel.suffix(),
            stream: String::new(),
            serial: stored.data.serial.to_string(),
            generated: channel.suffix().flow() == Some(Flow::Generated),
            previous: dial(self.from.0, self.from.1),
            current: dial(stored.data.day, last),
            quantity: in_kilo_text(self.energy),
            unit: in_kilo(channel).0.to_string(),
            next_read: None,
            updated: None,
            orders: Vec::new(),
        };
        (read, stored)
    }

    /// The energy up to this later read, if the register can be followed there.
    fn reaches(
        &self,
        (stored, channel): (&StoredDay, &ChannelDay),
        ratios: Ratios<'_>,
    ) -> Option<u128> {
        let (last, data, multiplier) = (self.to.0.data.day, &stored.data, self.multiplier);
        let mut between = DayRange::new(last + 1, data.day)?.days();
        let after = Reading::closing(channel, multiplier)
            .filter(|_| between.all(|day| ratios(data.meter, day) == Some(multiplier)))?;
        let went_on = after.at_site(1) >= self.to.2.at_site(1);
        let sum = channel.sum_and_peak().0 * step(channel);
        let rolled = |energy: &u128| energy.abs_diff(sum) <= TOLERANCE * u128::from(multiplier);
        energy_between(self.to.2, after, multiplier).into_iter().find(|it| went_on || rolled(it))
    }
}

/// A reset, a new CT ratio and another party's days each end a stretch.
fn stretches<'a>(
    days: &[(&'a StoredDay, &'a ChannelDay)],
    first: Day,
    ratios: Ratios<'_>,
    left_out: &mut dyn FnMut(Day, String),
) -> Vec<Stretch<'a>> {
    let mut all: Vec<Stretch<'a>> = Vec::new();
    let mut uncovered = Vec::new();
    for &(stored, channel) in days {
        let (meter, day) = (stored.data.meter, stored.data.day);
        let multiplier = ratios(meter, day).filter(|_| trusted_register(channel).is_some());
        let Some((multiplier, closing)) =
            multiplier.and_then(|it| Some((it, Reading::closing(channel, it)?)))
        else {
            uncovered.push(day);
            continue;
        };
        let to = (stored, channel, closing);
        if let Some(last) = all.last_mut()
            && let Some(energy) = last.reaches((stored, channel), ratios)
        {
            (last.to, last.energy) = (to, last.energy + energy);
            continue;
        }
        let opening = Reading::opening(channel, multiplier).filter(|_| day >= first);
        let from = opening.map_or((day, closing), |it| (day - 1, it));
        let energy = closing.at_site(multiplier) - from.1.at_site(multiplier);
        uncovered.extend(opening.is_none().then_some(day));
        all.push(Stretch { from, to, multiplier, energy });
    }
    all.retain(|it| it.from.0 < it.to.0.data.day);
    let is_covered = |day: Day| all.iter().any(|it| it.from.0 < day && day <= it.to.0.data.day);
    for day in uncovered.into_iter().filter(|day| *day >= first && !is_covered(*day)) {
        let (nmi, suffix) = (days[0].0.data.nmi, days[0].1.suffix());
        let cause = "its register is not known at both ends, or failed validation";
        left_out(day, format!("NMI {nmi} {suffix} on {day} is left out: {cause}."));
    }
    all
}

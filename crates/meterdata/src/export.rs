//! Puts an NMI's days in the order of a file, and decides what a file cannot hold.

use std::io::{self, Write};

use smms_mdff::{Header, Kind, WriteError, Writer};
use smms_model::{
    ChannelDay, Day, Flag, IntervalLength, MeterDay, MeterId, Participant, StoredDay, Suffix,
    Timestamp, Unit,
};

use crate::{nem12::Nem12, nem13, regridded, tidy::Tidy};

/// The kinds of file that days are exported as.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    /// The market's format for interval data.
    Nem12,
    /// A row for each interval: `nmi,serial,suffix,interval_end,value,unit,quality,reason_code`.
    Csv,
    /// The market's format for reads of registers.
    Nem13,
}

/// How long a file's intervals are.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Resolution {
    #[default]
    Stored,
    /// A channel that is stored in longer intervals keeps them.
    Summed(IntervalLength),
    /// Only for CSV.
    Day,
}

/// Why an export stopped. What was written so far is not a whole file.
#[derive(Debug, thiserror::Error)]
pub enum ExportError {
    /// The output failed.
    #[error("The export cannot be written: {0}")]
    Io(#[from] io::Error),
    /// The NEM12 writer refused a day.
    #[error("{0}")]
    Invalid(String),
}

impl From<WriteError> for ExportError {
    fn from(error: WriteError) -> Self {
        match error {
            WriteError::Io(error) => Self::Io(error),
            WriteError::Invalid { .. } => Self::Invalid(error.to_string()),
        }
    }
}

/// Writes stored days an NMI at a time, in kWh, kVArh or kVAh and in AEST. It buffers its output.
#[must_use = "the file is incomplete until `finish` is called"]
pub struct Exporter<W> {
    file: File<W>,
    resolution: Resolution,
    /// Indexes into the days at hand, by date. Kept, like `suffixes`, for its allocation.
    order: Vec<usize>,
    suffixes: Vec<Suffix>,
}

enum File<W> {
    Nem12(Box<Nem12<W>>),
    Csv(Tidy<W>),
    Nem13(Box<Writer<W>>),
}

impl<W: Write> Exporter<W> {
    /// Starts a file. CSV does not record `created`, `from` and `to`.
    pub fn new(
        out: W,
        format: Format,
        created: Timestamp,
        from: Participant,
        to: Participant,
    ) -> Self {
        let header =
            |kind| Header { kind, created: created.civil(), from: from.as_str(), to: to.as_str() };
        let file = match format {
            Format::Nem12 => {
                File::Nem12(Box::new(Nem12::new(Writer::new(out, header(Kind::Nem12)))))
            }
            Format::Csv => File::Csv(Tidy::new(out)),
            Format::Nem13 => File::Nem13(Box::new(Writer::new(out, header(Kind::Nem13)))),
        };
        Self { file, resolution: Resolution::Stored, order: Vec::new(), suffixes: Vec::new() }
    }

    pub fn summed(self, resolution: Resolution) -> Self {
        Self { resolution, ..self }
    }

    /// For NEM13: writes the registers of one NMI's days from `first` on, and its imported reads.
    /// `days` ascend, and may start a day sooner. `ratios` gives the CT multiplier of a meter's day,
    /// or `None` if the reader may not see that day. Returns how many reads it wrote.
    pub fn write_registers(
        &mut self,
        (days, first): (&[StoredDay], Day),
        ratios: &dyn Fn(MeterId, Day) -> Option<u32>,
        left_out: &mut dyn FnMut(Day, String),
    ) -> Result<u64, ExportError> {
        let File::Nem13(writer) = &mut self.file else { return Ok(0) };
        Ok(nem13::write(writer, (days, first), ratios, left_out)?)
    }

    /// Writes one NMI's [`latest`](crate::latest) days, given in any order and from any of its
    /// meters: each channel in turn, its days ascending. Returns how many channel-days it wrote.
    ///
    /// NEM12 cannot show a missing or suspect interval, nor two meters' values for one suffix and day. It
    /// leaves such a channel-day out, and tells `left_out` why. CSV shows both.
    pub fn write_site(
        &mut self,
        days: &[StoredDay],
        left_out: &mut dyn FnMut(Day, String),
    ) -> Result<u64, ExportError> {
        let Self { file, resolution, order, suffixes } = self;
        let summed;
        let days = match *resolution {
            Resolution::Summed(length) => {
                summed = Vec::from_iter(days.iter().map(|day| sum(day.clone(), length)));
                &summed
            }
            _ => days,
        };
        let data = |index: &usize| &days[*index].data;
        order.clear();
        order.extend(0..days.len());
        order.sort_unstable_by_key(|index| (data(index).nmi, data(index).day, data(index).meter));
        suffixes.clear();
        for channel in order.iter().flat_map(|index| &data(index).channels) {
            if !suffixes.contains(&channel.suffix()) {
                suffixes.push(channel.suffix());
            }
        }

        let same_day =
            |a: &usize, b: &usize| (data(a).nmi, data(a).day) == (data(b).nmi, data(b).day);
        let mut written = 0;
        for &suffix in suffixes.iter() {
            let all = order.chunk_by(same_day).map(|indexes| SiteDay { days, indexes, suffixes });
            let mut all = all.filter(|day| day.holders(suffix).next().is_some()).peekable();
            while let Some(day) = all.next() {
                written += match file {
                    File::Nem12(file) => {
                        file.write((day, all.peek().copied()), suffix, left_out)?
                    }
                    File::Csv(file) => {
                        file.write(day, suffix, *resolution == Resolution::Day, left_out)?
                    }
                    File::Nem13(_) => 0,
                };
            }
        }
        Ok(written)
    }

    /// Ends the file, flushes, and gives the output back.
    pub fn finish(self) -> Result<W, ExportError> {
        Ok(match self.file {
            File::Nem12(file) => file.finish()?,
            File::Csv(file) => file.finish()?,
            File::Nem13(file) => file.finish()?,
        })
    }
}

/// What all the meters of one NMI hold for one day.
#[derive(Clone, Copy)]
pub(crate) struct SiteDay<'a> {
    days: &'a [StoredDay],
    indexes: &'a [usize],
    /// Those of any of the NMI's days.
    suffixes: &'a [Suffix],
}

impl<'a> SiteDay<'a> {
    /// Each meter's day that has this channel.
    pub(crate) fn holders(
        self,
        suffix: Suffix,
    ) -> impl Iterator<Item = (&'a StoredDay, &'a ChannelDay)> {
        self.indexes.iter().filter_map(move |index| {
            let day = &self.days[*index];
            Some((day, day.data.channel(suffix)?))
        })
    }

    /// In the same order on every day, so that only a change of channels changes the list.
    pub(crate) fn suffixes(self) -> impl Iterator<Item = Suffix> {
        self.suffixes.iter().copied().filter(move |suffix| self.holders(*suffix).next().is_some())
    }
}

/// The unit that a file gives a channel in, and the power of ten that its values have in it.
pub(crate) fn in_kilo(channel: &ChannelDay) -> (smms_mdff::Unit, i32) {
    let unit = match channel.unit() {
        Unit::Wh => smms_mdff::Unit::KWh,
        Unit::Varh => smms_mdff::Unit::KVarh,
        Unit::Vah => smms_mdff::Unit::KVAh,
    };
    (unit, i32::from(channel.exponent()) - unit.exponent())
}

fn sum(mut day: StoredDay, length: IntervalLength) -> StoredDay {
    for channel in day.data.channels.iter_mut().filter(|it| it.interval() < length) {
        *channel =
            regridded(channel, length, channel.exponent()).unwrap_or_else(|| channel.clone());
    }
    day
}

pub(crate) const fn file_quality(flag: Flag) -> smms_mdff::Quality {
    match flag {
        Flag::Actual => smms_mdff::Quality::Actual,
        Flag::Estimate => smms_mdff::Quality::Estimate,
        Flag::Substitute => smms_mdff::Quality::Substitute,
        Flag::Final => smms_mdff::Quality::Final,
        Flag::Missing | Flag::Suspect => smms_mdff::Quality::Null,
    }
}

/// Why a channel's day cannot be billed, if it cannot.
pub(crate) fn flaw(data: &MeterDay, channel: &ChannelDay) -> Option<String> {
    let count = |flag| channel.intervals().filter(|it| it.quality.flag == flag).count();
    let holder = || data.serial_of(channel).map_or("it".to_owned(), |it| format!("meter {it}"));
    let all = channel.interval().per_day();
    if !channel.is_complete() {
        Some(format!(
            "{} has no value for {} of its {all} intervals",
            holder(),
            count(Flag::Missing)
        ))
    } else if channel.has(Flag::Suspect) {
        Some(format!("{} of its {all} intervals failed validation", count(Flag::Suspect)))
    } else {
        None
    }
}

pub(crate) fn leave_out(data: &MeterDay, suffix: Suffix, cause: &str) -> String {
    format!("NMI {} {suffix} on {} is left out: {cause}.", data.nmi, data.day)
}

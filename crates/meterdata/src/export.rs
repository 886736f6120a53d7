//! Puts an NMI's days in the order of a file, and decides what a file cannot hold.

use std::io::{self, Write};

use smms_mdff::WriteError;
use smms_model::{ChannelDay, Day, Participant, StoredDay, Suffix, Timestamp, Unit};

use crate::{nem12::Nem12, tidy::Tidy};

/// The kinds of file that days are exported as.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    /// The market's format for interval data.
    Nem12,
    /// A row for each interval: `nmi,serial,suffix,interval_end,value,unit,quality`.
    Csv,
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
    /// Indexes into the days at hand, by date. Kept, like `suffixes`, for its allocation.
    order: Vec<usize>,
    suffixes: Vec<Suffix>,
}

enum File<W> {
    Nem12(Box<Nem12<W>>),
    Csv(Tidy<W>),
}

impl<W: Write> Exporter<W> {
    /// Starts a file. Only NEM12 records `created`, `from` and `to`.
    pub fn new(
        out: W,
        format: Format,
        created: Timestamp,
        from: Participant,
        to: Participant,
    ) -> Self {
        let file = match format {
            Format::Nem12 => File::Nem12(Box::new(Nem12::new(out, created, from, to))),
            Format::Csv => File::Csv(Tidy::new(out)),
        };
        Self { file, order: Vec::new(), suffixes: Vec::new() }
    }

    /// Writes one NMI's [`latest`](crate::latest) days, given in any order and from any of its
    /// meters: each channel in turn, its days ascending. Returns how many channel-days it wrote.
    ///
    /// NEM12 cannot show a missing interval, nor two meters' values for one suffix and day. It
    /// leaves such a channel-day out, and tells `left_out` why. CSV shows both.
    pub fn write_site(
        &mut self,
        days: &[StoredDay],
        left_out: &mut dyn FnMut(Day, String),
    ) -> Result<u64, ExportError> {
        let Self { file, order, suffixes } = self;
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
            for indexes in order.chunk_by(same_day) {
                let day = SiteDay { days, indexes, suffixes };
                written += match file {
                    File::Nem12(file) => file.write(day, suffix, left_out)?,
                    File::Csv(file) => file.write(day, suffix)?,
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
            Some((day, day.data.channels.iter().find(|channel| channel.suffix() == suffix)?))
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

//! Follows the nesting of a file's records, and yields its days.

use std::io::Read;
use std::mem;

use jiff::civil::Date;

use crate::cells::Cells;
use crate::error::echo;
use crate::lines::next_record;
use crate::splitter::Splitter;
use crate::{Channel, Day, QualityRun, ReadError, Updated, Warning, records};

/// The most warnings that are kept. A damaged file can earn one on every line.
pub const MAX_WARNINGS: usize = 100;

/// Reads NEM12 a day at a time, in constant memory. It buffers its source.
///
/// Days come in file order, repeats included: see [`collect_days`](crate::collect_days).
/// 500 records are passed over.
pub struct Reader<R> {
    lines: Splitter<R>,
    /// The current line ended the last day, and is yet to be handled.
    held: bool,
    stopped: bool,
    state: State,
}

impl<R: Read> Reader<R> {
    /// Reads plain text. For bytes that may be zipped, use [`open`](crate::open).
    pub fn new(source: R) -> Reader<R> {
        Reader {
            lines: Splitter::new(source, "NEM12"),
            held: false,
            stopped: false,
            state: State::default(),
        }
    }

    /// The next day, or `None` at the end. An error refuses the whole file, and ends the reading.
    pub fn next_day(&mut self) -> Result<Option<&Day>, ReadError> {
        if self.stopped {
            return Ok(None);
        }
        let found = self.find_day();
        self.stopped = !matches!(found, Ok(true));
        Ok(if found? { self.state.day.as_ref() } else { None })
    }

    /// The warnings so far, at most [`MAX_WARNINGS`]. Look once the days have run out.
    pub fn warnings(&self) -> &[Warning] {
        &self.state.warnings.kept
    }

    /// How many more warnings there were than [`warnings`](Reader::warnings) holds.
    pub fn warnings_omitted(&self) -> u64 {
        self.state.warnings.omitted
    }

    /// A day is complete only once the record after its last 400 has been seen.
    fn find_day(&mut self) -> Result<bool, ReadError> {
        while mem::take(&mut self.held) || next_record(&mut self.lines)? {
            let line = self.lines.current();
            let invalid = |cause| ReadError::Invalid { line: line.number, cause };
            let mut cells = Cells::new(line.text);
            let kind = cells.next_or_empty();
            if is_nem13(kind, cells.clone()) {
                return Err(ReadError::Nem13 { line: line.number });
            }
            if !line.terminated && self.state.is_cut_short(kind, cells.clone()) {
                let cause = "The file stops within this record: it was cut short. Fetch it again.";
                return Err(invalid(cause.into()));
            }
            if kind != b"400" && self.state.close_day()? {
                self.held = true;
                return Ok(true);
            }
            self.state.handle(kind, cells, line.number).map_err(invalid)?;
        }
        if self.state.close_day()? {
            return Ok(true);
        }
        match self.state.place {
            Place::Start => return Err(ReadError::Empty),
            Place::End => {}
            _ => self.state.warnings.add_last(
                self.lines.current().number,
                "The file has no 900 record at its end. It may have been cut short.".into(),
            ),
        }
        Ok(false)
    }
}

fn is_nem13(kind: &[u8], mut cells: Cells<'_>) -> bool {
    match kind {
        b"100" => cells.next_or_empty().eq_ignore_ascii_case(b"NEM13"),
        _ => matches!(kind, b"250" | b"550"),
    }
}

/// What the last record leaves the reader inside.
#[derive(Default)]
enum Place {
    #[default]
    Start,
    Header,
    Channel,
    SkippedChannel,
    /// A day that 400 records may still add to, with its 300 record's quality unless that is `V`.
    Day(Option<QualityRun>),
    /// After a 900 record. Portals join files, so another may follow.
    End,
}

#[derive(Default)]
struct State {
    place: Place,
    /// The current channel, and buffers that every day reuses.
    day: Option<Day>,
    warnings: Warnings,
}

impl State {
    fn handle(&mut self, kind: &[u8], mut cells: Cells<'_>, line: u64) -> Result<(), String> {
        match (kind, &self.place, &mut self.day) {
            (b"100", place, _) => {
                let [format, _created, _from, _to] = [(); 4].map(|()| cells.next_or_empty());
                if !format.eq_ignore_ascii_case(b"NEM12") {
                    return Err(format!("The header names {}, not NEM12.", echo(format)));
                }
                if !matches!(place, Place::Start | Place::Header | Place::End) {
                    let message = "The part above has no 900 record. It may have been cut short.";
                    self.warnings.add(line, message.into());
                }
                self.place = Place::Header;
                cells.finish()?;
            }
            (b"200", place, _) => {
                if matches!(place, Place::Start | Place::End) {
                    self.warnings.add(line, "There is no 100 record (header) above.".into());
                }
                match records::channel(cells, |message| self.warnings.add(line, message))? {
                    Some(channel) => self.start_channel(channel),
                    None => self.place = Place::SkippedChannel,
                }
            }
            (b"300", Place::Channel, Some(day)) => {
                day.line = line;
                day.runs.clear();
                self.place = Place::Day(records::day(cells, day)?);
                if let Updated::Damaged(damage) = &day.updated {
                    let message = format!("The update time {damage} is not a time: ignored.");
                    self.warnings.add(line, message);
                }
            }
            (b"400", Place::Day(_), Some(day)) => records::run(cells, day)?,
            (b"300" | b"400", Place::SkippedChannel, _) => {}
            (b"500", Place::Channel | Place::SkippedChannel, _) => {
                cells.nth(3);
                cells.finish()?;
            }
            (b"900", ..) => {
                self.place = Place::End;
                cells.finish()?;
            }
            (b"300" | b"500", ..) => {
                return Err("No 200 record above says whose data this is.".into());
            }
            (b"400", ..) => return Err("A 400 record must follow its day's 300 record.".into()),
            _ => {
                return Err(format!(
                    "The line starts with {}, not 100, 200, 300, 400, 500 or 900. \
                     Check that this is a NEM12 file, with each record on one line.",
                    echo(kind)
                ));
            }
        }
        Ok(())
    }

    fn start_channel(&mut self, channel: Channel) {
        let (values, runs) = self.day.take().map(|day| (day.values, day.runs)).unwrap_or_default();
        let (date, updated) = (Date::ZERO, Updated::Absent);
        self.day = Some(Day { channel, date, values, decimals: 0, runs, updated, line: 0 });
        self.place = Place::Channel;
    }

    /// Completes the open day, and says whether there was one.
    fn close_day(&mut self) -> Result<bool, ReadError> {
        let (Place::Day(whole_day), Some(day)) = (&self.place, &mut self.day) else {
            return Ok(false);
        };
        records::fill_gaps(day, whole_day.as_ref())
            .map_err(|cause| ReadError::Invalid { line: day.line, cause })?;
        self.place = Place::Channel;
        Ok(true)
    }

    /// One line that is no record at all is better described as that.
    fn is_cut_short(&self, kind: &[u8], cells: Cells<'_>) -> bool {
        let interval = self.day.as_ref().map(|day| day.channel.interval);
        let is_record = !matches!(self.place, Place::Start) || matches!(kind, b"100" | b"200");
        is_record && !records::is_whole(kind, cells, interval)
    }
}

#[derive(Default)]
struct Warnings {
    kept: Vec<Warning>,
    omitted: u64,
}

impl Warnings {
    /// Leaves room for the warning about a missing end, which matters most and comes last.
    fn add(&mut self, line: u64, message: String) {
        if self.kept.len() < MAX_WARNINGS - 1 {
            self.kept.push(Warning { line, message });
        } else {
            self.omitted += 1;
        }
    }

    fn add_last(&mut self, line: u64, message: String) {
        self.kept.push(Warning { line, message });
    }
}

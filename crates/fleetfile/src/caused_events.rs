//! An engineer's log of the events that were caused in a load test. See `docs/loadtest.md`.

use std::io::Read;

use smms_model::{EventKind, Invalid, Nmi, Serial, Timestamp};

use crate::{
    BadFile, Problem, date_time,
    rows::{Shape, each_row},
};

/// Four times the events and restorations that the clauses test on a million meters.
const MAX_ROWS: usize = 100_000;

/// It has a serial, an NMI or both.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CausedEvent {
    pub line: u32,
    pub serial: Option<Serial>,
    pub nmi: Option<Nmi>,
    pub kind: EventKind,
    pub time: Timestamp,
}

/// Reads the columns `kind` and `time`, and `meter`, `serial` or `nmi`. A time without an offset
/// is AEST, and `check_local` may refuse it. The log may be empty.
pub fn read_caused_events(
    source: impl Read,
    check_local: &dyn Fn(Timestamp) -> Result<(), Invalid>,
) -> Result<Vec<CausedEvent>, BadFile> {
    let mut shape = Shape::new(&["kind", "time"], &["meter", "serial", "nmi"], MAX_ROWS);
    (shape.is_open, shape.may_be_empty) = (true, true);
    let mut events = Vec::new();
    each_row(source, shape, |row| {
        let serial = |text: &str| (!text.is_empty()).then(|| text.parse()).transpose();
        let nmi =
            |text: &str| (!text.is_empty()).then(|| text.parse().map_err(Invalid::new)).transpose();
        let event = CausedEvent {
            line: row.line,
            serial: row.read("meter", serial)?.or(row.read("serial", serial)?),
            nmi: row.read("nmi", nmi)?,
            kind: row.read("kind", str::parse)?,
            time: row.read("time", |text| date_time::parse(text, check_local))?,
        };
        if event.serial.is_none() && event.nmi.is_none() {
            return Err(Problem::on(row.line, "Give the meter or the nmi, in a column so named."));
        }
        events.push(event);
        Ok(())
    })?;
    Ok(events)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(file: &str) -> Result<Vec<CausedEvent>, String> {
        read_caused_events(file.as_bytes(), &|_| Ok(())).map_err(|it| it.to_string())
    }

    #[test]
    fn a_time_reads_the_same_however_it_is_written() {
        for time in [
            "2026-03-04 18:30:15",
            "2026-03-04T18:30:15",
            "2026-03-04T19:30:15+11:00",
            "2026-03-04 18:30:15 AEST",
            "4/03/2026 6:30:15 PM",
        ] {
            let file = format!("Meter,Kind,Time,Notes\nM1,Cover Opened,{time},by Jo\n");
            let event = read(&file).unwrap()[0];
            assert_eq!(event.time.to_string(), "2026-03-04 18:30:15 AEST", "{time}");
            assert_eq!((event.serial, event.kind), ("M1".parse().ok(), EventKind::CoverOpened));
        }
        assert_eq!(read("nmi,kind,time\n"), Ok(Vec::new()));
    }

    #[test]
    fn a_refusal_names_the_line_and_the_cause() {
        for (row, start) in [
            (",meter-error,2026-03-04 18:30", "line 2: Give the meter or the nmi"),
            ("M1,tamper,2026-03-04 18:30", "line 2, column kind: \"tamper\" is not a kind"),
            ("M1,meter-error,18:30", "line 2, column time: \"18:30\" is not a date and time"),
            ("M1,meter-error,2026-03-04", "line 2, column time:"),
            ("M1,meter-error,2026-03-04 18:30 AEDT", "line 2, column time:"),
        ] {
            let refusal = read(&format!("meter,kind,time\n{row}")).unwrap_err();
            assert!(refusal.starts_with(start), "{refusal}");
        }
    }
}

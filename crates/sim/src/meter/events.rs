//! Storing and reporting events (7.10.1).

use smms_model::{
    Log, LogEntry, LogPositions, Occurrence, Setting, Timestamp,
    link::{Notice, NoticeKind},
};

use super::{
    Meter,
    log::{EventLog, whole_seconds},
};

impl Meter {
    /// The one way in which an event happens. It is stored and reported as the settings say.
    pub(crate) fn log(&mut self, now: Timestamp, occurrence: Occurrence) {
        let (kind, meter_time) = (occurrence.kind(), whole_seconds(self.clock(now)));
        let log = kind.log().unwrap_or(Log::AccessAndSecurity);
        let threshold = self.settings().number(Setting::report_after(log));
        let (mut position, mut filling) = (0, false);
        if self.settings().stores(kind) {
            let entries = self.event_log(now, log);
            position = entries.push(meter_time, occurrence);
            filling = entries.starts_filling(threshold);
        }
        let reported = self.settings().reports(kind);
        self.activity(now).happened.push((occurrence, reported));
        if reported {
            self.notify(now, NoticeKind::Event(LogEntry { log, position, meter_time, occurrence }));
        }
        if filling {
            self.notify(now, NoticeKind::LogFilling(log));
        }
    }

    /// Queues something for the meter to send by itself.
    pub(crate) fn notify(&mut self, now: Timestamp, kind: NoticeKind) {
        self.activity(now).notices.push(kind);
    }

    /// The events since the last call, stored or not, and whether each was set to be reported.
    pub(crate) fn take_happened(&mut self) -> Vec<(Occurrence, bool)> {
        self.activity.as_mut().map(|it| std::mem::take(&mut it.happened)).unwrap_or_default()
    }

    /// What it has to send, oldest first.
    pub(crate) fn take_notices(&mut self, now: Timestamp) -> Vec<Notice> {
        let Some(activity) = &mut self.activity else { return Vec::new() };
        let (serial, clock) = (self.serial, activity.clock);
        let notice = |kind| Notice {
            serial,
            meter_time: clock.shows(now),
            clock_offset_ms: clock.offset_ms(now),
            kind,
            repeats: 0,
        };
        std::mem::take(&mut activity.notices).into_iter().map(notice).collect()
    }

    /// The entries past `asked`, oldest first in each log.
    pub(super) fn read_logs(&mut self, now: Timestamp, asked: LogPositions) -> Vec<LogEntry> {
        let mut entries = Vec::new();
        for &log in Log::ALL {
            let used = self.activity.iter().flat_map(|it| &it.logs).any(|it| it.0 == log);
            if used || asked.get(log) != 0 {
                self.event_log(now, log).read(log, asked.get(log), &mut entries);
            }
        }
        entries
    }

    fn event_log(&mut self, now: Timestamp, log: Log) -> &mut EventLog {
        let (first_seen, by_its_clock) = (self.first_seen, self.clock(self.first_seen));
        let logs = &mut self.activity(now).logs;
        let index = logs.iter().position(|it| it.0 == log).unwrap_or_else(|| {
            logs.reserve_exact(1);
            logs.push((log, EventLog::new(first_seen, by_its_clock)));
            logs.len() - 1
        });
        &mut logs[index].1
    }
}

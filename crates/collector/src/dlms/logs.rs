//! Event logs. Their rows have no numbers, so the memo has the last that was collected of each.

use smms_dlms::{Data, Denial, profile};
use smms_model::{LogEntry, LogPositions, Occurrence, Signal};

use super::{
    fault::{Fault, Result},
    memo::Anchor,
    profile::EventLog,
    reading::Columns,
    spelling::Text,
    visit::Visit,
};

/// With eight logs and two entries to a row, an answer stays within the link's limit. The rest
/// come with the next.
const MAX_ROWS: usize = 180;
/// A clock that was set back has logged later events at earlier times.
const LOOK_BACK_MS: i64 = 86_400_000;

/// A row's time and code.
type Coded = (i64, u32);

/// The place after the anchor's row.
fn after(anchor: &Anchor, rows: &[Coded]) -> Option<usize> {
    let twins = rows.iter().enumerate().filter(|it| *it.1 == (anchor.time, anchor.code));
    twins.take(usize::from(anchor.twins) + 1).last().map(|it| it.0 + 1)
}

impl Visit<'_> {
    /// A log that cannot be read is remarked on, and holds up nothing else.
    pub(super) async fn new_entries(
        &mut self,
        mut positions: LogPositions,
    ) -> Result<Vec<LogEntry>> {
        let (logs, mut found) = (&self.profile.logs, Vec::new());
        self.memo.anchors.retain(|anchor| logs.iter().any(|log| log.object.0.0 == anchor.log));
        let listed = self
            .client
            .get_all(&Vec::from_iter(logs.iter().map(|it| it.object.member(profile::CLASS, 3))))
            .await?;
        for (log, listed) in logs.iter().zip(listed) {
            match self.news_in(log, listed).await {
                Ok(news) => found.extend(
                    news.into_iter().map(|(time, occurrence)| (time, log.log.0, occurrence)),
                ),
                Err(fault) if !fault.spares_session() => return Err(fault),
                Err(fault) => self.remarks.push(format!(
                    "Its log {} was not read. {}",
                    log.object.0,
                    fault.detail()
                )),
            }
        }
        found.sort_by_key(|it| it.0);
        let entry = |(time, log, occurrence): (i64, _, Occurrence)| {
            let (log, meter_time) =
                (occurrence.kind().log().unwrap_or(log), self.clock.reported(time - time % 1000));
            let entry = LogEntry { log, position: positions.get(log) + 1, meter_time, occurrence };
            positions.advance(&entry);
            entry
        };
        Ok(found.into_iter().map(entry).collect())
    }

    async fn news_in(
        &mut self,
        log: &EventLog,
        listed: std::result::Result<Data, Denial>,
    ) -> Result<Vec<(i64, Occurrence)>> {
        let listed = profile::columns(&listed.map_err(Fault::Denied)?).map_err(Fault::mismatch)?;
        let (columns, now) =
            (Columns { object: log.object.0, listed, period: 0 }, self.meter_now());
        let anchor = self.memo.anchors.iter().find(|it| it.log == log.object.0.0).copied();
        let mut rows = Vec::new();
        if let Some(anchor) = anchor.filter(|it| it.time <= now + 1000) {
            rows = match self
                .coded_rows(log, &columns, Some([anchor.time - LOOK_BACK_MS, now + LOOK_BACK_MS]))
                .await
            {
                Err(Fault::Denied(_)) => Vec::new(),
                other => other?,
            };
        }
        if anchor.and_then(|it| after(&it, &rows)).is_none() {
            rows = self.coded_rows(log, &columns, None).await?;
        }
        let (mut news, known) = (Vec::new(), anchor.map(|it| after(&it, &rows)));
        let first = known.map_or(rows.len().saturating_sub(MAX_ROWS), Option::unwrap_or_default);
        if known == Some(None) {
            news.push((rows.first().map_or(now, |row| row.0), Occurrence::EventsOverwritten));
        }
        rows.truncate(first + MAX_ROWS);
        for &(time, code) in &rows[first..] {
            if log.outages {
                news.push((time - i64::from(code) * 1000, Occurrence::Signal(Signal::SupplyLost)));
                news.push((time, Occurrence::Signal(Signal::SupplyRestored)));
            } else {
                let meaning = log
                    .codes
                    .get(&Text(code))
                    .map_or(Some(Occurrence::Other { code }), |it| it.occurrence(code));
                news.extend(meaning.map(|occurrence| (time, occurrence)));
            }
        }
        self.memo.anchors.retain(|it| it.log != log.object.0.0);
        self.memo.anchors.extend(rows.split_last().map(|(&(time, code), before)| {
            let twins = before.iter().filter(|it| **it == (time, code)).count() as u16;
            Anchor { log: log.object.0.0, time, code, twins }
        }));
        Ok(news)
    }

    async fn coded_rows(
        &mut self,
        log: &EventLog,
        columns: &Columns,
        range: Option<[i64; 2]>,
    ) -> Result<Vec<Coded>> {
        let place = columns
            .listed
            .iter()
            .position(|it| log.code.map_or(it.class != 8, |code| code.0 == it.object));
        let place = place.ok_or_else(|| Fault::mismatch("It has no column of codes."))?;
        let rows = self.rows(columns, range).await?;
        Ok(rows.iter().filter_map(|row| Some((row.time, row.values[place].integer()?))).collect())
    }
}

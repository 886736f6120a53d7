//! A file of meter exchanges. See `docs/sites.md`.

use std::io::Read;

use smms_model::{ExchangeRequest, Invalid, Switch, Switches, Timestamp};

use crate::{
    BadFile, Problem, cells, date_time,
    rows::{Shape, each_row, optional},
};

const OPTIONAL: &[&str] = &[
    "nmi",
    "time",
    "configuration",
    "switches",
    "interval_minutes",
    "suffixes",
    "ct_ratio",
    "collection_point",
    "model",
];

/// Reads the columns `old` and `new`, and those of the new meter as the fleet file names them. A
/// blank cell is as the old meter has it. A time without an offset is AEST, and `check_local` may
/// refuse it.
pub fn read_exchanges(
    source: impl Read,
    check_local: &dyn Fn(Timestamp) -> Result<(), Invalid>,
) -> Result<Vec<ExchangeRequest>, BadFile> {
    let shape = Shape::new(&["old", "new"], OPTIONAL, ExchangeRequest::MAX_PER_CALL);
    let mut exchanges: Vec<(ExchangeRequest, u32)> = Vec::new();
    each_row(source, shape, |row| {
        let serial = |column| row.read(column, |text| cells::serial(text).map_err(Invalid::new));
        let time = |text: &str| date_time::parse(text, check_local).map_err(|it| it.cause);
        let exchange = ExchangeRequest {
            old: serial("old")?,
            new: serial("new")?,
            nmi: optional(row, "nmi", cells::parse)?,
            time: optional(row, "time", time)?,
            configuration: optional(row, "configuration", cells::parse)?,
            switches: optional(row, "switches", read_switches)?,
            interval: optional(row, "interval_minutes", cells::interval)?,
            suffixes: optional(row, "suffixes", cells::suffixes)?,
            ct_ratio: optional(row, "ct_ratio", cells::ct_ratio)?,
            point: optional(row, "collection_point", cells::parse)?,
            model: optional(row, "model", cells::parse)?,
        };
        let is_named = |it: &ExchangeRequest, serial| [it.old, it.new].contains(&serial);
        for serial in [exchange.old, exchange.new] {
            if let Some((_, line)) = exchanges.iter().find(|(it, _)| is_named(it, serial)) {
                let cause = format!("Meter {serial} is on line {line} too. Keep one.");
                return Err(Problem::on(row.line, cause));
            }
        }
        exchanges.push((exchange, row.line));
        Ok(())
    })?;
    Ok(exchanges.into_iter().map(|(exchange, _)| exchange).collect())
}

/// A list of switches, or `none`.
pub fn read_switches(text: &str) -> Result<Switches, String> {
    let items = cells::items(text).filter(|item| !item.eq_ignore_ascii_case("none"));
    items.map(cells::parse::<Switch>).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_with_the_month_first_is_refused_and_not_half_misread() {
        let read = |second: &str| {
            let file = format!("old,new,time\nA,B,3/4/2026 10:00\nC,D,{second} 10:00\n");
            read_exchanges(file.as_bytes(), &|_| Ok(())).map_err(|bad| bad.to_string())
        };
        let first = read("14/3/2026").unwrap()[0].time.unwrap();
        assert_eq!(first.to_string(), "2026-04-03 10:00:00 AEST");
        let refusal = read("3/14/2026").unwrap_err();
        assert!(
            refusal.starts_with("line 3, column time: \"3/14/2026 10:00\" has the month first")
        );
    }
}

//! The tables of a HAN schedule's entries and of a tariff's rates. See `docs/han.md`.

use std::{io::Read, str::FromStr};

use smms_model::{
    Invalid, TimeOfDay,
    han::{DayPlan, HanRegister, Price, Rate, ScheduleEntry, Tariff},
    quoted,
};

use crate::{
    BadFile, Problem,
    cells::yes_or_no,
    rows::{Shape, each_row, optional, with_decimal_point},
};

/// Reads the columns `day`, `time` and `action`, and `customer_override` if it is there. Gives
/// the plans for day type 1, day type 2 and special days.
pub fn read_day_plans(source: impl Read) -> Result<[DayPlan; 3], BadFile> {
    let mut plans: [DayPlan; 3] = Default::default();
    let shape =
        Shape::new(&["day", "time", "action"], &["customer_override"], 3 * DayPlan::MAX_ENTRIES);
    each_row(source, shape, |row| {
        let entry = ScheduleEntry {
            time: row.read("time", TimeOfDay::from_either_clock)?,
            action: row.read("action", |text| with_decimal_point(text)?.parse())?,
            customer_may_override: optional(row, "customer_override", yes_or_no)? == Some(true),
        };
        for plan in &mut plans[row.read("day", day_types)?] {
            let entries = plan.entries().iter().copied().chain([entry]).collect();
            *plan = DayPlan::new(entries).map_err(|cause| Problem::on(row.line, cause))?;
        }
        Ok(())
    })?;
    Ok(plans)
}

/// Reads the columns `days`, `start`, `end` and `cents`, and `register` if it is there.
pub fn read_rates(source: impl Read) -> Result<Vec<Rate>, BadFile> {
    let mut rates = Vec::new();
    let shape = Shape::new(&["days", "start", "end", "cents"], &["register"], Tariff::MAX_RATES);
    each_row(source, shape, |row| {
        let register =
            |text: &str| if text.is_empty() { Ok(HanRegister::Consumed) } else { text.parse() };
        let end = |text: &str| match text {
            "24:00" | "24:00:00" => Ok(TimeOfDay::MIDNIGHT),
            _ => TimeOfDay::from_either_clock(text),
        };
        let rate = Rate {
            days: row.read("days", str::parse)?,
            start: row.read("start", TimeOfDay::from_either_clock)?,
            end: row.read("end", end)?,
            price: row.read("cents", cents)?,
            register: row.read("register", register)?,
        };
        rate.check().map_err(|cause| Problem::on(row.line, cause))?;
        rates.push(rate);
        Ok(())
    })?;
    Ok(rates)
}

/// The places of the plans that a row goes into.
fn day_types(text: &str) -> Result<std::ops::Range<usize>, Invalid> {
    let plain = text.to_lowercase().replace([' ', '-', '_'], "");
    match plain.trim_start_matches("day").trim_start_matches("type") {
        "1" | "1.0" | "1,0" => Ok(0..1),
        "2" | "2.0" | "2,0" => Ok(1..2),
        "special" => Ok(2..3),
        "all" => Ok(0..3),
        _ => Err(Invalid::new(format!(
            "{} is not a type of day. Write 1, 2, special or all.",
            quoted(text)
        ))),
    }
}

/// A spreadsheet that formats the column as currency would make a price a hundred times too high.
fn cents(text: &str) -> Result<Price, Invalid> {
    if text.contains('$') {
        let text = quoted(text);
        return Err(Invalid::new(format!(
            "{text} could be dollars or cents. Write cents, with no $."
        )));
    }
    Price::from_str(&with_decimal_point(text)?)
}

#[cfg(test)]
mod tests {
    use super::*;

    const RATES: &str = "days,start,end,cents\nmon-fri,15:00,21:00,45.5\nmon-fri,21:00,15:00,22\nweekend,00:00,24:00,22\n";

    fn refusal<T: std::fmt::Debug>(result: Result<T, BadFile>) -> String {
        result.unwrap_err().to_string()
    }

    #[test]
    fn rates_read_the_same_however_they_were_saved() {
        let plain = read_rates(RATES.as_bytes()).unwrap();
        assert_eq!((plain.len(), plain[0].price.microdollars()), (3, 455_000));
        let saved = "\u{feff}Summer tariff;;;\r\n\r\nCents;Days;Start;End\r\n45,5;Monday - Friday;3:00 PM;21:00:00\r\n\
                     22.00;weekdays;9:00:00 pm;15:00\r\n22;Sat, Sun;12:00 AM;0:00\r\n;;;\r\n";
        assert_eq!(read_rates(saved.as_bytes()).unwrap(), plain);
        let annotated = RATES.replace('\n', ",Notes\n");
        assert_eq!(read_rates(annotated.as_bytes()).unwrap(), plain);
    }

    #[test]
    fn a_doubtful_or_bad_rate_is_named_by_line_and_column() {
        for (was, now, told) in [
            ("45.5", "$45.50", "line 2, column cents: \"$45.50\" could be dollars or cents."),
            ("45.5", "\"45,500\"", "line 2, column cents: The comma"),
            ("45.5", "", "line 2, column cents: \"\" is not a price."),
            ("weekend", "", "line 4, column days:"),
            ("24:00", "23:59", "line 4: Prices change on the half hour"),
            ("cents", "cents,registre", "line 1: \"registre\" is not a column."),
            (",cents", "", "line 1: The column cents is missing."),
        ] {
            let refusal = refusal(read_rates(RATES.replace(was, now).as_bytes()));
            assert!(refusal.starts_with(told), "{refusal}");
        }
        let endless = RATES.to_owned() + &"all,00:00,00:00,1\n".repeat(1000);
        assert_eq!(
            refusal(read_rates(endless.as_bytes())),
            "line 338: The file has more than the limit of 336 rows."
        );
    }

    #[test]
    fn entries_go_into_the_plan_for_their_type_of_day_in_order_of_time() {
        let file = "day,time,action,Customer Override\nall,22:00,off,yes\n1,7:30,24.5C,\nspecial,06:00,DRM1,no\n";
        let shown = read_day_plans(file.as_bytes()).unwrap().map(|plan| {
            let entry = |it: &ScheduleEntry| {
                format!("{} {} {}", it.time, it.action, it.customer_may_override)
            };
            plan.entries().iter().map(entry).collect::<Vec<_>>().join(", ")
        });
        assert_eq!(
            shown,
            [
                "07:30 24.5C false, 22:00 off true",
                "22:00 off true",
                "06:00 DRM1 false, 22:00 off true"
            ]
        );
    }

    #[test]
    fn a_plan_refuses_an_eleventh_entry_and_two_at_one_time() {
        let read =
            |rows: String| refusal(read_day_plans(format!("day,time,action\n{rows}").as_bytes()));
        let eleven = (0..11).map(|hour| format!("1,{hour}:00,on\n")).collect();
        assert_eq!(read(eleven), "line 12: A day has at most 10 entries, not 11.");
        assert_eq!(read("2,9:00,on\nall,09:00,off\n".into()), "line 3: Two entries are at 09:00.");
        assert_eq!(read(String::new()), "line 1: There are no rows below the header.");
    }
}

//! A contract's own thresholds. See `docs/levels.md`.

use std::{collections::BTreeMap, io::Read};

use smms_model::{Contract, Invalid, Level, Span, Threshold, quoted};

use crate::{
    BadFile, Problem,
    rows::{Shape, each_row, with_decimal_point},
};

/// Two thresholds for each level.
const MAX_ROWS: usize = 2 * Level::ALL.len();

/// Reads the columns `level`, `percent` and `within_s`, and ignores any other. A level's rows
/// replace all its thresholds, and a level with none keeps the specification's.
pub fn read_contract(source: impl Read) -> Result<Contract, BadFile> {
    let (mut contract, mut given) = (Contract::default(), BTreeMap::<Level, Vec<Threshold>>::new());
    let mut shape = Shape::new(&["level", "percent", "within_s"], &["clause"], MAX_ROWS);
    shape.is_open = true;
    each_row(source, shape, |row| {
        let level = row.read("level", |text| text.replace(['–', '‑'], "-").parse())?;
        let threshold = Threshold {
            per_mille: row.read("percent", per_mille)?,
            within: row.read("within_s", seconds)?,
        };
        let earlier = given.entry(level).or_default();
        let all = [&earlier[..], &[threshold]].concat();
        contract.set(level, all.clone()).map_err(|cause| Problem::on(row.line, cause))?;
        *earlier = all;
        Ok(())
    })?;
    Ok(contract)
}

/// The number in tenths, if it has no finer part.
fn tenths(text: &str) -> Option<u32> {
    let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
    let fraction = fraction.trim_end_matches('0');
    let is_plain = !whole.is_empty() && whole.bytes().all(|byte| byte.is_ascii_digit());
    format!("{whole}{fraction:0<1}").parse().ok().filter(|_| is_plain && fraction.len() <= 1)
}

fn per_mille(text: &str) -> Result<u32, Invalid> {
    let refuse = |cause: &str| Err(Invalid::new(format!("{} {cause}.", quoted(text))));
    let number = with_decimal_point(text.trim_end_matches('%').trim_end())?;
    let may_be_fraction = number.parse::<f64>().is_ok_and(|it| 0.0 < it && it <= 1.0);
    match tenths(&number) {
        _ if may_be_fraction && !text.ends_with('%') => {
            refuse("could be a fraction or a percentage. Write 95 for 95%, or add a % sign")
        }
        Some(per_mille @ 1..=1000) => Ok(per_mille),
        _ => refuse("is not a percentage from 0.1 to 100, in steps of 0.1"),
    }
}

fn seconds(text: &str) -> Result<Span, Invalid> {
    let marks = [',', '.', ' ', '\'', '’', '\u{a0}', '\u{202f}'];
    let groups = Vec::from_iter(text.split(marks));
    // The time is whole, so `14,400` and `14.400` mark thousands. `300.000` may not.
    let is_grouped = groups.len() > 1 && groups[1..].iter().all(|group| group.len() == 3);
    if is_grouped && groups[1..] == ["000"] && text.contains(['.', ',']) {
        let cause = format!("The mark in {} could be for decimals or thousands.", quoted(text));
        return Err(Invalid::new(cause + " Write the seconds with no mark."));
    }
    let plain = if is_grouped { groups.concat() } else { text.replace(',', ".") };
    let whole = tenths(&plain).filter(|tenths| tenths % 10 == 0);
    whole.map(|tenths| Span::seconds((tenths / 10).into())).ok_or_else(|| {
        Invalid::new(format!("{} is not a whole number of seconds, such as 300.", quoted(text)))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn refusal(rows: &str) -> String {
        read_contract(format!("level,percent,within_s\n{rows}").as_bytes()).unwrap_err().to_string()
    }

    #[test]
    fn a_file_reads_the_same_however_it_was_saved() {
        let mut wanted = Contract::default();
        let thresholds = [(900, 60), (995, 14_400)]
            .map(|(per_mille, seconds)| Threshold { per_mille, within: Span::seconds(seconds) });
        wanted.set(Level::ServiceCheck, thresholds.into()).unwrap();
        for file in [
            "level,percent,within_s\nservice-check,90,60\nservice-check,99.5,14400",
            "level,clause,counts,percent,within_s,test_load\nservice-check,7,x,99.5,14400,\"a, b\"\n\
             service-check,7,x,90,60,\ngroup-override,7,x,90,300,\n",
            "\u{feff}Our contract\r\n\r\nWithin (s);Level;Percent\r\n60,0;Service Check;90 %\r\n\
             14.400;SERVICE_CHECK;99,50\r\n",
        ] {
            assert_eq!(read_contract(file.as_bytes()).as_ref(), Ok(&wanted), "{file}");
        }
    }

    #[test]
    fn a_refusal_names_the_line_and_the_cause() {
        for (rows, start) in [
            ("", "line 1: There are no rows"),
            ("overide,95,300", "line 2, column level: \"overide\" is not a level"),
            ("override,0.95,300", "line 2, column percent: \"0.95\" could be a fraction"),
            ("override,99.95,300", "line 2, column percent: \"99.95\" is not a percentage"),
            ("override,101,300", "line 2, column percent: \"101\" is not a percentage"),
            ("override,95,5m", "line 2, column within_s: \"5m\" is not a whole number"),
            ("override,95,300.000", "line 2, column within_s: The mark in"),
            ("override,95,0", "line 2: override needs a time from 1 s"),
            ("override,95,300\n\noverride,99,300", "line 4: override has two thresholds with"),
            ("override,90,1\noverride,91,2\noverride,92,3", "line 4: override needs one or two"),
        ] {
            assert!(refusal(rows).starts_with(start), "{}", refusal(rows));
        }
    }
}

//! Amounts as people type them. None passes through a float (promise 8).

use smms_model::{Invalid, Span, quoted};
pub(crate) use smms_rpc::phrases::scaled;

use crate::{meter_status::decimal, when};

/// From kWh, with or without the unit.
pub(crate) fn watt_hours(text: &str) -> Result<u64, Invalid> {
    let lower = text.trim().to_ascii_lowercase();
    scaled(lower.strip_suffix("kwh").unwrap_or(&lower), 3).ok_or_else(|| {
        Invalid::new(format!("{} is not a number of kWh. Write it like 0.5.", quoted(text)))
    })
}

/// From a percentage, with or without its sign.
pub(crate) fn per_mille(text: &str) -> Result<u32, Invalid> {
    match scaled(text.trim().strip_suffix('%').unwrap_or(text), 1) {
        Some(share @ ..=1000) => Ok(share as u32),
        _ => Err(Invalid::new("Give a percentage from 0 to 100, with at most one decimal place.")),
    }
}

/// Such as `99%` or `99.9%`.
pub(crate) fn percent(per_mille: u32) -> String {
    format!("{}%", decimal(per_mille.into(), -1).trim_end_matches(".0"))
}

/// A bare number of minutes, or a length of time such as `2h`.
pub(crate) fn minutes(text: &str) -> Result<u32, Invalid> {
    let minute = Span::minutes(1).as_millis();
    let with_unit = || {
        let millis = when::duration(text).ok()?.as_millis();
        (millis / minute).try_into().ok().filter(|_| millis % minute == 0)
    };
    text.trim().parse().ok().or_else(with_unit).ok_or_else(|| {
        Invalid::new(format!("{} is not whole minutes. Write it like 30 or 2h.", quoted(text)))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn energy_is_read_exactly_or_refused() {
        let read = ["0.3", ".5", "4.10000", "99", "8.2 kWh"].map(|text| watt_hours(text).unwrap());
        assert_eq!(read, [300, 500, 4100, 99_000, 8200]);
        for bad in ["", ".", "0,5", "-1", "+1", "1e3", "0.0001", "1.2.3", "2 kW", &"9".repeat(20)] {
            assert!(watt_hours(bad).is_err(), "{bad}");
        }
    }

    #[test]
    fn a_percentage_reads_back_as_it_was_written() {
        for text in ["0%", "0.5%", "10%", "99.9%", "100%"] {
            assert_eq!(percent(per_mille(text).unwrap()), text);
        }
        assert!(per_mille("100.1").is_err() && per_mille("0.05").is_err());
    }

    #[test]
    fn minutes_may_come_with_a_unit() {
        assert_eq!(
            ["30", "30m", "2h", "1h30m"].map(|text| minutes(text).unwrap()),
            [30, 30, 120, 90]
        );
        assert!(minutes("90s").is_err() && minutes("1.5").is_err());
    }
}

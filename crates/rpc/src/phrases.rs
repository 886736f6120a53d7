//! How the command line and the console write numbers, and the API's fields.

use std::fmt::Display;

use smms_model::{LoadBasis, Role, wire::WireEnum};
use smms_proto::v1;

/// A count with its thousands marked, such as `1,000,000`.
pub fn number(count: impl Into<u64>) -> String {
    match count.into() {
        count @ ..1000 => count.to_string(),
        count => format!("{},{:03}", number(count / 1000), count % 1000),
    }
}

/// Such as `1 meter` or `2,000 meters`.
pub fn counted(count: impl Into<u64>, noun: &str) -> String {
    let count = count.into();
    format!("{} {noun}{}", number(count), if count == 1 { "" } else { "s" })
}

/// A decimal number times ten to the `places`. `None` unless that is a whole number.
pub fn scaled(text: &str, places: usize) -> Option<u64> {
    let (whole, fraction) = text.trim().split_once('.').unwrap_or((text.trim(), ""));
    let digits = || whole.bytes().chain(fraction.bytes());
    let fraction = fraction.trim_end_matches('0');
    let plain = digits().next().is_some() && digits().all(|byte| byte.is_ascii_digit());
    format!("0{whole}{fraction:0<places$}")
        .parse()
        .ok()
        .filter(|_| plain && fraction.len() <= places)
}

/// The model's word for an enum's number.
pub fn word<T: WireEnum + Display>(number: i32) -> Option<String> {
    T::optional("", number).ok().flatten().map(|value| value.to_string())
}

pub fn word_text<T: WireEnum + Display>(number: i32) -> String {
    word::<T>(number).unwrap_or_default()
}

/// Such as `admin`, or `kim (RETAIL1, frmp)`.
pub fn caller(caller: Option<&v1::Caller>) -> String {
    match caller {
        Some(it) if !it.participant.is_empty() => {
            format!("{} ({}, {})", it.name, it.participant, word_text::<Role>(it.role))
        }
        other => other.map(|it| it.name.clone()).unwrap_or_default(),
    }
}

pub fn load_lines(load: &v1::LoadEstimate, sites: u32) -> Vec<String> {
    let is_sample = load.sampled_count < sites;
    let among = counted(load.sampled_count, if is_sample { "sampled site" } else { "site" });
    let Some(watts) = load.watts else {
        return vec![format!("unknown: there are no recent reads of the {among}")];
    };
    let what = match LoadBasis::required("", load.basis) {
        Ok(LoadBasis::ControlledLoad) => " of controlled load",
        Ok(LoadBasis::AboveLimit) => " above the limit",
        _ => "",
    };
    let about = if load.whole_site_count > 0 { "at most about" } else { "about" };
    let days = counted(load.days.len() as u64, "recent day");
    let start = &load.half_hour_start;
    let mut lines = vec![
        format!("{about} {}{what} (an estimate)", power(watts)),
        format!("The mean of the half hour from {start} AEST, over {days}, at {among}."),
    ];
    let notes = [
        (load.no_reads_count, "No recent reads, so taken to be like the rest"),
        (load.whole_site_count, "No channel of what is switched, so the whole site's load"),
        (load.unlike_days_count, "No reads of like days (weekday or weekend), so other days'"),
    ];
    let notes = notes.into_iter().filter(|(count, _)| *count > 0);
    lines.extend(notes.map(|(count, what)| format!("{what}: {}.", counted(count, "site"))));
    lines
}

/// No more figures than an estimate deserves.
pub fn power(watts: u64) -> String {
    let (per_tenth, unit) = match watts {
        ..1000 => return format!("{watts} W"),
        1000..999_950 => (100, "kW"),
        _ => (100_000, "MW"),
    };
    let tenths = watts.saturating_add(per_tenth / 2) / per_tenth;
    format!("{}.{} {unit}", number(tenths / 10), tenths % 10)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn power_is_rounded_to_a_tenth_of_its_unit() {
        let shown = [999, 1049, 999_949, 999_950, 1_234_560_000].map(power);
        assert_eq!(shown, ["999 W", "1.0 kW", "999.9 kW", "1.0 MW", "1,234.6 MW"]);
    }
}

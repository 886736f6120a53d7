//! The operator's own time zone, where it differs from market time.

use jiff::tz::{self, Offset, TimeZone, TimeZoneDatabase};
use smms_model::{Invalid, Timestamp, quoted};

const AEST: Offset = tz::offset(10);

/// A zone from the database that is compiled in, since a container may have none.
#[derive(Clone, Debug)]
pub(crate) struct LocalZone(TimeZone);

impl LocalZone {
    /// The user's own zone, else the server's, else `TZ` if it is Australian. Other values of
    /// `TZ`, such as `UTC`, say how a host is set up and not where its operator is.
    pub(crate) fn configured(
        own: Option<&str>,
        servers: &str,
        tz: Option<&str>,
    ) -> Result<Option<Self>, Invalid> {
        let find = |name: &str| TimeZoneDatabase::bundled().get(name).ok().map(Self);
        let Some(name) = own.into_iter().chain([servers]).find(|name| !name.is_empty()) else {
            return Ok(tz.and_then(|tz| find(&tz[tz.find("Australia/")?..])));
        };
        find(name).map(Some).ok_or_else(|| {
            Invalid::new(format!(
                "{} is not a time zone. Give --zone a name such as Australia/Melbourne.",
                quoted(name)
            ))
        })
    }

    /// Refuses a time that was written with no offset, if this zone is not on AEST all that day.
    pub(crate) fn check_unambiguous(&self, option: &str, time: Timestamp) -> Result<(), Invalid> {
        let (civil, start, end) =
            (time.civil(), instant(time.day().start()), instant(time.day().end()));
        let as_local = self.0.to_timestamp(civil).ok().map(|at| self.0.to_offset(at));
        let changes = self.0.following(start).take_while(|change| change.timestamp() < end);
        let mut offsets = as_local
            .into_iter()
            .chain([self.0.to_offset(start)])
            .chain(changes.map(|change| change.offset()));
        let Some(other) = offsets.find(|offset| *offset != AEST) else {
            return Ok(());
        };

        let name = self.name();
        Err(Invalid::new(format!(
            "{} is ambiguous, since {name} differs from market time on that day. Choose one:\n  \
             {option} {}  (AEST)\n  {option} {}  ({name})",
            civil.strftime("%Y-%m-%d %H:%M"),
            with_offset(civil, AEST),
            with_offset(civil, other),
        )))
    }

    fn name(&self) -> &str {
        self.0.iana_name().unwrap_or("the local zone")
    }
}

/// A time in AEST, and in the local zone too if that differs.
pub(crate) fn in_both(time: Timestamp, zone: Option<&LocalZone>) -> String {
    match zone.map(|zone| instant(time).to_zoned_datetime(zone.0.clone())) {
        Some(local) if local.offset() != AEST => {
            format!("{time} ({})", local.strftime("%Y-%m-%d %H:%M:%S %Z"))
        }
        _ => time.to_string(),
    }
}

fn instant(time: Timestamp) -> jiff::Timestamp {
    jiff::Timestamp::from_millisecond(time.as_millis()).unwrap_or_default()
}

/// RFC 3339.
fn with_offset(civil: jiff::civil::DateTime, offset: Offset) -> String {
    let sign = if offset.is_negative() { '-' } else { '+' };
    let minutes = offset.seconds().abs() / 60;
    format!("{civil}{sign}{:02}:{:02}", minutes / 60, minutes % 60)
}

#[cfg(test)]
mod tests {
    use smms_model::Day;

    use super::*;

    #[test]
    fn the_option_comes_before_the_server_and_the_server_before_tz() {
        let chosen = |own, servers, tz| {
            LocalZone::configured(own, servers, Some(tz))
                .unwrap()
                .map(|zone| zone.name().to_owned())
        };
        let [perth, darwin, hobart] = ["Australia/Perth", "Australia/Darwin", "Australia/Hobart"];
        assert_eq!(chosen(Some(perth), darwin, hobart).unwrap(), perth);
        assert_eq!(chosen(None, darwin, hobart).unwrap(), darwin);
        assert_eq!(chosen(None, "", ":Australia/Hobart").unwrap(), hobart);
        assert_eq!(chosen(None, "", "UTC"), None);
        assert!(LocalZone::configured(Some("Melbourne"), "", None).is_err());
    }

    #[test]
    fn both_times_are_shown_only_when_they_differ() {
        let zone = LocalZone::configured(Some("Australia/Melbourne"), "", None).unwrap();
        let shown = |day: &str| in_both(day.parse::<Day>().unwrap().start(), zone.as_ref());
        assert_eq!(shown("2026-01-15"), "2026-01-15 00:00:00 AEST (2026-01-15 01:00:00 AEDT)");
        assert_eq!(shown("2026-07-15"), "2026-07-15 00:00:00 AEST");
    }
}

//! Whether the host's clock can be trusted: at a start, and when an operator vouches for it.

use std::fs;

use smms_headend::{Error, Headend, Start};
use smms_model::{Caller, Span, Timestamp};
use smms_rpc::{Clock, Folder, uptime, write_private};

use crate::sessions::Sessions;

/// After a reboot, nothing tells a longer gap from a clock that is ahead.
const LONGEST_GAP: Span = Span::hours(1);
/// Between a person's watch and the host's clock.
const TOLERANCE: Span = Span::minutes(5);

/// The time, and the uptime then, during one boot of the host.
struct Mark {
    boot: String,
    uptime: i64,
    time: Timestamp,
}

impl Mark {
    fn at(time: Timestamp) -> Self {
        let boot = fs::read_to_string("/proc/sys/kernel/random/boot_id").unwrap_or_default();
        Self { boot: boot.trim().to_owned(), uptime: uptime().as_millis() as i64, time }
    }

    fn parse(text: &str) -> Option<Self> {
        let mut parts = text.split_whitespace();
        let time = Timestamp::from_millis(parts.next()?.parse().ok()?);
        let uptime = parts.next()?.parse().ok()?;
        Some(Self { boot: parts.next().unwrap_or_default().to_owned(), uptime, time })
    }

    /// The time at a later mark by the uptime alone, if the host has not started again.
    fn carried_to(&self, later: &Self) -> Option<Timestamp> {
        let is_same =
            !self.boot.is_empty() && self.boot == later.boot && self.uptime <= later.uptime;
        is_same.then(|| self.time + Span::millis(later.uptime - self.uptime))
    }
}

/// A mark that is lost only makes the next start trust the host's clock.
pub(crate) fn leave_mark(folder: &Folder, clock: &Clock) {
    if clock.is_steady() {
        let Mark { boot, uptime, time } = Mark::at(clock.now());
        let _ = write_private(folder.clock(), format!("{} {uptime} {boot}\n", time.as_millis()));
    }
}

/// Sets a steady clock by what the last server here left, and says how to start.
pub(crate) fn judge(folder: &Folder, clock: &Clock) -> Start {
    let text = fs::read_to_string(folder.clock()).unwrap_or_default();
    let Some(last) = Mark::parse(&text).filter(|_| clock.is_steady()) else { return Start::Usual };
    let now = Mark::at(clock.now());
    let doubt = match last.carried_to(&now) {
        Some(time) => {
            clock.set(time);
            let doubt = doubt(clock);
            doubt.is_none().then(|| clock.set(now.time));
            doubt
        }
        None => (now.time - last.time > LONGEST_GAP).then(|| {
            format!("the host has started again, and its clock has gone on from {}", last.time)
        }),
    };
    doubt.map_or(Start::Usual, Start::Doubting)
}

/// Why the time is in doubt now, if it is.
pub(crate) fn doubt(clock: &Clock) -> Option<String> {
    let seconds = (clock.host_step()?.as_millis() as f64 / 1000.0).round() as i64;
    let way = if seconds > 0 { "forward" } else { "back" };
    Some(format!("the host's clock stepped {way} by {}", Span::seconds(seconds.abs())))
}

/// `given` is the time by the caller's own clock.
pub(crate) fn confirm(
    headend: &mut Headend,
    (clock, sessions, folder): (&Clock, &Sessions, &Folder),
    caller: &Caller,
    given: Timestamp,
) -> Result<(), Error> {
    headend.may_confirm_time(caller)?;
    let (step, own) = (clock.host_step(), clock.now());
    let host = own + step.unwrap_or(Span::ZERO);
    if (given - host).max(host - given) > TOLERANCE {
        return Err(Error::NotNow(format!(
            "The host's clock says {host}, not {given}. Correct it, and confirm again."
        )));
    }
    if host < own {
        return Err(Error::NotNow(format!(
            "The server's own time is {own}, and cannot go back while it runs. Stop it, and start \
             it with `smms serve --confirm-time`."
        )));
    }
    headend.confirm_time(caller, host)?;
    if step.is_some() {
        clock.set(host);
        // Before the new time is committed: by the old mark, a start would be behind its store.
        leave_mark(folder, clock);
        // Collectors compare clocks when they connect.
        sessions.close_all();
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn start_after(mark: impl Fn(Mark) -> String) -> (Start, Span) {
        let dir = tempfile::tempdir().unwrap();
        let (folder, clock) = (Folder::new(dir.path()), Clock::steady());
        fs::write(folder.clock(), mark(Mark::at(clock.now()))).unwrap();
        (judge(&folder, &clock), clock.now() - Clock::wall().now())
    }

    fn mark(it: &Mark, ago: Span, boot: &str) -> String {
        format!("{} {} {boot}", (it.time - ago).as_millis(), it.uptime)
    }

    #[test]
    fn a_reboot_of_over_an_hour_puts_the_time_in_doubt() {
        assert_eq!(start_after(|it| mark(&it, Span::minutes(59), "other")).0, Start::Usual);
        let (start, _) = start_after(|it| mark(&it, Span::minutes(61), "other"));
        assert!(matches!(start, Start::Doubting(cause) if cause.contains("started again")));
        assert_eq!(start_after(|_| "nonsense".into()).0, Start::Usual);
    }

    #[test]
    #[cfg(target_os = "linux")]
    fn a_step_while_no_server_ran_is_not_followed() {
        let (start, ahead) = start_after(|it| mark(&it, Span::hours(3), &it.boot));
        assert!(matches!(start, Start::Doubting(cause) if cause.contains("forward by 3 h")));
        assert!(ahead < Span::minutes(-179), "{ahead}");
    }
}

//! Where a meter is dialled.

use std::{fmt, str::FromStr};

use smms_dlms::Framing;
use smms_model::quoted;

use super::spelling::{FRAMINGS, word_for};

const USUAL_PORT: u16 = 4059;

/// `HOST`, `HOST:PORT`, `wrapper://HOST:PORT` or `hdlc://HOST:PORT/PHYSICAL`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Address {
    pub(super) host: String,
    pub(super) port: u16,
    /// In place of its model's.
    pub(super) framing: Option<Framing>,
    /// Its HDLC address on a bus that it shares.
    pub(super) physical: Option<u16>,
}

impl FromStr for Address {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        parse(&text.trim().to_ascii_lowercase()).ok_or_else(|| {
            format!("{} is not an address. Write HOST:PORT, or hdlc://HOST:PORT with /N for a meter on a bus.", quoted(text))
        })
    }
}

fn parse(text: &str) -> Option<Address> {
    let (framing, rest) = match text.split_once("://") {
        Some(("hdlc" | "tcp+hdlc", rest)) => (Some(Framing::Hdlc), rest),
        Some(("wrapper" | "tcp", rest)) => (Some(Framing::Wrapper), rest),
        Some(_) => return None,
        None => (None, text),
    };
    let (place, physical) = match rest.trim_end_matches('/').split_once('/') {
        Some((place, number)) => (place, Some(number.parse().ok().filter(|it| *it < 0x4000)?)),
        None => (rest.trim_end_matches('/'), None),
    };
    let (host, port) = match place.strip_prefix('[') {
        Some(inner) => {
            inner.split_once(']').filter(|it| it.0.parse::<std::net::Ipv6Addr>().is_ok())?
        }
        None => place.split_at(place.find(':').unwrap_or(place.len())),
    };
    let port = if port.is_empty() { USUAL_PORT } else { port.strip_prefix(':')?.parse().ok()? };
    let is_name = host.len() <= 253
        && host.chars().all(|it| it.is_ascii_alphanumeric() || "-._:".contains(it));
    // A resolver would take 10.1 for 10.0.0.1, and 010.0.0.1 for 8.0.0.1.
    let is_misnumbered = host.chars().all(|it| it.is_ascii_digit() || it == '.')
        && host.parse::<std::net::Ipv4Addr>().is_err();
    let fits = is_name
        && !is_misnumbered
        && port != 0
        && (physical.is_none() || framing != Some(Framing::Wrapper));
    fits.then(|| Address {
        host: host.to_owned(),
        port,
        framing: framing.or(physical.map(|_| Framing::Hdlc)),
        physical,
    })
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.framing.iter().try_for_each(|it| write!(f, "{}://", word_for(it, FRAMINGS)))?;
        match self.host.contains(':') {
            true => write!(f, "[{}]:{}", self.host, self.port)?,
            false => write!(f, "{}:{}", self.host, self.port)?,
        }
        self.physical.iter().try_for_each(|it| write!(f, "/{it}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_is_read_as_people_write_it_or_refused() {
        let shown = |text: &str| text.parse::<Address>().map(|it| it.to_string());
        assert_eq!(shown(" Meter-7.lab "), Ok("meter-7.lab:4059".into()));
        assert_eq!(shown("TCP://[::1]:99/"), Ok("wrapper://[::1]:99".into()));
        assert_eq!(shown("127.0.0.1:4060/17"), Ok("hdlc://127.0.0.1:4060/17".into()));
        for bad in [
            "",
            "::1",
            "a:0",
            "a:70000",
            "a b",
            "http://a",
            "tcp://a/17",
            "a/16384",
            "10.1",
            "010.0.0.1",
        ] {
            assert!(shown(bad).is_err(), "{bad}");
        }
    }
}

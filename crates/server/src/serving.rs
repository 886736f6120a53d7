//! The settings file's `[server]`: what `smms serve` also takes as options.

use std::{
    net::{Ipv4Addr, SocketAddr, ToSocketAddrs},
    path::PathBuf,
};

use crate::section::{Read, Section};

const USUAL_PORT: u16 = 7443;

/// `None` is the default.
#[derive(Clone, Debug, Default)]
pub struct Serving {
    pub listen: Option<SocketAddr>,
    /// `Some(None)` is off.
    pub console: Option<Option<SocketAddr>>,
    pub zone: Option<String>,
    /// The file of a contract's thresholds.
    pub levels: Option<PathBuf>,
    /// It makes the server a node of a cluster.
    pub store: Option<smms_store::DatabaseUrl>,
    /// `HOST` or `HOST:PORT`, where collectors reach this node.
    pub advertise: Option<String>,
}

impl Serving {
    pub(crate) fn read(section: &mut Section<'_>) -> Read<Self> {
        let (address, or_off) = (r#"like "127.0.0.1:7443""#, r#"like "127.0.0.1:7444", or "off""#);
        Ok(Self {
            listen: section.parsed("listen", address, |it| Self::address(it).ok())?,
            console: section.parsed("console", or_off, |it| Self::address_or_off(it).ok())?,
            zone: section.parsed("zone", r#"like "Australia/Melbourne""#, |it| Some(it.into()))?,
            levels: section.path("levels")?,
            store: section.secret("store")?,
            advertise: section
                .parsed("advertise", r#"like "node1.example""#, |it| Some(it.into()))?,
        })
    }

    pub fn address(text: &str) -> Result<SocketAddr, String> {
        let found = text
            .to_socket_addrs()
            .map_err(|cause| format!("{cause}. Write it like 127.0.0.1:7443."))?;
        found.min_by_key(SocketAddr::is_ipv6).ok_or_else(|| "The name has no address.".to_owned())
    }

    pub fn address_or_off(text: &str) -> Result<Option<SocketAddr>, String> {
        (!text.eq_ignore_ascii_case("off")).then(|| Self::address(text)).transpose()
    }

    pub fn listen(&self) -> SocketAddr {
        self.listen.unwrap_or((Ipv4Addr::LOCALHOST, USUAL_PORT).into())
    }

    /// By default on loopback, at the port after the API's. Any free one follows any free one.
    pub fn console(&self) -> Option<SocketAddr> {
        let port = self.listen().port();
        let next = if port == 0 { 0 } else { port.wrapping_add(1) };
        self.console.unwrap_or(Some((Ipv4Addr::LOCALHOST, next).into()))
    }
}

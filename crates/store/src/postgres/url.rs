//! Where a database is, and how it is known to be that one.

use std::{fmt, net::IpAddr, path::PathBuf, str::FromStr, sync::Arc, time::Duration};

use percent_encoding::percent_decode_str;
use rustls::{
    ClientConfig, RootCertStore,
    pki_types::{CertificateDer, pem::PemObject},
};
use tokio_postgres::config::{Config, Host, SslMode, TargetSessionAttrs};
use tokio_postgres_rustls::MakeRustlsConnect;

use crate::{Result, StoreError};

/// For each host. Well within a lease, so that the next is tried in time.
const CONNECT_TIME: Duration = Duration::from_secs(2);
const LONE_CONNECT_TIME: Duration = Duration::from_secs(5);

/// `postgres://USER:PASSWORD@HOST:PORT,HOST:PORT/DATABASE?sslrootcert=FILE`. It is shown without
/// its password.
#[derive(Clone)]
pub struct DatabaseUrl {
    config: Box<Config>,
    roots: Option<PathBuf>,
}

fn is_this_host(host: &Host) -> bool {
    match host {
        Host::Tcp(name) => {
            name == "localhost" || name.parse().is_ok_and(|it: IpAddr| it.is_loopback())
        }
        #[cfg(unix)]
        Host::Unix(_) => true,
    }
}

impl FromStr for DatabaseUrl {
    type Err = String;

    /// A refusal quotes none of it.
    fn from_str(text: &str) -> std::result::Result<Self, String> {
        let (base, query) = text.trim().split_once('?').unwrap_or((text.trim(), ""));
        if !["postgres://", "postgresql://"].iter().any(|it| base.starts_with(it)) {
            return Err("Write it like postgres://USER:PASSWORD@HOST/DATABASE.".into());
        }
        let (mut mode, mut roots, mut others) = (None, None, Vec::new());
        for option in query.split('&').filter(|it| !it.is_empty()) {
            match option.split_once('=') {
                Some(("sslmode", value)) => mode = Some(value),
                Some(("sslrootcert", path)) => {
                    roots = Some(PathBuf::from(&*percent_decode_str(path).decode_utf8_lossy()));
                }
                _ => others.push(option),
            }
        }
        let mut config: Config = format!("{base}?{}", others.join("&")).parse().map_err(|_| {
            "It has a bad port or an unknown option. In a password, write @ / ? as %40 %2F %3F."
        })?;
        if config.get_hosts().is_empty() {
            return Err("It names no host.".into());
        }
        let is_near =
            config.get_hosts().iter().all(is_this_host) && config.get_hostaddrs().is_empty();
        let mode = match mode {
            Some("disable") => SslMode::Disable,
            None if is_near && roots.is_none() => SslMode::Disable,
            None | Some("require" | "verify-ca" | "verify-full") => SslMode::Require,
            Some(_) => return Err("Its sslmode must be verify-full or disable.".into()),
        };
        config.ssl_mode(mode);
        if let Some(password) =
            std::env::var_os("PGPASSWORD").filter(|_| config.get_password().is_none())
        {
            config.password(password.as_encoded_bytes());
        }
        Ok(Self { config: Box::new(config), roots })
    }
}

impl DatabaseUrl {
    /// One for each host. The client's own time-out ends with the TCP handshake, which the kernel of
    /// a database that hangs still makes, so it would never try the next.
    pub(super) fn each_host(&self, application: &str) -> Vec<Config> {
        let all = &self.config;
        let one = |(place, host): (usize, &Host)| {
            let mut one = Config::new();
            match host {
                Host::Tcp(name) => one.host(name),
                #[cfg(unix)]
                Host::Unix(path) => one.host_path(path),
            };
            let port = all.get_ports().get(place).or(all.get_ports().first());
            port.into_iter().for_each(|it| _ = one.port(*it));
            all.get_hostaddrs().get(place).into_iter().for_each(|it| _ = one.hostaddr(*it));
            all.get_user().into_iter().for_each(|it| _ = one.user(it));
            all.get_password().into_iter().for_each(|it| _ = one.password(it));
            all.get_dbname().into_iter().for_each(|it| _ = one.dbname(it));
            all.get_options().into_iter().for_each(|it| _ = one.options(it));
            all.get_tcp_user_timeout().into_iter().for_each(|it| _ = one.tcp_user_timeout(*it));
            all.get_keepalives_interval()
                .into_iter()
                .for_each(|it| _ = one.keepalives_interval(it));
            all.get_keepalives_retries().into_iter().for_each(|it| _ = one.keepalives_retries(it));
            one.keepalives(all.get_keepalives()).keepalives_idle(all.get_keepalives_idle());
            one.ssl_mode(all.get_ssl_mode()).ssl_negotiation(all.get_ssl_negotiation());
            one.channel_binding(all.get_channel_binding()).application_name(application);
            one.target_session_attrs(TargetSessionAttrs::ReadWrite);
            one
        };
        all.get_hosts().iter().enumerate().map(one).collect()
    }

    /// For one host to take a connection.
    pub(super) fn connect_time(&self) -> Duration {
        let usual =
            if self.config.get_hosts().len() > 1 { CONNECT_TIME } else { LONE_CONNECT_TIME };
        self.config.get_connect_timeout().copied().unwrap_or(usual)
    }

    /// It always checks the certificate and the host's name.
    pub(super) fn tls(&self) -> Result<MakeRustlsConnect> {
        let mut roots = RootCertStore::empty();
        if let Some(path) = &self.roots {
            let found = CertificateDer::pem_file_iter(path).into_iter().flatten().flatten();
            if roots.add_parsable_certificates(found).0 == 0 {
                let path = path.display();
                return Err(StoreError::Database(format!("{path} is no file of certificates")));
            }
        } else if self.config.get_ssl_mode() == SslMode::Require {
            roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
        }
        #[allow(deprecated, reason = "the other provider needs more than a C compiler to build")]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let builder =
            ClientConfig::builder_with_provider(provider).with_safe_default_protocol_versions();
        let builder = builder.map_err(|cause| StoreError::Database(cause.to_string()))?;
        Ok(MakeRustlsConnect::new(builder.with_root_certificates(roots).with_no_client_auth()))
    }
}

impl fmt::Display for DatabaseUrl {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let ports = self.config.get_ports().iter().cycle();
        let hosts = self.config.get_hosts().iter().zip(ports).map(|(host, port)| match host {
            Host::Tcp(name) => format!("{name}:{port}"),
            #[cfg(unix)]
            Host::Unix(path) => path.display().to_string(),
        });
        let name = self.config.get_dbname().unwrap_or_default();
        write!(out, "postgres://{}/{name}", Vec::from_iter(hosts).join(","))
    }
}

impl fmt::Debug for DatabaseUrl {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, out)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn another_host_is_reached_over_tls_unless_that_is_turned_off() {
        let is_tls = |text: &str| {
            text.parse().map(|it: DatabaseUrl| it.config.get_ssl_mode() == SslMode::Require)
        };
        assert_eq!(is_tls("postgres://localhost,127.0.0.1/x"), Ok(false));
        assert_eq!(is_tls("postgres://localhost,db.example/x"), Ok(true));
        assert_eq!(is_tls("postgres://localhost/x?sslrootcert=ca.pem"), Ok(true));
        assert_eq!(is_tls("postgres://db.example/x?sslmode=disable"), Ok(false));
        assert!(is_tls("postgres://db.example/x?sslmode=prefer").is_err());
    }

    #[test]
    fn a_password_is_never_shown() {
        let url: DatabaseUrl = "postgresql://me:hunter2@a:1,b/x".parse().unwrap();
        assert_eq!(format!("{url:?}"), "postgres://a:1,b:5432/x");
        for bad in ["me:hunter2@a", "postgres://me:hunter2/x", "postgres://a?hunter2=1"] {
            assert!(!bad.parse::<DatabaseUrl>().unwrap_err().contains("hunter2"));
        }
    }
}

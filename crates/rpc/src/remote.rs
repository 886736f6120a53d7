//! Finding a server, and connecting to it over TLS.

use std::{error::Error, fs, io, iter, net::IpAddr, path::PathBuf, time::Duration};

use rustls::{
    CertificateError,
    pki_types::{CertificateDer, ServerName, pem::PemObject},
};
use tonic::transport::{Certificate, Channel, ClientTlsConfig, Endpoint, Identity, Uri};
use tonic_health::pb::{
    HealthCheckRequest, health_check_response::ServingStatus, health_client::HealthClient,
};

use crate::{ConnectError, Folder, authority::FOLDER_NAME, decode_text};

/// For TCP, and again for TLS. Ample for a distant server; short enough to wait for.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// A server that has vanished is noticed within this and the next, even on a quiet stream.
const PING_INTERVAL: Duration = Duration::from_secs(15);
const PING_TIMEOUT: Duration = Duration::from_secs(20);
/// Keeps a gigabit link busy at a round trip of 60 ms.
const STREAM_WINDOW_BYTES: u32 = 8 << 20;
/// Larger than a stream's, so that one unread stream does not stall the others.
const CONNECTION_WINDOW_BYTES: u32 = 4 * STREAM_WINDOW_BYTES;

/// Where a server is, and which CA vouches for it.
#[derive(Clone, Debug)]
pub enum Remote {
    /// On this host. The address and CA are read at each connect, since a restarted server
    /// may have another port.
    Folder(Folder),
    /// `address` is `host:port`, with or without `https://`. The nodes of a cluster have commas between them.
    Address { address: String, ca_pem: String },
}

impl Remote {
    /// Opens a new connection, to the first node that takes it and is serving. If none is serving, it
    /// is to one that will say why. A collector shows `identity_pem`: its certificate and key.
    pub async fn connect(&self, identity_pem: Option<&str>) -> Result<Channel, ConnectError> {
        let (nodes, mut best) = (self.nodes(), None::<Result<Channel, ConnectError>>);
        for node in &nodes {
            match self.connect_to(node.as_deref(), identity_pem).await {
                Err(error @ ConnectError::BadAddress(_)) => return Err(error),
                Ok(channel) if nodes.len() == 1 || is_serving(&channel).await => {
                    return Ok(channel);
                }
                Ok(channel) => best = Some(Ok(channel)),
                Err(error) => {
                    best = Some(match best {
                        Some(earlier) => earlier.map_err(|it| it.with(error)),
                        None => Err(error),
                    });
                }
            }
        }
        best.unwrap_or(Err(ConnectError::BadAddress(String::new())))
    }

    /// The addresses that it was given. `None` is the folder's own.
    pub fn nodes(&self) -> Vec<Option<String>> {
        match self {
            Self::Folder(_) => vec![None],
            Self::Address { address, .. } => {
                address.split(',').map(|it| Some(it.to_owned())).collect()
            }
        }
    }

    /// The same, to one node that the same CA vouches for.
    pub async fn connect_to(
        &self,
        node: Option<&str>,
        identity_pem: Option<&str>,
    ) -> Result<Channel, ConnectError> {
        let (uri, ca_pem) = match self {
            Self::Folder(folder) => {
                let address =
                    node.map_or_else(|| read(folder, folder.address()), |it| Ok(it.to_owned()))?;
                (through_loopback(parse_address(&address)?), read(folder, folder.ca())?)
            }
            Self::Address { address, ca_pem } => {
                (parse_address(node.unwrap_or(address))?, ca_pem.clone())
            }
        };
        let address = uri.authority().map(ToString::to_string).unwrap_or_default();
        // Whatever its address and its operator's CA, the folder's CA vouches for this name.
        let name = if matches!(self, Self::Folder(_)) { FOLDER_NAME } else { host(&uri) };
        let tls = client_tls(name, &ca_pem, identity_pem)?;
        let unusable =
            if identity_pem.is_some() { ConnectError::BadIdentity } else { ConnectError::BadCa };
        let endpoint = Endpoint::from(uri)
            .tcp_nodelay(true)
            .connect_timeout(CONNECT_TIMEOUT)
            .http2_keep_alive_interval(PING_INTERVAL)
            .keep_alive_timeout(PING_TIMEOUT)
            .keep_alive_while_idle(true)
            .initial_stream_window_size(STREAM_WINDOW_BYTES)
            .initial_connection_window_size(CONNECTION_WINDOW_BYTES)
            .tls_config(tls)
            .map_err(|_| unusable)?;
        endpoint.connect().await.map_err(|error| self.explain(address, &error))
    }

    fn explain(&self, address: String, error: &(dyn Error + 'static)) -> ConnectError {
        let causes = || iter::successors(Some(error), |&error| error.source());
        let io_errors = || causes().filter_map(|cause| cause.downcast_ref::<io::Error>());
        let refused = io_errors().any(|error| error.kind() == io::ErrorKind::ConnectionRefused);
        let tls = io_errors().find_map(|error| error.get_ref()?.downcast_ref::<rustls::Error>());
        match (tls, self) {
            (Some(rustls::Error::InvalidCertificate(fault)), _) => match fault {
                CertificateError::NotValidForName
                | CertificateError::NotValidForNameContext { .. } => {
                    ConnectError::WrongHost { address }
                }
                CertificateError::ExpiredContext { .. }
                | CertificateError::NotValidYetContext { .. } => {
                    ConnectError::OutOfDate { address }
                }
                _ => ConnectError::WrongCa { address },
            },
            (_, Self::Folder(folder)) if refused => {
                ConnectError::NotRunning { folder: folder.root().to_owned(), address }
            }
            _ => {
                let cause = causes().last().unwrap_or(error).to_string();
                ConnectError::Unreachable { address, cause }
            }
        }
    }
}

/// A node that is stopping, or has lost its database, still takes connections.
async fn is_serving(channel: &Channel) -> bool {
    let mut health = HealthClient::new(channel.clone());
    let answer = tokio::time::timeout(CONNECT_TIMEOUT, health.check(HealthCheckRequest::default()));
    matches!(answer.await, Ok(Ok(it)) if it.get_ref().status() == ServingStatus::Serving)
}

fn client_tls(
    name: &str,
    ca_pem: &str,
    identity_pem: Option<&str>,
) -> Result<ClientTlsConfig, ConnectError> {
    let ca_pem = decode_text(ca_pem.as_bytes());
    CertificateDer::from_pem_slice(ca_pem.as_bytes()).map_err(|_| ConnectError::BadCa)?;
    let tls = ClientTlsConfig::new()
        .domain_name(name)
        .ca_certificate(Certificate::from_pem(ca_pem))
        .timeout(CONNECT_TIMEOUT);
    Ok(match identity_pem {
        Some(pem) => tls.identity(Identity::from_pem(pem, pem)),
        None => tls,
    })
}

fn read(folder: &Folder, path: PathBuf) -> Result<String, ConnectError> {
    fs::read_to_string(&path).map_err(|cause| match cause.kind() {
        io::ErrorKind::NotFound => ConnectError::NoServer { folder: folder.root().to_owned() },
        _ => ConnectError::Read { path, cause },
    })
}

fn parse_address(address: &str) -> Result<Uri, ConnectError> {
    let address = address.trim();
    let bare = address.strip_prefix("https://").unwrap_or(address).trim_end_matches('/');
    let uri = format!("https://{bare}").parse::<Uri>().ok().filter(|uri| {
        let port_is_sound = uri.port().is_some() || uri.host() == Some(bare);
        port_is_sound && !bare.contains(['/', '@', '?']) && ServerName::try_from(host(uri)).is_ok()
    });
    uri.ok_or_else(|| ConnectError::BadAddress(address.to_owned()))
}

/// Without the brackets of an IPv6 address.
fn host(uri: &Uri) -> &str {
    uri.host().unwrap_or_default().trim_matches(['[', ']'])
}

/// A server may listen on `0.0.0.0`, but not every system lets a client dial that.
fn through_loopback(uri: Uri) -> Uri {
    let loopback = match host(&uri).parse() {
        Ok(IpAddr::V4(address)) if address.is_unspecified() => "127.0.0.1",
        Ok(IpAddr::V6(address)) if address.is_unspecified() => "[::1]",
        _ => return uri,
    };
    let local = uri.port_u16().and_then(|port| format!("https://{loopback}:{port}").parse().ok());
    local.unwrap_or(uri)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_is_a_host_and_port_and_never_plain_http() {
        for good in ["localhost:7000", "https://localhost:7000/", "[::1]:7000\n", "localhost"] {
            assert!(parse_address(good).is_ok(), "{good}");
        }
        for bad in ["", "http://localhost:7000", "localhost:port", "localhost:70000", "a b:1"] {
            assert!(parse_address(bad).is_err(), "{bad}");
        }
    }

    #[test]
    fn a_server_on_every_interface_is_dialled_through_loopback() {
        let dialled = |address| through_loopback(parse_address(address).unwrap()).to_string();
        assert_eq!(dialled("0.0.0.0:7000"), "https://127.0.0.1:7000/");
        assert_eq!(dialled("[::]:7000"), "https://[::1]:7000/");
    }
}

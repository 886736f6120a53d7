//! The local CA, made on the spot so that TLS is on from the first start (promise 10).

use std::{fmt, fs, io, path::Path, time::Duration};

use rcgen::{
    BasicConstraints, CertificateParams, DnType, ExtendedKeyUsagePurpose, IsCa, Issuer, KeyPair,
    KeyUsagePurpose, SanType, date_time_ymd,
};
use rustls::pki_types::{CertificateDer, ServerName, pem::PemObject};
use smms_model::Digest;
use tonic::transport::{Certificate, Identity, ServerTlsConfig};

use crate::{Error, Folder, secret::hex, write_private};

/// A peer that connects and says nothing must not hold a socket for ever.
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
const LOOPBACK: [&str; 3] = ["localhost", "127.0.0.1", "::1"];

/// Signs the certificates of one server and its collectors.
pub struct Authority {
    issuer: Issuer<'static, KeyPair>,
    ca_pem: String,
}

impl Authority {
    /// Loads the folder's CA, or makes one. The caller holds the folder's lock.
    ///
    /// The key is written first, and the certificate follows from it, so a start that was
    /// killed between the two is finished by the next.
    pub fn open_or_create(folder: &Folder) -> Result<Self, Error> {
        folder.create()?;
        let (ca_path, key_path) = (folder.ca(), folder.ca_key());
        let stored = read_if_present(&ca_path)?;
        let key = match read_if_present(&key_path)? {
            Some(pem) => KeyPair::from_pem(&pem)
                .map_err(|_| Error::authority(&key_path, "is not a private key in PEM form"))?,
            None if stored.is_some() => return Err(Error::authority(&key_path, "is missing")),
            None => {
                let key = KeyPair::generate().map_err(Error::certificate)?;
                write_private(&key_path, key.serialize_pem())?;
                key
            }
        };
        let params = ca_params(&key);
        let ca_pem = match stored {
            Some(pem) if certifies(&pem, &key) => pem,
            Some(_) => return Err(Error::authority(&ca_path, "is not the certificate of ca.key")),
            None => {
                let pem = params.self_signed(&key).map_err(Error::certificate)?.pem();
                write_private(&ca_path, &pem)?;
                pem
            }
        };
        Ok(Self { issuer: Issuer::new(params, key), ca_pem })
    }

    /// TLS with a fresh certificate for the loopback names and `hosts`. A client need not
    /// show a certificate, since callers show tokens; one that it shows must be this CA's.
    pub fn server_tls(&self, hosts: &[String]) -> Result<ServerTlsConfig, Error> {
        let mut params = leaf_params("smms server", ExtendedKeyUsagePurpose::ServerAuth);
        for host in LOOPBACK.into_iter().chain(hosts.iter().map(String::as_str)) {
            let name = alternative_name(host).ok_or_else(|| Error::Host(host.to_owned()))?;
            if !params.subject_alt_names.contains(&name) {
                params.subject_alt_names.push(name);
            }
        }
        let (certificate, key) = self.issue(&params)?;
        Ok(ServerTlsConfig::new()
            .identity(Identity::from_pem(certificate, key))
            .client_ca_root(Certificate::from_pem(&self.ca_pem))
            .client_auth_optional(true)
            .timeout(HANDSHAKE_TIMEOUT))
    }

    /// A collector's certificate and private key, as PEM. It cannot pose as a server.
    pub fn issue_collector(&self, name: &str) -> Result<String, Error> {
        let (certificate, key) =
            self.issue(&leaf_params(name, ExtendedKeyUsagePurpose::ClientAuth))?;
        Ok(certificate + &key)
    }

    fn issue(&self, params: &CertificateParams) -> Result<(String, String), Error> {
        let key = KeyPair::generate().map_err(Error::certificate)?;
        let certificate = params.signed_by(&key, &self.issuer).map_err(Error::certificate)?;
        Ok((certificate.pem(), key.serialize_pem()))
    }
}

impl fmt::Debug for Authority {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Authority").finish_non_exhaustive()
    }
}

/// Nothing renews these certificates, so they do not expire (RFC 5280, 4.1.2.5). A
/// collector's is withdrawn by forgetting its digest.
fn lasting_params(common_name: &str) -> CertificateParams {
    let mut params = CertificateParams::default();
    params.distinguished_name.push(DnType::CommonName, common_name);
    params.not_before = date_time_ymd(2000, 1, 1);
    params.not_after = date_time_ymd(9999, 12, 31);
    params
}

/// The name follows from the key: it is the same at every start, and unlike any other CA's.
fn ca_params(key: &KeyPair) -> CertificateParams {
    let mark = hex(&Digest::of(key.public_key_raw()).0[..8]);
    let mut params = lasting_params(&format!("smms local CA {mark}"));
    params.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
    params.key_usages = vec![KeyUsagePurpose::KeyCertSign, KeyUsagePurpose::CrlSign];
    params
}

/// With the key identifiers and usages that strict verifiers, such as Python's, insist on.
fn leaf_params(name: &str, purpose: ExtendedKeyUsagePurpose) -> CertificateParams {
    let mut params = lasting_params(name);
    params.is_ca = IsCa::ExplicitNoCa;
    params.key_usages = vec![KeyUsagePurpose::DigitalSignature];
    params.extended_key_usages = vec![purpose];
    params.use_authority_key_identifier_extension = true;
    params
}

fn alternative_name(host: &str) -> Option<SanType> {
    let host = host.trim_matches(['[', ']']);
    if let Ok(address) = host.parse() {
        return Some(SanType::IpAddress(address));
    }
    ServerName::try_from(host.strip_prefix("*.").unwrap_or(host)).ok()?;
    host.try_into().ok().map(SanType::DnsName)
}

/// A certificate holds its public key verbatim, so this needs no X.509 parser.
fn certifies(pem: &str, key: &KeyPair) -> bool {
    let public = key.public_key_raw();
    CertificateDer::from_pem_slice(pem.as_bytes())
        .is_ok_and(|der| der.windows(public.len()).any(|window| window == public))
}

fn read_if_present(path: &Path) -> Result<Option<String>, Error> {
    match fs::read_to_string(path) {
        Ok(text) => Ok(Some(text)),
        Err(cause) if cause.kind() == io::ErrorKind::NotFound => Ok(None),
        Err(cause) => Err(Error::Read { path: path.to_owned(), cause }),
    }
}

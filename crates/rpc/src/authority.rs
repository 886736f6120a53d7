//! A CA that smms issues from: the operator's own, or the local one, which is made on the spot
//! so that TLS is on from the first start (promise 10).

use std::{fmt, path::Path, time::Duration};

use rcgen::{
    BasicConstraints, CertificateParams, DnType, ExtendedKeyUsagePurpose, IsCa, Issuer,
    KeyIdMethod, KeyPair, KeyUsagePurpose, PublicKeyData, SanType, SignatureAlgorithm,
    date_time_ymd,
};
use rustls::{SignatureScheme, pki_types::ServerName};
use smms_model::{Digest, Span, Timestamp, hex};
use tonic::transport::{self, ServerTlsConfig};

use crate::{
    Clock, Error, Folder,
    certificate::{Certificate, Keyed, items, read},
    decode_text, write_private,
};

/// What a client that found the server through its folder asks for.
pub(crate) const FOLDER_NAME: &str = "smms.localhost";
pub(crate) const LOOPBACK: [&str; 3] = ["localhost", "127.0.0.1", "::1"];
/// A caller's clock may be this far behind the server's.
const SERVER_HEAD_START: Span = Span::days(1);
/// Only the server judges a collector's certificate, and its clock may step back a little.
const COLLECTOR_HEAD_START: Span = Span::seconds(5);
/// Its place among what a certificate's signature covers (RFC 5280, 4.1).
const ISSUER_FIELD: usize = 3;

static ALGORITHMS: [(SignatureScheme, &SignatureAlgorithm); 4] = [
    (SignatureScheme::ECDSA_NISTP256_SHA256, &rcgen::PKCS_ECDSA_P256_SHA256),
    (SignatureScheme::ECDSA_NISTP384_SHA384, &rcgen::PKCS_ECDSA_P384_SHA384),
    (SignatureScheme::ED25519, &rcgen::PKCS_ED25519),
    (SignatureScheme::RSA_PKCS1_SHA256, &rcgen::PKCS_RSA_SHA256),
];

/// Signs the certificates of one server and its collectors.
pub struct Authority(pub(crate) Keyed);

impl Authority {
    /// Loads the folder's CA, or makes one. The caller holds the folder's lock.
    ///
    /// The key is written first, and the certificate follows from it, so a start that was
    /// killed between the two is finished by the next.
    pub fn open_or_create(folder: &Folder) -> Result<Self, Error> {
        folder.create()?;
        let (ca_path, key_path) = (folder.ca(), folder.ca_key());
        let lacks = |path: &Path| matches!(path.try_exists(), Ok(false));
        if lacks(&key_path) {
            if !lacks(&ca_path) {
                return Err(Error::authority(&key_path, "is missing"));
            }
            write_private(&key_path, new_key()?.serialize_pem())?;
        }
        if lacks(&ca_path) {
            let key = KeyPair::from_pem(&decode_text(&read(&key_path)?))
                .map_err(|_| Error::authority(&key_path, "is not a private key in PEM form"))?;
            write_private(
                &ca_path,
                ca_params(&key).self_signed(&key).map_err(Error::certificate)?.pem(),
            )?;
        }
        Self::read(&ca_path, &key_path, Clock::wall().now())
    }

    /// An intermediate CA's file also holds the certificates above it.
    pub(crate) fn read(certificates: &Path, key: &Path, now: Timestamp) -> Result<Self, Error> {
        let keyed = Keyed::read(certificates, key, now)?;
        if !keyed.own.is_ca {
            let fault = "is not a CA's certificate: it needs basicConstraints CA:TRUE, and \
                         keyCertSign among any key usages.";
            return Err(Error::unfit(certificates, fault));
        }
        for above in &keyed.chain {
            let unfit =
                |fault| Error::unfit(certificates, format!("has a certificate that {fault}"));
            above.check_dates(now).map_err(unfit)?;
        }
        Ok(Self(keyed))
    }

    /// Its own certificate, and those above it.
    pub(crate) fn certificates(&self) -> impl Iterator<Item = &Certificate> {
        [&self.0.own].into_iter().chain(&self.0.chain)
    }

    /// Nothing that it issues outlasts this.
    pub(crate) fn ends(&self) -> Timestamp {
        self.certificates().map(|it| it.ends).fold(Timestamp::MAX, Timestamp::min)
    }

    /// TLS that is never renewed, for a stand-in for the server.
    pub fn server_tls(&self, hosts: &[String]) -> Result<ServerTlsConfig, Error> {
        let names =
            LOOPBACK.into_iter().chain([FOLDER_NAME]).chain(hosts.iter().map(String::as_str));
        let key = new_key()?;
        let chain = self.for_server(names, &key, Clock::wall().now(), Timestamp::MAX)?;
        Ok(ServerTlsConfig::new()
            .identity(transport::Identity::from_pem(pem_of(&chain), key.serialize_pem()))
            .client_ca_root(transport::Certificate::from_pem(self.0.own.pem()))
            .client_auth_optional(true))
    }

    /// The certificate and private key, as PEM, of a collector on the server's host. It is valid
    /// for as long as the CA is, from the CA's own start, so a wrong clock cannot spoil it.
    pub fn issue_collector(&self, name: &str) -> Result<String, Error> {
        let key = new_key()?;
        let chain = self.for_collector(name, &key, self.0.own.starts, Timestamp::MAX)?;
        Ok(pem_of(&chain) + &key.serialize_pem())
    }

    pub(crate) fn for_server<'a>(
        &self,
        hosts: impl Iterator<Item = &'a str>,
        key: &impl PublicKeyData,
        now: Timestamp,
        end: Timestamp,
    ) -> Result<Vec<Certificate>, Error> {
        let mut params = leaf_params("smms server", ExtendedKeyUsagePurpose::ServerAuth);
        for host in hosts {
            let name = alternative_name(host).ok_or_else(|| Error::Host(host.to_owned()))?;
            if !params.subject_alt_names.contains(&name) {
                params.subject_alt_names.push(name);
            }
        }
        self.issue(params, key, now - SERVER_HEAD_START, end)
    }

    /// It cannot pose as a server.
    pub(crate) fn for_collector(
        &self,
        name: &str,
        key: &impl PublicKeyData,
        now: Timestamp,
        end: Timestamp,
    ) -> Result<Vec<Certificate>, Error> {
        let params = leaf_params(name, ExtendedKeyUsagePurpose::ClientAuth);
        self.issue(params, key, now - COLLECTOR_HEAD_START, end)
    }

    /// The new certificate, and those that lead from it to a root.
    fn issue(
        &self,
        mut params: CertificateParams,
        key: &impl PublicKeyData,
        start: Timestamp,
        end: Timestamp,
    ) -> Result<Vec<Certificate>, Error> {
        let instant = |time: Timestamp| {
            date_time_ymd(1970, 1, 1) + Duration::from_secs(time.as_millis().unsigned_abs() / 1000)
        };
        (params.not_before, params.not_after) = (instant(start), instant(end.min(self.ends())));
        params.use_authority_key_identifier_extension = self.0.own.key_identifier.is_some();
        let identifier = self.0.own.key_identifier.clone().unwrap_or_default();
        let mut issuer = CertificateParams::default();
        issuer.key_identifier_method = KeyIdMethod::PreSpecified(identifier);
        let (signer, algorithm) = ALGORITHMS
            .iter()
            .find_map(|(scheme, algorithm)| {
                Some((self.0.key.choose_scheme(&[*scheme])?, *algorithm))
            })
            .ok_or_else(|| Error::certificate("the CA's key cannot sign one"))?;
        let draft = params.signed_by(key, &Issuer::new(issuer, Unsigned(algorithm)));
        let draft = items(draft.map_err(Error::certificate)?.der()).unwrap_or_default();
        let malformed = || Error::certificate("it came out malformed");
        let [covered, algorithm, _] = &draft[..] else { return Err(malformed()) };

        // The issuer's name must be the CA's to the byte. rcgen cannot write every name,
        // such as a directory's, with its two `DC` parts.
        let mut fields = items(covered).ok_or_else(malformed)?;
        fields.get_mut(ISSUER_FIELD).ok_or_else(malformed)?.clone_from(&self.0.own.subject);
        let covered = sequence(&fields);
        let signature = signer.sign(&covered).map_err(Error::certificate)?;
        let signature =
            yasna::construct_der(|it| it.write_bitvec_bytes(&signature, signature.len() * 8));
        let der = sequence(&[covered, algorithm.clone(), signature]);
        let issued = Certificate::parse(der.into()).ok_or_else(malformed)?;
        let above = self.certificates().filter(|it| !it.is_root).cloned();
        Ok([issued].into_iter().chain(above).collect())
    }
}

impl fmt::Debug for Authority {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Authority").finish_non_exhaustive()
    }
}

/// Stands in for the CA's key while a certificate is drafted.
struct Unsigned(&'static SignatureAlgorithm);

impl PublicKeyData for Unsigned {
    fn der_bytes(&self) -> &[u8] {
        &[]
    }

    fn algorithm(&self) -> &'static SignatureAlgorithm {
        self.0
    }
}

impl rcgen::SigningKey for Unsigned {
    fn sign(&self, _: &[u8]) -> Result<Vec<u8>, rcgen::Error> {
        Ok(Vec::new())
    }
}

fn sequence(items: &[Vec<u8>]) -> Vec<u8> {
    yasna::construct_der(|writer| {
        writer.write_sequence(|writer| items.iter().for_each(|item| writer.next().write_der(item)));
    })
}

pub(crate) fn new_key() -> Result<KeyPair, Error> {
    KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256).map_err(Error::certificate)
}

pub(crate) fn pem_of(chain: &[Certificate]) -> String {
    chain.iter().map(Certificate::pem).collect()
}

fn named(common_name: &str) -> CertificateParams {
    let mut params = CertificateParams::default();
    params.distinguished_name.push(DnType::CommonName, common_name);
    params
}

/// The name follows from the key: it is the same at every start, and unlike any other CA's.
fn ca_params(key: &KeyPair) -> CertificateParams {
    let mark = hex(&Digest::of(key.public_key_raw()).0[..8]);
    let mut params = named(&format!("smms local CA {mark}"));
    // Every client holds a copy, so it does not expire (RFC 5280, 4.1.2.5).
    params.not_before = date_time_ymd(2000, 1, 1);
    params.not_after = date_time_ymd(9999, 12, 31);
    params.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
    params.key_usages = vec![KeyUsagePurpose::KeyCertSign, KeyUsagePurpose::CrlSign];
    params
}

/// With the key identifiers and usages that strict verifiers, such as Python's, insist on.
fn leaf_params(name: &str, purpose: ExtendedKeyUsagePurpose) -> CertificateParams {
    let mut params = named(name);
    params.is_ca = IsCa::ExplicitNoCa;
    params.key_usages = vec![KeyUsagePurpose::DigitalSignature];
    params.extended_key_usages = vec![purpose];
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

//! A server's certificates, which are renewed and reloaded while it runs.
//!
//! The folder's CA always vouches for the server to clients that found it through the folder.
//! So the admin on the host gets in whatever has become of the operator's own certificates.

use std::{
    path::{Path, PathBuf},
    sync::Arc,
};

use rcgen::{PublicKeyData, SignatureAlgorithm};
use rustls::{
    CertificateError, RootCertStore, ServerConfig,
    client::{verify_server_cert_signed_by_trust_anchor, verify_server_name},
    crypto::{CryptoProvider, ring::sign::any_supported_type},
    pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime},
    server::{
        ClientHello, ParsedCertificate, ResolvesServerCert, WebPkiClientVerifier,
        danger::ClientCertVerifier,
    },
    sign::CertifiedKey,
};
use smms_model::{Digest, Invalid, Span, Timestamp};

use crate::{
    Authority, Error, Folder,
    authority::{FOLDER_NAME, LOOPBACK, new_key, pem_of},
    certificate::{Certificate, Keyed, read},
};

/// A key that leaks from the server's memory is of use for a week at most,
const SERVER_LIFE: Span = Span::days(7);
/// and a renewal that fails leaves six days to see to it.
const RENEWAL_INTERVAL: Span = Span::days(1);
/// What comes before the point in the `SubjectPublicKeyInfo` of a P-256 key (RFC 5480).
const P256_PREFIX: &[u8] = b"\x30\x59\x30\x13\x06\x07\x2a\x86\x48\xce\x3d\x02\x01\
    \x06\x08\x2a\x86\x48\xce\x3d\x03\x01\x07\x03\x42\x00";
const P256_POINT_BYTES: usize = 65;
const NO_EXTENSIONS: &str = "has no extensions, which TLS needs. Have it issued with a \
    subjectAltName or an extendedKeyUsage.";

/// The files of a certificate and its key. They can be one file.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Pair {
    pub certificate: PathBuf,
    pub key: PathBuf,
}

/// What the operator brings. With none of it, the folder's CA does everything.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct TlsSettings {
    /// Names that others reach the server by.
    pub hosts: Vec<String>,
    /// A CA to issue from.
    pub ca: Option<Pair>,
    /// The server's certificate, issued elsewhere.
    pub server: Option<Pair>,
    /// CAs that issue collectors' certificates elsewhere.
    pub trust: Option<PathBuf>,
}

/// A collector's certificate that the server would take.
pub struct CollectorCertificate {
    /// With the certificates above it, and its key if that was made here.
    pub pem: String,
    pub digest: Digest,
    pub ends: Timestamp,
}

impl CollectorCertificate {
    fn new(chain: &[Certificate]) -> Result<Self, Error> {
        let own = chain.first().ok_or(Error::NoCertificate)?;
        Ok(Self { pem: pem_of(chain), digest: Digest::of(&own.der), ends: own.ends })
    }
}

/// What the files held, when they were last good.
struct Material {
    local: Authority,
    ca: Option<Authority>,
    server: Option<Keyed>,
    trust: Vec<Certificate>,
}

/// One state of a server's TLS. A renewal or a reload makes the next.
#[derive(Clone)]
pub struct Tls {
    folder: Folder,
    settings: TlsSettings,
    /// The address that the server listens on, if it is one.
    address: Option<String>,
    material: Arc<Material>,
    /// Of the files, from just before they were read.
    digests: Vec<Option<Digest>>,
    made: Timestamp,
    collectors: Arc<dyn ClientCertVerifier>,
    config: Arc<ServerConfig>,
}

impl Tls {
    /// Reads the files. The folder has its CA already.
    pub fn open(
        folder: &Folder,
        settings: &TlsSettings,
        address: Option<&str>,
        now: Timestamp,
    ) -> Result<Self, Error> {
        let digests = digests(folder, settings);
        let TlsSettings { hosts, ca, server, trust } = settings;
        let material = Arc::new(Material {
            local: Authority::read(&folder.ca(), &folder.ca_key(), now)?,
            ca: ca.as_ref().map(|it| Authority::read(&it.certificate, &it.key, now)).transpose()?,
            server: server.as_ref().map(|pair| read_server(pair, hosts, now)).transpose()?,
            trust: trust
                .as_ref()
                .map(|path| read_trust(path, now))
                .transpose()?
                .unwrap_or_default(),
        });
        let authorities = [&material.local].into_iter().chain(&material.ca);
        let roots = roots(authorities.flat_map(Authority::certificates).chain(&material.trust))?;
        // A client need not show a certificate, since callers show tokens.
        let collectors =
            WebPkiClientVerifier::builder_with_provider(roots.into(), provider().into())
                .allow_unauthenticated()
                .clear_root_hint_subjects()
                .build()
                .map_err(Error::certificate)?;
        let config = material.config(folder, settings, address, &collectors, now)?;
        let (folder, settings, address) =
            (folder.clone(), settings.clone(), address.map(Into::into));
        Ok(Self { folder, settings, address, material, digests, made: now, collectors, config })
    }

    /// What the files hold now, if that has changed.
    pub fn reloaded(&self, now: Timestamp) -> Option<Result<Self, Error>> {
        let Self { folder, settings, address, .. } = self;
        let changed = digests(folder, settings) != self.digests;
        changed.then(|| Self::open(folder, settings, address.as_deref(), now))
    }

    /// With fresh certificates for the server, if it is time. It reads no file.
    pub fn renewed(&self, now: Timestamp) -> Option<Result<Self, Error>> {
        let Self { folder, settings, address, material, collectors, made, .. } = self;
        (now < *made || *made + RENEWAL_INTERVAL <= now).then(|| {
            let config = material.config(folder, settings, address.as_deref(), collectors, now)?;
            Ok(Self { config, made: now, ..self.clone() })
        })
    }

    /// For the connections that are accepted from now on.
    pub fn config(&self) -> Arc<ServerConfig> {
        Arc::clone(&self.config)
    }

    /// The same certificates for browsers, which are asked for none of their own.
    pub fn web_config(&self) -> Result<Arc<ServerConfig>, Error> {
        let config = ServerConfig::builder_with_provider(provider().into())
            .with_safe_default_protocol_versions()
            .map_err(Error::certificate)?
            .with_no_client_auth()
            .with_cert_resolver(Arc::clone(&self.config.cert_resolver));
        Ok(Arc::new(config))
    }

    /// The files that only the operator can renew, and when each runs out.
    pub fn deadlines(&self) -> Vec<(PathBuf, Timestamp)> {
        let (Material { local, ca, server, .. }, settings) = (&*self.material, &self.settings);
        let named = [
            settings.ca.as_ref().zip(ca.as_ref().map(Authority::ends)),
            settings.server.as_ref().zip(server.as_ref().map(|it| it.own.ends)),
        ];
        let named = named.into_iter().flatten().map(|(pair, end)| (pair.certificate.clone(), end));
        named.chain([(self.folder.ca(), local.ends())]).collect()
    }

    /// A collector's certificate, which ends no later than its CA. It is for `public_key`, or
    /// else for a new key.
    pub fn issue_collector(
        &self,
        name: &str,
        public_key: Option<&PublicKey>,
        now: Timestamp,
        end: Timestamp,
    ) -> Result<CollectorCertificate, Error> {
        let authority = match (&self.material.ca, &self.settings.trust) {
            (Some(own), _) => own,
            (None, None) => &self.material.local,
            (None, Some(_)) => {
                return Err(Error::Refused(
                    "This server issues no certificates: they come from its operator's CA. Have \
                     one issued there, and add it with `smms certificate register`."
                        .into(),
                ));
            }
        };
        if authority.ends() <= now {
            let end = authority.ends();
            return Err(Error::Refused(format!("The CA expired at {end}. Have it renewed.")));
        }
        let Some(public_key) = public_key else {
            let key = new_key()?;
            let issued =
                CollectorCertificate::new(&authority.for_collector(name, &key, now, end)?)?;
            return Ok(CollectorCertificate { pem: issued.pem + &key.serialize_pem(), ..issued });
        };
        CollectorCertificate::new(&authority.for_collector(name, public_key, now, end)?)
    }

    /// Judges a collector's certificate, and those after it, as a handshake would.
    pub fn check_collector(
        &self,
        pem: &str,
        now: Timestamp,
    ) -> Result<CollectorCertificate, Error> {
        let refused = |fault: &str| Error::Refused(format!("The certificate {fault}"));
        let chain = Certificate::all_in(pem.as_bytes()).unwrap_or_default();
        let (own, above) = chain.split_first().ok_or(Error::NoCertificate)?;
        own.check_dates(now).map_err(|fault| refused(&fault))?;
        if own.is_ca {
            return Err(refused("is a CA's. Put the collector's own first."));
        }
        if !own.has_extensions {
            return Err(refused(NO_EXTENSIONS));
        }
        match self.collectors.verify_client_cert(&own.der, &ders(above), unix(now)) {
            Ok(_) => CollectorCertificate::new(&chain),
            Err(rustls::Error::InvalidCertificate(
                CertificateError::UnknownIssuer | CertificateError::BadSignature,
            )) => Err(refused(
                "is from no CA that the server trusts. Put any intermediate CA after it in the \
                 file, and name the root as `trust` in the server's settings.",
            )),
            Err(rustls::Error::InvalidCertificate(CertificateError::InvalidPurposeContext {
                ..
            })) => Err(refused("is not for a client. Have it issued with the usage clientAuth.")),
            Err(cause) => Err(refused(&format!("cannot be used: {cause}."))),
        }
    }
}

impl Material {
    fn config(
        &self,
        folder: &Folder,
        settings: &TlsSettings,
        address: Option<&str>,
        collectors: &Arc<dyn ClientCertVerifier>,
        now: Timestamp,
    ) -> Result<Arc<ServerConfig>, Error> {
        let hosts = Vec::from_iter(settings.hosts.iter().map(String::as_str));
        let all = [&hosts[..], &LOOPBACK, address.as_slice()].concat();
        let local = |names: &[&str]| issue_server(&self.local, &folder.ca(), names, now);
        let others = match (&self.server, self.ca.as_ref().zip(settings.ca.as_ref())) {
            (Some(Keyed { own, chain, key }), _) => {
                let chain = [own].into_iter().chain(chain).map(|it| it.der.clone());
                CertifiedKey::new(chain.collect(), Arc::clone(key))
            }
            // A CA that is constrained to its operator's domain cannot vouch for loopback.
            (None, Some((ca, files))) => {
                issue_server(ca, &files.certificate, &all, now).or_else(|error| {
                    if hosts.is_empty() {
                        Err(error)
                    } else {
                        issue_server(ca, &files.certificate, &hosts, now)
                    }
                })?
            }
            (None, None) => local(&all)?,
        };
        let choice = ByName { folder: local(&[FOLDER_NAME])?.into(), others: others.into() };
        let mut config = ServerConfig::builder_with_provider(provider().into())
            .with_safe_default_protocol_versions()
            .map_err(Error::certificate)?
            .with_client_cert_verifier(Arc::clone(collectors))
            .with_cert_resolver(Arc::new(choice));
        config.alpn_protocols = vec![b"h2".to_vec()];
        Ok(Arc::new(config))
    }
}

/// It is judged here as a client will judge it, so that a CA that cannot vouch for the server
/// is found out at once.
fn issue_server(
    ca: &Authority,
    file: &Path,
    names: &[&str],
    now: Timestamp,
) -> Result<CertifiedKey, Error> {
    let key = new_key()?;
    let chain = ders(&ca.for_server(names.iter().copied(), &key, now, now + SERVER_LIFE)?);
    let (own, above) = chain.split_first().ok_or(Error::NoCertificate)?;
    let roots = roots(ca.certificates().filter(|it| it.is_root))?;
    let roots = if roots.is_empty() { self::roots(ca.certificates())? } else { roots };
    let algorithms = provider().signature_verification_algorithms.all;
    ParsedCertificate::try_from(own)
        .and_then(|own| {
            verify_server_cert_signed_by_trust_anchor(&own, &roots, above, unix(now), algorithms)
        })
        .map_err(|cause| {
            let names = names.join(", ");
            Error::unfit(file, format!("cannot vouch for a server named {names}: {cause}."))
        })?;
    let key = any_supported_type(&PrivateKeyDer::Pkcs8(key.serialize_der().into()));
    Ok(CertifiedKey::new(chain, key.map_err(Error::certificate)?))
}

fn read_server(pair: &Pair, hosts: &[String], now: Timestamp) -> Result<Keyed, Error> {
    let server = Keyed::read(&pair.certificate, &pair.key, now)?;
    let unfit = |fault: &str| Error::unfit(&pair.certificate, fault);
    if server.own.is_ca {
        return Err(unfit("is a CA's certificate. To issue from it, name it as ca_certificate."));
    }
    if !server.own.has_extensions {
        return Err(unfit(NO_EXTENSIONS));
    }
    let parsed = ParsedCertificate::try_from(&server.own.der)
        .map_err(|cause| unfit(&format!("cannot be used: {cause}.")))?;
    for host in hosts {
        let name = ServerName::try_from(host.as_str());
        if name.is_ok_and(|name| verify_server_name(&parsed, &name).is_err()) {
            return Err(unfit(&format!("does not have {host} among its subjectAltNames.")));
        }
    }
    Ok(server)
}

/// A bundle may keep a root that has run out beside the one that follows it.
fn read_trust(path: &Path, now: Timestamp) -> Result<Vec<Certificate>, Error> {
    let mut bundle = Certificate::read_all(path)?;
    if let Some(at) = bundle.iter().position(|it| !it.is_ca && (it.has_extensions || !it.is_root)) {
        let fault = format!("may hold only CAs, and its certificate {} is not a CA's.", at + 1);
        return Err(Error::unfit(path, fault));
    }
    let last_end = bundle.iter().map(|it| it.ends).fold(Timestamp::MIN, Timestamp::max);
    bundle.retain(|it| now < it.ends);
    if bundle.is_empty() {
        return Err(Error::unfit(
            path,
            format!("expired at {last_end}. Get the CA's current one."),
        ));
    }
    Ok(bundle)
}

#[allow(
    deprecated,
    reason = "ring has no post-quantum algorithms, but builds with only a C compiler"
)]
pub fn provider() -> CryptoProvider {
    rustls::crypto::ring::default_provider()
}

fn digests(folder: &Folder, settings: &TlsSettings) -> Vec<Option<Digest>> {
    let (ca, key) = (folder.ca(), folder.ca_key());
    let pairs =
        settings.ca.iter().chain(&settings.server).flat_map(|it| [&it.certificate, &it.key]);
    let files = [&ca, &key].into_iter().chain(pairs).chain(&settings.trust);
    files.map(|path| read(path).ok().map(|bytes| Digest::of(&bytes))).collect()
}

fn roots<'a>(certificates: impl Iterator<Item = &'a Certificate>) -> Result<RootCertStore, Error> {
    let mut roots = RootCertStore::empty();
    for certificate in certificates {
        roots.add(certificate.der.clone()).map_err(Error::certificate)?;
    }
    Ok(roots)
}

fn ders(chain: &[Certificate]) -> Vec<CertificateDer<'static>> {
    chain.iter().map(|certificate| certificate.der.clone()).collect()
}

fn unix(time: Timestamp) -> UnixTime {
    UnixTime::since_unix_epoch((time - Timestamp::MIN).to_duration())
}

/// The public half of a collector's key, on the curve P-256.
pub struct PublicKey(Vec<u8>);

impl TryFrom<&[u8]> for PublicKey {
    type Error = Invalid;

    fn try_from(der: &[u8]) -> Result<Self, Invalid> {
        let point = der.strip_prefix(P256_PREFIX).filter(|it| it.len() == P256_POINT_BYTES);
        let unfit = || Invalid::new("It is not a SubjectPublicKeyInfo on P-256, in DER.");
        point.map(|point| Self(point.to_vec())).ok_or_else(unfit)
    }
}

impl PublicKeyData for PublicKey {
    fn der_bytes(&self) -> &[u8] {
        &self.0
    }

    fn algorithm(&self) -> &'static SignatureAlgorithm {
        &rcgen::PKCS_ECDSA_P256_SHA256
    }
}

#[derive(Debug)]
struct ByName {
    folder: Arc<CertifiedKey>,
    others: Arc<CertifiedKey>,
}

impl ResolvesServerCert for ByName {
    fn resolve(&self, hello: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        let through_folder = hello.server_name() == Some(FOLDER_NAME);
        Some(Arc::clone(if through_folder { &self.folder } else { &self.others }))
    }
}

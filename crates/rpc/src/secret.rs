//! Tokens, and the digests by which a server knows tokens and certificates.

use ring::rand::{SecureRandom, SystemRandom};
use rustls::pki_types::{CertificateDer, pem::PemObject};
use smms_model::{Digest, hex};

use crate::Error;

/// The digest of the first certificate in `identity_pem`, as a TLS peer would show it.
pub fn certificate_digest(identity_pem: &str) -> Result<Digest, Error> {
    let certificate = CertificateDer::from_pem_slice(identity_pem.as_bytes());
    certificate.map(|der| Digest::of(&der)).map_err(|_| Error::NoCertificate)
}

/// A bearer token of 256 random bits. Its prefix lets a secret scanner recognise it.
pub fn new_token() -> Result<String, Error> {
    let mut bits = [0; 32];
    SystemRandom::new().fill(&mut bits).map_err(|_| Error::Random)?;
    Ok(format!("smms_{}", hex(&bits)))
}

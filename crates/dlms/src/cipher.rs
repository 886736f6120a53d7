//! Security suite 0: AES-GCM with 128-bit keys and 12-byte tags, and AES key wrap.

use std::fmt;

use aes_gcm::{AeadInOut, AesGcm, KeyInit, aead::consts::U12, aes::Aes128};
use aes_kw::KwAes128;

use crate::{
    data::hex,
    error::{Error, Result},
    reader::{Reader, put_length, put_octets},
};

const TAG_BYTES: usize = 12;
pub(crate) const GENERAL: u8 = 0xdb;
/// The most that an envelope adds to a message.
pub(crate) const OVERHEAD: usize = 32;

/// It never shows itself.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Key(pub [u8; 16]);

impl Key {
    /// Wraps another key under this one (RFC 3394).
    pub fn wrap(&self, key: &Self) -> [u8; 24] {
        KwAes128::new(&self.0.into())
            .wrap_fixed_key::<aes_gcm::aead::consts::U16>(&key.0.into())
            .into()
    }

    pub fn unwrapped(&self, wrapped: &[u8]) -> Option<Self> {
        let mut key = [0; 16];
        let length = KwAes128::new(&self.0.into()).unwrap_key(wrapped, &mut key).ok()?.len();
        (length == key.len()).then_some(Self(key))
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Key")
    }
}

/// A system title: whose a ciphered message is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Title(pub [u8; 8]);

impl Title {
    /// Of a message in the general envelope, which anyone can have written.
    pub fn claimed_by(message: &[u8]) -> Option<Self> {
        message.strip_prefix(&[GENERAL, 8])?.first_chunk().copied().map(Self)
    }
}

impl fmt::Display for Title {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&hex(&self.0))
    }
}

/// What is done to each message. The number is its security control byte.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Protection {
    None = 0,
    Authenticated = 0x10,
    Encrypted = 0x20,
    Both = 0x30,
}

impl Protection {
    const fn has(self, other: Self) -> bool {
        self as u8 & other as u8 == other as u8
    }
}

/// The global unicast encryption key and the authentication key, ready for use.
#[derive(Clone)]
pub struct Cipher {
    gcm: AesGcm<Aes128, U12, U12>,
    authentication: Key,
}

impl Cipher {
    pub fn new(encryption: &Key, authentication: &Key) -> Self {
        Self { gcm: AesGcm::new(&encryption.0.into()), authentication: *authentication }
    }

    /// Puts a message in its service's own envelope, or in the general one. A sender must
    /// never use a counter twice under one key.
    pub fn seal(
        &self,
        how: Protection,
        sender: (Title, u32),
        general: bool,
        plain: &[u8],
    ) -> Vec<u8> {
        let mut out = Vec::with_capacity(plain.len() + OVERHEAD);
        match plain.first().and_then(|tag| own_envelope(*tag)).filter(|_| !general) {
            Some(tag) => out.push(tag),
            None => {
                out.push(GENERAL);
                put_octets(&mut out, &sender.0.0);
            }
        }
        let is_tagged = how.has(Protection::Authenticated);
        put_length(&mut out, 5 + plain.len() + if is_tagged { TAG_BYTES } else { 0 });
        out.push(how as u8);
        out.extend(sender.1.to_be_bytes());
        let mut body = plain.to_vec();
        let tag = match how.has(Protection::Encrypted) {
            true => self.run(how, sender, &[], &mut body),
            false => self.run(how, sender, plain, &mut []),
        };
        out.append(&mut body);
        out.extend(tag.iter().filter(|_| is_tagged));
        out
    }

    /// Takes either envelope, if it has at least the protection `least`. Gives its counter too.
    pub fn open(&self, least: Protection, sender: Title, message: &[u8]) -> Result<(u32, Vec<u8>)> {
        let (envelope, mut content) = Reader::whole(message, |reader| {
            let envelope = reader.byte()?;
            if !is_envelope(envelope) {
                return Err(Error::Unprotected);
            }
            if envelope == GENERAL && ![&sender.0[..], &[]].contains(&reader.octets()?) {
                return Err(Error::Unverified);
            }
            Ok((envelope, Reader(reader.octets()?)))
        })?;
        let how = match content.byte()? {
            0x10 => Protection::Authenticated,
            0x20 => Protection::Encrypted,
            0x30 => Protection::Both,
            0 => return Err(Error::Unprotected),
            _ => return Err(Error::Malformed("it is not of suite 0 with the unicast key")),
        };
        if !how.has(least) {
            return Err(Error::Unprotected);
        }
        let sender = (sender, content.u32()?);
        let mut plain = content.0.to_vec();
        if how == Protection::Encrypted {
            // Counter mode undoes itself.
            self.run(how, sender, &[], &mut plain);
        } else {
            let (body, tag) = content.0.split_last_chunk().ok_or(Error::Unverified)?;
            plain.truncate(body.len());
            match how {
                Protection::Both => self.verify(how, sender, &[], &mut plain, tag)?,
                _ => self.verify(how, sender, body, &mut [], tag)?,
            }
        }
        let fits =
            envelope == GENERAL || plain.first().and_then(|it| own_envelope(*it)) == Some(envelope);
        fits.then_some((sender.1, plain)).ok_or(Error::Unverified)
    }

    /// The HLS-GMAC answer to a challenge.
    pub fn answer(&self, answerer: (Title, u32), challenge: &[u8]) -> Vec<u8> {
        let tag = self.run(Protection::Authenticated, answerer, challenge, &mut []);
        [&[Protection::Authenticated as u8][..], &answerer.1.to_be_bytes(), &tag].concat()
    }

    pub(crate) fn check_answer(
        &self,
        answerer: Title,
        challenge: &[u8],
        answer: &[u8],
    ) -> Result<()> {
        let parts = Reader::whole(answer, |it| Ok((it.byte()?, it.u32()?, it.array()?)));
        let Ok((0x10, counter, tag)) = parts else { return Err(Error::Unverified) };
        self.verify(Protection::Authenticated, (answerer, counter), challenge, &mut [], &tag)
    }

    fn associated(&self, how: Protection, clear: &[u8]) -> Vec<u8> {
        [&[how as u8][..], &self.authentication.0, clear].concat()
    }

    fn run(
        &self,
        how: Protection,
        sender: (Title, u32),
        clear: &[u8],
        body: &mut [u8],
    ) -> [u8; TAG_BYTES] {
        let associated = self.associated(how, clear);
        let tag = self.gcm.encrypt_inout_detached(&nonce(sender).into(), &associated, body.into());
        // It fails only past 64 GB.
        tag.unwrap_or_default().into()
    }

    fn verify(
        &self,
        how: Protection,
        sender: (Title, u32),
        clear: &[u8],
        body: &mut [u8],
        tag: &[u8; TAG_BYTES],
    ) -> Result<()> {
        let (nonce, associated) = (nonce(sender).into(), self.associated(how, clear));
        let opened = self.gcm.decrypt_inout_detached(&nonce, &associated, body.into(), tag.into());
        opened.map_err(|_| Error::Unverified)
    }
}

fn nonce((Title([a, b, c, d, e, f, g, h]), counter): (Title, u32)) -> [u8; 12] {
    let [i, j, k, l] = counter.to_be_bytes();
    [a, b, c, d, e, f, g, h, i, j, k, l]
}

/// The tag of a service's globally ciphered form.
const fn own_envelope(tag: u8) -> Option<u8> {
    match tag {
        0x01 | 0x08 | 0x0e => Some(tag + 0x20),
        0xc0..=0xc5 | 0xc7 => Some(tag + 8),
        _ => None,
    }
}

pub(crate) const fn is_envelope(tag: u8) -> bool {
    matches!(tag, 0x21 | 0x28 | 0x2e | 0xc8..=0xcd | 0xcf | GENERAL)
}

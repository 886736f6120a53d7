//! Meters' keys: sealed for the store, and opened for a collector.

use std::{fmt, ops::Range};

use ring::{aead, hmac};
use serde::{Deserialize, Serialize};

use crate::{Invalid, MeterId, Sequence, Serial, Timestamp, words::words};

words! {
    KeyKind, "a kind of key" {
        Encryption = "encryption_key",
        Authentication = "authentication_key",
        Master = "master_key",
        Password = "password",
    }
}

words! {
    KeyState, "a state of keys" {
        Imported = "imported",
        Rotating = "rotating",
        Rotated = "rotated",
        Refused = "refused",
        Unreadable = "unreadable",
    }
}

/// A key or a password. It cannot be stored, and never shows itself.
#[derive(Clone, PartialEq, Eq)]
pub struct Secret(Vec<u8>);

impl Secret {
    const MAX_BYTES: usize = 64;

    pub fn new(bytes: Vec<u8>) -> Result<Self, Invalid> {
        match bytes.len() {
            1..=Self::MAX_BYTES => Ok(Self(bytes)),
            _ => Err(Invalid::new(format!(
                "A key or a password is 1 to {} bytes long.",
                Self::MAX_BYTES
            ))),
        }
    }

    /// Of `length` bytes. A refusal quotes none of it.
    pub fn from_hex(text: &str, length: usize) -> Result<Self, Invalid> {
        let text = text.trim();
        let digits = text.strip_prefix("0x").or(text.strip_prefix("0X")).unwrap_or(text).chars();
        let digits = digits.filter(|it| !matches!(it, ' ' | ':' | '-')).map(|it| it.to_digit(16));
        match digits.collect::<Option<Vec<u32>>>() {
            Some(digits) if digits.len() == 2 * length => {
                Self::new(digits.chunks(2).map(|two| (two[0] << 4 | two[1]) as u8).collect())
            }
            Some(digits) => Err(Invalid::new(format!(
                "It has {} hexadecimal digits, not {}.",
                digits.len(),
                2 * length
            ))),
            None => Err(Invalid::new(format!("It is not {} hexadecimal digits.", 2 * length))),
        }
    }

    pub fn reveal(&self) -> &[u8] {
        &self.0
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Secret")
    }
}

/// One of each kind at most.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct KeySet<T>(pub [Option<T>; 4]);

impl<T> Default for KeySet<T> {
    fn default() -> Self {
        Self(Default::default())
    }
}

impl<T> KeySet<T> {
    pub const fn get(&self, kind: KeyKind) -> Option<&T> {
        self.0[kind as usize].as_ref()
    }

    pub fn iter(&self) -> impl Iterator<Item = (KeyKind, &T)> {
        KeyKind::ALL.iter().filter_map(|kind| Some((*kind, self.get(*kind)?)))
    }
}

/// Of two of a kind, the later stands.
impl<T> FromIterator<(KeyKind, T)> for KeySet<T> {
    fn from_iter<I: IntoIterator<Item = (KeyKind, T)>>(keys: I) -> Self {
        let mut set = Self::default();
        keys.into_iter().for_each(|(kind, key)| set.0[kind as usize] = Some(key));
        set
    }
}

/// A row of a key file.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct MeterKeys {
    pub serial: Serial,
    pub keys: KeySet<Secret>,
    /// The last that the meter accepted before, or 0.
    pub counter: u32,
}

impl MeterKeys {
    /// They fit one message, and hold the head-end up for well under a second.
    pub const MAX_PER_CALL: usize = 100_000;
}

/// A nonce, a secret under ChaCha20, and a tag. It opens only for its own meter and kind.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Sealed(Vec<u8>);

/// The wrapping key, which is kept outside the data folder.
pub struct Vault {
    nonces: hmac::Key,
    cipher: aead::LessSafeKey,
}

impl Vault {
    pub const KEY_BYTES: usize = 32;

    pub fn new(key: &Secret) -> Result<Self, Invalid> {
        let derive =
            |purpose: &[u8]| hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, &key.0), purpose);
        let cipher =
            aead::UnboundKey::new(&aead::CHACHA20_POLY1305, derive(b"smms cipher").as_ref());
        let nonces = hmac::Key::new(hmac::HMAC_SHA256, derive(b"smms nonces").as_ref());
        Ok(Self { nonces, cipher: aead::LessSafeKey::new(cipher.map_err(Invalid::new)?) })
    }

    /// The nonce is a keyed hash of all that is sealed. So sealing needs no randomness, and the
    /// same key for the same meter seals to the same bytes.
    pub fn seal(&self, serial: Serial, keys: &KeySet<Secret>) -> KeySet<Sealed> {
        let seal = |(kind, secret): (KeyKind, &Secret)| {
            let place = place(serial, kind);
            let nonce = *hmac::sign(&self.nonces, &[&place[..], &secret.0].concat())
                .as_ref()
                .first_chunk()?;
            let (unique, mut body) = (aead::Nonce::assume_unique_for_key(nonce), secret.0.clone());
            self.cipher.seal_in_place_append_tag(unique, aead::Aad::from(place), &mut body).ok()?;
            Some((kind, Sealed([&nonce[..], &body].concat())))
        };
        keys.iter().filter_map(seal).collect()
    }

    /// `None` if any was sealed under another wrapping key.
    pub fn open(&self, serial: Serial, keys: &KeySet<Sealed>) -> Option<KeySet<Secret>> {
        let open = |(kind, Sealed(sealed)): (KeyKind, &Sealed)| {
            let (nonce, body) = sealed.split_first_chunk()?;
            let (nonce, mut body) = (aead::Nonce::assume_unique_for_key(*nonce), body.to_vec());
            let secret =
                self.cipher.open_in_place(nonce, aead::Aad::from(place(serial, kind)), &mut body);
            Some((kind, Secret(secret.ok()?.to_vec())))
        };
        keys.iter().map(open).collect()
    }
}

fn place(serial: Serial, kind: KeyKind) -> Vec<u8> {
    format!("{serial} {kind}\n").into_bytes()
}

/// What is stored for one meter. It outlives its keys, so that no counter is lent twice.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct KeyRing {
    pub meter: MeterId,
    pub held: KeySet<Sealed>,
    /// A rotation's journal entry, and all that the meter holds after it.
    pub next: Option<(Sequence, KeySet<Sealed>)>,
    pub state: KeyState,
    pub changed: Timestamp,
    /// The counter that its key file gave.
    pub base: u32,
    /// No counter below this is lent again.
    pub next_counter: u32,
}

/// What a meter's collector is given.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Loan {
    pub held: KeySet<Secret>,
    pub next: Option<(Sequence, KeySet<Secret>)>,
    pub counters: Range<u32>,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sealed_key_opens_only_under_its_wrapping_key_and_for_its_meter_and_kind() {
        let vault = |byte| Vault::new(&Secret(vec![byte; 32])).unwrap();
        let [own, other] = ["M1", "M2"].map(|it| it.parse().unwrap());
        let keys = KeySet::from_iter([(KeyKind::Encryption, Secret(b"sixteen byte key".into()))]);
        let mut sealed = vault(1).seal(own, &keys);
        assert!(!postcard::to_stdvec(&sealed).unwrap().windows(7).any(|it| it == b"sixteen"));
        assert_eq!(vault(1).open(own, &sealed), Some(keys));
        assert_eq!([vault(2).open(own, &sealed), vault(1).open(other, &sealed)], [None, None]);
        sealed.0.swap(0, 1);
        assert_eq!(vault(1).open(own, &sealed), None);
    }
}

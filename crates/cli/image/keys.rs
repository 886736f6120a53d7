//! The files of keys and signatures. Keys are Ed25519 in the PEM forms of RFC 8410, so that
//! other tools can make and use them.

use std::{
    ffi::OsString,
    path::{Path, PathBuf},
};

use pem::{EncodeConfig, LineEnding, Pem};
use ring::rand::{SecureRandom, SystemRandom};
use smms_model::SigningKey;

use crate::{
    exit::Failure,
    export::{Draft, Readers},
    input::Input,
};

/// Far more than a key or a signature in any spelling.
const MAX_FILE_BYTES: usize = 16 << 10;
const SIGNATURE_BYTES: usize = 64;

/// A PEM block's label, and the DER that comes before the key's 32 bytes.
struct Form {
    label: &'static str,
    prefix: &'static [u8],
}

const PRIVATE: Form = Form {
    label: "PRIVATE KEY",
    prefix: b"\x30\x2e\x02\x01\x00\x30\x05\x06\x03\x2b\x65\x70\x04\x22\x04\x20",
};
const PUBLIC: Form =
    Form { label: "PUBLIC KEY", prefix: b"\x30\x2a\x30\x05\x06\x03\x2b\x65\x70\x03\x21\x00" };

impl Form {
    fn encode(&self, key: &[u8; 32]) -> String {
        let block = Pem::new(self.label, [self.prefix, key].concat());
        pem::encode_config(&block, EncodeConfig::new().set_line_ending(LineEnding::LF))
    }

    fn decode(&self, file: &[u8]) -> Option<[u8; 32]> {
        let block = pem::parse(ascii(file)).ok().filter(|block| block.tag() == self.label)?;
        block.contents().strip_prefix(self.prefix)?.try_into().ok()
    }
}

/// The text of a file that holds only ASCII, even with a byte order mark or in UTF-16.
fn ascii(file: &[u8]) -> Vec<u8> {
    file.iter().copied().filter(|byte| (1..0x80).contains(byte)).collect()
}

/// `release.key.pub` for `release.key`.
pub(super) fn beside(path: &Path, ending: &str) -> PathBuf {
    let mut name = OsString::from(path);
    name.push(ending);
    name.into()
}

/// Writes a new pair of keys, and gives the public one. It replaces no file.
pub(super) fn generate(private: &Path, public: &Path) -> Result<[u8; 32], Failure> {
    if let Some(taken) = [private, public].iter().find(|path| path.symlink_metadata().is_ok()) {
        return Err(Failure::refused(format!(
            "{} exists, and a key is never overwritten. Name another file.",
            taken.display()
        )));
    }
    let mut seed = [0; 32];
    SystemRandom::new().fill(&mut seed).map_err(|_| Failure::failed(smms_rpc::Error::Random))?;
    let key = SigningKey::from_seed(&seed)?.public_key();
    let mut secret = Draft::create(private, Readers::Owner)?;
    let mut open = Draft::create(public, Readers::Anyone)?;
    secret.write(PRIVATE.encode(&seed).as_bytes())?;
    open.write(PUBLIC.encode(&key).as_bytes())?;
    secret.finish_new()?;
    open.finish_new()?;
    Ok(key)
}

pub(super) fn read_private(path: &Path) -> Result<SigningKey, Failure> {
    let advice = "Give the file from `smms image keygen`, not its .pub.";
    Ok(SigningKey::from_seed(&read(path, &PRIVATE, advice)?)?)
}

pub(super) fn read_public(path: &Path) -> Result<[u8; 32], Failure> {
    read(path, &PUBLIC, "Give the .pub file from `smms image keygen`.")
}

fn read(path: &Path, form: &Form, advice: &str) -> Result<[u8; 32], Failure> {
    let mut input = Input::open(path)?;
    form.decode(&input.whole(MAX_FILE_BYTES, "A key's file")?).ok_or_else(|| {
        let (name, kind) = (&input.name, form.label.to_lowercase());
        Failure::refused(format!("{name} is not an Ed25519 {kind} in plain PEM form. {advice}"))
    })
}

pub(super) fn read_signature(path: &Path) -> Result<Vec<u8>, Failure> {
    let mut input = Input::open(path)?;
    signature(input.whole(MAX_FILE_BYTES, "A signature's file")?).ok_or_else(|| {
        Failure::refused(format!(
            "{} is not a signature: {SIGNATURE_BYTES} bytes, as they are or in hexadecimal. \
             Make one with `smms image sign`.",
            input.name
        ))
    })
}

fn signature(file: Vec<u8>) -> Option<Vec<u8>> {
    if file.len() == SIGNATURE_BYTES {
        return Some(file);
    }
    let digits = ascii(&file).into_iter().filter(|byte| !byte.is_ascii_whitespace());
    let digits = digits.map(|byte| char::from(byte).to_digit(16)).collect::<Option<Vec<_>>>()?;
    let bytes = || digits.chunks(2).map(|pair| (pair[0] << 4 | pair[1]) as u8).collect();
    (digits.len() == 2 * SIGNATURE_BYTES).then(bytes)
}

#[cfg(test)]
mod tests {
    use smms_model::hex;

    use super::*;

    fn utf_16(text: &str) -> Vec<u8> {
        format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect()
    }

    /// The examples of RFC 8410, section 10, which are a pair.
    #[test]
    fn keys_are_in_the_standard_forms() {
        let block =
            |label, body| format!("-----BEGIN {label}-----\n{body}\n-----END {label}-----\n");
        let private = block(
            PRIVATE.label,
            "MC4CAQAwBQYDK2VwBCIEINTuctv5E1hK1bbY8fdp+K06/nwoy/HU++CXqI9EdVhC",
        );
        let public =
            block(PUBLIC.label, "MCowBQYDK2VwAyEAGb9ECWmEzf6FQbrBZ9w7lshQhqowtrbLDFw4rXAxZuE=");
        let key = SigningKey::from_seed(&PRIVATE.decode(private.as_bytes()).unwrap()).unwrap();
        assert_eq!(PUBLIC.encode(&key.public_key()), public);
        assert_eq!(PUBLIC.decode(&utf_16(&public.replace('\n', "\r\n"))), Some(key.public_key()));
        assert_eq!(PUBLIC.decode(private.as_bytes()), None);
    }

    #[test]
    fn a_signature_is_raw_or_hexadecimal_and_whole() {
        let raw = Vec::from_iter(100..164_u8);
        let text = hex(&raw).to_uppercase() + "\r\n";
        for file in [raw.clone(), text.clone().into(), utf_16(&text)] {
            assert_eq!(signature(file).unwrap(), raw);
        }
        assert_eq!(signature(text[1..].into()), None);
    }
}

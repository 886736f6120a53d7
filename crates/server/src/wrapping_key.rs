//! The key that meters' keys are stored under.

use std::{fs::File, io::Read, path::Path};

use smms_model::{Secret, Vault};
use smms_rpc::{Folder, decode_text};

use crate::ServerError;

/// Far more than 64 digits take in any encoding.
const MAX_BYTES: u64 = 1024;

/// One in the data folder is refused: it would be in every copy of what it protects.
pub(crate) fn open(path: &Path, folder: &Folder) -> Result<Vault, ServerError> {
    let (mut bytes, name) = (Vec::new(), path.display());
    let read = File::open(path).and_then(|file| file.take(MAX_BYTES).read_to_end(&mut bytes));
    let real = read
        .and_then(|_| path.canonicalize())
        .map_err(|cause| ServerError::File(path.to_owned(), cause))?;
    if folder.root().canonicalize().is_ok_and(|root| real.starts_with(root)) {
        return Err(ServerError::Settings(format!(
            "The wrapping key {name} is in the data folder. Keep it elsewhere."
        )));
    }
    let vault =
        Secret::from_hex(&decode_text(&bytes), Vault::KEY_BYTES).and_then(|key| Vault::new(&key));
    vault.map_err(|cause| ServerError::Settings(format!("{name} is no wrapping key. {cause}")))
}

//! The admin's token and the local collector's certificate.

use std::{fs, io, path::Path};

use smms_headend::Headend;
use smms_model::{Caller, Credential, Digest, Holder, Invalid, PointScope, Scope};
use smms_rpc::{Authority, Clock, Folder, Tls, write_private};

use crate::{ServerError, error::runtime};

/// A shorter token in `admin.token` could be guessed.
const MIN_TOKEN_LENGTH: usize = 32;

/// The folder's files say who the admin and the local collector are, so deleting one
/// and restarting replaces it.
pub(crate) fn issue(
    headend: &mut Headend,
    server: &Caller,
    folder: &Folder,
    authority: &Authority,
    tls: &Tls,
) -> Result<(), ServerError> {
    // One that was revoked stays so, and a new one takes its place.
    let token = fs::read_to_string(folder.admin_token()).unwrap_or_default();
    let known = headend.credentials().find(&Digest::of(token.trim().as_bytes()));
    if known.is_some_and(|it| it.credential.name.as_str() == "admin" && it.withdrawn.is_some()) {
        write_private(folder.admin_token(), smms_rpc::new_token()?)?;
    }
    let token = read_or_create(&folder.admin_token(), smms_rpc::new_token)?;
    if token.trim().len() < MIN_TOKEN_LENGTH {
        return Err(ServerError::WeakToken(folder.admin_token()));
    }
    let issue = || authority.issue_collector("local");
    let mut identity = read_or_create(&folder.collector_identity(), issue)?;
    // Likewise a certificate that was revoked, or whose CA is no longer the folder's. While the
    // time is in doubt, the dates of one that is known cannot be judged.
    let known = smms_rpc::certificate_digest(&identity).map(|it| headend.credentials().find(&it));
    let usable = known.is_ok_and(|known| {
        known.is_none_or(|it| it.withdrawn.is_none())
            && (known.is_some() && headend.time_doubt().is_some()
                || tls.check_collector(&identity, Clock::wall().now()).is_ok())
    });
    if !usable {
        tracing::warn!(
            "{} is no longer of use, and is replaced.",
            folder.collector_identity().display()
        );
        identity = issue()?;
        write_private(folder.collector_identity(), &identity)?;
    }
    let name = |name: &str| name.parse().map_err(|invalid: Invalid| runtime(invalid));
    for (holder_name, digest, holder) in [
        (
            "admin",
            Digest::of(token.trim().as_bytes()),
            Holder::Caller { scope: Scope::Fleet, is_person: true, read_only: false },
        ),
        ("local", smms_rpc::certificate_digest(&identity)?, Holder::Collector(PointScope::All)),
    ] {
        let file = match holder {
            Holder::Caller { .. } => folder.admin_token(),
            Holder::Collector(_) => folder.collector_identity(),
        };
        match headend.issue(server, Credential { name: name(holder_name)?, digest, holder }) {
            Err(smms_headend::Error::AlreadyExists(_)) => return Err(ServerError::NotItsOwn(file)),
            issued => issued?,
        }
    }
    Ok(())
}

fn read_or_create(
    path: &Path,
    create: impl FnOnce() -> Result<String, smms_rpc::Error>,
) -> Result<String, ServerError> {
    match fs::read_to_string(path) {
        Ok(text) => Ok(text),
        Err(cause) if cause.kind() == io::ErrorKind::NotFound => {
            let text = create()?;
            write_private(path, &text)?;
            Ok(text)
        }
        Err(cause) => Err(ServerError::File(path.to_owned(), cause)),
    }
}

//! The admin's token and the local collector's certificate.

use std::{
    fs, io,
    path::{Path, PathBuf},
};

use smms_headend::Headend;
use smms_model::{Caller, Credential, Digest, Holder, Invalid, PointScope, Scope};
use smms_rpc::{Authority, Clock, Folder, Tls, write_private};

use crate::{ServerError, error::runtime};

/// A shorter token in `admin.token` could be guessed.
const MIN_TOKEN_LENGTH: usize = 32;

/// The folder's files say who the admin and the local collector are.
pub(crate) struct Issuer<'a> {
    pub(crate) server: &'a Caller,
    pub(crate) folder: &'a Folder,
    /// Other nodes have copies of the files. If each replaced its own, it would end the others'.
    pub(crate) is_node: bool,
}

impl Issuer<'_> {
    /// Deleting the file and restarting replaces the token. One that was revoked stays so.
    pub(crate) fn admin_token(&self, headend: &mut Headend) -> Result<(), ServerError> {
        let path = self.folder.admin_token();
        let mut token = read_or_create(&path, smms_rpc::new_token)?;
        let known = headend.credentials().find(&Digest::of(token.trim().as_bytes()));
        if known.is_some_and(|it| it.credential.name.as_str() == "admin" && it.withdrawn.is_some())
        {
            if self.is_node {
                tracing::warn!(
                    "{} is not in force. Give every node the same new one.",
                    path.display()
                );
                return Ok(());
            }
            token = smms_rpc::new_token()?;
            write_private(&path, &token)?;
        }
        if token.trim().len() < MIN_TOKEN_LENGTH {
            return Err(ServerError::WeakToken(path));
        }
        let holder = Holder::Caller { scope: Scope::Fleet, is_person: true, read_only: false };
        self.issue(headend, ("admin", path), Digest::of(token.trim().as_bytes()), holder)
    }

    /// Likewise, and one whose CA is no longer the folder's is replaced.
    pub(crate) fn collector(
        &self,
        headend: &mut Headend,
        authority: &Authority,
        tls: &Tls,
    ) -> Result<(), ServerError> {
        let (path, create) =
            (self.folder.collector_identity(), || authority.issue_collector("local"));
        let mut identity = read_or_create(&path, create)?;
        // While the time is in doubt, the dates of one that is known cannot be judged.
        let known =
            smms_rpc::certificate_digest(&identity).map(|it| headend.credentials().find(&it));
        let usable = known.is_ok_and(|known| {
            known.is_none_or(|it| it.withdrawn.is_none())
                && (known.is_some() && headend.time_doubt().is_some()
                    || tls.check_collector(&identity, Clock::wall().now()).is_ok())
        });
        if !usable && self.is_node {
            tracing::warn!(
                "{} is no longer of use. See `smms certificate create`.",
                path.display()
            );
            return Ok(());
        } else if !usable {
            tracing::warn!("{} is no longer of use, and is replaced.", path.display());
            identity = create()?;
            write_private(&path, &identity)?;
        }
        let digest = smms_rpc::certificate_digest(&identity)?;
        self.issue(headend, ("local", path), digest, Holder::Collector(PointScope::All))
    }

    fn issue(
        &self,
        headend: &mut Headend,
        (name, file): (&str, PathBuf),
        digest: Digest,
        holder: Holder,
    ) -> Result<(), ServerError> {
        let name = name.parse().map_err(|invalid: Invalid| runtime(invalid))?;
        match headend.issue(self.server, Credential { name, digest, holder }) {
            Err(smms_headend::Error::AlreadyExists(_)) => Err(ServerError::NotItsOwn(file)),
            issued => {
                if issued? {
                    tracing::warn!("{} is new, so the one before it has ended.", file.display());
                }
                Ok(())
            }
        }
    }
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

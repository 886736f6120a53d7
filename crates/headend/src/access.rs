//! Tokens and certificates, which are kept only as digests (promise 10).

use std::{collections::BTreeMap, sync::Arc};

use smms_model::{
    Caller, Change, Credential, CredentialId, CredentialState, Digest, Expiry, Holder, Issued,
    Lineage, Name, Record, Span, Timestamp,
    view::{Page, PageRequest},
};

use crate::{
    Error, Headend,
    error::{Result, invalid},
};

/// The head-end's and the server's own names in the audit log, and those of the data folder's
/// token and certificate.
const RESERVED_NAMES: [&str; 4] = ["smms", "server", "admin", "local"];
/// Each change copies the table. This is a certificate for every point of a million meters,
/// and a token for everyone who works with them.
const MAX_IN_FORCE: usize = 20_000;
/// Those that have ended are kept to be listed. Beyond this, only the audit log has them.
const MAX_ENDED: usize = 5000;
/// Even a secret that everyone has forgotten stops working.
const MAX_LIFE: Span = Span::days(5 * 365 + 2);

/// The credentials in force, and those that ended lately.
#[derive(Clone, Debug, Default)]
pub struct Credentials {
    by_id: BTreeMap<CredentialId, Arc<Issued>>,
    by_digest: BTreeMap<Digest, CredentialId>,
}

impl Credentials {
    /// The token or certificate with this digest, in force or not.
    pub fn find(&self, digest: &Digest) -> Option<&Arc<Issued>> {
        self.get(*self.by_digest.get(digest)?)
    }

    pub fn get(&self, id: CredentialId) -> Option<&Arc<Issued>> {
        self.by_id.get(&id)
    }

    pub(crate) fn all(&self) -> impl DoubleEndedIterator<Item = &Arc<Issued>> {
        self.by_id.values()
    }

    /// Oldest first.
    pub(crate) fn page(
        &self,
        page: PageRequest,
        wanted: impl Fn(&Issued) -> bool,
    ) -> Page<Arc<Issued>> {
        let from = self.by_id.range(CredentialId(page.start.unwrap_or(0))..);
        let mut rest = from.map(|(_, issued)| issued).filter(|issued| wanted(issued));
        let items = rest.by_ref().take(page.size).cloned().collect();
        Page { items, next: rest.next().map(|issued| issued.id.0) }
    }

    pub(crate) fn put(&mut self, issued: Arc<Issued>) {
        self.by_digest.insert(issued.credential.digest, issued.id);
        self.by_id.insert(issued.id, issued);
    }

    pub(crate) fn forget(&mut self, issued: &Issued) {
        self.by_digest.remove(&issued.credential.digest);
        self.by_id.remove(&issued.id);
    }
}

impl Headend {
    pub fn credentials(&self) -> &Arc<Credentials> {
        &self.credentials
    }

    /// Puts a credential of the head-end's own host in force, with no end, in place of any
    /// that has its name. If it is in force already, nothing changes. Returns whether it ended another.
    pub fn issue(&mut self, caller: &Caller, credential: Credential) -> Result<bool> {
        require_operator(caller)?;
        let known = self.credentials.find(&credential.digest);
        if known.is_some_and(|it| it.credential == credential && it.is_in_force(self.now)) {
            return Ok(false);
        }
        let is_token = |holder: &Holder| matches!(holder, Holder::Caller { .. });
        let earlier = self.credentials.all().filter(|it| {
            it.credential.name == credential.name
                && is_token(&it.credential.holder) == is_token(&credential.holder)
        });
        let earlier: Vec<Arc<Issued>> = earlier.cloned().collect();
        self.add_credential(caller, credential, None, Lineage::default())?;
        let ends_another = earlier.iter().any(|it| it.is_in_force(self.now));
        for issued in earlier {
            self.withdraw(caller, &issued, CredentialState::Replaced);
        }
        Ok(ends_another)
    }

    /// The id of the credential that is added next.
    pub(crate) fn next_credential(&self) -> CredentialId {
        CredentialId(self.next_sequence().0)
    }

    pub(crate) fn add_credential(
        &mut self,
        caller: &Caller,
        credential: Credential,
        expires: Option<Timestamp>,
        lineage: Lineage,
    ) -> Result<Arc<Issued>> {
        if let Some(known) = self.credentials.find(&credential.digest) {
            return Err(Error::AlreadyExists(format!(
                "It is known already, as {known}, and is {}. Make a new one.",
                known.state(self.now)
            )));
        }
        let ended = self.credentials.all().filter(|it| !it.is_in_force(self.now));
        let mut ended: Vec<Arc<Issued>> = ended.cloned().collect();
        if self.credentials.by_id.len() - ended.len() >= MAX_IN_FORCE
            && !is_reserved(&credential.name)
        {
            return Err(Error::NotNow(format!(
                "{MAX_IN_FORCE} tokens and certificates are in force. Revoke some first."
            )));
        }
        let issued = Arc::new(Issued {
            id: self.next_credential(),
            credential,
            creator: caller.name.clone(),
            created: self.now,
            expires,
            lineage,
            withdrawn: None,
        });
        self.journal(caller, Change::CredentialIssued(Arc::clone(&issued)));
        self.put_record(Record::Credential(Arc::clone(&issued)));
        // The folder may still hold one of its own that was revoked, which must stay so.
        ended.retain(|it| !is_reserved(&it.credential.name));
        ended.sort_by_key(|it| it.withdrawn.map(|(time, _)| time).or(it.expires));
        ended.truncate(ended.len().saturating_sub(MAX_ENDED));
        ended.into_iter().for_each(|it| self.delete_record(Record::Credential(it)));
        Ok(issued)
    }

    /// One that has ended already is left as it is.
    pub(crate) fn withdraw(
        &mut self,
        caller: &Caller,
        issued: &Arc<Issued>,
        state: CredentialState,
    ) -> Arc<Issued> {
        if !issued.is_in_force(self.now) {
            return Arc::clone(issued);
        }
        let ended = Arc::new(Issued { withdrawn: Some((self.now, state)), ..(**issued).clone() });
        self.journal(caller, Change::CredentialWithdrawn(Arc::clone(&ended)));
        self.put_record(Record::Credential(Arc::clone(&ended)));
        self.end_sessions_out_of_force();
        ended
    }

    /// When a credential that is made now ends.
    pub(crate) fn end_of_life(&self, expiry: Expiry) -> Result<Timestamp> {
        let (field, life) = match expiry {
            Expiry::At(time) => ("expire_time", time - self.now),
            Expiry::After(life) => ("ttl", life),
        };
        if life <= Span::ZERO {
            return invalid(field, format!("It would have expired already: it is {}.", self.now));
        }
        if life > MAX_LIFE {
            return invalid(field, "It may last 5 years at most. Give an earlier end.");
        }
        Ok(self.now + life)
    }
}

fn is_reserved(name: &Name) -> bool {
    RESERVED_NAMES.iter().any(|reserved| reserved.eq_ignore_ascii_case(name.as_str()))
}

/// Nobody may pass for the head-end in the audit log, or displace the folder's credentials.
pub(crate) fn check_name(name: &Name) -> Result<()> {
    if is_reserved(name) {
        return Err(Error::AlreadyExists(format!(
            "The name {name} is taken by the head-end itself. Choose another."
        )));
    }
    Ok(())
}

/// For operations that are not about particular sites.
pub(crate) fn require_fleet(caller: &Caller) -> Result<()> {
    if caller.scope.is_fleet() {
        return Ok(());
    }
    Err(Error::Denied(format!("Only the head-end's operator may do that, and {caller} is not.")))
}

/// For operations that change anything.
pub(crate) fn require_writer(caller: &Caller) -> Result<()> {
    if caller.read_only {
        return Err(Error::Denied(format!("The token of {caller} is read-only.")));
    }
    Ok(())
}

/// For approvals.
pub(crate) fn require_person(caller: &Caller) -> Result<()> {
    if caller.is_person {
        return Ok(());
    }
    Err(Error::Denied(format!("{} is a system. Only a person can approve.", caller.name)))
}

/// For changes that are not about particular sites.
pub(crate) fn require_operator(caller: &Caller) -> Result<()> {
    require_fleet(caller).and_then(|()| require_writer(caller))
}

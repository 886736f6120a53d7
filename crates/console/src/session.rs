//! Who is signed in. Sessions are kept in memory, so tokens reach neither a cookie nor the disk.

use std::{
    collections::BTreeMap,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::{Duration, Instant},
};

use smms_model::Digest;
use smms_proto::v1;
use smms_rpc::{Client, new_token};

/// A long shift.
const LIFETIME: Duration = Duration::from_secs(14 * 3600);
/// A page that updates itself counts as use.
const IDLE: Duration = Duration::from_secs(3600);
/// Its oldest makes room, so that no token can crowd out the others.
const MAX_OF_A_TOKEN: usize = 10;

pub(crate) struct Session {
    pub(crate) client: Client,
    pub(crate) caller: v1::Caller,
    pub(crate) read_only: bool,
    /// Each form carries it, which another site's page cannot.
    pub(crate) csrf: String,
}

struct Kept {
    session: Arc<Session>,
    token: Digest,
    opened: Instant,
    used: Instant,
}

impl Kept {
    fn is_alive(&self, now: Instant) -> bool {
        now.saturating_duration_since(self.opened) < LIFETIME
            && now.saturating_duration_since(self.used) < IDLE
    }
}

/// Secrets are looked up by their digests, so that the time taken tells nothing of them.
#[derive(Default)]
pub(crate) struct Sessions {
    kept: Mutex<BTreeMap<Digest, Kept>>,
    invitations: Mutex<BTreeMap<Digest, String>>,
}

pub(crate) fn digest(secret: &str) -> Digest {
    Digest::of(secret.trim().as_bytes())
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Sessions {
    pub(crate) fn invite(&self, token: &str) -> Result<String, smms_rpc::Error> {
        let code = new_token()?;
        lock(&self.invitations).insert(digest(&code), token.to_owned());
        Ok(code)
    }

    pub(crate) fn invited(&self, code: &str) -> Option<String> {
        lock(&self.invitations).get(&digest(code)).cloned()
    }

    /// Returns the cookie's value.
    pub(crate) fn open(
        &self,
        token: &str,
        client: Client,
        status: v1::NodeStatus,
    ) -> Result<String, smms_rpc::Error> {
        let (cookie, csrf, token, now) =
            (new_token()?, new_token()?, digest(token), Instant::now());
        let mut kept = lock(&self.kept);
        kept.retain(|_, it| it.is_alive(now));
        let same = || kept.iter().filter(|it| it.1.token == token);
        if let Some(oldest) = same()
            .min_by_key(|it| it.1.used)
            .filter(|_| same().count() >= MAX_OF_A_TOKEN)
            .map(|it| *it.0)
        {
            kept.remove(&oldest);
        }
        let session = Session {
            client,
            caller: status.caller.unwrap_or_default(),
            read_only: status.read_only,
            csrf,
        };
        kept.insert(
            digest(&cookie),
            Kept { session: session.into(), token, opened: now, used: now },
        );
        Ok(cookie)
    }

    pub(crate) fn find(&self, cookie: &str) -> Option<Arc<Session>> {
        let (mut kept, now) = (lock(&self.kept), Instant::now());
        let found = kept.get_mut(&digest(cookie)).filter(|it| it.is_alive(now))?;
        found.used = now;
        Some(Arc::clone(&found.session))
    }

    pub(crate) fn close(&self, cookie: &str) {
        lock(&self.kept).remove(&digest(cookie));
    }
}

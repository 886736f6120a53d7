//! Joining the other nodes on a database.

use std::{fs, net::SocketAddr, path::PathBuf, sync::Arc};

use smms_headend::{Error, Headend, Start};
use smms_model::{Digest, Epoch, ShareId, Span};
use smms_rpc::{Authority, Clock, Folder, write_private};
use smms_store::{Database, DatabaseUrl};

use crate::ServerError;

/// Nodes go by each other's times, and collectors may be 4 s from any of them.
const MAX_CLOCK_DIFFERENCE: Span = Span::seconds(1);

/// The first also lets the calls that were under way be answered.
const DATABASE_PAUSE: std::time::Duration = std::time::Duration::from_millis(300);

fn mark(folder: &Folder) -> PathBuf {
    folder.root().join("node")
}

pub(crate) fn mark_as_node(folder: &Folder) -> Result<(), ServerError> {
    Ok(write_private(mark(folder), "This folder's data is in PostgreSQL.\n")?)
}

/// With a new store, a node's folder would be an empty head-end that the cluster's callers and collectors trust.
pub(crate) fn check_for_lone_server(folder: &Folder) -> Result<(), ServerError> {
    if folder.store().exists() {
        return Ok(());
    } else if mark(folder).exists() {
        return Err(ServerError::NodesFolder(folder.root().to_owned()));
    } else if folder.collector_identity().exists() {
        tracing::warn!(
            "A new, empty store is made in {}, beside an earlier server's credentials. \
             For a node of a cluster, stop, remove it, and give --store.",
            folder.store().display()
        );
    }
    Ok(())
}

/// Refuses a folder that does not belong with the database.
pub(crate) fn connect(
    url: &DatabaseUrl,
    folder: &Folder,
    clock: &Clock,
) -> Result<Arc<Database>, ServerError> {
    if folder.store().exists() {
        return Err(ServerError::NotMigrated(folder.store()));
    }
    let database = Database::open(url).map_err(Error::from)?;
    let (before, its, after) = (clock.now(), database.now().map_err(Error::from)?, clock.now());
    let apart = (before - its).max(its - after);
    if apart > MAX_CLOCK_DIFFERENCE {
        return Err(ServerError::ClockApart(apart.as_millis()));
    }
    if database.authority(None).map_err(Error::from)?.is_none() {
        Authority::open_or_create(folder)?;
    } else if !(folder.admin_token().exists() && folder.collector_identity().exists()) {
        return Err(ServerError::OtherAuthority(folder.root().to_owned()));
    }
    let own = fs::read_to_string(folder.ca()).ok().map(|pem| Digest::of(pem.trim().as_bytes()));
    if database.authority(own).map_err(Error::from)? != own {
        return Err(ServerError::OtherAuthority(folder.root().to_owned()));
    }
    if !mark(folder).exists() {
        mark_as_node(folder)?;
    }
    Ok(Arc::new(database))
}

/// Meanwhile the node's ports stay open, and say that it is not available.
pub(crate) async fn until_reachable(url: &DatabaseUrl) {
    loop {
        tokio::time::sleep(DATABASE_PAUSE).await;
        let url = url.clone();
        let is_away = move || Database::open(&url).is_err_and(|it| it.passes());
        if !tokio::task::spawn_blocking(is_away).await.unwrap_or(true) {
            return;
        }
    }
}

/// Where other nodes send collectors, and its host.
pub(crate) fn advertised(
    given: Option<&str>,
    bound: SocketAddr,
) -> Result<(String, String), ServerError> {
    let Some(given) = given else {
        let refusal = "A node that listens on every interface needs --advertise HOST, for collectors to find it by.";
        let known = Some(bound).filter(|it| !it.ip().is_unspecified());
        return known
            .map(|it| (it.to_string(), it.ip().to_string()))
            .ok_or_else(|| ServerError::Settings(refusal.into()));
    };
    let (host, port) = match given.rsplit_once(':').map(|(host, port)| (host, port.parse())) {
        Some((host, Ok(port))) if !host.contains(':') || host.ends_with(']') => (host, port),
        _ => (given, bound.port()),
    };
    let bare = host.trim_matches(['[', ']']);
    Ok((
        if bare.contains(':') { format!("[{bare}]:{port}") } else { format!("{bare}:{port}") },
        bare.to_owned(),
    ))
}

/// A head-end that has its part of the free shares, and the journal until its first commit. After a
/// restore it needs every share, and their epochs start above `floor`.
pub(crate) fn join(
    database: &Arc<Database>,
    address: &str,
    clock: &Clock,
    (start, floor): (&Start, Epoch),
) -> Result<Headend, Error> {
    let mut headend = database
        .join(address, |joining| Headend::join(database.clone(), clock.now(), start, joining))?;
    let mut free = headend.call_roll(&database.roll()?);
    if *start == Start::Restored {
        free = ShareId::all().collect();
    }
    let turn = database.take_turn(&free, floor)?;
    headend.hear(turn.posts)?;
    headend.take_over(&turn.leases)?;
    headend.begin(start)?;
    Ok(headend)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_advertised_host_takes_the_port_that_is_bound() {
        let of = |given, bound: &str| {
            advertised(given, bound.parse().unwrap()).ok().map(|it| format!("{} {}", it.0, it.1))
        };
        assert_eq!(of(None, "10.0.0.1:7").unwrap(), "10.0.0.1:7 10.0.0.1");
        assert_eq!(of(None, "0.0.0.0:7"), None);
        for (given, wanted) in [
            ("a", "a:7 a"),
            ("a:9", "a:9 a"),
            ("fd::1", "[fd::1]:7 fd::1"),
            ("[fd::1]:9", "[fd::1]:9 fd::1"),
        ] {
            assert_eq!(of(Some(given), "0.0.0.0:7").unwrap(), wanted);
        }
    }
}

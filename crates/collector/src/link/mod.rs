//! The link client: a collector's sessions with each node that has any of its points.

mod claims;
mod dial;
mod lane;
mod renewal;
mod rosters;
mod session;
mod spans;
mod worker;

use std::{collections::BTreeMap, convert::Infallible, sync::Arc, time::Duration};

use futures_util::{StreamExt, stream::FuturesUnordered};

use smms_model::Invalid;
use smms_rpc::{Clock, ConnectError, Identity, Remote};
use tokio::{
    sync::{Mutex, Notify},
    time::{Instant, sleep},
};
use tracing::{info, warn};

use crate::{Driver, Rules};
use dial::Node;
use renewal::Renewal;
use session::Session;
use worker::{Shared, Worker};

/// A server that was only restarted is back in about this long.
const FIRST_BACK_OFF: Duration = Duration::from_millis(50);
/// Commands wait while the link is down, and one try a second burdens no server.
const MAX_BACK_OFF: Duration = Duration::from_secs(1);

/// Why a session ended, or never began.
#[derive(Debug, thiserror::Error)]
enum LinkError {
    #[error(transparent)]
    Connect(#[from] ConnectError),
    #[error("{} ({:?})", .0.message(), .0.code())]
    Status(#[from] tonic::Status),
    #[error("The node sent something unreadable. {0}")]
    Unreadable(#[from] Invalid),
    #[error("The node sent no welcome.")]
    NoWelcome,
    #[error("The node ended the session.")]
    Closed,
    #[error("The node was silent for a whole lease.")]
    LeaseLapsed,
}

/// Serves the driver's points for a node, or for those of a cluster, and reconnects whenever a session ends. It never
/// returns: drop it to stop. The driver is polled while the link is down too.
///
/// An `identity` that was read from a file is renewed there, and follows changes to it. Notify
/// `wake` when the driver has something sooner than its [`Driver::next_wake`] said.
pub async fn run_link(
    remote: Remote,
    identity: impl Into<Identity>,
    clock: Clock,
    driver: impl Driver,
    wake: Arc<Notify>,
) -> Infallible {
    let (shared, identity, renewing) =
        (Shared::new(driver, clock, wake), identity.into(), Mutex::new(()));
    let (mut links, mut addresses) = (FuturesUnordered::new(), BTreeMap::new());
    let start = |link: usize, address: Option<String>, is_given: bool| {
        let (worker, remote, identity, renewing) =
            (Worker { shared: &shared, link }, &remote, identity.clone(), &renewing);
        async move {
            keep_link(&worker, (Node(remote, address.as_deref()), is_given), identity, renewing)
                .await;
            link
        }
    };
    for (link, address) in remote.nodes().into_iter().take(Rules::MAX_LINKS / 2).enumerate() {
        addresses.insert(link, address.clone());
        links.push(start(link, address, true));
    }
    loop {
        tokio::select! {
            Some(ended) = links.next() => drop(addresses.remove(&ended)),
            () = shared.has_named.notified() => {
                let mut work = shared.lock();
                for address in std::mem::take(&mut work.named).into_iter().map(Some) {
                    let is_known = work.nodes.iter().chain(addresses.values()).any(|it| *it == address);
                    if let Some(link) = (0..Rules::MAX_LINKS).find(|it| !is_known && !addresses.contains_key(it)) {
                        addresses.insert(link, address.clone());
                        links.push(start(link, address, false));
                    }
                }
            }
        }
    }
}

/// One that was not given ends when its node cannot be reached. A denial names it again if it comes back.
async fn keep_link(
    worker: &Worker<'_, impl Driver>,
    (node, is_given): (Node<'_>, bool),
    mut identity: Identity,
    renewing: &Mutex<()>,
) {
    let (mut back_off, mut last_logged, clock) = (Duration::ZERO, None, &worker.shared.clock);
    loop {
        worker.until(sleep(back_off)).await;
        let (error, was_up) = match worker.until(dial::dial(node, &mut identity, clock)).await {
            Ok(connection) => {
                let reached = Some(connection.welcome.node_address.clone());
                if worker.lock().nodes.contains(&reached) {
                    // Another address leads to the same node.
                    drop(connection);
                    while is_given && worker.lock().nodes.contains(&reached) {
                        worker.until(sleep(MAX_BACK_OFF)).await;
                    }
                    if is_given { continue } else { return }
                }
                info!(
                    node = reached.as_deref().filter(|it| !it.is_empty()),
                    "Connected to the node."
                );
                (worker.lock().nodes[worker.link], last_logged) = (reached, None);
                let began = Instant::now();
                let (session, channel) = (connection.welcome.session, connection.channel.clone());
                let renewal = async {
                    // The other sessions end with the old certificate, and find the new one in its file.
                    let _alone = renewing.lock().await;
                    Renewal { node, identity: &mut identity, session, channel }.keep_up().await
                };
                let Err(error) = tokio::select! {
                    end = Session::new(worker, connection).serve() => end,
                    never = renewal => match never {},
                };
                let mut work = worker.lock();
                work.nodes[worker.link] = None;
                work.rules.session_lost();
                worker.nudge_others(&work.rules);
                if began.elapsed() > MAX_BACK_OFF {
                    back_off = Duration::ZERO;
                }
                (error, true)
            }
            Err(error) => (error, false),
        };
        // The node has gone by a step of the clock that this steady one did not follow.
        if matches!(&error, LinkError::Status(it) if it.code() == tonic::Code::FailedPrecondition) {
            clock.set(Clock::wall().now());
        }
        let cause = match &error {
            // Its text may hold a figure that differs at each try, such as a clock's error.
            LinkError::Status(status) => status.code().to_string(),
            other => other.to_string(),
        };
        if last_logged.as_ref() != Some(&cause) {
            warn!(node = node.1, "No link to the node; trying again. {error}");
            last_logged = Some(cause);
        }
        if !(is_given || was_up) {
            return worker.until(sleep(MAX_BACK_OFF)).await;
        }
        back_off = (back_off * 2).clamp(FIRST_BACK_OFF, MAX_BACK_OFF);
    }
}

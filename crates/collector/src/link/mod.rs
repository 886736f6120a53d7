//! The link client: a collector's sessions with a node, one after another.

mod claims;
mod dial;
mod lane;
mod renewal;
mod rosters;
mod session;
mod spans;
mod worker;

use std::{convert::Infallible, sync::Arc, time::Duration};

use smms_model::Invalid;
use smms_rpc::{Clock, ConnectError, Identity, Remote};
use tokio::{sync::Notify, time::Instant};
use tracing::{info, warn};

use crate::Driver;
use renewal::Renewal;
use session::Session;
use worker::Worker;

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

/// Serves the driver's points for a node, and reconnects whenever the session ends. It never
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
    let mut identity = identity.into();
    let mut worker = Worker::new(driver, clock.clone(), wake);
    let (mut back_off, mut last_logged) = (Duration::ZERO, None);
    loop {
        worker.until(tokio::time::sleep(back_off)).await;
        let error = match worker.until(dial::dial(&remote, &mut identity, &clock)).await {
            Ok(connection) => {
                info!("Connected to the node.");
                last_logged = None;
                let began = Instant::now();
                let (session, channel) = (connection.welcome.session, connection.channel.clone());
                let renewal =
                    Renewal { remote: &remote, identity: &mut identity, session, channel };
                let Err(error) = tokio::select! {
                    end = Session::new(&mut worker, connection).serve() => end,
                    never = renewal.keep_up() => match never {},
                };
                worker.rules.session_lost();
                if began.elapsed() > MAX_BACK_OFF {
                    back_off = Duration::ZERO;
                }
                error
            }
            Err(error) => error,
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
            warn!("No link to the node; trying again. {error}");
            last_logged = Some(cause);
        }
        back_off = (back_off * 2).clamp(FIRST_BACK_OFF, MAX_BACK_OFF);
    }
}

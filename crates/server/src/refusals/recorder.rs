//! Takes refusals to the deciding thread a few at a time, so that a flood of them takes
//! no room from commands. It also writes the chain's head to the server's log.

use std::{sync::Arc, time::Duration};

use smms_headend::Credentials;
use smms_model::{Caller, audit::Refusal};
use tokio::sync::{mpsc, oneshot, watch};
use tonic::{Code, Status};

use super::Call;
use crate::{decider::Decider, status};

/// Further refused calls wait their turn, as their connections allow.
const MAX_WAITING: usize = 1024;
/// Under a millisecond of the deciding thread.
const MAX_PER_TURN: usize = 256;
/// Leaves most commits free of refusals.
const PAUSE: Duration = Duration::from_millis(5);
/// The server's log vouches for all but this last stretch of the audit log.
const HEAD_INTERVAL: Duration = Duration::from_secs(600);

type Waiting = (Option<Caller>, Refusal, oneshot::Sender<()>);

#[derive(Clone)]
pub(crate) struct Recorder {
    waiting: mpsc::Sender<Waiting>,
    credentials: watch::Receiver<Arc<Credentials>>,
}

impl Recorder {
    /// Its task ends when the last clone is dropped.
    pub(crate) fn spawn(decider: Decider, credentials: watch::Receiver<Arc<Credentials>>) -> Self {
        let (waiting, queue) = mpsc::channel(MAX_WAITING);
        tokio::spawn(async move {
            tokio::select! {
                _ = record_all(&decider, queue) => {}
                () = log_heads(&decider) => {}
            }
        });
        Self { waiting, credentials }
    }

    /// Returns once the refusal is durable. One for overload is left out if it would have to wait.
    pub(super) async fn record(&self, call: &Call, status: &Status) -> Result<(), Status> {
        if status.code() == Code::ResourceExhausted && self.waiting.capacity() == 0 {
            return Ok(());
        }
        let caller = call.caller(&self.credentials.borrow());
        let refusal = call.refusal(status, caller.is_some());
        let (done, durable) = oneshot::channel();
        self.waiting.send((caller, refusal, done)).await.map_err(|_| status::stopping())?;
        durable.await.map_err(|_| status::stopping())
    }
}

async fn record_all(decider: &Decider, mut queue: mpsc::Receiver<Waiting>) -> Option<()> {
    loop {
        let mut turn = Vec::new();
        if queue.recv_many(&mut turn, MAX_PER_TURN).await == 0 {
            return None;
        }
        let record = move |headend: &mut smms_headend::Headend| {
            let refuse = |(caller, refusal, reply): Waiting| {
                headend.refuse(caller.as_ref(), refusal);
                reply
            };
            Ok(Vec::from_iter(turn.into_iter().map(refuse)))
        };
        decider.call(record).await.ok()?.into_iter().for_each(|reply| _ = reply.send(()));
        tokio::time::sleep(PAUSE).await;
    }
}

/// Whoever keeps the server's log elsewhere can then tell if the chain is cut or rewritten.
async fn log_heads(decider: &Decider) {
    let mut logged = None;
    loop {
        if let Ok(head) = decider.call(|headend| Ok(headend.audit_head())).await
            && logged.replace(head) != Some(head)
        {
            tracing::info!(%head, "This is the audit log's head.");
        }
        tokio::time::sleep(HEAD_INTERVAL).await;
    }
}

//! A real server's API, for a test that runs on a thread of its own.

use std::{
    error::Error,
    sync::{
        Arc,
        atomic::{AtomicU32, Ordering},
    },
    thread,
    time::{Duration, Instant},
};

use smms_model::{
    CommandId, CommandRequest, Span, Timestamp,
    wire::{parse, required},
};
use smms_proto::v1;
use smms_rpc::Client;
use tokio::runtime::Handle;
use tonic::{Code, Response, Status};

use super::{Result, play::Submitted};

/// Long enough for a server to restart.
const PATIENCE: Duration = Duration::from_secs(60);
/// Importing a million meters is the slowest call.
const CALL_TIME_OUT: Duration = Duration::from_secs(300);
/// How soon a waiting test notices an interruption.
pub(super) const NAP: Span = Span::millis(200);

/// Asks a test to stop. Clones are the same.
#[derive(Clone, Debug, Default)]
pub struct Interrupt(Arc<AtomicU32>);

impl Interrupt {
    /// The first ends the test. The second also ends the wait for what is being put back.
    pub fn raise(&self) {
        self.0.fetch_add(1, Ordering::Relaxed);
    }

    /// Ends the test, and never counts as the second: a lost terminal can hang up twice.
    pub fn raise_first(&self) {
        self.0.fetch_max(1, Ordering::Relaxed);
    }

    pub(super) fn is_repeated(&self) -> bool {
        self.count() > 1
    }

    pub(super) fn count(&self) -> u32 {
        self.0.load(Ordering::Relaxed)
    }
}

pub(super) fn nap(most: Span) {
    thread::sleep(most.min(NAP).to_duration());
}

/// Its methods block.
pub(super) struct Api {
    pub(super) client: Client,
    pub(super) runtime: Handle,
}

impl Api {
    /// Tries again while the server is away, so the call must be safe to repeat.
    pub(super) fn call<T>(
        &self,
        call: impl AsyncFn(&Client) -> std::result::Result<Response<T>, Status>,
    ) -> std::result::Result<T, Status> {
        let started = Instant::now();
        loop {
            let timed = async { tokio::time::timeout(CALL_TIME_OUT, call(&self.client)).await };
            let silent = |_| Status::deadline_exceeded("the server did not answer.");
            match self.runtime.block_on(timed).map_err(silent)? {
                Err(status) if is_away(&status) && started.elapsed() < PATIENCE => nap(NAP),
                result => return result.map(Response::into_inner),
            }
        }
    }

    /// Every item of a list. `page` takes a token, and gives its items and the next token.
    pub(super) fn list<T>(
        &self,
        page: impl AsyncFn(&Client, String) -> std::result::Result<(Vec<T>, String), Status>,
    ) -> Result<Vec<T>> {
        let (mut all, mut token) = (Vec::new(), String::new());
        loop {
            let items;
            (items, token) =
                self.call(async |it| page(it, token.clone()).await.map(Response::new))?;
            all.extend(items);
            if token.is_empty() {
                return Ok(all);
            }
        }
    }

    pub(super) fn status(&self) -> Result<v1::NodeStatus> {
        Ok(self.call(async |it| it.node().get_status(v1::GetStatusRequest {}).await)?)
    }

    /// `None` if the server is too busy. The key makes it safe to repeat.
    pub(super) fn create(
        &self,
        request: &CommandRequest,
        key: String,
    ) -> Result<Option<v1::Command>> {
        let reason = "load test".to_owned();
        let request = v1::CreateCommandRequest { idempotency_key: key, reason, ..request.into() };
        match self.call(async |it| it.commands().create_command(request.clone()).await) {
            Err(status) if status.code() == Code::ResourceExhausted => Ok(None),
            result => Ok(Some(result?)),
        }
    }
}

/// Only a status that was made on this side of the connection has a source.
pub(super) fn is_away(status: &Status) -> bool {
    status.code() == Code::Unavailable || status.source().is_some()
}

pub(super) fn id_and_due(command: &v1::Command) -> Result<(CommandId, Timestamp)> {
    Ok((parse("id", &command.id)?, required("due_time", command.due_time)?))
}

pub(super) fn submitted(command: Option<&v1::Command>) -> Result<Submitted> {
    let Some(command) = command else { return Ok(Submitted::Refused) };
    let (id, due) = id_and_due(command)?;
    let held = command.states.iter().filter(|it| it.state() == v1::DeliveryState::Held);
    Ok(Submitted::Accepted { id, due, held: held.map(|it| u64::from(it.count)).sum() })
}

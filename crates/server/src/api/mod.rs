//! The public services. A handler converts its request, calls the head-end, and
//! converts the result.

mod access;
mod audit;
mod certificates;
mod commands;
mod devices;
mod events;
mod exceptions;
mod field_mask;
mod fleet;
mod levels;
mod meters;
mod nmis;
mod node;
mod read_feed;
mod read_import;
mod reads;
mod rights;
mod rotations;
mod safeguards;
mod schedules;
mod sites;
mod subscriptions;
mod upgrades;

use std::{io, sync::Arc, time::Duration};

use prost::bytes::Bytes;
use smms_headend::{Credentials, Error, Queries};
use smms_model::{Invalid, Sequence};
use smms_rpc::Clock;
use smms_store::StoreError;
use tokio::{
    runtime::Handle,
    sync::{mpsc, watch},
};
use tokio_stream::wrappers::ReceiverStream;
use tonic::Status;

use crate::{
    clerk::Office,
    condition::Condition,
    decider::Decider,
    limits::{Limits, Permit},
    sessions::Sessions,
    status,
    watchers::Watchers,
};

/// A client that neither reads nor sends for this long loses its transfer.
const STALL_LIMIT: Duration = Duration::from_secs(60);
/// The size of a piece of an exported file.
const PIECE_BYTES: usize = 256 << 10;

pub(crate) type Stream<T> = ReceiverStream<Result<T, Status>>;

/// What the handlers share. It implements every service. The gate gives each call a copy whose
/// `decider` and `limits` are those of its caller.
#[derive(Clone)]
pub(crate) struct Api {
    pub(crate) decider: Decider,
    pub(crate) queries: Queries,
    pub(crate) office: Office,
    pub(crate) sessions: Sessions,
    pub(crate) watchers: Watchers,
    pub(crate) credentials: watch::Receiver<Arc<Credentials>>,
    pub(crate) fleet_version: watch::Receiver<Sequence>,
    pub(crate) tls: crate::tls::Current,
    pub(crate) vault: Option<Arc<smms_model::Vault>>,
    pub(crate) clock: Clock,
    pub(crate) folder: smms_rpc::Folder,
    pub(crate) local_zone: Arc<str>,
    pub(crate) limits: Limits,
    pub(crate) condition: watch::Receiver<Condition>,
    /// Empty for a lone server.
    pub(crate) advertised: Arc<str>,
    pub(crate) console_url: Option<Arc<str>>,
    pub(crate) metrics: Arc<crate::telemetry::Metrics>,
    pub(crate) traces: crate::telemetry::Traces,
}

impl Api {
    /// Reads what is committed, on a thread of its own.
    pub(crate) async fn query<T: Send + 'static>(
        &self,
        query: impl FnOnce(&Queries) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Status> {
        let turn = self.limits.query().await;
        let queries = self.queries.clone();
        let running = tokio::task::spawn_blocking(move || {
            let _turn = turn;
            query(&queries)
        });
        running.await.map_err(|_| status::stopping())?.map_err(status::from_error)
    }

    /// A query that reads as much as an export. It takes a transfer's place and no query's turn,
    /// and is told when its caller has gone.
    pub(crate) async fn long_query<T: Send + 'static>(
        &self,
        query: impl FnOnce(&Queries, &dyn Fn() -> bool) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Status> {
        let answer = self.stream(Some(self.limits.transfer()?), move |queries, out| {
            out.send(query(queries, &|| out.sender.is_closed()).map_err(status::from_error)?)
        });
        answer.into_inner().recv().await.ok_or_else(status::stopping)?
    }

    /// Like [`Self::query`], for one that goes on from a caller's `cursor`.
    async fn query_from_cursor<T: Send + 'static>(
        &self,
        query: impl FnOnce(&Queries) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Status> {
        let read = |queries: &Queries| match query(queries) {
            Err(Error::Store(error @ StoreError::BadCursor)) => {
                Err(Invalid::new(error).within("cursor").into())
            }
            result => result,
        };
        self.query(read).await
    }

    /// Produces a stream on a thread of its own, at the pace of its reader.
    pub(crate) fn stream<T: Send + 'static>(
        &self,
        permit: Option<Permit>,
        produce: impl FnOnce(&Queries, &Outlet<T>) -> Result<(), Status> + Send + 'static,
    ) -> Stream<T> {
        let (sender, stream) = mpsc::channel(4);
        let (queries, outlet) =
            (self.queries.clone(), Outlet { sender, runtime: Handle::current() });
        let producing = tokio::task::spawn_blocking({
            let outlet = outlet.clone();
            move || produce(&queries, &outlet)
        });
        tokio::spawn(async move {
            let result = producing.await.unwrap_or_else(|_| Err(status::stopping()));
            drop(permit);
            // However long this takes: a stream that just ended would pass for a whole file.
            if let Err(status) = result {
                let _ = outlet.sender.send(Err(status)).await;
            }
        });
        ReceiverStream::new(stream)
    }
}

type Updates<T> = mpsc::Sender<Result<T, Status>>;

/// A stream that `follow` feeds until it ends, fails or loses its reader. It holds `permit` so long.
fn followed<T: Send + 'static, F: Future<Output = Result<(), Status>> + Send + 'static>(
    permit: Permit,
    follow: impl FnOnce(Updates<T>) -> F,
) -> Stream<T> {
    let (updates, stream) = mpsc::channel(1);
    let following = follow(updates.clone());
    tokio::spawn(async move {
        let _permit = permit;
        let result = tokio::select! {
            () = updates.closed() => Ok(()),
            result = following => result,
        };
        if let Err(status) = result {
            let _ = updates.send(Err(status)).await;
        }
    });
    ReceiverStream::new(stream)
}

/// The sending end of a stream, for a thread that may block.
pub(crate) struct Outlet<T> {
    sender: mpsc::Sender<Result<T, Status>>,
    runtime: Handle,
}

impl<T> Clone for Outlet<T> {
    fn clone(&self) -> Self {
        Self { sender: self.sender.clone(), runtime: self.runtime.clone() }
    }
}

impl<T> Outlet<T> {
    pub(crate) fn send(&self, message: T) -> Result<(), Status> {
        let sent = self.runtime.block_on(self.sender.send_timeout(Ok(message), STALL_LIMIT));
        sent.map_err(|_| Status::deadline_exceeded("The stream was not read for a minute."))
    }

    /// A writer whose bytes go out as the messages that `wrap` makes.
    fn writer(&self, wrap: fn(Bytes) -> T) -> impl io::Write + '_ {
        io::BufWriter::with_capacity(PIECE_BYTES, Pieces { outlet: self, wrap })
    }
}

struct Pieces<'a, T> {
    outlet: &'a Outlet<T>,
    wrap: fn(Bytes) -> T,
}

impl<T> io::Write for Pieces<'_, T> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let piece = &bytes[..bytes.len().min(PIECE_BYTES)];
        let sent = self.outlet.send((self.wrap)(Bytes::copy_from_slice(piece)));
        sent.map(|()| piece.len()).map_err(|status| io::Error::other(status.message().to_owned()))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn convert<T, W: From<T>>(items: Vec<T>) -> Vec<W> {
    items.into_iter().map(W::from).collect()
}

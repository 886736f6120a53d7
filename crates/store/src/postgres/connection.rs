//! One connection, which can be used from any thread, in a runtime or outside one.
//!
//! Within a transaction, [`Connection::run`] does not wait for its statement, so that a commit takes few round trips.

use std::{
    collections::HashMap,
    error::Error,
    io,
    pin::{Pin, pin},
    sync::Arc,
    task::{Context, Poll, Wake, Waker},
    thread::{self, Thread},
    time::{Duration, Instant},
};

use futures_util::TryStreamExt;
use tokio::task::{AbortHandle, unconstrained};
use tokio_postgres::{
    Client, Row, Statement,
    binary_copy::BinaryCopyInWriter,
    types::{ToSql, Type},
};

use super::{cells::Encoded, nodes::Tenure};
use crate::{Result, StoreError};

/// No statement is near this, unless the database has hung.
const STATEMENT_TIME: Duration = Duration::from_secs(120);
const LEASE_POLL: Duration = Duration::from_millis(200);
/// So that an import of any size takes little memory.
const MAX_UNANSWERED_BYTES: usize = 4 << 20;

pub(super) type Value<'a> = &'a (dyn ToSql + Sync);
type Reply = Pin<Box<dyn Future<Output = Result<Vec<Row>>> + Send>>;

struct Unpark(Thread);

impl Wake for Unpark {
    fn wake(self: Arc<Self>) {
        self.0.unpark();
    }
}

/// The deciding thread is within a runtime, where tokio refuses to block. A wait ends with the lease.
pub(super) fn block_on<T>(
    tenure: &Tenure,
    limit: Duration,
    future: impl Future<Output = T>,
) -> Result<T> {
    let (waker, started) = (Waker::from(Arc::new(Unpark(thread::current()))), Instant::now());
    let mut future = pin!(unconstrained(future));
    loop {
        if let Poll::Ready(outcome) = future.as_mut().poll(&mut Context::from_waker(&waker)) {
            return Ok(outcome);
        }
        tenure.check()?;
        if started.elapsed() > limit {
            return Err(StoreError::Unavailable("it does not answer".into()));
        }
        thread::park_timeout(LEASE_POLL);
    }
}

/// Whether waiting or another host could mend it decides its kind.
pub(super) fn explain(error: tokio_postgres::Error) -> StoreError {
    const PASSING: [&str; 6] = ["08", "25", "40", "53", "57", "58"];
    if let Some(refusal) = error.as_db_error() {
        let passes = PASSING.iter().any(|class| refusal.code().code().starts_with(class));
        let kind = if passes { StoreError::Unavailable } else { StoreError::Database };
        return kind(refusal.message().into());
    }
    let cause = error.source();
    let text = cause.map_or_else(|| error.to_string(), |cause| format!("{error}: {cause}"));
    let is_network = cause
        .and_then(|it| it.downcast_ref::<io::Error>())
        .is_some_and(|it| it.kind() != io::ErrorKind::InvalidData);
    if error.is_closed() || is_network {
        StoreError::Unavailable(text)
    } else {
        StoreError::Database(text)
    }
}

/// The client sends a statement when its future is first polled, and the server answers in that order.
fn send(work: impl Future<Output = Result<Vec<Row>>> + Send + 'static) -> Reply {
    let mut reply: Reply = Box::pin(unconstrained(work));
    match reply.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(outcome) => Box::pin(std::future::ready(outcome)),
        Poll::Pending => reply,
    }
}

pub(super) struct Connection {
    client: Arc<Client>,
    socket: AbortHandle,
    statements: HashMap<&'static str, Statement>,
    tenure: Arc<Tenure>,
    unanswered: Vec<Reply>,
    unanswered_bytes: usize,
    /// It may be in the middle of something, so it is not used again.
    is_spoilt: bool,
    in_transaction: bool,
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.socket.abort();
    }
}

impl Connection {
    pub(super) fn new(client: Client, socket: AbortHandle, tenure: Arc<Tenure>) -> Self {
        let (statements, unanswered, unanswered_bytes) = Default::default();
        let (client, is_spoilt, in_transaction) = (Arc::new(client), false, false);
        Self {
            client,
            socket,
            statements,
            tenure,
            unanswered,
            unanswered_bytes,
            is_spoilt,
            in_transaction,
        }
    }

    /// One that is given back within a transaction is closed, which undoes all of it.
    pub(super) fn can_be_used_again(&self) -> bool {
        !(self.is_spoilt || self.in_transaction || self.client.is_closed())
    }

    /// `work` begins only once all that was sent before has succeeded.
    fn wait<T>(&mut self, work: impl AsyncFnOnce(&Client) -> Result<T>) -> Result<T> {
        let (earlier, client) = (std::mem::take(&mut self.unanswered), &self.client);
        let in_turn = async {
            for reply in earlier {
                reply.await?;
            }
            work(client).await
        };
        let outcome = block_on(&self.tenure, STATEMENT_TIME, in_turn).flatten();
        self.unanswered_bytes = 0;
        self.is_spoilt |= outcome.is_err();
        outcome
    }

    fn prepared(&mut self, sql: &'static str) -> Result<Statement> {
        if !self.statements.contains_key(sql) {
            let statement = self.wait(async |client| client.prepare(sql).await.map_err(explain))?;
            self.statements.insert(sql, statement);
        }
        Ok(self.statements[sql].clone())
    }

    fn ask(
        &mut self,
        sql: &'static str,
        values: &[Value<'_>],
        check: impl FnOnce(&[Row]) -> Result<()> + Send + 'static,
    ) -> Result<Reply> {
        let (statement, client) = (self.prepared(sql)?, Arc::clone(&self.client));
        let values = values.iter().zip(statement.params()).map(|(it, kind)| Encoded::of(*it, kind));
        let values = values.collect::<Result<Vec<_>>>()?;
        self.unanswered_bytes += values.iter().map(Encoded::size).sum::<usize>();
        Ok(send(async move {
            let rows = client.query_raw(&statement, values).await.map_err(explain)?;
            let rows: Vec<Row> = rows.try_collect().await.map_err(explain)?;
            check(&rows).map(|()| rows)
        }))
    }

    pub(super) fn script(&mut self, sql: &str) -> Result<()> {
        self.wait(async |client| client.batch_execute(sql).await.map_err(explain))
    }

    /// It does not wait for `sql`, which must begin a transaction.
    pub(super) fn begin(&mut self, sql: &'static str) {
        let client = Arc::clone(&self.client);
        self.in_transaction = true;
        self.unanswered.push(send(async move {
            client.batch_execute(sql).await.map(|()| Vec::new()).map_err(explain)
        }));
    }

    pub(super) fn commit(&mut self) -> Result<()> {
        // PostgreSQL would answer with no error, and roll back.
        if self.is_spoilt {
            return Err(StoreError::Halted);
        }
        self.script("COMMIT").inspect(|()| self.in_transaction = false)
    }

    pub(super) fn rows(&mut self, sql: &'static str, values: &[Value<'_>]) -> Result<Vec<Row>> {
        let reply = self.ask(sql, values, |_| Ok(()))?;
        self.wait(async |_| reply.await)
    }

    pub(super) fn row(&mut self, sql: &'static str, values: &[Value<'_>]) -> Result<Row> {
        let row = self.rows(sql, values)?.pop();
        row.ok_or_else(|| StoreError::DamagedState("a table has lost its one row".into()))
    }

    /// Within a transaction, its failure is that of the next call which waits, at the latest the commit.
    pub(super) fn run(&mut self, sql: &'static str, values: &[Value<'_>]) -> Result<()> {
        self.require(sql, values, |_| Ok(()))
    }

    /// The same, and it fails too if `check` refuses its rows.
    pub(super) fn require(
        &mut self,
        sql: &'static str,
        values: &[Value<'_>],
        check: impl FnOnce(&[Row]) -> Result<()> + Send + 'static,
    ) -> Result<()> {
        let reply = self.ask(sql, values, check)?;
        self.unanswered.push(reply);
        let can_wait = self.in_transaction && self.unanswered_bytes < MAX_UNANSWERED_BYTES;
        if can_wait { Ok(()) } else { self.settle() }
    }

    /// Waits for all that was sent.
    pub(super) fn settle(&mut self) -> Result<()> {
        self.wait(async |_| Ok(()))
    }

    /// `sql` is a binary `COPY` from standard input, of columns of these types.
    pub(super) fn copy<T, const N: usize>(
        &mut self,
        (sql, types): (&'static str, [Type; N]),
        rows: &[T],
        values: impl Fn(&T) -> [Value<'_>; N],
    ) -> Result<()> {
        if rows.is_empty() {
            return Ok(());
        }
        let statement = self.prepared(sql)?;
        let copy = async |client: &Client| {
            let mut writer =
                pin!(BinaryCopyInWriter::new(client.copy_in(&statement).await?, &types));
            for row in rows {
                writer.as_mut().write(&values(row)).await?;
            }
            writer.finish().await.map(drop)
        };
        self.wait(async |client| copy(client).await.map_err(explain))
    }

    pub(super) fn within<T>(
        &mut self,
        begin: &'static str,
        work: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        if self.in_transaction {
            return work(self);
        }
        self.begin(begin);
        let outcome = work(self)?;
        self.commit().map(|()| outcome)
    }
}

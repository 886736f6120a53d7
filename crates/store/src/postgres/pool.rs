//! Connections that can be used from any thread, in a runtime or outside one.

use std::{
    collections::HashMap,
    error::Error,
    future::poll_fn,
    io,
    pin::pin,
    sync::{Arc, Mutex},
    task::{Context, Poll, Wake, Waker},
    thread::{self, Thread, ThreadId},
    time::{Duration, Instant},
};

use tokio::{
    runtime::{Builder, Runtime},
    task::{AbortHandle, unconstrained},
};
use tokio_postgres::{
    AsyncMessage, Client, Config, Row, Statement,
    binary_copy::BinaryCopyInWriter,
    types::{ToSql, Type},
};
use tokio_postgres_rustls::MakeRustlsConnect;

use super::{DatabaseUrl, nodes::Tenure};
use crate::{Result, StoreError, medium::lock};

/// The deciding and committing threads, the lease, and each query and transfer that may run.
const CONNECTIONS: u32 = 20;
const CONNECTION_WAIT: Duration = Duration::from_secs(5);
/// No statement is near this, unless the database has hung.
const STATEMENT_TIME: Duration = Duration::from_secs(120);
const LEASE_POLL: Duration = Duration::from_millis(200);

/// A commit is never acknowledged before it is on disk, whatever the database's default.
const SESSION: &str = "SET search_path = smms; SET DateStyle = ISO; SET jit = off;
    SET default_transaction_isolation = 'read committed';
    SELECT set_config('synchronous_commit', 'on', false)
    WHERE current_setting('synchronous_commit') IN ('off', 'local')";

pub(super) const SNAPSHOT: &str = "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY";

pub(super) type Value<'a> = &'a (dyn ToSql + Sync);

struct Unpark(Thread);

impl Wake for Unpark {
    fn wake(self: Arc<Self>) {
        self.0.unpark();
    }
}

/// The deciding thread is within a runtime, where tokio refuses to block. A wait ends with the lease.
fn block_on<T>(tenure: &Tenure, limit: Duration, future: impl Future<Output = T>) -> Result<T> {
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
fn explain(error: tokio_postgres::Error) -> StoreError {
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

pub(super) struct Connection {
    client: Client,
    socket: AbortHandle,
    statements: HashMap<&'static str, Statement>,
    tenure: Arc<Tenure>,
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
    fn wait<T>(
        &mut self,
        work: impl AsyncFnOnce(&Client) -> std::result::Result<T, tokio_postgres::Error>,
    ) -> Result<T> {
        let outcome = block_on(&self.tenure, STATEMENT_TIME, work(&self.client));
        let outcome = outcome.and_then(|it| it.map_err(explain));
        self.is_spoilt |= outcome.is_err();
        outcome
    }

    fn prepared(&mut self, sql: &'static str) -> Result<Statement> {
        if !self.statements.contains_key(sql) {
            let statement = self.wait(async |client| client.prepare(sql).await)?;
            self.statements.insert(sql, statement);
        }
        Ok(self.statements[sql].clone())
    }

    pub(super) fn script(&mut self, sql: &str) -> Result<()> {
        self.in_transaction = (self.in_transaction || sql.starts_with("BEGIN")) && sql != "COMMIT";
        self.wait(async |client| client.batch_execute(sql).await)
    }

    pub(super) fn rows(&mut self, sql: &'static str, values: &[Value<'_>]) -> Result<Vec<Row>> {
        let statement = self.prepared(sql)?;
        self.wait(async |client| client.query(&statement, values).await)
    }

    pub(super) fn row(&mut self, sql: &'static str, values: &[Value<'_>]) -> Result<Row> {
        let row = self.rows(sql, values)?.pop();
        row.ok_or_else(|| StoreError::DamagedState("the table smms.head is empty".into()))
    }

    pub(super) fn run(&mut self, sql: &'static str, values: &[Value<'_>]) -> Result<()> {
        self.rows(sql, values).map(drop)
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
        self.wait(async |client| {
            let mut writer =
                pin!(BinaryCopyInWriter::new(client.copy_in(&statement).await?, &types));
            for row in rows {
                writer.as_mut().write(&values(row)).await?;
            }
            writer.finish().await.map(drop)
        })
    }

    /// One that is given back within a transaction is closed, which undoes all of it.
    fn within<T>(&mut self, begin: &str, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        if self.in_transaction {
            return work(self);
        }
        self.script(begin)?;
        let outcome = work(self)?;
        self.script("COMMIT").map(|()| outcome)
    }
}

struct Dialler {
    config: Config,
    tls: MakeRustlsConnect,
    tenure: Arc<Tenure>,
    /// Moves the sockets' bytes. `None` only while it is dropped.
    runtime: Option<Runtime>,
}

impl Drop for Dialler {
    fn drop(&mut self) {
        self.runtime.take().into_iter().for_each(Runtime::shutdown_background);
    }
}

impl Dialler {
    fn dial(&self, notified: impl Fn() + Send + Sync + 'static) -> Result<Connection> {
        let (config, tls) = (self.config.clone(), self.tls.clone());
        let dialling = self.runtime.as_ref().ok_or(StoreError::Halted)?.spawn(async move {
            let (client, mut socket) = config.connect(tls).await?;
            let serving = tokio::spawn(async move {
                while let Some(Ok(message)) = poll_fn(|cx| socket.poll_message(cx)).await {
                    if let AsyncMessage::Notification(_) = message {
                        notified();
                    }
                }
            });
            Ok((client, serving.abort_handle()))
        });
        let (task, limit) =
            (dialling.abort_handle(), CONNECTION_WAIT * self.config.get_hosts().len() as u32);
        let dialled = block_on(&self.tenure, limit, dialling).inspect_err(|_| task.abort())?;
        let (client, socket) = dialled.map_err(|_| StoreError::Halted)?.map_err(explain)?;
        let (statements, tenure) = (HashMap::new(), Arc::clone(&self.tenure));
        let mut connection = Connection {
            client,
            socket,
            statements,
            tenure,
            is_spoilt: false,
            in_transaction: false,
        };
        connection.script(SESSION).map(|()| connection)
    }
}

/// The pool dials, and so does the heartbeat.
pub(super) struct Manager(Arc<Dialler>);

impl r2d2::ManageConnection for Manager {
    type Connection = Connection;
    type Error = StoreError;

    fn connect(&self) -> Result<Connection> {
        self.0.dial(|| ())
    }

    fn is_valid(&self, connection: &mut Connection) -> Result<()> {
        let closed = || StoreError::Unavailable("the connection is closed".into());
        (!self.has_broken(connection)).then_some(()).ok_or_else(closed)
    }

    fn has_broken(&self, connection: &mut Connection) -> bool {
        connection.is_spoilt || connection.in_transaction || connection.client.is_closed()
    }
}

pub(super) type Taken = r2d2::PooledConnection<Manager>;

#[derive(Clone)]
pub(super) struct Pool {
    connections: r2d2::Pool<Manager>,
    dialler: Arc<Dialler>,
    /// The connection that all of one thread's work goes by, between its uses.
    pinned: Arc<Mutex<Option<(ThreadId, Taken)>>>,
}

impl Pool {
    /// Gives the first connection's own failure, which the pool would turn into a time-out.
    pub(super) fn connect(url: &DatabaseUrl, tenure: &Arc<Tenure>) -> Result<Self> {
        let (mut config, tls) = (Config::clone(&url.config), url.tls()?);
        config.application_name(&tenure.name);
        let runtime = Builder::new_multi_thread()
            .worker_threads(1)
            .thread_name("postgres")
            .enable_all()
            .build();
        let runtime = Some(runtime.map_err(|cause| StoreError::Database(cause.to_string()))?);
        let dialler = Arc::new(Dialler { config, tls, tenure: Arc::clone(tenure), runtime });
        dialler.dial(|| ())?;
        let pool = r2d2::Pool::builder().max_size(CONNECTIONS).min_idle(Some(2)).max_lifetime(None);
        let pool =
            pool.connection_timeout(CONNECTION_WAIT).error_handler(Box::new(r2d2::NopErrorHandler));
        Ok(Self {
            connections: pool.build_unchecked(Manager(Arc::clone(&dialler))),
            dialler,
            pinned: Arc::default(),
        })
    }

    /// A connection beside the pool's, which hears of each post.
    pub(super) fn listen(&self, notified: impl Fn() + Send + Sync + 'static) -> Result<Connection> {
        let mut db = self.dialler.dial(notified)?;
        db.script("LISTEN smms").map(|()| db)
    }

    pub(super) fn take(&self) -> Result<Taken> {
        self.dialler.tenure.check()?;
        self.connections.get().map_err(|cause| StoreError::Unavailable(cause.to_string()))
    }

    pub(super) fn with<T>(&self, work: impl FnOnce(&mut Connection) -> Result<T>) -> Result<T> {
        let pinned = lock(&self.pinned).take_if(|it| it.0 == thread::current().id());
        let Some(mut pinned) = pinned else { return work(&mut *self.take()?) };
        let outcome = work(&mut pinned.1);
        *lock(&self.pinned) = Some(pinned);
        outcome
    }

    /// All that this thread does in `work` is one transaction.
    pub(super) fn pinned<T, E: From<StoreError>>(
        &self,
        begin: &str,
        work: impl FnOnce() -> std::result::Result<T, E>,
    ) -> std::result::Result<T, E> {
        let mut db = self.take()?;
        db.script(begin)?;
        *lock(&self.pinned) = Some((thread::current().id(), db));
        let (outcome, pinned) = (work(), lock(&self.pinned).take());
        let outcome = outcome?;
        pinned.ok_or(StoreError::Halted)?.1.script("COMMIT")?;
        Ok(outcome)
    }

    pub(super) fn rows(&self, sql: &'static str, values: &[Value<'_>]) -> Result<Vec<Row>> {
        self.with(|db| db.rows(sql, values))
    }

    pub(super) fn transact<T>(&self, work: impl FnOnce(&mut Connection) -> Result<T>) -> Result<T> {
        self.with(|db| db.within("BEGIN", work))
    }

    /// All that `work` reads is of one commit.
    pub(super) fn snapshot<T>(&self, work: impl FnOnce(&mut Connection) -> Result<T>) -> Result<T> {
        self.with(|db| db.within(SNAPSHOT, work))
    }
}

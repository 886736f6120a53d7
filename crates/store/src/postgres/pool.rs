//! Dialling the database, and the pool of connections.

use std::{
    future::poll_fn,
    sync::{
        Arc, Mutex,
        atomic::{AtomicUsize, Ordering},
    },
    thread::{self, ThreadId},
    time::Duration,
};

use tokio::runtime::{Builder, Runtime};
use tokio_postgres::{AsyncMessage, Config, Row};
use tokio_postgres_rustls::MakeRustlsConnect;

use super::{
    DatabaseUrl,
    connection::{Connection, Value, block_on, explain},
    nodes::Tenure,
};
use crate::{Result, StoreError, medium::lock};

/// The deciding and committing threads, the lease, and each query and transfer that may run.
const CONNECTIONS: u32 = 20;
const CONNECTION_WAIT: Duration = Duration::from_secs(5);

/// A commit is never acknowledged before it is on disk, whatever the database's default.
const SESSION: &str = "SET search_path = smms; SET DateStyle = ISO; SET jit = off;
    SET default_transaction_isolation = 'read committed';
    SELECT set_config('synchronous_commit', 'on', false)
    WHERE current_setting('synchronous_commit') IN ('off', 'local')";

pub(super) const SNAPSHOT: &str = "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY";

struct Dialler {
    hosts: Vec<Config>,
    /// The place of the one that last took a connection.
    latest: AtomicUsize,
    connect_time: Duration,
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
    fn dial(&self, notified: impl Fn(&str) + Clone + Send + 'static) -> Result<Connection> {
        let (first, mut outcome) = (self.latest.load(Ordering::Relaxed), Err(StoreError::Halted));
        for place in (first..self.hosts.len()).chain(0..first) {
            outcome = self.dial_host(self.hosts[place].clone(), notified.clone());
            if outcome.is_ok() {
                self.latest.store(place, Ordering::Relaxed);
                break;
            }
        }
        outcome
    }

    fn dial_host(
        &self,
        config: Config,
        notified: impl Fn(&str) + Send + 'static,
    ) -> Result<Connection> {
        let tls = self.tls.clone();
        let dialling = self.runtime.as_ref().ok_or(StoreError::Halted)?.spawn(async move {
            let (client, mut socket) = config.connect(tls).await?;
            let serving = tokio::spawn(async move {
                while let Some(Ok(message)) = poll_fn(|cx| socket.poll_message(cx)).await {
                    if let AsyncMessage::Notification(it) = message {
                        notified(it.payload());
                    }
                }
            });
            Ok((client, serving.abort_handle()))
        });
        let task = dialling.abort_handle();
        let dialled =
            block_on(&self.tenure, self.connect_time, dialling).inspect_err(|_| task.abort())?;
        let (client, socket) = dialled.map_err(|_| StoreError::Halted)?.map_err(explain)?;
        let mut connection = Connection::new(client, socket, Arc::clone(&self.tenure));
        connection.script(SESSION).map(|()| connection)
    }
}

/// The pool dials, and so does the heartbeat.
pub(super) struct Manager(Arc<Dialler>);

impl r2d2::ManageConnection for Manager {
    type Connection = Connection;
    type Error = StoreError;

    fn connect(&self) -> Result<Connection> {
        self.0.dial(|_| ())
    }

    fn is_valid(&self, connection: &mut Connection) -> Result<()> {
        let closed = || StoreError::Unavailable("the connection is closed".into());
        (!self.has_broken(connection)).then_some(()).ok_or_else(closed)
    }

    fn has_broken(&self, connection: &mut Connection) -> bool {
        !connection.can_be_used_again()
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
        let (hosts, connect_time, tls) =
            (url.each_host(&tenure.name), url.connect_time(), url.tls()?);
        let runtime = Builder::new_multi_thread()
            .worker_threads(1)
            .thread_name("postgres")
            .enable_all()
            .build();
        let runtime = Some(runtime.map_err(|cause| StoreError::Database(cause.to_string()))?);
        let dialler = Arc::new(Dialler {
            hosts,
            latest: AtomicUsize::new(0),
            connect_time,
            tls,
            tenure: Arc::clone(tenure),
            runtime,
        });
        dialler.dial(|_| ())?;
        let pool = r2d2::Pool::builder().max_size(CONNECTIONS).min_idle(Some(2)).max_lifetime(None);
        let pool =
            pool.connection_timeout(CONNECTION_WAIT).error_handler(Box::new(r2d2::NopErrorHandler));
        Ok(Self {
            connections: pool.build_unchecked(Manager(Arc::clone(&dialler))),
            dialler,
            pinned: Arc::default(),
        })
    }

    /// A connection beside the pool's, which hears the name of each node that posts.
    pub(super) fn listen(
        &self,
        notified: impl Fn(&str) + Clone + Send + 'static,
    ) -> Result<Connection> {
        let mut db = self.dialler.dial(notified)?;
        db.script("LISTEN smms").map(|()| db)
    }

    pub(super) fn take(&self) -> Result<Taken> {
        self.dialler.tenure.check()?;
        let none = || format!("it has given no connection in {} s", CONNECTION_WAIT.as_secs());
        self.connections.get().map_err(|_| StoreError::Unavailable(none()))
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
        begin: &'static str,
        work: impl FnOnce() -> std::result::Result<T, E>,
    ) -> std::result::Result<T, E> {
        let mut db = self.take()?;
        db.begin(begin);
        *lock(&self.pinned) = Some((thread::current().id(), db));
        let (outcome, pinned) = (work(), lock(&self.pinned).take());
        let outcome = outcome?;
        pinned.ok_or(StoreError::Halted)?.1.commit()?;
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

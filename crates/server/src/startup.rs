//! Starting a server in a data folder, and stopping it.

use std::{fs::File, net::SocketAddr, sync::Arc, time::Duration};

use smms_headend::{Error, Headend, Pace, Start};
use smms_model::{Caller, Contract, Epoch, Scope};
use smms_rpc::{
    Authority, Clock, Folder, SERVER_CONNECTION_WINDOW_BYTES, SERVER_STREAM_WINDOW_BYTES, Tls,
    TlsSettings, write_private,
};
use smms_store::{Store, StoreError};
use tokio::{
    sync::watch,
    task::{JoinHandle, JoinSet},
    time::{sleep, timeout},
};

use crate::{
    Config, ServerError,
    api::Api,
    clerk, cluster,
    committer::{Committer, Listeners},
    condition::Condition,
    decider::{self, Running},
    error::runtime,
    limits::Limits,
    local_credentials::Issuer,
    lock::lock,
    outbox::Outbox,
    refusals::{Recorder, RefusalLog},
    routes::routes,
    sessions::Sessions,
    socket,
    telemetry::{Metrics, Surveyor, Traces},
    timekeeper, tls,
    warden::{self, Warden},
    watchers::Watchers,
    web::Web,
};

/// For the orders that are under way to be reported. Most exchanges take far less.
const LONGEST_DRAIN: Duration = Duration::from_secs(10);
/// For the last commit. A disk that hangs must not keep the process, and loses nothing by its end.
const LONGEST_CLOSE: Duration = Duration::from_secs(3);
const DRAIN_POLL: Duration = Duration::from_millis(20);
const PROBE_PAUSE: Duration = Duration::from_secs(1);
const MAX_CALLS_PER_CONNECTION: u32 = 1024;
/// A client that has vanished gives up its streams within twice this.
const PING_INTERVAL: Duration = Duration::from_secs(30);

pub struct Settings {
    pub folder: Folder,
    pub listen: SocketAddr,
    /// Where [`Server::serve_pages`] is to listen.
    pub console: Option<SocketAddr>,
    /// The operator's time zone, which clients are told.
    pub local_zone: Option<String>,
    pub clock: Clock,
    /// The thresholds that the levels are judged by from now on.
    pub contract: Contract,
    pub config: Config,
    /// The operator vouches for the clock, even if the store has seen a later time.
    pub confirm_time: bool,
}

/// Why a server that had not failed for good has ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    Stopped,
    /// A commit failed, and the next may not. Start a new process.
    Again,
}

/// A server that is ready for calls.
pub struct Server {
    address: SocketAddr,
    running: Running,
    serving: JoinHandle<Result<(), tonic::transport::Error>>,
    clerks: JoinSet<()>,
    api: Api,
    /// Until it serves.
    web: Option<Web>,
    pages: JoinSet<()>,
    condition: watch::Sender<Condition>,
    folder: Folder,
    /// For a node of a cluster.
    store: Option<crate::DatabaseUrl>,
    _lock: File,
}

impl Server {
    /// Makes what the folder lacks: a CA, the admin's token, a certificate for a
    /// collector on this host, and a store.
    pub async fn start(settings: Settings) -> Result<Self, ServerError> {
        let Settings { folder, listen, console, local_zone, clock, contract, config, confirm_time } =
            settings;
        let lock = lock(&folder).await?;
        let vault = config
            .wrapping_key
            .as_deref()
            .map(|it| crate::wrapping_key::open(it, &folder))
            .transpose()?
            .map(Arc::new);
        // Clients and the database go by the true time, also while the head-end runs on a stepped one.
        let true_clock = if clock.is_steady() { clock.clone() } else { Clock::wall() };
        // Until there is a database, callers are better turned away than left waiting at the port.
        let database = config
            .serving
            .store
            .as_ref()
            .map(|url| cluster::connect(url, &folder, &true_clock))
            .transpose()?;
        if database.is_none() {
            cluster::check_for_lone_server(&folder)?;
        }
        let (listener, address) = socket::bind(listen, "--listen").await?;
        let advertised = database
            .as_ref()
            .map(|_| cluster::advertised(config.serving.advertise.as_deref(), address));
        let (advertised, advertised_host) = advertised.transpose()?.unzip();
        let advertised = advertised.unwrap_or_default();
        let start =
            if confirm_time { Start::Confirmed } else { timekeeper::judge(&folder, &clock) };
        let authority = Authority::open_or_create(&folder)?;
        let mut hosts = config.tls.hosts.clone();
        let web = match console {
            Some(console) => Some(Web::bind(console, &hosts).await?),
            None => None,
        };
        let reached =
            console.map(|it| it.ip()).filter(|it| !it.is_loopback() && !it.is_unspecified());
        hosts.extend(reached.filter(|it| *it != address.ip()).map(|it| it.to_string()));
        hosts.extend(advertised_host.filter(|it| !hosts.contains(it)));
        let condition = watch::Sender::new(Condition::Well);
        let (metrics, traces) = (Metrics::new(condition.subscribe())?, Traces::new());
        let own_address = (!address.ip().is_unspecified()).then(|| address.ip().to_string());
        let tls = TlsSettings { hosts, ..config.tls };
        let tls = Tls::open(&folder, &tls, own_address.as_deref(), true_clock.now())?;

        let (store, mut headend): (Arc<dyn Store>, _) = match &database {
            Some(database) => (
                database.clone(),
                cluster::join(database, &advertised, &clock, (&start, Epoch(0)))?,
            ),
            None => {
                let store = smms_store::open(&folder.store()).map_err(Error::from)?;
                (Arc::clone(&store), Headend::open(store, clock.now(), &start)?)
            }
        };
        if headend.is_twin() {
            tracing::warn!(
                "Another node has the address {advertised}, so this one takes no points until that is gone. \
                 Unless it is this node's last run, give each its own --advertise."
            );
        }
        if let Some(doubt) = headend.time_doubt() {
            tracing::error!("The time is in doubt: {}. See `smms clock`.", doubt.cause);
        }
        let server = Caller::system("server".parse().map_err(runtime)?, Scope::Fleet);
        let issuer = Issuer { server: &server, folder: &folder, is_node: database.is_some() };
        issuer.admin_token(&mut headend)?;
        issuer.collector(&mut headend, &authority, &tls)?;
        headend.set_contract(&server, contract)?;
        headend.set_safeguards(&server, config.safeguards)?;
        headend.set_data_rules(config.data_rules);
        headend.set_retention(config.retention);
        headend.set_vault(vault.clone());

        let (queries, validated) = (headend.queries(), headend.validated());
        let (sessions, watchers) = (Sessions::default(), Watchers::default());
        let (publish_credentials, credentials) = watch::channel(Arc::clone(headend.credentials()));
        let (publish_version, fleet_version) = watch::channel(queries.fleet_version());
        let listeners = Listeners {
            sessions: sessions.clone(),
            watchers: watchers.clone(),
            credentials: publish_credentials,
            fleet_version: publish_version,
            metrics: Arc::clone(&metrics),
            traces: traces.clone(),
        };
        let committer = Committer { store, database, clock: clock.clone(), listeners };
        let (decider, running) = decider::spawn(headend, committer).map_err(runtime)?;
        // What came due or expired while the server was down is committed before any query.
        if decider.call(|_| Ok(())).await.is_err() {
            running.ended.await.map_err(runtime)??;
            return Err(runtime("it stopped as it started."));
        }
        let (tls, incoming, accepting) = tls::listen(listener, tls, true_clock);
        let outbox = Outbox::new(config.outbox.unwrap_or_else(|| folder.outbox()));
        let (office, mut clerks) = clerk::spawn(&decider, &queries, validated, outbox);
        let warden = Warden {
            decider: decider.clone(),
            sessions: sessions.clone(),
            condition: condition.clone(),
            clock: clock.clone(),
            folder: folder.clone(),
            reserve_mb: config.reserve.0,
        };
        clerks.spawn(warden.run());
        let surveyor = Surveyor {
            decider: decider.clone(),
            caller: server,
            metrics: Arc::clone(&metrics),
            folder: folder.clone(),
        };
        clerks.spawn(surveyor.run());
        let api = Api {
            decider: decider.clone(),
            condition: condition.subscribe(),
            queries,
            office,
            sessions,
            watchers,
            credentials,
            fleet_version,
            tls,
            vault,
            clock,
            folder: folder.clone(),
            local_zone: local_zone.unwrap_or_default().into(),
            limits: Limits::new(config.rate_limits),
            advertised: advertised.into(),
            console_url: web.as_ref().map(|it| Arc::clone(&it.url)),
            metrics,
            traces,
        };
        let refusals =
            RefusalLog::new(Recorder::spawn(api.decider.clone(), api.credentials.clone()));
        let router = tonic::transport::Server::builder()
            .initial_stream_window_size(SERVER_STREAM_WINDOW_BYTES)
            .initial_connection_window_size(SERVER_CONNECTION_WINDOW_BYTES)
            .max_concurrent_streams(MAX_CALLS_PER_CONNECTION)
            .http2_keepalive_interval(Some(PING_INTERVAL))
            .layer(refusals.map_err(runtime)?)
            .add_routes(routes(api.clone()).await?);
        let serving = tokio::spawn(async move {
            tokio::select! {
                served = router.serve_with_incoming(incoming) => served,
                never = accepting => match never {},
            }
        });
        write_private(folder.address(), format!("{address}\n"))?;
        Ok(Self {
            address,
            running,
            serving,
            clerks,
            api,
            web,
            pages: JoinSet::new(),
            condition,
            folder,
            store: config.serving.store,
            _lock: lock,
        })
    }

    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// With no slash at its end. `None` if there is no console.
    pub fn console_url(&self) -> Option<&str> {
        self.api.console_url.as_deref()
    }

    /// Starts to answer on the console's port: these pages, the metrics and the probes.
    pub fn serve_pages(&mut self, pages: axum::Router) {
        if let Some(web) = self.web.take() {
            self.pages.spawn(web.serve(self.api.clone(), pages));
        }
    }

    /// Serves until `stop` comes, or a commit fails. Calls that were not yet answered
    /// get `UNAVAILABLE`, and all that was acknowledged is on disk.
    pub async fn run_until(mut self, stop: impl Future<Output = ()>) -> Result<(), ServerError> {
        let served = self.served_until(stop).await;
        self.serving.abort();
        served?;
        self.close().await
    }

    /// The same, but it drains before it stops, and waits out a disk that is full or failing.
    pub async fn serve_until(
        mut self,
        stop: impl Future<Output = ()>,
    ) -> Result<Ending, ServerError> {
        let mut stop = std::pin::pin!(stop);
        let served = self.served_until(&mut stop).await;
        self.clerks.shutdown().await;
        if let Err(ServerError::Headend(Error::Store(cause @ StoreError::Io { .. }))) = &served {
            tracing::error!("{cause} The server starts again once its disk takes writes.");
            self.condition.send_replace(Condition::Failed(cause.to_string()));
            return Ok(tokio::select! {
                () = stop => Ending::Stopped,
                () = until_writable(&self.folder) => Ending::Again,
            });
        }
        // A node whose memory is ahead of the database loads it again. The others take its points meanwhile.
        let is_spoilt =
            |it: &&ServerError| it.passes() || matches!(it, ServerError::Headend(Error::Broken));
        if let Some((cause, url)) = served.as_ref().err().filter(is_spoilt).zip(self.store.as_ref())
        {
            tracing::error!("{cause} The node starts again once it has a database.");
            self.condition.send_replace(Condition::Adrift);
            return Ok(tokio::select! {
                () = stop => Ending::Stopped,
                () = cluster::until_reachable(url) => Ending::Again,
            });
        }
        served?;
        self.condition.send_replace(Condition::Stopping);
        if timeout(LONGEST_DRAIN, self.drain()).await.is_err() {
            tracing::warn!("Some orders are still under way. The next server gets their reports.");
        }
        self.serving.abort();
        self.api.metrics.finish().await;
        let late = |_| runtime("its disk did not finish the last commit.");
        timeout(LONGEST_CLOSE, self.close()).await.map_err(late)?.map(|()| Ending::Stopped)
    }

    async fn served_until(&mut self, stop: impl Future<Output = ()>) -> Result<(), ServerError> {
        tokio::select! {
            () = stop => Ok(()),
            served = &mut self.serving => served.map_err(runtime)?.map_err(runtime),
            failed = &mut self.running.ended => Ok(failed.map_err(runtime)??),
        }
    }

    async fn drain(&self) {
        let is_quiet = |headend: &mut Headend| {
            // Its points are served until the moment that another node has them.
            if headend.leave() {
                return Ok(false);
            }
            headend.set_pace(Pace::Nothing);
            Ok(headend.is_quiet())
        };
        while self.api.decider.call(is_quiet).await.is_ok_and(|quiet| !quiet) {
            sleep(DRAIN_POLL).await;
        }
    }

    async fn close(mut self) -> Result<(), ServerError> {
        let Running { keep_running, ended } = self.running;
        self.clerks.shutdown().await;
        self.pages.shutdown().await;
        drop((self.api, keep_running));
        Ok(ended.await.map_err(runtime)??)
    }
}

async fn until_writable(folder: &Folder) {
    loop {
        sleep(PROBE_PAUSE).await;
        let folder = folder.clone();
        if tokio::task::spawn_blocking(move || warden::is_writable(&folder)).await.unwrap_or(false)
        {
            return;
        }
    }
}

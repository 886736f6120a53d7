//! The HTTP port, for the console's pages, the metrics and the probes. It has TLS unless it is on
//! loopback.

use std::{
    net::{IpAddr, SocketAddr},
    sync::Arc,
    time::Duration,
};

use axum::{
    Router,
    extract::{Request, State},
    http::{HeaderMap, StatusCode, header, uri::Authority},
    middleware::{self, Next},
    response::{IntoResponse, Response},
    routing::get,
};
use hyper::server::conn::http1;
use hyper_util::{
    rt::{TokioIo, TokioTimer},
    service::TowerToHyperService,
};
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::{TcpListener, TcpStream},
    task::JoinSet,
    time::{sleep, timeout},
};
use tokio_rustls::TlsAcceptor;

use crate::{ServerError, api::Api, auth, socket};

/// A browser opens six, so this is a large control room.
const MAX_CONNECTIONS: usize = 256;
/// For a handshake, and for the next request on a connection.
const PATIENCE: Duration = Duration::from_secs(10);
/// No download takes as long, and a client that has stopped reading gives up its place.
const LONGEST_CONNECTION: Duration = Duration::from_secs(3600);

/// In each request's extensions: whether it came from this host, with no TLS on its way.
#[derive(Clone, Copy, Debug)]
pub struct Plain(pub bool);

pub(crate) struct Web {
    listener: TcpListener,
    is_loopback: bool,
    /// The server's own names.
    hosts: Arc<[String]>,
    pub(crate) url: Arc<str>,
}

impl Web {
    pub(crate) async fn bind(address: SocketAddr, hosts: &[String]) -> Result<Self, ServerError> {
        let (listener, address) = socket::bind(address, "--console").await?;
        let (is_loopback, port) = (address.ip().is_loopback(), address.port());
        let url = match hosts.iter().find(|it| !it.contains([':', '*'])) {
            _ if is_loopback => format!("http://{address}"),
            Some(host) => format!("https://{host}:{port}"),
            None if address.ip().is_unspecified() => format!("https://localhost:{port}"),
            None => format!("https://{address}"),
        };
        Ok(Self { listener, is_loopback, hosts: hosts.into(), url: url.into() })
    }

    /// Its connections end when it is dropped.
    pub(crate) async fn serve(self, api: Api, pages: Router) {
        let own = Router::new()
            .route("/healthz", get(async || "alive\n"))
            .route("/readyz", get(ready))
            .route("/metrics", get(metrics));
        let judge = middleware::from_fn_with_state((self.is_loopback, self.hosts), judge_host);
        let (routes, mut connections) =
            (own.with_state(api.clone()).merge(pages).layer(judge), JoinSet::new());
        loop {
            while connections.try_join_next().is_some() {}
            if connections.len() >= MAX_CONNECTIONS {
                connections.join_next().await;
            }
            let Ok((socket, _)) = self.listener.accept().await else {
                sleep(socket::ACCEPT_PAUSE).await;
                continue;
            };
            let _ = socket.set_nodelay(true);
            if self.is_loopback {
                connections.spawn(converse(socket, routes.clone()));
            } else if let Ok(tls) = api.tls.borrow().web_config() {
                connections.spawn(converse_securely(socket, tls.into(), routes.clone()));
            }
        }
    }
}

async fn converse_securely(socket: TcpStream, tls: TlsAcceptor, routes: Router) {
    if let Ok(Ok(socket)) = timeout(PATIENCE, tls.accept(socket)).await {
        converse(socket, routes).await;
    }
}

async fn converse(socket: impl AsyncRead + AsyncWrite + Unpin, routes: Router) {
    let mut http = http1::Builder::new();
    http.timer(TokioTimer::new()).header_read_timeout(PATIENCE);
    let serving = http.serve_connection(TokioIo::new(socket), TowerToHyperService::new(routes));
    let _ = timeout(LONGEST_CONNECTION, serving).await;
}

/// Any web page can point a name of its own at loopback, and with no TLS nothing else would tell.
async fn judge_host(
    State((is_loopback, hosts)): State<(bool, Arc<[String]>)>,
    mut request: Request,
    next: Next,
) -> Response {
    let given =
        request.headers().get(header::HOST).and_then(|it| Authority::try_from(it.as_bytes()).ok());
    let host = given.as_ref().map_or("", Authority::host);
    let is_local = host.eq_ignore_ascii_case("localhost")
        || host.trim_matches(['[', ']']).parse().is_ok_and(|it: IpAddr| it.is_loopback());
    if is_loopback && !is_local && !hosts.iter().any(|it| it.eq_ignore_ascii_case(host)) {
        let why = "This server does not go by that name. Add it with --host.\n";
        return (StatusCode::MISDIRECTED_REQUEST, why).into_response();
    }
    request.extensions_mut().insert(Plain(is_loopback && is_local));
    next.run(request).await
}

async fn ready(State(api): State<Api>) -> (StatusCode, &'static str) {
    // The cause can name files, and anyone may ask.
    match api.condition.borrow().check_open() {
        Ok(()) => (StatusCode::OK, "ready\n"),
        Err(_) => (StatusCode::SERVICE_UNAVAILABLE, "not ready\n"),
    }
}

/// They are of the whole fleet, so from another host they need the operator's token.
async fn metrics(
    State(api): State<Api>,
    axum::Extension(Plain(is_plain)): axum::Extension<Plain>,
    headers: HeaderMap,
) -> Response {
    if !is_plain && !auth::bearer(&api, &headers).is_ok_and(|(_, caller)| caller.scope.is_fleet()) {
        let why = "Send a token of the operator's, as `authorization: Bearer TOKEN`.\n";
        return (StatusCode::UNAUTHORIZED, [(header::WWW_AUTHENTICATE, "Bearer")], why)
            .into_response();
    }
    ([(header::CONTENT_TYPE, prometheus::TEXT_FORMAT)], api.metrics.text()).into_response()
}

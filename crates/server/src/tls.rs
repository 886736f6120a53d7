//! Accepting connections with the certificates of the moment, and keeping those fresh. A
//! connection that is open is not touched by a change.

use std::{convert::Infallible, io, sync::Arc, time::Duration};

use smms_model::{Span, Timestamp};
use smms_rpc::{Clock, Tls};
use tokio::{
    net::TcpListener,
    sync::{Semaphore, mpsc, watch},
    task::spawn_blocking,
    time::{sleep, timeout},
};
use tokio_rustls::{TlsAcceptor, server::TlsStream};
use tokio_stream::wrappers::ReceiverStream;
use tracing::{debug, error, info, warn};

use crate::socket::{ACCEPT_PAUSE, Socket, most_connections};

/// A peer that connects and says nothing must not hold a socket for ever.
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
/// The files are a few small ones, and an operator who has changed them is waiting.
const CHECK_INTERVAL: Duration = Duration::from_secs(1);
/// Time enough to get a certificate out of a large company's PKI.
const NOTICE: Span = Span::days(30);

pub(crate) type Current = watch::Receiver<Arc<Tls>>;
type Connection = io::Result<TlsStream<Socket>>;

/// The connections to serve, and the work behind them, which runs until it is dropped.
pub(crate) fn listen(
    listener: TcpListener,
    tls: Tls,
    clock: Clock,
) -> (Current, ReceiverStream<Connection>, impl Future<Output = Infallible>) {
    let (publish, current) = watch::channel(Arc::new(tls));
    let (connections, incoming) = mpsc::channel(1);
    let accepting = accept(listener, current.clone(), connections);
    let working = async {
        tokio::select! {
            never = accepting => never,
            never = keep_fresh(publish, clock) => never,
        }
    };
    (current, ReceiverStream::new(incoming), working)
}

async fn accept(
    listener: TcpListener,
    tls: Current,
    connections: mpsc::Sender<Connection>,
) -> Infallible {
    let room = Arc::new(Semaphore::new(most_connections()));
    loop {
        // Further clients wait in the system's queue.
        let place = Arc::clone(&room).acquire_owned().await.ok();
        let socket = match listener.accept().await {
            Ok((socket, _)) => socket,
            Err(cause) => {
                debug!(%cause, "Cannot accept a connection.");
                sleep(ACCEPT_PAUSE).await;
                continue;
            }
        };
        let _ = socket.set_nodelay(true);
        let (acceptor, connections) =
            (TlsAcceptor::from(tls.borrow().config()), connections.clone());
        tokio::spawn(async move {
            match timeout(HANDSHAKE_TIMEOUT, acceptor.accept(Socket::new(socket, place))).await {
                Ok(Ok(connection)) => drop(connections.send(Ok(connection)).await),
                Ok(Err(cause)) => debug!(%cause, "A TLS handshake failed."),
                Err(_) => debug!("A TLS handshake took too long."),
            }
        });
    }
}

async fn keep_fresh(publish: watch::Sender<Arc<Tls>>, clock: Clock) -> Infallible {
    warn_of_deadlines(&publish.borrow(), clock.now());
    // What is wrong, for the files and for the renewal, so that each fault is logged once.
    let mut faults = [None, None];
    loop {
        sleep(CHECK_INTERVAL).await;
        type Step = fn(&Tls, Timestamp) -> Option<Result<Tls, smms_rpc::Error>>;
        let steps: [(Step, _); 2] = [(Tls::reloaded, "Reloaded"), (Tls::renewed, "Renewed")];
        for ((step, done), logged) in steps.into_iter().zip(&mut faults) {
            let (tls, now) = (Arc::clone(&publish.borrow()), clock.now());
            let next = spawn_blocking(move || step(&tls, now)).await.ok().flatten();
            let fault = next.as_ref().and_then(|next| next.as_ref().err()).map(ToString::to_string);
            if let Some(fault) = fault.as_ref().filter(|_| fault != *logged) {
                error!("The server keeps its last good certificates. {fault}");
            }
            *logged = fault;
            if let Some(Ok(next)) = next {
                warn_of_deadlines(&next, now);
                publish.send_replace(Arc::new(next));
                info!("{done} the server's certificates.");
            }
        }
    }
}

fn warn_of_deadlines(tls: &Tls, now: Timestamp) {
    for (file, end) in tls.deadlines().into_iter().filter(|(_, end)| *end - now < NOTICE) {
        warn!("{} is valid only until {end}. Put its successor in its place.", file.display());
    }
}

//! A simulated meter on real sockets.

use std::{
    convert::Infallible,
    io,
    net::SocketAddr,
    sync::{
        Arc, Mutex, PoisonError,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
    time::Duration,
};

use smms_dlms::Server;
use smms_rpc::Clock;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpStream},
    sync::broadcast,
    task::JoinSet,
    time::sleep,
};

use super::Meter;
use crate::Movement;

/// The client that a meter's pushes are for.
const PUSH_CLIENT: u16 = 102;
/// A line takes each at once. One that is lost is still in the meter's log.
const PUSHES_QUEUED: usize = 4;
const REDIAL: Duration = Duration::from_secs(1);

/// Counts the ciphered associations that some meters have open.
#[derive(Debug, Default)]
pub struct Sessions(AtomicUsize);

impl Sessions {
    pub fn open(&self) -> usize {
        self.0.load(Relaxed)
    }
}

/// Counts one while it is set.
struct Counted<'a>(&'a Sessions, bool);

impl Counted<'_> {
    fn set(&mut self, is_open: bool) {
        match (std::mem::replace(&mut self.1, is_open), is_open) {
            (false, true) => _ = self.0.0.fetch_add(1, Relaxed),
            (true, false) => _ = self.0.0.fetch_sub(1, Relaxed),
            _ => {}
        }
    }
}

impl Drop for Counted<'_> {
    fn drop(&mut self) {
        self.set(false);
    }
}

#[derive(Clone)]
pub struct Hosted {
    meter: Arc<Mutex<Meter>>,
    clock: Clock,
    /// To the line that it has dialled.
    pushes: broadcast::Sender<Vec<u8>>,
    sessions: Arc<Sessions>,
    /// Is told of each movement before any client is.
    recorder: Arc<dyn Fn(Movement) + Send + Sync>,
}

impl Hosted {
    pub fn new(
        meter: Meter,
        clock: Clock,
        sessions: Arc<Sessions>,
        recorder: Arc<dyn Fn(Movement) + Send + Sync>,
    ) -> Self {
        Self {
            meter: Arc::new(Mutex::new(meter)),
            clock,
            pushes: broadcast::Sender::new(PUSHES_QUEUED),
            sessions,
            recorder,
        }
    }

    /// Brings the meter up to the present, and lends it.
    pub fn with<T>(&self, act: impl FnOnce(&mut Meter) -> T) -> T {
        let mut meter = self.meter.lock().unwrap_or_else(PoisonError::into_inner);
        meter.advance(self.clock.now());
        let result = act(&mut meter);
        meter.take_movements().into_iter().for_each(&*self.recorder);
        result
    }

    /// Answers whoever connects, until it is dropped.
    pub async fn listen(self, listener: TcpListener) -> Infallible {
        let mut lines = JoinSet::new();
        loop {
            match listener.accept().await {
                Ok((stream, _)) => _ = lines.spawn(self.clone().answer(stream, None)),
                Err(_) => sleep(REDIAL).await,
            }
            while lines.try_join_next().is_some() {}
        }
    }

    /// Keeps a line open to a collector, until it is dropped.
    pub async fn dial_in(self, collector: SocketAddr) -> Infallible {
        loop {
            if let Ok(stream) = TcpStream::connect(collector).await {
                _ = self.clone().answer(stream, Some(self.pushes.subscribe())).await;
            }
            sleep(REDIAL).await;
        }
    }

    /// Logs an event, and gives its push in a frame. That goes over the line that it has dialled, if it has.
    pub fn raise(&self, code: u16) -> Vec<u8> {
        let mut frame = Vec::new();
        self.with(|meter| {
            let push = meter.log(code);
            Server::new(meter.build.framing, meter.build.manner).push(
                PUSH_CLIENT,
                &meter.seal(&push),
                &mut frame,
            );
        });
        _ = self.pushes.send(frame.clone());
        frame
    }

    async fn answer(
        self,
        mut stream: TcpStream,
        mut pushes: Option<broadcast::Receiver<Vec<u8>>>,
    ) -> io::Result<()> {
        stream.set_nodelay(true)?;
        let (mut server, mut counted) = (
            self.with(|it| Server::new(it.build.framing, it.build.manner)),
            Counted(&self.sessions, false),
        );
        let mut heard = [0; 512];
        loop {
            let (mut out, mut is_open) = (Vec::new(), true);
            tokio::select! {
                count = stream.read(&mut heard) => {
                    let heard = &heard[..count?];
                    is_open = !heard.is_empty() && self.with(|meter| server.feed(heard, meter, &mut out)).is_ok();
                }
                Some(frame) = async { pushes.as_mut()?.recv().await.ok() } => out = frame,
            }
            counted.set(server.is_ciphered());
            stream.write_all(&out).await?;
            if !is_open {
                return Ok(());
            }
        }
    }
}

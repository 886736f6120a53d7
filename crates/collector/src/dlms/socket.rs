//! A TCP connection as a DLMS wire.

use std::{sync::Arc, time::Duration};

use smms_dlms::{Error, Traced, Wire};
use smms_model::Trouble;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
    time::{Instant, timeout, timeout_at},
};

use super::{
    Address,
    fault::{self, Fault, sentence},
    purse::Purse,
};

/// The longest HDLC frame, and little enough for each of many idle lines to hold.
const READ_BYTES: usize = 2048;

pub(super) struct Socket {
    stream: TcpStream,
    pub(super) patience: Duration,
    /// When the answer to what was last sent must be whole. `None` while nothing is asked.
    pub(super) deadline: Option<Instant>,
    pub(super) purse: Purse,
    pub(super) tracer: Option<fn(Traced<'_>)>,
    pub(super) is_closed: bool,
    /// Counts the open lines.
    _line: Arc<()>,
}

impl Socket {
    pub(super) fn new(stream: TcpStream, patience: Duration, line: Arc<()>) -> Self {
        _ = stream.set_nodelay(true);
        Self {
            stream,
            patience,
            deadline: None,
            purse: Purse::default(),
            tracer: None,
            is_closed: false,
            _line: line,
        }
    }

    pub(super) async fn dial(
        address: &Address,
        patience: Duration,
        line: Arc<()>,
    ) -> fault::Result<Self> {
        let cause =
            match timeout(patience, TcpStream::connect((&*address.host, address.port))).await {
                Ok(Ok(stream)) => return Ok(Self::new(stream, patience, line)),
                Ok(Err(cause)) => cause.to_string(),
                Err(_) => format!("nothing answered in {} s", patience.as_secs()),
            };
        Err(Fault::Trouble(
            Trouble::Unreachable,
            sentence(format_args!("cannot connect to {address}: {cause}")),
        ))
    }
}

/// What is still unsent must not reach the meter after its exchange has been given up.
impl Drop for Socket {
    fn drop(&mut self) {
        if self.deadline.is_some() {
            _ = self.stream.set_zero_linger();
        }
    }
}

impl Wire for Socket {
    async fn send(&mut self, bytes: &[u8]) -> Result<(), Error> {
        let deadline = *self.deadline.insert(Instant::now() + self.patience);
        let sent =
            timeout_at(deadline, self.stream.write_all(bytes)).await.map_err(|_| Error::Silent)?;
        self.is_closed |= sent.is_err();
        sent.map_err(|_| Error::Closed)
    }

    async fn receive(&mut self, into: &mut Vec<u8>) -> Result<(), Error> {
        into.reserve(READ_BYTES);
        let read = match self.deadline {
            // A meter that never stops talking must not keep this waiting either.
            Some(deadline) if deadline <= Instant::now() => return Err(Error::Silent),
            Some(deadline) => {
                timeout_at(deadline, self.stream.read_buf(into)).await.map_err(|_| Error::Silent)?
            }
            None => self.stream.read_buf(into).await,
        };
        self.is_closed |= !matches!(read, Ok(1..));
        if self.is_closed { Err(Error::Closed) } else { Ok(()) }
    }

    async fn next_counter(&mut self) -> Result<u32, Error> {
        self.purse.take().await.ok_or(Error::NoCounter)
    }

    fn trace(&mut self, what: Traced<'_>) {
        self.tracer.iter().for_each(|tracer| tracer(what));
    }
}

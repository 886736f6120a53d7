//! One lane of a session: what is heard on it, and its window of reports.

use std::collections::VecDeque;

use prost::Message;
use smms_model::link::Lane;
use smms_proto::link::v1::{self as wire, ConnectRequest, ConnectResponse};
use tokio::{
    sync::mpsc::{self, Receiver, Sender, UnboundedSender},
    task::JoinSet,
};
use tonic::Streaming;

use super::{LinkError, dial::Stream, spans::Spans};
use crate::Rules;

/// A message ends with the report that takes it past this: large enough to cost little for each
/// report, and small enough to decode in about a millisecond.
const MESSAGE_BYTES: usize = 256 << 10;
/// The node commits one window while the next is on its way.
const WINDOWS_IN_FLIGHT: usize = 2;
/// A larger message is taken in pieces, each well within a slice of work.
const ORDERS_PER_PIECE: usize = 512;
/// Enough that the reader keeps ahead of the worker. Past it, the node is pushed back on.
pub(super) const PIECES_QUEUED: usize = 64;

pub(super) type Heard = Result<ConnectResponse, LinkError>;

pub(super) struct LaneEnd {
    lane: Lane,
    pub(super) heard: Receiver<Heard>,
    sender: UnboundedSender<ConnectRequest>,
    /// For each message not yet acknowledged: the count of reports at its end, and its bytes.
    in_flight: VecDeque<(u64, usize)>,
    bytes_in_flight: usize,
    most_bytes: usize,
    reports_sent: u64,
}

impl LaneEnd {
    /// Its reader runs in `tasks`, so that decoding a large message holds up no other lane.
    pub(super) fn new(lane: Lane, stream: Stream, window: u32, tasks: &mut JoinSet<()>) -> Self {
        let (teller, heard) = mpsc::channel(PIECES_QUEUED);
        tasks.spawn(async move {
            if let Err(error) = listen(stream.1, &teller).await {
                _ = teller.send(Err(error)).await;
            }
        });
        Self {
            lane,
            heard,
            sender: stream.0,
            in_flight: VecDeque::new(),
            bytes_in_flight: 0,
            most_bytes: (window as usize).max(1).saturating_mul(WINDOWS_IN_FLIGHT),
            reports_sent: 0,
        }
    }

    pub(super) fn send(&self, request: ConnectRequest) {
        // If the stream has ended, its reader says why.
        _ = self.sender.send(request);
    }

    pub(super) fn has_room(&self) -> bool {
        self.bytes_in_flight < self.most_bytes
    }

    /// Sends at most one message. Returns whether another could follow now.
    pub(super) fn send_reports(&mut self, rules: &mut Rules, spans: &mut Spans) -> bool {
        let room = self.most_bytes.saturating_sub(self.bytes_in_flight).min(MESSAGE_BYTES);
        let (mut reports, mut bytes) = (Vec::new(), 0);
        while bytes < room
            && let Some(report) = rules.next_report(self.lane)
        {
            spans.end(report);
            let report = wire::Report::from(report.clone());
            let length = report.encoded_len();
            // With its tag and length, as the node counts it.
            bytes += 1 + prost::length_delimiter_len(length) + length;
            reports.push(report);
        }
        if !reports.is_empty() {
            self.reports_sent += reports.len() as u64;
            self.in_flight.push_back((self.reports_sent, bytes));
            self.bytes_in_flight += bytes;
            self.send(ConnectRequest { reports, ..Default::default() });
        }
        self.has_room() && rules.has_report(self.lane)
    }

    pub(super) fn acknowledge(&mut self, rules: &mut Rules, count: u64) {
        rules.acknowledge(self.lane, count);
        while let Some((_, bytes)) = self.in_flight.pop_front_if(|(end, _)| *end <= count) {
            self.bytes_in_flight -= bytes;
        }
    }
}

async fn listen(
    mut stream: Streaming<ConnectResponse>,
    teller: &Sender<Heard>,
) -> Result<(), LinkError> {
    while let Some(mut piece) = stream.message().await? {
        let mut orders = std::mem::take(&mut piece.orders).into_iter();
        loop {
            piece.orders.extend(orders.by_ref().take(ORDERS_PER_PIECE));
            teller.send(Ok(std::mem::take(&mut piece))).await.map_err(|_| LinkError::Closed)?;
            if orders.len() == 0 {
                break;
            }
        }
    }
    Err(LinkError::Closed)
}

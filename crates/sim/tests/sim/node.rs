//! A node that a test plays by hand, over real TLS.

use std::sync::{Arc, Mutex};

use smms_model::link::RosterMeter;
use smms_proto::link::v1::*;
use smms_rpc::{
    Authority, Folder,
    link::link_server::{Link, LinkServer},
};
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::{
    Request, Response, Status, Streaming,
    transport::{Server, server::TcpIncoming},
};

pub(crate) struct LaneEnd {
    heard: Streaming<ConnectRequest>,
    sender: UnboundedSender<Result<ConnectResponse, Status>>,
}

impl LaneEnd {
    pub(crate) fn send(&self, response: ConnectResponse) {
        self.sender.send(Ok(response)).unwrap();
    }

    /// `None` once the collector has hung up.
    pub(crate) async fn next(&mut self) -> Option<ConnectRequest> {
        self.heard.message().await.ok().flatten()
    }

    /// The next message that is not a heartbeat.
    pub(crate) async fn news(&mut self) -> ConnectRequest {
        loop {
            let request = self.next().await.unwrap();
            if request != ConnectRequest::default() {
                return request;
            }
        }
    }
}

/// The version and meters of the one point, `A`.
type Roster = Arc<Mutex<(u64, Vec<RosterMeter>)>>;

pub(crate) struct Node {
    pub(crate) roster: Roster,
    lanes: UnboundedReceiver<LaneEnd>,
}

impl Node {
    /// Listens on a new port, and writes it to the folder.
    pub(crate) fn start(folder: &Folder, meters: Vec<RosterMeter>) -> Self {
        let tls = Authority::open_or_create(folder).unwrap().server_tls(&[]).unwrap();
        let incoming = TcpIncoming::bind("127.0.0.1:0".parse().unwrap()).unwrap();
        std::fs::write(folder.address(), incoming.local_addr().unwrap().to_string()).unwrap();
        let (roster, (opened, lanes)) = (Arc::new(Mutex::new((1, meters))), unbounded_channel());
        let service = LinkServer::new(Service { roster: roster.clone(), opened });
        let server = Server::builder().tls_config(tls).unwrap().add_service(service);
        tokio::spawn(server.serve_with_incoming(incoming.with_nodelay(Some(true))));
        Self { roster, lanes }
    }

    /// Welcomes a collector, and returns its urgent and bulk lanes.
    pub(crate) async fn welcome(&mut self, lease_ms: u32, window_bytes: u32) -> (LaneEnd, LaneEnd) {
        let mut urgent = self.lanes.recv().await.unwrap();
        assert_eq!(urgent.news().await.hello.unwrap().session, 0);
        let welcome = Some(Welcome { session: 9, lease_ms, window_bytes, ..Default::default() });
        urgent.send(ConnectResponse { welcome, ..Default::default() });
        let mut bulk = self.lanes.recv().await.unwrap();
        assert_eq!(bulk.news().await.hello.unwrap().session, 9);
        (urgent, bulk)
    }
}

struct Service {
    roster: Roster,
    opened: UnboundedSender<LaneEnd>,
}

type Reply<T> = Result<Response<T>, Status>;

#[tonic::async_trait]
impl Link for Service {
    type ListRostersStream =
        tokio_stream::Iter<std::vec::IntoIter<Result<ListRostersResponse, Status>>>;
    type ConnectStream = UnboundedReceiverStream<Result<ConnectResponse, Status>>;

    async fn list_points(&self, _: Request<ListPointsRequest>) -> Reply<ListPointsResponse> {
        let point =
            PointVersion { name: "A".into(), roster_version: self.roster.lock().unwrap().0 };
        Ok(Response::new(ListPointsResponse { points: vec![point], models: Vec::new() }))
    }

    async fn list_rosters(&self, _: Request<ListRostersRequest>) -> Reply<Self::ListRostersStream> {
        let (roster_version, meters) = self.roster.lock().unwrap().clone();
        let (first, rest) = meters.split_at(meters.len() / 2);
        let pieces = [(first, false), (rest, true)].map(|(meters, last)| {
            let meters = meters.iter().cloned().map(Into::into).collect();
            Ok(ListRostersResponse { point: "A".into(), roster_version, meters, last })
        });
        Ok(Response::new(tokio_stream::iter(Vec::from(pieces))))
    }

    async fn connect(
        &self,
        request: Request<Streaming<ConnectRequest>>,
    ) -> Reply<Self::ConnectStream> {
        assert!(request.peer_certs().is_some());
        let (sender, responses) = unbounded_channel();
        _ = self.opened.send(LaneEnd { heard: request.into_inner(), sender });
        Ok(Response::new(UnboundedReceiverStream::new(responses)))
    }
}

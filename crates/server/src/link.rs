//! The Link service: rosters, and the opening of a session's lanes.

use smms_model::{
    PointName,
    link::{Lane, SessionId},
    wire,
};
use smms_proto::link::v1 as link;
use smms_rpc::link::link_server::Link;
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Request, Response, Status, Streaming};

use crate::{
    api::{Api, Stream},
    auth::collector,
    lane::{LEASE, OpenLane},
    status::{Answer, invalid},
};

/// A collector tells what is stale by its own clock. The engines allow 5 s for that.
const MAX_CLOCK_DIFFERENCE_MS: u64 = 4000;
/// Keeps the connection busy. Further orders wait in the session's queue.
const MAX_UNSENT_MESSAGES: usize = 4;

#[tonic::async_trait]
impl Link for Api {
    type ListRostersStream = Stream<link::ListRostersResponse>;
    type ConnectStream = Stream<link::ConnectResponse>;

    async fn list_points(
        &self,
        request: Request<link::ListPointsRequest>,
    ) -> Answer<link::ListPointsResponse> {
        let (collector, _) = collector(request)?;
        // In this order, no roster's version is later than the models.
        let listing = self
            .query(move |it| Ok((it.collector_points(&collector.points), it.collector_models())));
        let (points, models) = listing.await?;
        let models = models.iter().map(|it| it.as_ref().into()).collect();
        let points = points.into_iter().map(|(name, version)| link::PointVersion {
            name: name.to_string(),
            roster_version: version.0,
        });
        Ok(Response::new(link::ListPointsResponse { points: points.collect(), models }))
    }

    async fn list_rosters(
        &self,
        request: Request<link::ListRostersRequest>,
    ) -> Answer<Self::ListRostersStream> {
        let (collector, request) = collector(request)?;
        let points: Vec<PointName> =
            wire::parse_list("points", &request.points).map_err(invalid)?;
        // A roster can hold a change that is not committed yet, and never will be. So it
        // claims no later version than the last committed, and is fetched again after that.
        let committed = *self.fleet_version.borrow();
        Ok(Response::new(self.stream(None, move |queries, out| {
            for point in points {
                let (mut first_version, mut start) = (None, None);
                loop {
                    let unknown =
                        || Status::not_found(format!("This certificate reaches no point {point}."));
                    let (version, page) =
                        queries.roster(&collector.points, &point, start).ok_or_else(unknown)?;
                    out.send(link::ListRostersResponse {
                        point: point.to_string(),
                        roster_version: first_version.get_or_insert(version.min(committed)).0,
                        meters: page.items.into_iter().map(Into::into).collect(),
                        last: page.next.is_none(),
                    })?;
                    start = page.next;
                    if start.is_none() {
                        break;
                    }
                }
            }
            Ok(())
        })))
    }

    async fn connect(
        &self,
        request: Request<Streaming<link::ConnectRequest>>,
    ) -> Answer<Self::ConnectStream> {
        let (collector, mut inbound) = collector(request)?;
        let first = tokio::time::timeout(LEASE, inbound.message()).await;
        let hello = first.ok().transpose()?.flatten().and_then(|first| first.hello);
        let hello = hello.ok_or_else(|| Status::invalid_argument("A lane starts with a hello."))?;
        let difference = hello.now_ms.abs_diff(self.clock.now().as_millis());
        if difference > MAX_CLOCK_DIFFERENCE_MS {
            return Err(Status::failed_precondition(format!(
                "The collector's clock is {} s from the server's. Set both by NTP.",
                difference / 1000
            )));
        }
        let (outbound, stream) = mpsc::channel(MAX_UNSENT_MESSAGES);
        let api = self.clone();
        // A task of its own, so that a session that was opened is always closed.
        tokio::spawn(async move {
            let certificate = collector.certificate;
            let opened = if hello.session == 0 {
                let session = api.decider.call(move |headend| headend.connect(&certificate)).await;
                session.map(|id| (Lane::Urgent, id, api.sessions.open(id, collector.id)))
            } else {
                let id = SessionId(hello.session);
                let outgoing = api.sessions.open_bulk(id, collector.id);
                let unknown =
                    || Status::not_found("That session is not waiting for its bulk lane.");
                outgoing.map(|outgoing| (Lane::Bulk, id, outgoing)).ok_or_else(unknown)
            };
            match opened {
                Ok((lane, session, outgoing)) => {
                    OpenLane { api, collector, lane, session, outbound }
                        .run(inbound, outgoing)
                        .await;
                }
                Err(status) => drop(outbound.try_send(Err(status))),
            }
        });
        Ok(Response::new(ReceiverStream::new(stream)))
    }
}

//! Keeping up with the node's points and their meters.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;
use smms_model::{MeterModel, PointName, Sequence, link::RosterMeter, wire::parse};
use smms_proto::{
    link::v1::{ListPointsRequest, ListRostersRequest},
    v1,
};
use smms_rpc::link::link_client::LinkClient;
use tokio::{
    sync::{mpsc::Sender, watch},
    task::yield_now,
};
use tonic::transport::Channel;

use super::{LinkError, dial::link_client};

/// Keeps a request small, and the pieces of unfinished rosters few.
const POINTS_PER_REQUEST: usize = 64;

/// What the node lists.
pub(super) enum Listed {
    Models(Vec<MeterModel>),
    /// The roster is `None` if the driver has it already.
    Point {
        point: PointName,
        roster: Option<(Sequence, Vec<RosterMeter>)>,
    },
}

pub(super) struct Fetcher {
    /// It changes with the collector's certificate.
    pub(super) channel: watch::Receiver<Channel>,
    /// The rosters that the driver has, or is about to get.
    pub(super) versions: FxHashMap<PointName, Sequence>,
    pub(super) teller: Sender<Result<Listed, LinkError>>,
}

impl Fetcher {
    /// Fetches now, and again each time that the fleet's version changes.
    pub(super) async fn follow(mut self, mut fleet_version: watch::Receiver<u64>) {
        loop {
            let client = link_client(self.channel.borrow_and_update().clone());
            if let Err(error) = self.catch_up(client).await {
                // A fetch that was under way ends with the certificate that it showed.
                if matches!(self.channel.has_changed(), Ok(true)) {
                    continue;
                }
                _ = self.teller.send(Err(error)).await;
                return;
            }
            if fleet_version.changed().await.is_err() {
                return;
            }
        }
    }

    async fn catch_up(&mut self, mut client: LinkClient<Channel>) -> Result<(), LinkError> {
        let mut stale = Vec::new();
        let listing = client.list_points(ListPointsRequest {}).await?.into_inner();
        // A collector goes by a model's profile, and a newer node may know more abilities.
        let models = listing
            .models
            .into_iter()
            .map(|it| v1::MeterModel { abilities: Vec::new(), ..it }.try_into());
        self.tell(Listed::Models(models.collect::<Result<_, _>>()?)).await?;
        for listed in listing.points {
            let point: PointName = parse("name", &listed.name)?;
            if self.versions.get(&point) == Some(&Sequence(listed.roster_version)) {
                self.tell(Listed::Point { point, roster: None }).await?;
            } else {
                stale.push(listed.name);
            }
        }
        for points in stale.chunks(POINTS_PER_REQUEST) {
            self.fetch(&mut client, points.to_vec()).await?;
        }
        Ok(())
    }

    async fn fetch(
        &mut self,
        client: &mut LinkClient<Channel>,
        points: Vec<String>,
    ) -> Result<(), LinkError> {
        let mut pieces = client.list_rosters(ListRostersRequest { points }).await?.into_inner();
        let mut unfinished = BTreeMap::new();
        while let Some(piece) = pieces.message().await? {
            let point: PointName = parse("point", &piece.point)?;
            let fresh = (Sequence(piece.roster_version), Vec::new());
            let (version, mut meters) = unfinished.remove(&point).unwrap_or(fresh);
            for meter in piece.meters {
                meters.push(RosterMeter::try_from(meter)?);
            }
            if piece.last {
                self.versions.insert(point.clone(), version);
                self.tell(Listed::Point { point, roster: Some((version, meters)) }).await?;
            } else {
                unfinished.insert(point, (version, meters));
            }
            yield_now().await;
        }
        Ok(())
    }

    async fn tell(&self, listed: Listed) -> Result<(), LinkError> {
        self.teller.send(Ok(listed)).await.map_err(|_| LinkError::Closed)
    }
}

//! The Node service: the server's status, its time and its store.

use std::io::Write;

use smms_model::{Invalid, Timestamp};
use smms_proto::v1;
use smms_rpc::v1::node_server::Node;
use tonic::{Request, Response, Status};

use super::{Api, Stream};
use crate::{
    auth::caller,
    condition::Condition,
    status::{self, Answer, invalid},
    timekeeper, verification,
};

#[tonic::async_trait]
impl Node for Api {
    type CreateBackupStream = Stream<v1::CreateBackupResponse>;

    async fn get_time(&self, _: Request<v1::GetTimeRequest>) -> Answer<v1::NodeTime> {
        let (now, local_zone) = (Some(self.clock.now().into()), self.local_zone.to_string());
        Ok(Response::new(v1::NodeTime { now, local_zone }))
    }

    async fn get_status(&self, request: Request<v1::GetStatusRequest>) -> Answer<v1::NodeStatus> {
        let (caller, _) = caller(request)?;
        let (overview, caller) =
            self.decider.call(move |it| Ok((it.overview(&caller)?, caller))).await?;
        let node = |it: smms_model::view::NodeView| v1::ClusterNode {
            address: it.address,
            shares: it.shares.iter().map(|it| it.0.into()).collect(),
        };
        Ok(Response::new(v1::NodeStatus {
            console_url: self.console_url.as_deref().unwrap_or_default().to_owned(),
            caller: Some((&caller).into()),
            read_only: caller.read_only,
            queues: super::convert(overview.queues),
            nodes: overview.nodes.into_iter().map(node).collect(),
            held_count: overview.held,
            version: env!("CARGO_PKG_VERSION").to_owned(),
            now: Some(overview.now.into()),
            local_zone: self.local_zone.to_string(),
            meter_count: overview.meters as u32,
            point_count: overview.points,
            served_point_count: overview.served_points,
            open_delivery_count: overview.open_deliveries,
            slots_in_use: overview.slots_in_use,
            unread_count: overview.unread as u32,
            validating: overview.validating,
            time_doubt: overview
                .time_doubt
                .map(|it| format!("{} (since {})", it.cause, it.since))
                .unwrap_or_default(),
            suspended_count: overview.suspended,
            low_on_disk: matches!(*self.condition.borrow(), Condition::LowOnDisk(_)),
        }))
    }

    async fn confirm_time(&self, request: Request<v1::ConfirmTimeRequest>) -> Answer<v1::NodeTime> {
        let (caller, request) = caller(request)?;
        let given = request.time.ok_or_else(|| Invalid::new("Say what the time is."));
        let given = given.and_then(Timestamp::try_from).map_err(|it| invalid(it.within("time")))?;
        let (clock, sessions, folder) =
            (self.clock.clone(), self.sessions.clone(), self.folder.clone());
        self.decider
            .call(move |it| timekeeper::confirm(it, (&clock, &sessions, &folder), &caller, given))
            .await?;
        self.get_time(Request::new(v1::GetTimeRequest {})).await
    }

    async fn verify_store(
        &self,
        request: Request<v1::VerifyStoreRequest>,
    ) -> Answer<v1::StoreVerification> {
        let (caller, _) = caller(request)?;
        let found = self.long_query(move |it, gone| it.verify_store(&caller, gone)).await?;
        Ok(Response::new(verification::to_wire(found)))
    }

    async fn create_backup(
        &self,
        request: Request<v1::CreateBackupRequest>,
    ) -> Answer<Self::CreateBackupStream> {
        let (caller, _) = caller(request)?;
        let permit = self.limits.transfer()?;
        let caller = self.decider.call(move |it| it.begin_backup(&caller).map(|()| caller)).await?;
        Ok(Response::new(self.stream(Some(permit), move |queries, out| {
            let mut writer = out.writer(|data| v1::CreateBackupResponse { data });
            queries.back_up(&caller, &mut writer).map_err(status::from_error)?;
            writer.flush().map_err(|cause| Status::aborted(cause.to_string()))
        })))
    }
}

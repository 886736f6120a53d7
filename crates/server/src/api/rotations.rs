//! The Rotations service.

use smms_headend::RotationBasis;
use smms_model::{Role, Rotation, RotationTerms, wire};
use smms_proto::v1;
use smms_rpc::v1::rotations_server::Rotations;
use tonic::{Request, Response};

use super::Api;
use crate::{
    auth::caller,
    status::{Answer, invalid},
};

impl Api {
    fn shown(&self, rotation: &Rotation) -> v1::Rotation {
        wire::rotation(rotation, self.clock.now())
    }
}

#[tonic::async_trait]
impl Rotations for Api {
    async fn create_rotation(
        &self,
        request: Request<v1::CreateRotationRequest>,
    ) -> Answer<v1::Rotation> {
        let (caller, request) = caller(request)?;
        let dry_run = request.validate_only;
        let previewed =
            wire::parse_optional("preview_digest", &request.preview_digest).map_err(invalid)?;
        let terms = RotationTerms::try_from(request).map_err(invalid)?;
        let decider = self.decider.clone().urgent_if(!dry_run && caller.role() == Some(Role::Lnsp));
        let begun =
            decider.call(move |it| Ok((it.begin_rotation(&caller, &terms)?, caller, terms)));
        let (drafts, caller, terms) = match begun.await? {
            (RotationBasis::Repeat(first), ..) => return Ok(Response::new(self.shown(&first))),
            (RotationBasis::New(drafts), caller, terms) => (drafts, caller, terms),
        };
        let planned = self.query(move |it| {
            let preview = dry_run.then(|| it.preview_rotation(&drafts).into());
            Ok((it.plan_rotation(&caller, &terms, &drafts)?, preview, caller, terms))
        });
        let (plan, preview, caller, terms) = planned.await?;
        let rotation = decider
            .call(move |it| it.create_rotation(&caller, terms, plan, previewed, dry_run))
            .await?;
        Ok(Response::new(v1::Rotation { preview, ..self.shown(&rotation) }))
    }

    async fn get_rotation(&self, request: Request<v1::GetRotationRequest>) -> Answer<v1::Rotation> {
        let (caller, request) = caller(request)?;
        let id = wire::parse("id", &request.id).map_err(invalid)?;
        let rotation = self.decider.call(move |it| it.rotation(&caller, id)).await?;
        Ok(Response::new(self.shown(&rotation)))
    }

    async fn list_rotations(
        &self,
        request: Request<v1::ListRotationsRequest>,
    ) -> Answer<v1::ListRotationsResponse> {
        let (caller, _) = caller(request)?;
        let all = self.decider.call(move |it| Ok(it.rotations(&caller))).await?;
        Ok(Response::new(v1::ListRotationsResponse {
            rotations: all.iter().map(|it| self.shown(it)).collect(),
        }))
    }

    async fn stop_rotation(
        &self,
        request: Request<v1::StopRotationRequest>,
    ) -> Answer<v1::Rotation> {
        let (caller, request) = caller(request)?;
        let id = wire::parse("id", &request.id).map_err(invalid)?;
        let rotation = self.decider.call(move |it| it.stop_rotation(&caller, id)).await?;
        Ok(Response::new(self.shown(&rotation)))
    }
}

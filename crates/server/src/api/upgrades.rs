//! The Upgrades service.

use smms_headend::{CampaignAction, Error, Headend, Queries};
use smms_model::{
    Caller, Campaign, CommandId, Component, Invalid, Signer, Version,
    wire::{self, WireEnum},
};
use smms_proto::v1;
use smms_rpc::v1::upgrades_server::Upgrades;
use tonic::{Request, Response};

use super::{Api, convert};
use crate::{
    auth::caller,
    status::{Answer, invalid},
};

fn image_name(component: i32, version: &str) -> Result<(Component, Version), Invalid> {
    Ok((Component::required("component", component)?, wire::parse("version", version)?))
}

impl Api {
    /// Shows a campaign as it stands after `act`.
    async fn campaign(
        &self,
        (caller, id): (Caller, &str),
        act: impl FnOnce(&mut Headend, &Caller, CommandId) -> Result<Campaign, Error> + Send + 'static,
    ) -> Answer<v1::Campaign> {
        let id = wire::parse("id", id).map_err(invalid)?;
        let (campaign, caller) =
            self.decider.call(move |it| Ok((act(it, &caller, id)?, caller))).await?;
        let view = self.query(move |queries| queries.campaign(&caller, campaign)).await?;
        Ok(Response::new(view.into()))
    }
}

#[tonic::async_trait]
impl Upgrades for Api {
    async fn create_signer(&self, request: Request<v1::CreateSignerRequest>) -> Answer<v1::Signer> {
        let (caller, request) = caller(request)?;
        let signer: Signer = wire::required("signer", request.signer).map_err(invalid)?;
        let shown = signer.clone().into();
        self.decider.call(move |it| it.add_signer(&caller, signer)).await?;
        Ok(Response::new(shown))
    }

    async fn list_signers(
        &self,
        request: Request<v1::ListSignersRequest>,
    ) -> Answer<v1::ListSignersResponse> {
        let (caller, _) = caller(request)?;
        let signers = convert(self.decider.call(move |it| it.signers(&caller)).await?);
        Ok(Response::new(v1::ListSignersResponse { signers }))
    }

    async fn delete_signer(&self, request: Request<v1::DeleteSignerRequest>) -> Answer<v1::Signer> {
        let (caller, request) = caller(request)?;
        let name = wire::parse("name", &request.name).map_err(invalid)?;
        Ok(Response::new(
            self.decider.call(move |it| it.remove_signer(&caller, &name)).await?.into(),
        ))
    }

    async fn create_image(&self, request: Request<v1::CreateImageRequest>) -> Answer<v1::Image> {
        let (caller, request) = caller(request)?;
        let (component, version) =
            image_name(request.component, &request.version).map_err(invalid)?;
        let (data, signature) = (request.data, request.signature.to_vec());
        let add =
            move |it: &mut Headend| it.add_image(&caller, component, version, data, signature);
        Ok(Response::new(self.decider.call(add).await?.as_ref().into()))
    }

    async fn list_images(
        &self,
        request: Request<v1::ListImagesRequest>,
    ) -> Answer<v1::ListImagesResponse> {
        let (caller, _) = caller(request)?;
        let images = self.decider.call(move |it| it.images(&caller)).await?;
        let images = images.iter().map(|image| image.as_ref().into()).collect();
        Ok(Response::new(v1::ListImagesResponse { images }))
    }

    async fn delete_image(&self, request: Request<v1::DeleteImageRequest>) -> Answer<v1::Image> {
        let (caller, request) = caller(request)?;
        let (component, version) =
            image_name(request.component, &request.version).map_err(invalid)?;
        let image = self.decider.call(move |it| it.remove_image(&caller, component, version));
        Ok(Response::new(image.await?.as_ref().into()))
    }

    async fn get_campaign(&self, request: Request<v1::GetCampaignRequest>) -> Answer<v1::Campaign> {
        let (caller, request) = caller(request)?;
        self.campaign((caller, &request.id), |it, caller, id| it.campaign(caller, id)).await
    }

    async fn list_campaigns(
        &self,
        request: Request<v1::ListCampaignsRequest>,
    ) -> Answer<v1::ListCampaignsResponse> {
        let (caller, request) = caller(request)?;
        let page = wire::page_request(request.page_size, &request.page_token).map_err(invalid)?;
        let (page, caller) =
            self.decider.call(move |it| Ok((it.campaigns(&caller, page)?, caller))).await?;
        let next_page_token = wire::page_token(page.next);
        let read = move |queries: &Queries| {
            page.items.into_iter().map(|it| queries.campaign(&caller, it)).collect()
        };
        let campaigns = convert(self.query(read).await?);
        Ok(Response::new(v1::ListCampaignsResponse { campaigns, next_page_token }))
    }

    async fn pause_campaign(
        &self,
        request: Request<v1::PauseCampaignRequest>,
    ) -> Answer<v1::Campaign> {
        let (caller, request) = caller(request)?;
        let action = CampaignAction::Pause;
        self.campaign((caller, &request.id), move |it, caller, id| {
            it.steer_campaign(caller, id, action)
        })
        .await
    }

    async fn resume_campaign(
        &self,
        request: Request<v1::ResumeCampaignRequest>,
    ) -> Answer<v1::Campaign> {
        let (caller, request) = caller(request)?;
        let action = CampaignAction::Resume { end_trial: request.end_trial };
        self.campaign((caller, &request.id), move |it, caller, id| {
            it.steer_campaign(caller, id, action)
        })
        .await
    }
}

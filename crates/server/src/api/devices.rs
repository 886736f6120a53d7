//! The Devices service, and the collectors' Keys service.

use smms_headend::{KeyChange, NoLoan};
use smms_model::{
    MeterKeys, MeterModel, Sequence, Serial,
    link::SessionId,
    wire::{self, WireEnum},
};
use smms_proto::{link::v1 as link, v1};
use smms_rpc::{link::keys_server::Keys, v1::devices_server::Devices};
use tonic::{Request, Response, Status};

use super::Api;
use crate::{
    auth::{caller, collector},
    status::{Answer, invalid},
};

fn counted(model: &MeterModel, meters: u64) -> v1::MeterModel {
    v1::MeterModel { meter_count: meters as u32, ..model.into() }
}

fn changed(changed: u64, given: usize) -> Response<v1::KeysChanged> {
    Response::new(v1::KeysChanged {
        changed: changed as u32,
        unchanged: given as u32 - changed as u32,
    })
}

impl Api {
    async fn change_keys(
        &self,
        how: KeyChange,
        request: Request<v1::ImportKeysRequest>,
    ) -> Answer<v1::KeysChanged> {
        let (caller, v1::ImportKeysRequest { meters, validate_only }) = caller(request)?;
        let row = |(index, it)| wire::required(&format!("meters[{index}]"), Some(it));
        let rows: Vec<MeterKeys> =
            meters.into_iter().enumerate().map(row).collect::<Result<_, _>>().map_err(invalid)?;
        let given = rows.len();
        Ok(changed(
            self.decider.call(move |it| it.change_keys(&caller, how, &rows, validate_only)).await?,
            given,
        ))
    }
}

#[tonic::async_trait]
impl Devices for Api {
    async fn set_model(&self, request: Request<v1::SetModelRequest>) -> Answer<v1::MeterModel> {
        let (caller, request) = caller(request)?;
        let model: MeterModel = wire::required("model", request.model).map_err(invalid)?;
        let given = model.clone();
        Ok(Response::new(counted(
            &model,
            self.decider.call(move |it| it.set_model(&caller, given)).await?,
        )))
    }

    async fn list_models(
        &self,
        request: Request<v1::ListModelsRequest>,
    ) -> Answer<v1::ListModelsResponse> {
        let (caller, _) = caller(request)?;
        let models = self.query(move |queries| queries.models(&caller)).await?;
        Ok(Response::new(v1::ListModelsResponse {
            models: models.iter().map(|it| counted(&it.0, it.1)).collect(),
        }))
    }

    async fn delete_model(
        &self,
        request: Request<v1::DeleteModelRequest>,
    ) -> Answer<v1::MeterModel> {
        let (caller, request) = caller(request)?;
        let name = wire::parse("name", &request.name).map_err(invalid)?;
        Ok(Response::new(
            self.decider.call(move |it| it.delete_model(&caller, &name)).await?.as_ref().into(),
        ))
    }

    async fn import_keys(
        &self,
        request: Request<v1::ImportKeysRequest>,
    ) -> Answer<v1::KeysChanged> {
        self.change_keys(KeyChange::Import, request).await
    }

    async fn rotate_keys(
        &self,
        request: Request<v1::RotateKeysRequest>,
    ) -> Answer<v1::KeysChanged> {
        let request = request.map(|v1::RotateKeysRequest { meters, validate_only }| {
            v1::ImportKeysRequest { meters, validate_only }
        });
        self.change_keys(KeyChange::Rotate, request).await
    }

    async fn delete_keys(
        &self,
        request: Request<v1::DeleteKeysRequest>,
    ) -> Answer<v1::KeysChanged> {
        let (caller, request) = caller(request)?;
        let serials: Vec<Serial> =
            wire::parse_list("serials", &request.serials).map_err(invalid)?;
        Ok(changed(
            self.decider.call(move |it| it.delete_keys(&caller, &serials)).await?,
            request.serials.len(),
        ))
    }

    async fn list_keys(
        &self,
        request: Request<v1::ListKeysRequest>,
    ) -> Answer<v1::ListKeysResponse> {
        let (caller, request) = caller(request)?;
        let page = wire::page_request(request.page_size, &request.page_token).map_err(invalid)?;
        let vault = self.vault.clone();
        let page =
            self.query(move |queries| queries.key_rings(&caller, vault.as_deref(), page)).await?;
        let meters = page.items.into_iter().map(|(serial, ring)| v1::KeyStatus {
            serial: serial.to_string(),
            kinds: ring.held.iter().map(|it| it.0.to_string()).collect(),
            state: ring.state.to_wire(),
            change_time: Some(ring.changed.into()),
            next_counter: ring.next_counter.max(ring.base.saturating_add(1)),
        });
        Ok(Response::new(v1::ListKeysResponse {
            meters: meters.collect(),
            next_page_token: wire::page_token(page.next),
        }))
    }
}

#[tonic::async_trait]
impl Keys for Api {
    async fn borrow_keys(
        &self,
        request: Request<link::BorrowKeysRequest>,
    ) -> Answer<link::BorrowKeysResponse> {
        let (collector, request) = collector(request)?;
        let serial = wire::parse("serial", &request.serial).map_err(invalid)?;
        let (session, counters) =
            (SessionId(request.session), request.counters.then_some(request.above));
        // A reconnection may be waiting for it.
        let decider = self.decider.clone().urgent_if(true);
        match decider
            .call(move |it| it.lend_keys((&collector.certificate, session), serial, counters))
            .await?
        {
            Ok(loan) => Ok(Response::new(loan.into())),
            Err(NoLoan::NoKeys(why)) => Err(Status::not_found(why)),
            Err(NoLoan::Jump) => {
                Err(Status::out_of_range("That is too far above the counters that have been lent."))
            }
        }
    }

    async fn prove_keys(
        &self,
        request: Request<link::ProveKeysRequest>,
    ) -> Answer<link::ProveKeysResponse> {
        let (collector, request) = collector(request)?;
        let serial = wire::parse("serial", &request.serial).map_err(invalid)?;
        let (session, rotation) = (SessionId(request.session), Sequence(request.rotation));
        self.decider
            .call(move |it| {
                it.prove_keys(
                    (&collector.certificate, session),
                    serial,
                    rotation,
                    request.holds_next,
                )
            })
            .await?;
        Ok(Response::new(link::ProveKeysResponse {}))
    }
}

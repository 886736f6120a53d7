//! The Meters service.

use smms_headend::{Error, OutageFilter, Queries, Selection};
use smms_model::{
    CommandId, Invalid, OutageKind, Setting,
    wire::{self, WireEnum},
};
use smms_proto::v1;
use smms_rpc::v1::meters_server::Meters;
use tonic::{Request, Response};

use super::{Api, convert};
use crate::{
    auth::caller,
    status::{Answer, invalid},
};

pub(super) fn selection(filter: Option<v1::MeterFilter>) -> Result<Selection, Invalid> {
    let filter = filter.unwrap_or_default();
    Ok(Selection {
        nmi: wire::parse_optional("filter.nmi", &filter.nmi)?,
        serial: wire::parse_optional("filter.serial", &filter.serial)?,
        group: wire::parse_optional("filter.group", &filter.group)?,
        point: wire::parse_optional("filter.collection_point", &filter.collection_point)?,
    })
}

#[tonic::async_trait]
impl Meters for Api {
    async fn list_setting_definitions(
        &self,
        request: Request<v1::ListSettingDefinitionsRequest>,
    ) -> Answer<v1::ListSettingDefinitionsResponse> {
        caller(request)?;
        let definitions = Setting::all().map(Into::into).collect();
        Ok(Response::new(v1::ListSettingDefinitionsResponse { definitions }))
    }

    async fn list_meter_settings(
        &self,
        request: Request<v1::ListMeterSettingsRequest>,
    ) -> Answer<v1::ListMeterSettingsResponse> {
        let (caller, request) = caller(request)?;
        let page = wire::page_request(request.page_size, &request.page_token).map_err(invalid)?;
        let (meters, differing) = (selection(request.filter).map_err(invalid)?, request.differing);
        let page =
            self.decider.call(move |it| it.settings(&caller, &meters, differing, page)).await?;
        let next_page_token = wire::page_token(page.next);
        Ok(Response::new(v1::ListMeterSettingsResponse {
            meters: convert(page.items),
            next_page_token,
        }))
    }

    async fn list_findings(
        &self,
        request: Request<v1::ListFindingsRequest>,
    ) -> Answer<v1::ListFindingsResponse> {
        let (caller, request) = caller(request)?;
        let nmi = wire::parse("nmi", &request.nmi).map_err(invalid)?;
        let (places, caller) =
            self.decider.call(move |it| Ok((it.findings(&caller, nmi)?, caller))).await?;
        let read = move |queries: &Queries| {
            let finding = |(id, meter)| {
                let shown =
                    |it| v1::Finding { command_id: CommandId::to_string(&id), delivery: Some(it) };
                queries
                    .finding(&caller, id, meter)
                    .map(|it| it.map(Into::into).map(shown))
                    .transpose()
            };
            places.into_iter().filter_map(finding).collect::<Result<Vec<v1::Finding>, Error>>()
        };
        Ok(Response::new(v1::ListFindingsResponse { findings: self.query(read).await? }))
    }

    async fn list_outages(
        &self,
        request: Request<v1::ListOutagesRequest>,
    ) -> Answer<v1::ListOutagesResponse> {
        let (caller, request) = caller(request)?;
        let page = wire::page_request(request.page_size, &request.page_token).map_err(invalid)?;
        let kind = OutageKind::optional("kind", request.kind).map_err(invalid)?;
        let filter = OutageFilter { kind, life_support: request.life_support };
        let meters = selection(request.filter).map_err(invalid)?;
        let found = self.decider.call(move |it| it.outages(&caller, &meters, filter, page)).await?;
        Ok(Response::new(v1::ListOutagesResponse {
            next_page_token: wire::page_token(found.page.next),
            outages: convert(found.page.items),
            points: convert(found.points),
            groups: convert(found.groups),
            totals: found.totals.map(Into::into),
            life_support_totals: found.life_support.map(Into::into),
        }))
    }

    async fn list_alarms(
        &self,
        request: Request<v1::ListAlarmsRequest>,
    ) -> Answer<v1::ListAlarmsResponse> {
        let (caller, request) = caller(request)?;
        let page = wire::page_request(request.page_size, &request.page_token).map_err(invalid)?;
        let meters = selection(request.filter).map_err(invalid)?;
        let page = self.decider.call(move |it| it.alarms(&caller, &meters, page)).await?;
        let next_page_token = wire::page_token(page.next);
        Ok(Response::new(v1::ListAlarmsResponse { alarms: convert(page.items), next_page_token }))
    }

    async fn list_unregistered_meters(
        &self,
        request: Request<v1::ListUnregisteredMetersRequest>,
    ) -> Answer<v1::ListUnregisteredMetersResponse> {
        let (caller, request) = caller(request)?;
        let page = wire::page_request(request.page_size, &request.page_token).map_err(invalid)?;
        let page = self.decider.call(move |it| it.strangers(&caller, page)).await?;
        let (meters, next_page_token) = (convert(page.items), wire::page_token(page.next));
        Ok(Response::new(v1::ListUnregisteredMetersResponse { meters, next_page_token }))
    }
}

//! The Levels service.

use smms_model::wire;
use smms_proto::v1;
use smms_rpc::v1::levels_server::Levels;
use tonic::{Request, Response};

use super::Api;
use crate::{
    auth::caller,
    status::{Answer, invalid},
};

#[tonic::async_trait]
impl Levels for Api {
    async fn get_level_report(
        &self,
        request: Request<v1::GetLevelReportRequest>,
    ) -> Answer<v1::LevelReport> {
        let (caller, request) = caller(request)?;
        let first = wire::parse_optional("first_day", &request.first_day).map_err(invalid)?;
        let last = wire::parse_optional("last_day", &request.last_day).map_err(invalid)?;
        let lnsp = wire::parse_optional("lnsp", &request.lnsp).map_err(invalid)?;
        let report = self.decider.call(move |headend| headend.levels(&caller, first, last, lnsp));
        Ok(Response::new(report.await?.into()))
    }

    async fn get_level_history(
        &self,
        request: Request<v1::GetLevelHistoryRequest>,
    ) -> Answer<v1::LevelHistory> {
        let (caller, request) = caller(request)?;
        let level = wire::parse("level", &request.level).map_err(invalid)?;
        let first = wire::parse_optional("first_day", &request.first_day).map_err(invalid)?;
        let last = wire::parse_optional("last_day", &request.last_day).map_err(invalid)?;
        let days =
            self.decider.call(move |it| it.level_history(&caller, level, (first, last))).await?;
        let days = days.into_iter().map(|(day, result)| v1::LevelDay {
            day: day.to_string(),
            result: Some(result.into()),
        });
        Ok(Response::new(v1::LevelHistory { days: days.collect() }))
    }

    async fn get_level_curve(
        &self,
        request: Request<v1::GetLevelCurveRequest>,
    ) -> Answer<v1::LevelCurve> {
        let (caller, request) = caller(request)?;
        let command = wire::parse_optional("command_id", &request.command_id).map_err(invalid)?;
        let curve = self.decider.call(move |it| it.level_curve(&caller, command)).await?;
        Ok(Response::new(curve.map(Into::into).unwrap_or_default()))
    }

    async fn list_misses(
        &self,
        request: Request<v1::ListMissesRequest>,
    ) -> Answer<v1::ListMissesResponse> {
        let (caller, request) = caller(request)?;
        let level = wire::parse("level", &request.level).map_err(invalid)?;
        let start = wire::page_request(0, &request.page_token).map_err(invalid)?.start;
        let now = self.clock.now();
        let day = wire::parse_optional("day", &request.day).map_err(invalid)?.unwrap_or(now.day());
        let limit = self.decider.call(move |it| Ok(it.first_limit(level, day))).await?;
        let page =
            self.query(move |it| it.misses(&caller, (level, limit), (day, now), start)).await?;
        let next_page_token = wire::page_token(page.next);
        Ok(Response::new(v1::ListMissesResponse {
            misses: super::convert(page.items),
            next_page_token,
        }))
    }
}

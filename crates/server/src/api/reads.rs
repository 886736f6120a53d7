//! The Reads service.

use std::io::Write;

use smms_headend::{
    Error, ExportRequest, Format, Headend, Resolution, Review, Selection, StatusFilter,
};
use smms_model::{
    Day, DayRange, DayState, IntervalLength, Invalid, Method, Timestamp,
    wire::{self, WireEnum},
};
use smms_proto::v1;
use smms_rpc::v1::reads_server::Reads;
use tonic::{Request, Response, Status, Streaming};

use super::{Api, Stream, convert, meters::selection};
use crate::{
    auth::caller,
    status::{self, Answer, invalid},
};

pub(super) fn days(first: &str, last: &str) -> Result<DayRange, Invalid> {
    wire::day_range(wire::parse("first_day", first)?, wire::parse("last_day", last)?)
}

fn day_and_meters(
    day: &str,
    filter: Option<v1::MeterFilter>,
) -> Result<(Option<Day>, Selection), Status> {
    Ok((wire::parse_optional("day", day).map_err(invalid)?, selection(filter).map_err(invalid)?))
}

fn resolution(minutes: u32) -> Result<Resolution, Invalid> {
    match minutes {
        0 => Ok(Resolution::Stored),
        5 => Ok(Resolution::Summed(IntervalLength::Five)),
        15 => Ok(Resolution::Summed(IntervalLength::Fifteen)),
        30 => Ok(Resolution::Summed(IntervalLength::Thirty)),
        1440 => Ok(Resolution::Day),
        _ => Err(Invalid::new("Give 5, 15, 30 or 1440.").within("interval_minutes")),
    }
}

fn export_request(request: &v1::ExportReadsRequest) -> Result<ExportRequest, Invalid> {
    let participant = |field: &str, given: &str, default: &str| {
        wire::parse(field, if given.is_empty() { default } else { given })
    };
    Ok(ExportRequest {
        days: days(&request.first_day, &request.last_day)?,
        nmis: wire::parse_list("nmis", &request.nmis)?,
        format: match v1::ReadsFormat::try_from(request.format) {
            Ok(v1::ReadsFormat::Unspecified | v1::ReadsFormat::Nem12) => Format::Nem12,
            Ok(v1::ReadsFormat::Csv) => Format::Csv,
            Ok(v1::ReadsFormat::Nem13) => Format::Nem13,
            Err(unknown) => return Err(Invalid::new(unknown).within("format")),
        },
        from: participant("from_participant", &request.from_participant, "SMMS")?,
        to: participant("to_participant", &request.to_participant, "UNKNOWN")?,
        resolution: resolution(request.interval_minutes)?,
        as_of: wire::optional("as_of_time", request.as_of_time)?,
    })
}

impl Api {
    /// Revises days on a caller's behalf: all of them, or none.
    pub(super) async fn review(
        &self,
        dry_run: bool,
        begin: impl FnOnce(&mut Headend) -> Result<Review, Error> + Send + 'static,
    ) -> Answer<v1::Revisions> {
        let _turn = self.office.turn().await;
        let review = self.decider.call(begin).await?;
        let reviewed = self.query(move |queries| review.run(queries)).await?;
        let counts = self.decider.call(move |it| it.conclude(reviewed, dry_run)).await?;
        Ok(Response::new(v1::Revisions {
            revised_count: counts.revised,
            incomplete_count: counts.incomplete,
            closed_count: counts.closed,
        }))
    }
}

#[tonic::async_trait]
impl Reads for Api {
    type ExportReadsStream = Stream<v1::ExportReadsResponse>;
    type WatchReadsStream = Stream<v1::WatchReadsResponse>;

    async fn list_days(
        &self,
        request: Request<v1::ListDaysRequest>,
    ) -> Answer<v1::ListDaysResponse> {
        let (caller, request) = caller(request)?;
        let nmi = wire::parse("nmi", &request.nmi).map_err(invalid)?;
        let days = days(&request.first_day, &request.last_day).map_err(invalid)?;
        let page = wire::page_request(request.page_size, &request.page_token).map_err(invalid)?;
        let as_of: Option<Timestamp> =
            wire::optional("as_of_time", request.as_of_time).map_err(invalid)?;
        let mut page = self.query(move |queries| queries.days(&caller, nmi, days, page)).await?;
        page.items.retain(|it| as_of.is_none_or(|time| it.committed <= time));
        if request.folded {
            let versions = page
                .items
                .chunk_by(|a, b| (a.data.day, a.data.meter) == (b.data.day, b.data.meter));
            page.items =
                versions.filter_map(|it| smms_headend::latest(it.iter().cloned())).collect();
        }
        let next_page_token = wire::page_token(page.next);
        Ok(Response::new(v1::ListDaysResponse { days: convert(page.items), next_page_token }))
    }

    async fn get_group_load(
        &self,
        request: Request<v1::GetGroupLoadRequest>,
    ) -> Answer<v1::GroupLoad> {
        let (caller, request) = caller(request)?;
        let groups = wire::parse_list("groups", &request.groups).map_err(invalid)?;
        let day = wire::parse("day", &request.day).map_err(invalid)?;
        let like = wire::parse_optional("like_day", &request.like_day).map_err(invalid)?;
        let load =
            self.query(move |it| it.group_load(&caller, &groups, (day, like), request.whole_site));
        Ok(Response::new(load.await?.into()))
    }

    async fn export_reads(
        &self,
        request: Request<v1::ExportReadsRequest>,
    ) -> Answer<Self::ExportReadsStream> {
        let (caller, request) = caller(request)?;
        let request = export_request(&request).map_err(invalid)?;
        let permit = self.limits.transfer()?;
        self.office.validated_so_far(&self.queries).await?;
        let now = self.clock.now();
        Ok(Response::new(self.stream(Some(permit), move |queries, out| {
            let mut file = out.writer(|data| v1::ExportReadsResponse { data, summary: None });
            let summary = queries
                .export(&caller, &request, now, &mut file, &|| out.sender.is_closed())
                .map_err(status::from_error)?;
            file.flush().map_err(|error| Status::deadline_exceeded(error.to_string()))?;
            let summary = v1::ExportSummary {
                channel_days: summary.channel_days,
                left_out_count: summary.left_out_count,
                left_out: summary.left_out,
            };
            out.send(v1::ExportReadsResponse { summary: Some(summary), ..Default::default() })
        })))
    }

    async fn watch_reads(
        &self,
        request: Request<v1::WatchReadsRequest>,
    ) -> Answer<Self::WatchReadsStream> {
        let (caller, request) = caller(request)?;
        self.watch_days(caller, &request).await.map(Response::new)
    }

    async fn import_reads(
        &self,
        request: Request<Streaming<v1::ImportReadsRequest>>,
    ) -> Answer<v1::ImportReadsResponse> {
        let (caller, pieces) = caller(request)?;
        self.import_history(caller, pieces).await.map(Response::new)
    }

    async fn list_completeness(
        &self,
        request: Request<v1::ListCompletenessRequest>,
    ) -> Answer<v1::ListCompletenessResponse> {
        let (caller, request) = caller(request)?;
        let page = wire::page_request(request.page_size, &request.page_token).map_err(invalid)?;
        let (day, meters) = day_and_meters(&request.day, request.filter)?;
        let page =
            self.decider.call(move |it| it.completeness(&caller, (day, &meters), page)).await?;
        let (points, next_page_token) = (convert(page.items), wire::page_token(page.next));
        Ok(Response::new(v1::ListCompletenessResponse { points, next_page_token }))
    }

    async fn list_day_statuses(
        &self,
        request: Request<v1::ListDayStatusesRequest>,
    ) -> Answer<v1::ListDayStatusesResponse> {
        let (caller, request) = caller(request)?;
        let page = wire::page_request(request.page_size, &request.page_token).map_err(invalid)?;
        let (day, meters) = day_and_meters(&request.day, request.filter)?;
        let states = request.states.iter().map(|it| DayState::required("states", *it));
        let states = states.collect::<Result<_, _>>().map_err(invalid)?;
        let filter = StatusFilter { states, skip_problem_points: request.skip_problem_points };
        let page = self
            .decider
            .call(move |it| it.day_statuses(&caller, (day, &meters), &filter, page))
            .await?;
        let (meters, next_page_token) = (convert(page.items), wire::page_token(page.next));
        Ok(Response::new(v1::ListDayStatusesResponse { meters, next_page_token }))
    }

    async fn retry_reads(
        &self,
        request: Request<v1::RetryReadsRequest>,
    ) -> Answer<v1::RetryReadsResponse> {
        let (caller, request) = caller(request)?;
        let (day, meters) = day_and_meters(&request.day, request.filter)?;
        let command = self.decider.call(move |it| it.retry_reads(&caller, (day, &meters))).await?;
        Ok(Response::new(v1::RetryReadsResponse { command: command.map(Into::into) }))
    }

    async fn substitute_reads(
        &self,
        request: Request<v1::SubstituteReadsRequest>,
    ) -> Answer<v1::Revisions> {
        let (caller, request) = caller(request)?;
        let days = days(&request.first_day, &request.last_day).map_err(invalid)?;
        let method = Method::optional("method", request.method).map_err(invalid)?;
        let meters = selection(request.filter).map_err(invalid)?;
        self.review(request.validate_only, move |it| {
            it.begin_substitution(&caller, (days, &meters), method)
        })
        .await
    }

    async fn finalise_reads(
        &self,
        request: Request<v1::FinaliseReadsRequest>,
    ) -> Answer<v1::Revisions> {
        let (caller, request) = caller(request)?;
        let days = days(&request.first_day, &request.last_day).map_err(invalid)?;
        let meters = selection(request.filter).map_err(invalid)?;
        self.review(request.validate_only, move |it| it.begin_finalising(&caller, days, &meters))
            .await
    }
}

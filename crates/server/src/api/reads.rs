//! The Reads service.

use std::io::Write;

use smms_headend::{ExportRequest, Format};
use smms_model::{DayRange, Invalid, wire};
use smms_proto::v1;
use smms_rpc::v1::reads_server::Reads;
use tonic::{Request, Response, Status};

use super::{Api, Stream, convert};
use crate::{
    auth::caller,
    status::{self, Answer, invalid},
};

fn days(first: &str, last: &str) -> Result<DayRange, Invalid> {
    wire::day_range(wire::parse("first_day", first)?, wire::parse("last_day", last)?)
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
            Err(unknown) => return Err(Invalid::new(unknown).within("format")),
        },
        from: participant("from_participant", &request.from_participant, "SMMS")?,
        to: participant("to_participant", &request.to_participant, "UNKNOWN")?,
    })
}

#[tonic::async_trait]
impl Reads for Api {
    type ExportReadsStream = Stream<v1::ExportReadsResponse>;

    async fn list_days(
        &self,
        request: Request<v1::ListDaysRequest>,
    ) -> Answer<v1::ListDaysResponse> {
        let (caller, request) = caller(request)?;
        let nmi = wire::parse("nmi", &request.nmi).map_err(invalid)?;
        let days = days(&request.first_day, &request.last_day).map_err(invalid)?;
        let page = wire::page_request(request.page_size, &request.page_token).map_err(invalid)?;
        let page = self.query(move |queries| queries.days(&caller, nmi, days, page)).await?;
        let next_page_token = wire::page_token(page.next);
        Ok(Response::new(v1::ListDaysResponse { days: convert(page.items), next_page_token }))
    }

    async fn export_reads(
        &self,
        request: Request<v1::ExportReadsRequest>,
    ) -> Answer<Self::ExportReadsStream> {
        let (caller, request) = caller(request)?;
        let request = export_request(&request).map_err(invalid)?;
        let now = self.clock.now();
        Ok(Response::new(self.stream(Some(self.limits.transfer()?), move |queries, out| {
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
}

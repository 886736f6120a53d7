//! The Exceptions service.

use smms_headend::{ExceptionChoice, ExceptionFilter, Replacement};
use smms_model::{
    Caller, Check, Invalid, Method,
    wire::{self, WireEnum},
};
use smms_proto::v1;
use smms_rpc::v1::exceptions_server::Exceptions;
use tonic::{Request, Response};

use super::{Api, convert, meters::selection};
use crate::{
    auth::caller,
    status::{Answer, invalid},
};

fn filter(given: v1::ExceptionFilter) -> Result<ExceptionFilter, Invalid> {
    let first = wire::parse_optional("filter.first_day", &given.first_day)?;
    let last = wire::parse_optional("filter.last_day", &given.last_day)?;
    first.zip(last).map(|(first, last)| wire::day_range(first, last)).transpose()?;
    let check = Check::optional("filter.check", given.check)?;
    Ok(ExceptionFilter { first, last, check, meters: selection(given.meters)? })
}

fn choice(ids: &[String], given: Option<v1::ExceptionFilter>) -> Result<ExceptionChoice, Invalid> {
    match (ids, given) {
        ([], Some(given)) => filter(given).map(ExceptionChoice::Matching),
        ([_, ..], None) => wire::parse_list("ids", ids).map(ExceptionChoice::Ids),
        _ => Err(Invalid::new("Give either ids or a filter.").within("ids")),
    }
}

impl Api {
    async fn decide(
        &self,
        caller: Caller,
        (choice, note): (ExceptionChoice, &str),
        replacement: Option<Replacement>,
        dry_run: bool,
    ) -> Answer<v1::Revisions> {
        let note = wire::parse("note", note).map_err(invalid)?;
        let (chosen, caller) =
            self.query(move |it| Ok((it.choose_exceptions(&caller, &choice)?, caller))).await?;
        self.review(dry_run, move |it| it.begin_deciding(&caller, chosen, note, replacement)).await
    }
}

#[tonic::async_trait]
impl Exceptions for Api {
    async fn list_exceptions(
        &self,
        request: Request<v1::ListExceptionsRequest>,
    ) -> Answer<v1::ListExceptionsResponse> {
        let (caller, request) = caller(request)?;
        let page = wire::page_request(request.page_size, &request.page_token).map_err(invalid)?;
        let (filter, closed_too) =
            (filter(request.filter.unwrap_or_default()).map_err(invalid)?, request.show_closed);
        let page =
            self.query(move |it| it.exceptions(&caller, (&filter, closed_too), page)).await?;
        let (exceptions, next_page_token) = (convert(page.items), wire::page_token(page.next));
        Ok(Response::new(v1::ListExceptionsResponse { exceptions, next_page_token }))
    }

    async fn get_exception(
        &self,
        request: Request<v1::GetExceptionRequest>,
    ) -> Answer<v1::Exception> {
        let (caller, request) = caller(request)?;
        let id = wire::parse("id", &request.id).map_err(invalid)?;
        Ok(Response::new(self.query(move |it| it.exception(&caller, id)).await?.into()))
    }

    async fn accept_exceptions(
        &self,
        request: Request<v1::AcceptExceptionsRequest>,
    ) -> Answer<v1::Revisions> {
        let (caller, request) = caller(request)?;
        let choice = choice(&request.ids, request.filter).map_err(invalid)?;
        self.decide(caller, (choice, &request.note), None, request.validate_only).await
    }

    async fn replace_exceptions(
        &self,
        request: Request<v1::ReplaceExceptionsRequest>,
    ) -> Answer<v1::Revisions> {
        let (caller, request) = caller(request)?;
        let choice = choice(&request.ids, request.filter).map_err(invalid)?;
        let method = Method::optional("method", request.method).map_err(invalid)?;
        let replacement =
            Replacement { method, values: request.values, is_final: request.finalise };
        self.decide(caller, (choice, &request.note), Some(replacement), request.validate_only).await
    }
}

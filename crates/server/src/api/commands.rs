//! The Commands service.

use std::time::Duration;

use smms_headend::{Accepted, CommandFilter, Queries};
use smms_model::{
    Caller, CommandId, CommandRequest, State,
    wire::{self, WireEnum},
};
use smms_proto::v1;
use smms_rpc::v1::commands_server::Commands;
use tokio::time::Instant;
use tonic::{Request, Response, Status};

use super::{Api, Stream, Updates, convert, followed};
use crate::{
    auth::caller,
    status::{Answer, invalid},
    watchers::Watch,
};

/// A command with more targets changes with every commit, so its updates are spaced out.
const MAX_UNTHROTTLED_TARGETS: u32 = 10;
const MIN_UPDATE_SPACING: Duration = Duration::from_millis(100);
/// A watch spends at most one part in this many of its time on reading the command.
const READ_TIME_DIVISOR: u32 = 10;

impl Api {
    async fn command(&self, caller: Caller, id: CommandId) -> Result<v1::Command, Status> {
        self.query(move |queries| queries.command(&caller, id).map(Into::into)).await
    }

    /// Sends `last`, and then the command each time it differs, until it has finished.
    async fn follow(
        self,
        caller: Caller,
        id: CommandId,
        mut watch: Watch,
        mut last: v1::Command,
        updates: Updates<v1::Command>,
    ) -> Result<(), Status> {
        let _ = updates.send(Ok(last.clone())).await;
        let mut pause = Duration::ZERO;
        while !last.finished {
            if last.total > MAX_UNTHROTTLED_TARGETS {
                tokio::time::sleep(pause.max(MIN_UPDATE_SPACING)).await;
            }
            watch.changed().await;
            let started = Instant::now();
            let update = self.command(caller.clone(), id).await?;
            pause = started.elapsed() * READ_TIME_DIVISOR;
            if update != last {
                last = update.clone();
                let _ = updates.send(Ok(update)).await;
            }
        }
        Ok(())
    }
}

#[tonic::async_trait]
impl Commands for Api {
    type WatchCommandStream = Stream<v1::Command>;

    async fn create_command(
        &self,
        request: Request<v1::CreateCommandRequest>,
    ) -> Answer<v1::Command> {
        let (caller, request) = caller(request)?;
        let request = CommandRequest::try_from(request).map_err(invalid)?;
        let dry_run = request.dry_run;
        let decider = self.decider.clone().urgent_if(!dry_run && request.is_urgent(&caller));
        let (traces, call) =
            (self.traces.clone(), smms_rpc::trace::traceparent(&tracing::Span::current()));
        let submit = move |headend: &mut smms_headend::Headend| {
            let accepted = headend.submit(&caller, &request)?;
            if let (Accepted::New(view), false) = (&accepted, dry_run) {
                traces.accepted(view.command.id, view.command.due, call);
            }
            Ok((accepted, caller))
        };
        Ok(Response::new(match decider.call(submit).await? {
            (Accepted::New(view), caller) if dry_run => {
                let command = std::sync::Arc::clone(&view.command);
                let preview = self.query(move |queries| queries.preview(&caller, &command)).await?;
                v1::Command { preview: Some(preview.into()), ..view.into() }
            }
            (Accepted::New(view), _) => view.into(),
            (Accepted::Repeat(id), caller) => self.command(caller, id).await?,
        }))
    }

    async fn get_command(&self, request: Request<v1::GetCommandRequest>) -> Answer<v1::Command> {
        let (caller, request) = caller(request)?;
        let id = wire::parse("id", &request.id).map_err(invalid)?;
        self.command(caller, id).await.map(Response::new)
    }

    async fn list_commands(
        &self,
        request: Request<v1::ListCommandsRequest>,
    ) -> Answer<v1::ListCommandsResponse> {
        let (caller, request) = caller(request)?;
        let page = wire::page_request(request.page_size, &request.page_token).map_err(invalid)?;
        let nmi = wire::parse_optional("nmi", &request.nmi).map_err(invalid)?;
        let filter = CommandFilter { nmi, unfinished: request.unfinished, held: request.held };
        let shortlist = match filter.has_shortlist() {
            true => Some(self.decider.call(move |headend| Ok(headend.shortlist(filter))).await?),
            false => None,
        };
        let list = move |it: &Queries| it.commands(&caller, (filter, shortlist.as_ref()), page);
        let page = self.query(list).await?;
        let next_page_token = wire::page_token(page.next);
        Ok(Response::new(v1::ListCommandsResponse {
            commands: convert(page.items),
            next_page_token,
        }))
    }

    async fn watch_command(
        &self,
        request: Request<v1::WatchCommandRequest>,
    ) -> Answer<Self::WatchCommandStream> {
        let (caller, request) = caller(request)?;
        let id = wire::parse("id", &request.id).map_err(invalid)?;
        let permit = self.limits.watch()?;
        let watch = self.watchers.watch(id);
        let first = self.command(caller.clone(), id).await?;
        let follow = |updates| self.clone().follow(caller, id, watch, first, updates);
        Ok(Response::new(followed(permit, follow)))
    }

    async fn end_command(&self, request: Request<v1::EndCommandRequest>) -> Answer<v1::Command> {
        let (caller, request) = caller(request)?;
        let id = wire::parse("id", &request.id).map_err(invalid)?;
        let reason = wire::parse_optional("reason", &request.reason).map_err(invalid)?;
        let end =
            self.decider.call(move |headend| headend.end_command(&caller, id, reason)).await?;
        Ok(Response::new(end.into()))
    }

    async fn list_commands_in_force(
        &self,
        request: Request<v1::ListCommandsInForceRequest>,
    ) -> Answer<v1::ListCommandsInForceResponse> {
        let (caller, _) = caller(request)?;
        let recent = self.decider.call(|headend| Ok(headend.recent_to_groups())).await?;
        let found = self.query(move |queries| queries.in_force(&caller, &recent)).await?;
        let commands = found.into_iter().map(|(view, meters)| v1::CommandInForce {
            command: Some(view.into()),
            meter_count: meters.try_into().unwrap_or(u32::MAX),
        });
        Ok(Response::new(v1::ListCommandsInForceResponse { commands: commands.collect() }))
    }

    async fn cancel_command(
        &self,
        request: Request<v1::CancelCommandRequest>,
    ) -> Answer<v1::Command> {
        let (caller, request) = caller(request)?;
        let id = wire::parse("id", &request.id).map_err(invalid)?;
        let caller =
            self.decider.call(move |headend| headend.cancel(&caller, id).map(|()| caller)).await?;
        self.command(caller, id).await.map(Response::new)
    }

    async fn approve_command(
        &self,
        request: Request<v1::ApproveCommandRequest>,
    ) -> Answer<v1::Command> {
        let (caller, request) = caller(request)?;
        let id = wire::parse("id", &request.id).map_err(invalid)?;
        let caller =
            self.decider.call(move |headend| headend.approve(&caller, id).map(|()| caller)).await?;
        self.command(caller, id).await.map(Response::new)
    }

    async fn list_deliveries(
        &self,
        request: Request<v1::ListDeliveriesRequest>,
    ) -> Answer<v1::ListDeliveriesResponse> {
        let (caller, request) = caller(request)?;
        let id = wire::parse("command_id", &request.command_id).map_err(invalid)?;
        let page = wire::page_request(request.page_size, &request.page_token).map_err(invalid)?;
        let state = State::optional("state", request.state).map_err(invalid)?;
        let serial = wire::parse_optional("serial", &request.serial).map_err(invalid)?;
        let page = self.query(move |queries| {
            let Some(serial) = serial else { return queries.deliveries(&caller, id, state, page) };
            let found = queries.delivery(&caller, id, serial)?;
            let items =
                Vec::from_iter(found.filter(|it| state.is_none_or(|state| state == it.state)));
            Ok(smms_model::view::Page { items, next: None })
        });
        let page = page.await?;
        let next_page_token = wire::page_token(page.next);
        Ok(Response::new(v1::ListDeliveriesResponse {
            deliveries: convert(page.items),
            next_page_token,
        }))
    }
}

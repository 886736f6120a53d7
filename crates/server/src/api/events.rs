//! The Events service.

use std::{sync::Arc, time::Duration};

use smms_headend::{EventFilter, Followed, Selection};
use smms_model::{
    Caller, EventCursor, EventKind, Invalid, Log,
    wire::{self, WireEnum},
};
use smms_proto::v1;
use smms_rpc::v1::events_server::Events;
use tokio::sync::watch;
use tonic::{Request, Response, Status};

use super::{Api, Stream, Updates, convert, followed};
use crate::{
    auth::caller,
    status::{Answer, invalid},
};

/// In a storm nearly every commit has events, and a follower reads many at a time instead.
const MIN_UPDATE_SPACING: Duration = Duration::from_millis(50);

fn filter(nmi: &str, given: Option<v1::EventFilter>) -> Result<EventFilter, Invalid> {
    let given = given.unwrap_or_default();
    let kinds: Vec<EventKind> = wire::parse_list("filter.kinds", &given.kinds)?;
    Ok(EventFilter {
        meters: Selection {
            nmi: wire::parse_optional("nmi", nmi)?,
            serial: wire::parse_optional("filter.serial", &given.serial)?,
            group: wire::parse_optional("filter.group", &given.group)?,
            point: wire::parse_optional("filter.collection_point", &given.collection_point)?,
        },
        log: Log::optional("filter.log", given.log)?,
        kinds: kinds.into_iter().collect(),
        alarms: given.alarms,
        ..EventFilter::default()
    })
}

impl Api {
    async fn events_after(
        &self,
        asked: Arc<(Caller, EventFilter)>,
        cursor: EventCursor,
    ) -> Result<Followed, Status> {
        self.query_from_cursor(move |it| it.follow_events(&asked.0, &asked.1, cursor)).await
    }

    /// The store is the only buffer, so a slow reader falls behind and holds up nobody.
    async fn follow_events(
        self,
        asked: Arc<(Caller, EventFilter)>,
        mut commits: watch::Receiver<()>,
        mut followed: Followed,
        updates: Updates<v1::WatchEventsResponse>,
    ) -> Result<(), Status> {
        let mut is_first = true;
        loop {
            let Followed { events, cursor, more } = followed;
            // A message with only a cursor would tell a participant when others have events.
            let is_due =
                std::mem::take(&mut is_first) || !events.is_empty() || asked.0.scope.is_fleet();
            let response =
                v1::WatchEventsResponse { events: convert(events), cursor: cursor.to_string() };
            if is_due && updates.send(Ok(response)).await.is_err() {
                return Ok(());
            }
            if !more {
                tokio::time::sleep(MIN_UPDATE_SPACING).await;
                commits.changed().await.map_err(|_| crate::status::stopping())?;
            }
            followed = self.events_after(Arc::clone(&asked), cursor).await?;
        }
    }
}

#[tonic::async_trait]
impl Events for Api {
    type WatchEventsStream = Stream<v1::WatchEventsResponse>;

    async fn list_events(
        &self,
        request: Request<v1::ListEventsRequest>,
    ) -> Answer<v1::ListEventsResponse> {
        let (caller, request) = caller(request)?;
        let page = wire::page_request(request.page_size, &request.page_token).map_err(invalid)?;
        let filter = EventFilter {
            since: wire::optional("start_time", request.start_time).map_err(invalid)?,
            before: wire::optional("end_time", request.end_time).map_err(invalid)?,
            ..filter(&request.nmi, request.filter).map_err(invalid)?
        };
        let page = self.query(move |queries| queries.events(&caller, &filter, page)).await?;
        let next_page_token = wire::page_token(page.next);
        Ok(Response::new(v1::ListEventsResponse { events: convert(page.items), next_page_token }))
    }

    async fn watch_events(
        &self,
        request: Request<v1::WatchEventsRequest>,
    ) -> Answer<Self::WatchEventsStream> {
        let (caller, request) = caller(request)?;
        let since = wire::optional("start_time", request.start_time).map_err(invalid)?;
        let filter =
            EventFilter { since, ..filter(&request.nmi, request.filter).map_err(invalid)? };
        let cursor = wire::parse_optional("cursor", &request.cursor).map_err(invalid)?;
        let cursor = cursor.unwrap_or(EventCursor::Since(since.unwrap_or(self.clock.now())));
        let (permit, commits) = (self.limits.follow()?, self.watchers.watch_events());
        let asked = Arc::new((caller, filter));
        let first = self.events_after(Arc::clone(&asked), cursor).await?;
        let follow = |updates| self.clone().follow_events(asked, commits, first, updates);
        Ok(Response::new(followed(permit, follow)))
    }
}

//! Streams new and revised days.

use std::sync::Arc;

use smms_headend::ReadsCursor;
use smms_model::{Caller, FeedPosition, StoredDay, wire};
use smms_proto::v1;
use tonic::Status;

use super::{Api, Stream, Updates, convert, followed};
use crate::status::{self, invalid};

type Followed = (Vec<StoredDay>, ReadsCursor);

impl Api {
    pub(super) async fn watch_days(
        &self,
        caller: Caller,
        request: &v1::WatchReadsRequest,
    ) -> Result<Stream<v1::WatchReadsResponse>, Status> {
        let start = if request.from_start {
            FeedPosition::default()
        } else {
            *self.office.validated.borrow()
        };
        let cursor = wire::parse_optional("cursor", &request.cursor).map_err(invalid)?;
        let (permit, caller) = (self.limits.follow()?, Arc::new(caller));
        let first =
            self.days_after(Arc::clone(&caller), cursor.unwrap_or(ReadsCursor(start, 0))).await?;
        Ok(followed(permit, |updates| self.clone().follow_days(caller, first, updates)))
    }

    async fn days_after(
        &self,
        caller: Arc<Caller>,
        cursor: ReadsCursor,
    ) -> Result<Followed, Status> {
        let bounds = (*self.office.validated.borrow(), self.clock.now());
        self.query_from_cursor(move |it| it.follow_reads(&caller, cursor, bounds)).await
    }

    /// The store is the only buffer, so a slow reader falls behind and holds up nobody.
    async fn follow_days(
        self,
        caller: Arc<Caller>,
        mut followed: Followed,
        updates: Updates<v1::WatchReadsResponse>,
    ) -> Result<(), Status> {
        let (mut validated, mut is_first) = (self.office.validated.clone(), true);
        loop {
            let (days, cursor) = followed;
            // A message with only a cursor would tell a participant when others have days.
            let is_due = std::mem::take(&mut is_first) || !days.is_empty();
            let response =
                v1::WatchReadsResponse { days: convert(days), cursor: cursor.to_string() };
            if is_due && updates.send(Ok(response)).await.is_err() {
                return Ok(());
            }
            validated.wait_for(|it| cursor.0 < *it).await.map_err(|_| status::stopping())?;
            followed = self.days_after(Arc::clone(&caller), cursor).await?;
        }
    }
}

//! The calls that only a test on a running server makes.

use smms_model::Timestamp;
use smms_proto::v1;

use crate::acceptance::{Result, wire::Api};

/// Large, so that a long list takes few calls.
pub(super) const PAGE: i32 = 1000;

impl Api {
    pub(super) fn deliveries(&self, command: &str) -> Result<Vec<v1::Delivery>> {
        self.list(async |client, page_token| {
            let command_id = command.to_owned();
            let request = v1::ListDeliveriesRequest {
                command_id,
                page_size: PAGE,
                page_token,
                ..Default::default()
            };
            let page = client.commands().list_deliveries(request).await?.into_inner();
            Ok((page.deliveries, page.next_page_token))
        })
    }

    pub(super) fn events(
        &self,
        filter: v1::EventFilter,
        from: Timestamp,
    ) -> Result<Vec<v1::Event>> {
        self.list(async |client, page_token| {
            let request = v1::ListEventsRequest {
                page_size: PAGE,
                page_token,
                start_time: Some(from.into()),
                filter: Some(filter.clone()),
                ..Default::default()
            };
            let page = client.events().list_events(request).await?.into_inner();
            Ok((page.events, page.next_page_token))
        })
    }

    pub(super) fn command(&self, id: &str) -> Result<v1::Command> {
        let request = v1::GetCommandRequest { id: id.to_owned() };
        Ok(self.call(async |it| it.commands().get_command(request.clone()).await)?)
    }

    pub(super) fn cancel(&self, id: &str) -> Result<()> {
        let request = v1::CancelCommandRequest { id: id.to_owned() };
        self.call(async |it| it.commands().cancel_command(request.clone()).await)?;
        Ok(())
    }
}

//! Saved states of an ESI (7.9.1.7 b), in files and in the commands that fetched them.

use std::path::Path;

use smms_model::{CommandId, Serial, State, han::EsiState, wire::WireEnum};
use smms_proto::v1::{self, han_finding::Kind};
use smms_rpc::Client;

use crate::{
    exit::Failure,
    export::{Draft, Readers},
    input::Input,
};

pub(super) fn from_file(path: &Path) -> Result<EsiState, Failure> {
    let bytes = Input::open(path)?.whole(EsiState::MAX_BYTES, "A saved state")?;
    Ok(EsiState::new(&bytes).map_err(|invalid| invalid.within(path.display()))?)
}

/// The state that a `save` fetched: from `meter`, or else from its only meter.
pub(super) async fn from_command(
    client: &Client,
    id: CommandId,
    meter: Option<Serial>,
) -> Result<EsiState, Failure> {
    let mut request = v1::ListDeliveriesRequest {
        command_id: id.to_string(),
        state: State::Done.to_wire(),
        ..Default::default()
    };
    let mut found = None;
    loop {
        let page = client.commands().list_deliveries(request.clone()).await?.into_inner();
        for delivery in page.deliveries {
            if let Some(Kind::SavedState(bytes)) = delivery.han.and_then(|han| han.kind)
                && meter.is_none_or(|meter| meter.as_str() == delivery.serial)
                && found.replace(EsiState::new(&bytes)?).is_some()
            {
                return Err(Failure::refused(format!(
                    "Command {id} saved the states of several meters. Restore one with \
                     `smms send han restore --from {id} --from-meter SERIAL`."
                )));
            }
        }
        request.page_token = page.next_page_token;
        if request.page_token.is_empty() {
            let of = meter.map(|meter| format!(" of meter {meter}")).unwrap_or_default();
            return found
                .ok_or_else(|| Failure::refused(format!("Command {id} has saved no state{of}.")));
        }
    }
}

/// Refuses a place that cannot be written, before anything is sent.
pub(super) fn new_file(path: &Path) -> Result<Draft, Failure> {
    if path == "-" || path.metadata().is_ok_and(|it| !it.is_file()) {
        let name = path.display();
        let cause = format!("Cannot write {name}: a saved state goes in an ordinary file.");
        return Err(Failure::refused(cause));
    }
    Draft::create(path, Readers::Owner)
}

//! Saved states of an ESI (7.9.1.7 b), in files and in the commands that fetched them.

use std::{
    io::Write,
    path::{Path, PathBuf},
};

use smms_model::{CommandId, Serial, State, han::EsiState, wire::WireEnum};
use smms_proto::v1::{self, han_finding::Kind};
use smms_rpc::Client;
use tempfile::NamedTempFile;

use crate::{exit::Failure, input::Input};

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

/// A file that only its owner can read, and that appears whole or not at all.
pub(super) struct StateFile {
    path: PathBuf,
    draft: NamedTempFile,
}

impl StateFile {
    /// Refuses a place that cannot be written, before anything is sent.
    pub(super) fn prepare(path: PathBuf) -> Result<Self, Failure> {
        let refuse = |cause: &dyn std::fmt::Display| {
            Failure::refused(format!("Cannot write {}: {cause}.", path.display()))
        };
        if path == *"-" || path.metadata().is_ok_and(|it| !it.is_file()) {
            return Err(refuse(&"a saved state goes in an ordinary file"));
        }
        let draft = NamedTempFile::new_in(path.parent().unwrap_or(Path::new(".")));
        let draft = draft.map_err(|cause| refuse(&cause.kind()))?;
        Ok(Self { path, draft })
    }

    pub(super) fn write(mut self, state: &EsiState) -> Result<(), Failure> {
        let written =
            self.draft.write_all(state.bytes()).and_then(|()| self.draft.as_file().sync_all());
        let kept = written.and_then(|()| Ok(self.draft.persist(&self.path)?));
        kept.map(drop).map_err(|cause| {
            Failure::failed(format!("Cannot write {}: {cause}.", self.path.display()))
        })
    }
}

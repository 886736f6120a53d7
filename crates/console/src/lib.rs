//! The web console. It is a client of the public API, and makes each call with the token of whoever
//! is signed in. So it can show and do just what that token can.

#![doc(hidden)]

mod chart;
mod download;
mod frame;
mod gate;
mod listing;
mod pages;
mod parts;
mod session;
mod visit;

use std::sync::Arc;

use smms_rpc::Folder;

/// The console of the server that runs in a folder.
pub struct Console(Arc<gate::Gate>);

impl Console {
    pub fn new(folder: Folder) -> Self {
        Self(Arc::new(gate::Gate::new(folder)))
    }

    /// The path of a link that signs in with this token, for as long as the server runs.
    pub fn invite(&self, token: &str) -> Result<String, smms_rpc::Error> {
        Ok(format!("/enter?code={}", self.0.sessions.invite(token)?))
    }

    pub fn pages(&self) -> axum::Router {
        axum::Router::new().fallback(gate::answer).with_state(Arc::clone(&self.0))
    }
}

//! Where a driver gets its meters' keys. `keys.proto` states the contract.

use std::pin::Pin;

use smms_model::{Loan, Sequence, Serial};
use smms_proto::link::v1::{BorrowKeysRequest, ProveKeysRequest};
use smms_rpc::link::keys_client::KeysClient;
use tokio::sync::watch;
use tonic::{Status, transport::Channel};

pub type Lending<T> = Pin<Box<dyn Future<Output = Result<T, Status>> + Send>>;

pub trait Lender: Send + Sync {
    /// With `counters`, also some invocation counters, above the one that it may hold.
    fn borrow(&self, serial: Serial, counters: Option<Option<u32>>) -> Lending<Loan>;

    /// Ends a rotation.
    fn prove(&self, serial: Serial, rotation: Sequence, holds_next: bool) -> Lending<()>;
}

/// A node, for one session.
pub(crate) struct NodeLender {
    pub(crate) session: u64,
    pub(crate) channel: watch::Receiver<Channel>,
}

impl Lender for NodeLender {
    fn borrow(&self, serial: Serial, counters: Option<Option<u32>>) -> Lending<Loan> {
        let (session, serial, above) = (self.session, serial.to_string(), counters.flatten());
        let request = BorrowKeysRequest { session, serial, counters: counters.is_some(), above };
        let mut client = KeysClient::new(self.channel.borrow().clone());
        Box::pin(async move {
            let loan = Loan::try_from(client.borrow_keys(request).await?.into_inner());
            loan.map_err(|invalid| Status::internal(invalid.to_string()))
        })
    }

    fn prove(&self, serial: Serial, Sequence(rotation): Sequence, holds_next: bool) -> Lending<()> {
        let request = ProveKeysRequest {
            session: self.session,
            serial: serial.to_string(),
            rotation,
            holds_next,
        };
        let mut client = KeysClient::new(self.channel.borrow().clone());
        Box::pin(async move { client.prove_keys(request).await.map(drop) })
    }
}

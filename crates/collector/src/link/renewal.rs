//! Renewing the collector's certificate, and taking up a new one, beside a session that
//! carries on meanwhile.

use std::{convert::Infallible, time::Duration};

use smms_model::{Span, Timestamp};
use smms_proto::link::v1::{ListPointsRequest, UseCertificateRequest};
use smms_rpc::{Clock, Identity, link::certificates_client::CertificatesClient};
use tokio::{sync::watch, time::sleep};
use tonic::transport::Channel;
use tracing::{info, warn};

use super::{
    LinkError,
    dial::{Node, link_client},
};

/// The file is small, and whoever has changed it is waiting.
const CHECK_INTERVAL: Duration = Duration::from_secs(1);
/// A renewal that failed is tried again after this, or sooner as the end comes near.
const MAX_RETRY_PAUSE: Span = Span::hours(1);
const RETRIES_IN_WHAT_IS_LEFT: i64 = 4;

pub(super) struct Renewal<'a> {
    pub(super) node: Node<'a>,
    pub(super) identity: &'a mut Identity,
    pub(super) session: u64,
    /// The connection for calls beside the lanes. It shows `identity`.
    pub(super) channel: watch::Sender<Channel>,
}

impl Renewal<'_> {
    pub(super) async fn keep_up(mut self) -> Infallible {
        let (clock, mut not_before, mut logged) = (Clock::wall(), Timestamp::MIN, None);
        loop {
            sleep(CHECK_INTERVAL).await;
            let now = clock.now();
            let fault = match (self.identity.changed(), self.identity.renewal()) {
                (Err(fault), _) => Some(fault.to_string()),
                (Ok(Some(next)), _) => self.take_up(next).await.err().map(|it| it.to_string()),
                (Ok(None), Some((due, end))) if due.max(not_before) <= now => {
                    let pause = Span::millis((end - now).as_millis() / RETRIES_IN_WHAT_IS_LEFT);
                    not_before = now + pause.min(MAX_RETRY_PAUSE);
                    if let Err(fault) = self.renew().await {
                        warn!("The certificate ends at {end}, and was not renewed. {fault}");
                    }
                    None
                }
                (Ok(None), _) => None,
            };
            if let Some(fault) = fault.as_ref().filter(|_| fault != logged) {
                warn!(
                    "The certificate's file has changed, but the earlier one stays in use. {fault}"
                );
            }
            logged = fault;
        }
    }

    async fn renew(&mut self) -> Result<(), LinkError> {
        let channel = self.channel.borrow().clone();
        let next = self.identity.renew(channel).await?;
        self.take_up(next).await
    }

    async fn take_up(&mut self, next: Identity) -> Result<(), LinkError> {
        let channel = self.node.0.connect_to(self.node.1, Some(next.pem())).await?;
        // Nothing relies on it until the node has shown that it knows it.
        link_client(channel.clone()).list_points(ListPointsRequest {}).await?;
        self.channel.send_replace(channel.clone());
        let request = UseCertificateRequest { session: self.session };
        CertificatesClient::new(channel).use_certificate(request).await?;
        *self.identity = next;
        info!("Took up a new certificate.");
        Ok(())
    }
}

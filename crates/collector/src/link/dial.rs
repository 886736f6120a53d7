//! Opening a session: two connections, and a hello on each.

use std::time::Duration;

use smms_proto::link::v1::{ConnectRequest, ConnectResponse, Hello, Welcome};
use smms_rpc::{Clock, Identity, MAX_MESSAGE_BYTES, Remote, link::link_client::LinkClient};
use tokio::{
    sync::{
        mpsc::{UnboundedSender, unbounded_channel},
        watch,
    },
    time::{Instant, timeout},
};
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::{Streaming, transport::Channel};

use super::LinkError;

/// A node that takes longer to greet a collector is stalled, and may have been replaced.
const WELCOME_TIMEOUT: Duration = Duration::from_secs(10);

/// Both directions of a lane. The window bounds what waits in the sender.
pub(super) type Stream = (UnboundedSender<ConnectRequest>, Streaming<ConnectResponse>);

/// One address, as [`Remote::nodes`] has them.
#[derive(Clone, Copy)]
pub(super) struct Node<'a>(pub(super) &'a Remote, pub(super) Option<&'a str>);

pub(super) struct Connection {
    pub(super) urgent: Stream,
    pub(super) bulk: Stream,
    /// On the bulk connection, since rosters are large.
    pub(super) channel: watch::Sender<Channel>,
    pub(super) welcome: Welcome,
    /// No later than the node began the first lease.
    pub(super) greeted: Instant,
}

pub(super) fn link_client(channel: Channel) -> LinkClient<Channel> {
    LinkClient::new(channel).max_decoding_message_size(MAX_MESSAGE_BYTES)
}

/// Shows what the identity's file holds now, and if that fails, what it held before.
pub(super) async fn dial(
    remote: Node<'_>,
    identity: &mut Identity,
    clock: &Clock,
) -> Result<Connection, LinkError> {
    let Ok(Some(next)) = identity.changed() else {
        return dial_as(remote, identity.pem(), clock).await;
    };
    match dial_as(remote, next.pem(), clock).await {
        Ok(connection) => {
            *identity = next;
            Ok(connection)
        }
        Err(error) => dial_as(remote, identity.pem(), clock).await.map_err(|_| error),
    }
}

async fn dial_as(
    Node(remote, node): Node<'_>,
    identity_pem: &str,
    clock: &Clock,
) -> Result<Connection, LinkError> {
    let connect = || remote.connect_to(node, Some(identity_pem));
    // Both come first, so that no handshake uses up the first lease.
    let (first, second) = tokio::try_join!(connect(), connect())?;
    let (mut first, mut client) = (link_client(first), link_client(second.clone()));
    let greet = async {
        let greeted = Instant::now();
        let mut urgent = open(&mut first, 0, clock).await?;
        let welcome = urgent.1.message().await?.and_then(|message| message.welcome);
        let welcome = welcome.ok_or(LinkError::NoWelcome)?;
        let bulk = open(&mut client, welcome.session, clock).await?;
        Ok(Connection { urgent, bulk, channel: watch::Sender::new(second), welcome, greeted })
    };
    timeout(WELCOME_TIMEOUT, greet).await.map_err(|_| LinkError::NoWelcome)?
}

async fn open(
    client: &mut LinkClient<Channel>,
    session: u64,
    clock: &Clock,
) -> Result<Stream, LinkError> {
    let (sender, requests) = unbounded_channel();
    let hello = Some(Hello { session, now_ms: clock.now().as_millis() });
    sender.send(ConnectRequest { hello, ..Default::default() }).map_err(|_| LinkError::Closed)?;
    Ok((sender, client.connect(UnboundedReceiverStream::new(requests)).await?.into_inner()))
}

//! The floors' server: tonic over rustls, appending to a file or a table, and nothing else.
//!
//! It borrows the stubs of `Commands` and `Link`, and answers each call or message once its
//! bytes are synced.

use std::{
    fs::File,
    io::{self, BufWriter, Write},
    net::Ipv4Addr,
    sync::mpsc,
    thread,
};

use bytes::Bytes;
use prost::Message;
use smms_proto::{link::v1 as link, v1};
use smms_rpc::{
    Authority, Folder, MAX_MESSAGE_BYTES, SERVER_CONNECTION_WINDOW_BYTES,
    SERVER_STREAM_WINDOW_BYTES,
    link::link_server::{Link, LinkServer},
    new_token,
    v1::commands_server::{Commands, CommandsServer},
    write_private,
};
use tokio::{
    sync::{
        mpsc::{UnboundedSender, channel, unbounded_channel},
        oneshot, watch,
    },
    task::spawn_blocking,
};
use tokio_stream::{
    Empty,
    wrappers::{ReceiverStream, UnboundedReceiverStream},
};
use tonic::{
    Request, Response, Status, Streaming,
    transport::{Server, server::TcpIncoming},
};

use super::{
    database,
    error::{Error, broken, check},
    process::Process,
};

/// The hidden subcommand of `smms` that must call [`super::serve_bare`].
pub const BARE_SUBCOMMAND: &str = "bench-bare";

type Answer<T> = Result<Response<T>, Status>;
type Outbound = UnboundedSender<Result<link::ConnectResponse, Status>>;
type Append = (Block, oneshot::Sender<()>);

/// Enough that making blocks never waits for a sync that is only a little slow.
const BLOCKS_AHEAD: usize = 4;

pub(super) struct Block {
    pub(super) bytes: Bytes,
    pub(super) then_sync: bool,
}

/// Has a bare server append the blocks, which are made on a thread of their own.
pub(super) async fn write(
    bare: &Process,
    blocks: impl Iterator<Item = Block> + Send + 'static,
) -> Result<(), Error> {
    let (sender, stream) = channel(BLOCKS_AHEAD);
    let making = spawn_blocking(move || {
        blocks.map_while(|block| sender.blocking_send(wrap(block)).ok()).count()
    });
    let mut answers = bare.link().await?.connect(ReceiverStream::new(stream)).await?.into_inner();
    let mut written = 0;
    while answers.message().await?.is_some() {
        written += 1;
    }
    let sent = making.await.map_err(broken)?;
    check(written == sent, || format!("The bare server wrote {written} blocks of {sent}."))
}

pub(super) async fn serve(folder: &Folder) -> Result<(), Error> {
    // A real server's credentials must never be replaced.
    std::fs::create_dir(folder.root())
        .map_err(|cause| Error::Folder { folder: folder.root().to_owned(), cause })?;
    let tls = credentials(folder).map_err(broken)?;
    let file = File::create_new(folder.root().join("appended")).map_err(broken)?;
    let (appends, queue) = mpsc::channel();
    match std::env::var(database::VARIABLE).ok().as_deref().map(database::open).transpose()? {
        Some(database) => drop(thread::spawn(move || insert_in_groups(&database, &queue))),
        None => drop(thread::spawn(move || append_in_groups(file, &queue))),
    }
    let bare = Bare { appends, claimed: watch::Sender::new(None) };
    let incoming = TcpIncoming::bind((Ipv4Addr::LOCALHOST, 0).into()).map_err(broken)?;
    let address = incoming.local_addr().map_err(broken)?;
    write_private(folder.address(), address.to_string()).map_err(broken)?;
    Server::builder()
        .initial_stream_window_size(SERVER_STREAM_WINDOW_BYTES)
        .initial_connection_window_size(SERVER_CONNECTION_WINDOW_BYTES)
        .tls_config(tls)
        .map_err(broken)?
        .add_service(CommandsServer::new(bare.clone()))
        .add_service(LinkServer::new(bare).max_decoding_message_size(MAX_MESSAGE_BYTES))
        .serve_with_incoming(incoming.with_nodelay(Some(true)))
        .await
        .map_err(broken)
}

/// Callers send the token, so that their calls are as large as real ones. Nothing checks it.
fn credentials(folder: &Folder) -> Result<tonic::transport::ServerTlsConfig, smms_rpc::Error> {
    let authority = Authority::open_or_create(folder)?;
    write_private(folder.admin_token(), new_token()?)?;
    write_private(folder.collector_identity(), authority.issue_collector("local")?)?;
    authority.server_tls(&[])
}

/// One sync serves all that came during the last.
fn append_in_groups(file: File, queue: &mpsc::Receiver<Append>) -> io::Result<()> {
    let mut file = BufWriter::new(file);
    while let Ok(first) = queue.recv() {
        let group = Vec::from_iter([first].into_iter().chain(queue.try_iter()));
        group.iter().try_for_each(|(block, _)| file.write_all(&block.bytes))?;
        if group.iter().any(|(block, _)| block.then_sync) {
            file.flush()?;
            file.get_ref().sync_data()?;
        }
        group.into_iter().for_each(|(_, synced)| _ = synced.send(()));
    }
    Ok(())
}

fn insert_in_groups(
    database: &smms_store::Database,
    queue: &mpsc::Receiver<Append>,
) -> smms_store::Result<()> {
    while let Ok(first) = queue.recv() {
        let group = Vec::from_iter([first].into_iter().chain(queue.try_iter()));
        database.insert_bare(&Vec::from_iter(group.iter().map(|(block, _)| &block.bytes[..])))?;
        group.into_iter().for_each(|(_, synced)| _ = synced.send(()));
    }
    Ok(())
}

/// The link's message that carries a block and no more. Its day says whether to sync.
fn wrap(block: Block) -> link::ConnectRequest {
    let channels = vec![link::Channel { values: block.bytes, ..Default::default() }];
    let days = vec![link::Day { day: block.then_sync.into(), channels }];
    let readings = link::Readings { days, ..Default::default() };
    let result = Some(link::answer::Result::Readings(readings));
    let outcome =
        Some(link::report::Outcome::Answer(link::Answer { result, ..Default::default() }));
    link::ConnectRequest {
        reports: vec![link::Report { ticket: None, outcome }],
        ..Default::default()
    }
}

fn wrapped(mut message: link::ConnectRequest) -> Option<Block> {
    let link::report::Outcome::Answer(answer) = message.reports.pop()?.outcome? else {
        return None;
    };
    let link::answer::Result::Readings(mut readings) = answer.result? else { return None };
    let mut day = readings.days.pop()?;
    Some(Block { bytes: day.channels.pop()?.values, then_sync: day.day != 0 })
}

#[derive(Clone)]
struct Bare {
    appends: mpsc::Sender<Append>,
    /// The link that last claimed points, and how many.
    claimed: watch::Sender<Option<(Outbound, usize)>>,
}

impl Bare {
    async fn append(&self, block: Block) -> Result<(), Status> {
        let (done, synced) = oneshot::channel();
        _ = self.appends.send((block, done));
        synced.await.map_err(|_| Status::internal("The bare server cannot write its file."))
    }

    async fn listen(
        &self,
        mut inbound: Streaming<link::ConnectRequest>,
        outbound: &Outbound,
    ) -> Result<(), Status> {
        while let Some(message) = inbound.message().await? {
            if !message.claims.is_empty() {
                self.claimed.send_replace(Some((outbound.clone(), message.claims.len())));
            } else if let Some(block) = wrapped(message) {
                self.append(block).await?;
            }
            _ = outbound.send(Ok(link::ConnectResponse::default()));
        }
        Ok(())
    }

    fn broadcast(&self, instruction: Option<v1::Instruction>) {
        let Some((outbound, points)) = &*self.claimed.borrow() else { return };
        let instruct = Some(link::Instruct { instruction, due_ms: 0 });
        let work = link::order::Work::Broadcast(link::Broadcast { instruct, groups: vec![1] });
        for _ in 0..*points {
            let orders = vec![link::Order { work: Some(work.clone()), ..Default::default() }];
            _ = outbound.send(Ok(link::ConnectResponse { orders, ..Default::default() }));
        }
    }
}

fn unused<T>() -> Answer<T> {
    Err(Status::unimplemented("No floor needs this call."))
}

#[tonic::async_trait]
impl Link for Bare {
    type ConnectStream = UnboundedReceiverStream<Result<link::ConnectResponse, Status>>;
    type ListRostersStream = Empty<Result<link::ListRostersResponse, Status>>;

    async fn connect(
        &self,
        request: Request<Streaming<link::ConnectRequest>>,
    ) -> Answer<Self::ConnectStream> {
        let (bare, (outbound, stream)) = (self.clone(), unbounded_channel());
        tokio::spawn(async move {
            if let Err(status) = bare.listen(request.into_inner(), &outbound).await {
                _ = outbound.send(Err(status));
            }
        });
        Ok(Response::new(stream.into()))
    }

    async fn list_points(
        &self,
        _: Request<link::ListPointsRequest>,
    ) -> Answer<link::ListPointsResponse> {
        unused()
    }

    async fn list_rosters(
        &self,
        _: Request<link::ListRostersRequest>,
    ) -> Answer<Self::ListRostersStream> {
        unused()
    }
}

#[tonic::async_trait]
impl Commands for Bare {
    type WatchCommandStream = Empty<Result<v1::Command, Status>>;

    async fn create_command(
        &self,
        request: Request<v1::CreateCommandRequest>,
    ) -> Answer<v1::Command> {
        let request = request.into_inner();
        self.append(Block { bytes: request.encode_to_vec().into(), then_sync: true }).await?;
        if request.target.is_some_and(|target| !target.groups.is_empty()) {
            self.broadcast(request.instruction);
        }
        Ok(Response::new(v1::Command::default()))
    }

    async fn get_command(&self, _: Request<v1::GetCommandRequest>) -> Answer<v1::Command> {
        unused()
    }

    async fn list_commands(
        &self,
        _: Request<v1::ListCommandsRequest>,
    ) -> Answer<v1::ListCommandsResponse> {
        unused()
    }

    async fn watch_command(
        &self,
        _: Request<v1::WatchCommandRequest>,
    ) -> Answer<Self::WatchCommandStream> {
        unused()
    }

    async fn end_command(&self, _: Request<v1::EndCommandRequest>) -> Answer<v1::Command> {
        unused()
    }

    async fn list_commands_in_force(
        &self,
        _: Request<v1::ListCommandsInForceRequest>,
    ) -> Answer<v1::ListCommandsInForceResponse> {
        unused()
    }

    async fn cancel_command(&self, _: Request<v1::CancelCommandRequest>) -> Answer<v1::Command> {
        unused()
    }

    async fn approve_command(&self, _: Request<v1::ApproveCommandRequest>) -> Answer<v1::Command> {
        unused()
    }

    async fn list_deliveries(
        &self,
        _: Request<v1::ListDeliveriesRequest>,
    ) -> Answer<v1::ListDeliveriesResponse> {
        unused()
    }
}

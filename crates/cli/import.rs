//! `smms fleet import`: streams a fleet file to the server.

use std::{
    io::{self, Read},
    path::Path,
    thread,
};

use serde_json::json;
use smms_proto::v1::{ImportFleetRequest, ImportFleetResponse};
use smms_rpc::Client;
use tokio::sync::{mpsc, oneshot};
use tokio_stream::wrappers::ReceiverStream;

use crate::{
    exit::{Exit, Failure, Outcome},
    global::Global,
    input::{Input, located},
    output::{Output, note},
    table::{counted, number},
};

const PIECE_BYTES: usize = 256 << 10;
/// A piece fits with room to spare. See [`upload`] for the message that must not.
const MESSAGE_BYTES: usize = 2 * PIECE_BYTES;
const PIECES_AHEAD: usize = 4;

pub(crate) async fn run(path: &Path, dry_run: bool, global: &Global, out: &mut Output) -> Outcome {
    let input = Input::open(path)?;
    let name = input.name.clone();
    let result = upload(&global.connect().await?, input, dry_run).await?;
    for warning in &result.warnings {
        note(format_args!("warning: {}", located(&name, warning)));
    }
    let unlisted = u64::from(result.warning_count).saturating_sub(result.warnings.len() as u64);
    if unlisted > 0 {
        note(format_args!("... and {}.", counted(unlisted, "more warning")));
    }
    let value = json!({
        "added": result.added,
        "updated": result.updated,
        "unchanged": result.unchanged,
        "dry_run": dry_run,
        "warnings": result.warnings,
        "warning_count": result.warning_count,
    });
    let (added, updated, unchanged) =
        (counted(result.added, "meter"), number(result.updated), number(result.unchanged));
    let text = if dry_run {
        format!("Dry run: it would add {added}, update {updated} and leave {unchanged} unchanged.")
    } else {
        format!("Added {added}, updated {updated} and left {unchanged} unchanged.")
    };
    out.report(&value, text);
    Ok(Exit::Success)
}

/// Half a file must never be imported as if it were whole. Ending the stream would do that,
/// and so could cancelling the call, which a tonic server may read as the end of the stream.
/// So a read error is followed by a message too large to encode: that resets the stream with
/// an error.
async fn upload(
    client: &Client,
    Input { name, mut reader }: Input,
    validate_only: bool,
) -> Result<ImportFleetResponse, Failure> {
    let (pieces, stream) = mpsc::channel(PIECES_AHEAD);
    let (report, mut read_error) = oneshot::channel();
    // Not one of the runtime's threads, which would keep the process waiting for a terminal.
    thread::spawn(move || {
        let send = |data: Vec<u8>| {
            pieces.blocking_send(ImportFleetRequest { data: data.into(), validate_only }).is_ok()
        };
        if let Err(cause) = read_pieces(&mut reader, send) {
            let _ = report.send(cause);
            send(vec![0; MESSAGE_BYTES + 1]);
        }
    });
    let mut fleet = client.fleet().max_encoding_message_size(MESSAGE_BYTES);
    let answer = fleet.import_fleet(ReceiverStream::new(stream)).await;
    if let Ok(cause) = read_error.try_recv() {
        return Err(Failure::unreadable(name.as_ref(), &cause).advising("Nothing was imported."));
    }
    Ok(answer.map_err(|status| Failure::from(status).in_file(&name))?.into_inner())
}

/// Sends at least one piece, even of an empty file, since the first says if it is a dry run.
fn read_pieces(reader: &mut dyn Read, send: impl Fn(Vec<u8>) -> bool) -> io::Result<()> {
    loop {
        let mut piece = Vec::with_capacity(PIECE_BYTES);
        let length = reader.take(PIECE_BYTES as u64).read_to_end(&mut piece)?;
        if !send(piece) || length < PIECE_BYTES {
            return Ok(());
        }
    }
}

#[cfg(test)]
mod tests {
    use std::{
        convert::Infallible,
        task::{Context, Poll},
    };

    use smms_rpc::{Authority, Folder, Remote, write_private};
    use tonic::{
        Request, Response, Status, Streaming,
        body::Body,
        codegen::{BoxFuture, Service, http},
        server::Grpc,
        transport::{Server, server::TcpIncoming},
    };

    use super::*;

    /// Reads any call as an import, and tells how many bytes came, or that the stream broke.
    #[derive(Clone)]
    struct Importer(mpsc::UnboundedSender<Option<usize>>);

    impl Service<Request<Streaming<ImportFleetRequest>>> for Importer {
        type Response = Response<ImportFleetResponse>;
        type Error = Status;
        type Future = BoxFuture<Self::Response, Status>;

        fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Status>> {
            Poll::Ready(Ok(()))
        }

        fn call(&mut self, request: Request<Streaming<ImportFleetRequest>>) -> Self::Future {
            let (mut stream, seen) = (request.into_inner(), self.0.clone());
            // In a task of its own, so that it reads to the end even if the call is reset.
            let reading = tokio::spawn(async move {
                let mut bytes = 0;
                let end = loop {
                    match stream.message().await {
                        Ok(Some(piece)) => bytes += piece.data.len(),
                        end => break end.ok().map(|_| bytes),
                    }
                };
                seen.send(end).unwrap();
            });
            Box::pin(async {
                reading.await.unwrap();
                Ok(Response::new(ImportFleetResponse::default()))
            })
        }
    }

    #[derive(Clone)]
    struct EveryPath(Importer);

    impl Service<http::Request<Body>> for EveryPath {
        type Response = http::Response<Body>;
        type Error = Infallible;
        type Future = BoxFuture<Self::Response, Infallible>;

        fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
            Poll::Ready(Ok(()))
        }

        fn call(&mut self, request: http::Request<Body>) -> Self::Future {
            let (mut grpc, importer) =
                (Grpc::new(tonic_prost::ProstCodec::default()), self.0.clone());
            Box::pin(async move { Ok(grpc.client_streaming(importer, request).await) })
        }
    }

    /// What the user is told, and what the server saw.
    async fn import(reader: impl Read + Send + 'static) -> (Result<(), Failure>, Option<usize>) {
        let dir = tempfile::tempdir().unwrap();
        let folder = Folder::new(dir.path());
        let tls = Authority::open_or_create(&folder).unwrap().server_tls(&[]).unwrap();
        let incoming = TcpIncoming::bind("127.0.0.1:0".parse().unwrap()).unwrap();
        write_private(folder.address(), incoming.local_addr().unwrap().to_string()).unwrap();
        let (sender, mut seen) = mpsc::unbounded_channel();
        let server = Server::builder().tls_config(tls).unwrap();
        tokio::spawn(server.serve_with_incoming(EveryPath(Importer(sender)), incoming));
        let client = Client::connect(&Remote::Folder(folder), "token").await.unwrap();
        let input = Input { name: "fleet.csv".into(), reader: Box::new(reader) };
        (upload(&client, input, false).await.map(drop), seen.recv().await.unwrap())
    }

    struct BadDisk;

    impl Read for BadDisk {
        fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
            Err(io::Error::other("bad sector"))
        }
    }

    #[tokio::test]
    async fn a_whole_file_reaches_the_server() {
        let (told, seen) = import(io::repeat(b'a').take(600_000)).await;
        told.unwrap();
        assert_eq!(seen, Some(600_000));
    }

    #[tokio::test]
    async fn a_read_error_half_way_is_not_the_end_of_the_file() {
        let (told, seen) = import(io::repeat(b'a').take(4_000_000).chain(BadDisk)).await;
        assert!(told.unwrap_err().to_string().starts_with("Cannot read fleet.csv: bad sector."));
        assert_eq!(seen, None);
    }
}

//! `smms fleet import`: streams a file to the server.

use std::{
    io::{self, Read},
    path::Path,
    thread,
};

use bytes::Bytes;
use serde_json::json;
use smms_proto::v1::{ImportFleetRequest, ImportFleetResponse};
use smms_rpc::Client;
use tokio::sync::{mpsc, oneshot};
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Response, Status};

use crate::{
    exit::{Exit, Failure, Outcome},
    global::Global,
    input::{Input, located},
    output::{Output, note},
    table::{counted, number},
};

/// Together they bound what an upload holds in memory, whatever the size of the file.
const PIECE_BYTES: usize = 256 << 10;
const PIECES_AHEAD: usize = 4;

pub(crate) async fn run(path: &Path, dry_run: bool, global: &Global, out: &mut Output) -> Outcome {
    let input = Input::open(path)?;
    let name = input.name.clone();
    let result = upload(&global.connect().await?, input, dry_run).await?;
    note_warnings(&name, &result.warnings, result.warning_count.into());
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

/// `count` includes those that are not listed.
pub(crate) fn note_warnings(name: &str, warnings: &[String], count: u64) {
    for warning in warnings {
        note(format_args!("warning: {}", located(name, warning)));
    }
    if let unlisted @ 1.. = count.saturating_sub(warnings.len() as u64) {
        note(format_args!("... and {}.", counted(unlisted, "more warning")));
    }
}

pub(crate) async fn upload(
    client: &Client,
    input: Input,
    validate_only: bool,
) -> Result<ImportFleetResponse, Failure> {
    let piece = move |data, last| ImportFleetRequest { data, validate_only, last };
    stream_file(input, piece, async |pieces| client.fleet().import_fleet(pieces).await).await
}

/// The server takes a file only up to a message that is marked as the last, so a read error
/// cannot pass for the file's end.
pub(crate) async fn stream_file<M: Send + 'static, T>(
    Input { name, mut reader }: Input,
    piece: impl Fn(Bytes, bool) -> M + Send + 'static,
    call: impl AsyncFnOnce(ReceiverStream<M>) -> Result<Response<T>, Status>,
) -> Result<T, Failure> {
    let (pieces, stream) = mpsc::channel(PIECES_AHEAD);
    let (report, mut read_error) = oneshot::channel();
    // Not one of the runtime's threads, which would keep the process waiting for a terminal.
    thread::spawn(move || {
        let send =
            |data: Vec<u8>, last: bool| pieces.blocking_send(piece(data.into(), last)).is_ok();
        if let Err(cause) = read_pieces(&mut reader, send) {
            let _ = report.send(cause);
        }
    });
    let answer = call(ReceiverStream::new(stream)).await;
    if let Ok(cause) = read_error.try_recv() {
        return Err(Failure::unreadable(name.as_ref(), &cause).advising("Nothing was imported."));
    }
    Ok(answer.map_err(|status| Failure::from(status).in_file(&name))?.into_inner())
}

fn read_pieces(
    reader: &mut dyn Read,
    mut send: impl FnMut(Vec<u8>, bool) -> bool,
) -> io::Result<()> {
    loop {
        let mut piece = Vec::with_capacity(PIECE_BYTES);
        let last = reader.take(PIECE_BYTES as u64).read_to_end(&mut piece)? < PIECE_BYTES;
        if !send(piece, last) || last {
            return Ok(());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    struct BadDisk;

    impl Read for BadDisk {
        fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
            Err(io::Error::other("bad sector"))
        }
    }

    fn marks(mut reader: impl Read) -> (bool, Vec<bool>) {
        let mut marks = Vec::new();
        let read = read_pieces(&mut reader, |_, last| {
            marks.push(last);
            true
        });
        (read.is_ok(), marks)
    }

    #[test]
    fn only_the_end_of_a_file_is_marked_as_the_last_piece() {
        let two_pieces = || io::repeat(b'a').take(2 * PIECE_BYTES as u64);
        assert_eq!(marks(two_pieces()), (true, vec![false, false, true]));
        assert_eq!(marks(two_pieces().chain(BadDisk)), (false, vec![false, false]));
        assert_eq!(marks(io::empty()), (true, vec![true]));
    }
}

//! Files that a browser saves.

use axum::{body::Body, http::header, response::IntoResponse};
use bytes::Bytes;
use tokio_stream::StreamExt;
use tonic::Streaming;

use crate::visit::{Reply, Result};

pub(crate) fn file(name: &str, body: Body) -> Result {
    let name = name.replace(|it: char| !it.is_ascii_alphanumeric() && it != '.', "-");
    let disposition = format!("attachment; filename=\"{name}\"");
    let headers = [
        (header::CONTENT_TYPE, "text/csv; charset=utf-8"),
        (header::CONTENT_DISPOSITION, &disposition),
    ];
    Ok(Reply::File((headers, body).into_response()))
}

/// A refusal comes before the first piece, and gets a page. A later failure breaks the
/// connection, which a browser shows as a failed download.
pub(crate) async fn stream<T: Send + 'static>(
    name: &str,
    mut pieces: Streaming<T>,
    data: fn(T) -> Bytes,
) -> Result {
    let first = pieces.message().await?;
    let all = tokio_stream::iter(first.map(Ok)).chain(pieces);
    file(name, Body::from_stream(all.map(move |piece| piece.map(data))))
}

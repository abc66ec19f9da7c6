//! Signed URLs through `wasi:http`, which follows no redirect.

use std::fmt::Display;

use bytes::Bytes;
use futures_util::{Stream, StreamExt};
use osn_task::service::{BoundedBody, TooLong, Transfer};
use spin_sdk::http::{IncomingResponse, Method, Request, send};

pub(crate) struct WasiHttp;

impl Transfer for WasiHttp {
    async fn get(&self, url: &str, body: &mut BoundedBody) -> Result<u16, String> {
        let response = exchange(Request::new(Method::Get, url)).await?;
        if response.status() == 200 {
            read_into(body, response.take_body_stream())
                .await?
                .map_err(|error| error.to_string())?;
        }
        Ok(response.status())
    }

    async fn put(&self, url: &str, body: Bytes) -> Result<u16, String> {
        // S3 takes no upload of unknown length.
        let length = body.len().to_string();
        let request = Request::put(url, Vec::from(body)).header("content-length", length).build();
        Ok(exchange(request).await?.status())
    }
}

async fn exchange(request: Request) -> Result<IncomingResponse, String> {
    send(request)
        .await
        .map_err(|error| format!("{error}; is the store in allowed_outbound_hosts, and up?"))
}

/// The outer error is the connection's.
pub(crate) async fn read_into(
    body: &mut BoundedBody,
    chunks: impl Stream<Item = Result<Vec<u8>, impl Display>>,
) -> Result<Result<(), TooLong>, String> {
    let mut chunks = std::pin::pin!(chunks);
    while let Some(chunk) = chunks.next().await {
        if let Err(too_long) = body.push(&chunk.map_err(|error| error.to_string())?) {
            return Ok(Err(too_long));
        }
    }
    Ok(Ok(()))
}

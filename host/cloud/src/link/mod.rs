//! The way to the workers: one call, with no retry, over either transport.

mod http;
mod lambda;

use bytes::Bytes;
use osn_base::{BackendKind, Error, Result};
use osn_engine::backend::Compute;
use osn_task::Fault;
use osn_task::wire::Response;

pub(super) enum Link {
    Lambda(lambda::Function),
    Http(http::Endpoint),
}

impl Link {
    pub async fn open(compute: &Compute) -> Result<Self> {
        let remote = &compute.remote;
        match (compute.backend, &remote.function, &remote.endpoint) {
            (BackendKind::Lambda, Some(name), _) => {
                Ok(Self::Lambda(lambda::Function::new(name).await))
            }
            (BackendKind::Http, _, Some(url)) => {
                Ok(Self::Http(http::Endpoint::new(url, remote.insecure_http)?))
            }
            (other, ..) => Err(Error::Usage(format!("--backend {other} has no remote workers"))),
        }
    }

    /// The worker's description, as JSON.
    pub async fn describe(&self) -> Result<Bytes, Fault> {
        match self {
            Self::Lambda(function) => function.describe().await,
            Self::Http(endpoint) => endpoint.describe().await,
        }
    }

    /// Sends a request once, and takes a response of up to `limit_bytes`.
    pub async fn call(&self, message: Bytes, limit_bytes: u64) -> Result<Response, Fault> {
        Response::decode(match self {
            Self::Lambda(function) => function.call(&message).await?,
            Self::Http(endpoint) => endpoint.call(message, limit_bytes).await?,
        })
    }
}

impl std::fmt::Display for Link {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Lambda(function) => write!(formatter, "the function {}", function.name),
            Self::Http(endpoint) => write!(formatter, "the worker at {}", endpoint.url),
        }
    }
}

/// The start of some text from a server, on one line.
pub(super) fn excerpt(bytes: &[u8]) -> String {
    let text = String::from_utf8_lossy(&bytes[..bytes.len().min(300)]);
    text.split_whitespace().collect::<Vec<_>>().join(" ")
}

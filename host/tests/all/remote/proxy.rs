//! A mock server on loopback that can pass calls on to a real one, and spoil them on the way.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use axum::extract::Request;
use axum::http::{HeaderMap, Method, StatusCode, header};
use axum::serve::ListenerExt;
use bytes::Bytes;

use super::RUNTIME;
use super::daemon::PATIENCE;

pub struct Call {
    /// How many calls came before it.
    pub number: usize,
    pub method: Method,
    /// The path and the query.
    pub target: String,
    pub headers: HeaderMap,
    pub body: Bytes,
}

#[derive(Debug)]
pub struct Answer {
    pub status: u16,
    pub headers: HeaderMap,
    pub body: Bytes,
}

impl Call {
    pub fn new(method: Method, target: &str, body: impl Into<Bytes>) -> Self {
        Self {
            number: 0,
            method,
            target: target.into(),
            headers: HeaderMap::new(),
            body: body.into(),
        }
    }

    pub fn with(mut self, name: &'static str, value: &str) -> Self {
        self.headers.insert(name, value.parse().unwrap());
        self
    }

    /// Sends it with its `Host` header unchanged, so that its signature still holds.
    pub fn send_to(mut self, origin: &str) -> Answer {
        self.headers.remove(header::CONTENT_LENGTH);
        let client =
            reqwest::Client::builder().no_proxy().timeout(PATIENCE).tls_built_in_root_certs(false);
        let client = client.redirect(reqwest::redirect::Policy::none()).build().unwrap();
        let request =
            client.request(self.method, format!("{origin}{}", self.target)).headers(self.headers);
        let answer = RUNTIME.block_on(async {
            let response = request.body(self.body).send().await?;
            let (status, mut headers) = (response.status().as_u16(), response.headers().clone());
            headers.remove(header::TRANSFER_ENCODING);
            reqwest::Result::Ok(Answer { status, headers, body: response.bytes().await? })
        });
        answer.unwrap_or_else(|error| Answer::new(502, format!("{error:?}")))
    }
}

impl Answer {
    pub fn new(status: u16, body: impl Into<Bytes>) -> Self {
        Self { status, headers: HeaderMap::new(), body: body.into() }
    }

    pub fn with(mut self, name: &'static str, value: &str) -> Self {
        self.headers.insert(name, value.parse().unwrap());
        self
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into()
    }

    pub fn with_a_flipped_bit(self) -> Self {
        let mut body = self.body.to_vec();
        body[self.body.len() / 2] ^= 1;
        Self { body: body.into(), ..self }
    }
}

pub struct Proxy {
    pub origin: String,
    calls: Arc<AtomicUsize>,
    server: tokio::task::JoinHandle<std::io::Result<()>>,
}

impl Proxy {
    /// `handler` runs on a thread of its own for each call, so it may block.
    pub fn start(handler: impl Fn(Call) -> Answer + Send + Sync + 'static) -> Self {
        let listener = RUNTIME.block_on(tokio::net::TcpListener::bind("127.0.0.1:0")).unwrap();
        let origin = format!("http://{}", listener.local_addr().unwrap());
        let (handler, calls) = (Arc::new(handler), Arc::new(AtomicUsize::new(0)));
        let counter = calls.clone();
        let respond = async move |request: Request| {
            let (parts, body) = request.into_parts();
            let Ok(body) = axum::body::to_bytes(body, usize::MAX).await else {
                return (StatusCode::BAD_REQUEST, HeaderMap::new(), Bytes::new());
            };
            let number = counter.fetch_add(1, Ordering::SeqCst);
            let call = Call {
                number,
                method: parts.method,
                target: parts.uri.to_string(),
                headers: parts.headers,
                body,
            };
            let answer = tokio::task::spawn_blocking(move || handler(call)).await.unwrap();
            (StatusCode::from_u16(answer.status).unwrap(), answer.headers, answer.body)
        };
        let listener = listener.tap_io(|connection| connection.set_nodelay(true).unwrap());
        Self {
            origin,
            calls,
            server: RUNTIME
                .spawn(axum::serve(listener, axum::Router::new().fallback(respond)).into_future()),
        }
    }

    pub fn calls(&self) -> usize {
        self.calls.load(Ordering::SeqCst)
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        self.server.abort();
    }
}

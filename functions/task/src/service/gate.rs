//! The HTTP face of a worker: its routes and its token.
//!
//! | request | needs the token | answer |
//! | --- | --- | --- |
//! | `GET /health` | no | `ok` |
//! | `GET /worker` | yes | its [`Description`] |
//! | `POST /tasks` | yes | a [`Response`] |

use bytes::Bytes;

use super::{Description, TooLong};
use crate::Fault;
use crate::wire::Response;

/// The media type of requests and responses.
pub const MESSAGE_TYPE: &str = "application/vnd.osn.message";

/// What is known of a request before its body is read.
pub struct Head<'a> {
    /// In capitals.
    pub method: &'a str,
    /// Without the query.
    pub path: &'a str,
    /// The `Authorization` header.
    pub authorization: Option<&'a str>,
    /// The `Content-Length` header.
    pub content_length: Option<&'a str>,
}

/// An HTTP response.
#[derive(Debug)]
pub struct Answer {
    /// The status code.
    pub status: u16,
    /// The `Content-Type` header.
    pub content_type: &'static str,
    /// The body.
    pub body: Bytes,
}

impl Answer {
    /// A line for a person to read.
    pub fn text(status: u16, text: impl std::fmt::Display) -> Self {
        Self { status, content_type: "text/plain; charset=utf-8", body: format!("{text}\n").into() }
    }

    /// The answer of a worker whose settings do not let it work.
    pub fn misconfigured(problem: impl std::fmt::Display) -> Self {
        Self::text(403, format_args!("this worker refuses to work: {problem}"))
    }

    /// A response, or why a whole request was turned away.
    pub fn message(response: &Result<Response, Fault>) -> Self {
        let status = match response {
            Ok(_) => 200,
            Err(Fault::Refused(_) | Fault::Damaged(_)) => 400,
            Err(Fault::Throttled) => 429,
            Err(_) => 500,
        };
        Self { status, content_type: MESSAGE_TYPE, body: Response::encode(response) }
    }
}

impl From<TooLong> for Answer {
    fn from(error: TooLong) -> Self {
        Self::text(413, error)
    }
}

/// Decides on a request from its head alone.
pub struct Gate {
    /// Hashes compare in constant time, and hide the token's length as well.
    token: blake3::Hash,
}

impl Gate {
    /// Fails without a token, since anybody could then spend the owner's money.
    pub fn new(token: Option<String>) -> Result<Self, &'static str> {
        let token = token.ok_or(
            "OSN_TOKEN is not set; give the worker and the host the same long random secret",
        )?;
        Ok(Self { token: blake3::hash(token.as_bytes()) })
    }

    /// `Ok` for a task request whose body should be read and run. Anything else has its answer.
    pub fn admit(&self, head: &Head, description: &Description) -> Result<(), Answer> {
        // A platform may mount the worker under a path of its own.
        let route = head.path.rsplit('/').next().unwrap_or_default();
        if route == "health" && matches!(head.method, "GET" | "HEAD") {
            return Err(Answer::text(200, "ok"));
        }
        let offered = head.authorization.and_then(|header| header.strip_prefix("Bearer "));
        if offered.is_none_or(|token| blake3::hash(token.as_bytes()) != self.token) {
            return Err(Answer::text(401, "the token is missing or wrong"));
        }
        let limit = description.limits.message_bytes;
        let is_too_long = |length: &str| !length.parse().is_ok_and(|length: u64| length <= limit);
        match (head.method, route) {
            ("POST", "tasks") if head.content_length.is_some_and(is_too_long) => {
                Err(TooLong(limit).into())
            }
            ("POST", "tasks") => Ok(()),
            ("GET", "worker") => {
                let body = serde_json::json!(description).to_string().into();
                Err(Answer { status: 200, content_type: "application/json", body })
            }
            _ => Err(Answer::text(404, "the routes are GET /health, GET /worker and POST /tasks")),
        }
    }
}

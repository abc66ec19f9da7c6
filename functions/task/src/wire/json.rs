//! Messages inside JSON, which is all that Lambda carries.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::Fault;

/// Room for the JSON around a message.
const WRAPPING_BYTES: u64 = 64;

/// The payload of an invocation or of its answer.
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Payload {
    /// `{"describe": {}}` asks for the worker's description.
    Describe {},
    /// `{"message": "<base64>"}` holds a request or a response.
    Message(String),
}

impl Payload {
    /// Wraps a message.
    pub fn wrap(message: &[u8]) -> Self {
        Self::Message(STANDARD.encode(message))
    }

    /// The message inside.
    pub fn into_message(self) -> Result<Bytes, Fault> {
        let Self::Message(text) = self else {
            return Err(Fault::Damaged("a payload holds no message".into()));
        };
        STANDARD
            .decode(text)
            .map(Bytes::from)
            .map_err(|_| Fault::Damaged("a payload is not base64".into()))
    }

    /// The longest message that fits in a payload of this size.
    pub const fn capacity(payload_bytes: u64) -> u64 {
        (payload_bytes - WRAPPING_BYTES) / 4 * 3
    }
}

//! Workers behind an HTTP endpoint: Spin, Cloudflare Workers and `osn serve`.

use std::time::Duration;

use bytes::Bytes;
use osn_base::{Error, Result};
use osn_task::service::{BoundedBody, MESSAGE_TYPE, Settings};
use osn_task::{Fault, causes};
use reqwest::header::{AUTHORIZATION, CONTENT_TYPE, HeaderMap, HeaderValue};
use reqwest::{Client, RequestBuilder};
use url::{Host, Url};

use super::excerpt;

const DESCRIPTION_BYTES: u64 = 1 << 20;

pub(crate) struct Endpoint {
    client: Client,
    /// With no slash at its end.
    pub url: String,
}

impl Endpoint {
    pub fn new(text: &str, insecure_http: bool) -> Result<Self> {
        let url = checked_url(text, insecure_http)
            .map_err(|problem| Error::Usage(format!("--endpoint {problem}")))?;
        let token = Settings(|name: &str| std::env::var(name).ok()).token();
        let token = token.ok_or_else(|| {
            Error::Usage("OSN_TOKEN is not set; set it to the secret that the workers have".into())
        })?;
        let header =
            HeaderValue::try_from(format!("Bearer {token}")).ok().filter(|_| token.is_ascii());
        let mut header = header
            .ok_or_else(|| Error::Usage("OSN_TOKEN must be printable ASCII on one line".into()))?;
        header.set_sensitive(true);
        let mut builder = Client::builder()
            .default_headers(HeaderMap::from_iter([(AUTHORIZATION, header)]))
            .redirect(reqwest::redirect::Policy::none())
            .connect_timeout(Duration::from_secs(10));
        if url.scheme() == "http" {
            // A proxy would be sent the token in clear text.
            builder = builder.no_proxy().tls_built_in_root_certs(false);
        }
        let client = builder.build().map_err(|error| Error::Backend(causes(&error)))?;
        Ok(Self { client, url: url.as_str().trim_end_matches('/').into() })
    }

    pub async fn describe(&self) -> Result<Bytes, Fault> {
        send(self.client.get(format!("{}/worker", self.url)), DESCRIPTION_BYTES).await
    }

    pub async fn call(&self, message: Bytes, limit_bytes: u64) -> Result<Bytes, Fault> {
        let request =
            self.client.post(format!("{}/tasks", self.url)).header(CONTENT_TYPE, MESSAGE_TYPE);
        send(request.body(message), limit_bytes).await
    }
}

fn checked_url(text: &str, insecure_http: bool) -> Result<Url, String> {
    let url = Url::parse(text).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
    let url = url.ok_or("is not an HTTP URL; give one such as https://osn.example.com")?;
    if !url.username().is_empty()
        || url.password().is_some()
        || url.query().is_some()
        || url.fragment().is_some()
    {
        return Err(
            "cannot have a password, a query or a fragment; the secret goes in OSN_TOKEN".into()
        );
    }
    let is_loopback = match url.host() {
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        host => host == Some(Host::Domain("localhost")),
    };
    if url.scheme() == "http" && !is_loopback && !insecure_http {
        return Err(format!(
            "{url} would get the token in clear text; use https, or --insecure-http on a private network"
        ));
    }
    Ok(url)
}

async fn send(request: RequestBuilder, limit_bytes: u64) -> Result<Bytes, Fault> {
    let lost = |error: reqwest::Error| {
        Fault::Lost(format!("the worker cannot be reached: {}", causes(&error.without_url())))
    };
    let mut response = request.send().await.map_err(lost)?;
    let status = response.status();
    let is_message = response.headers().get(CONTENT_TYPE).is_some_and(|kind| kind == MESSAGE_TYPE);
    let mut body = BoundedBody::new(limit_bytes);
    while let Some(chunk) = response.chunk().await.map_err(lost)? {
        body.push(&chunk)
            .map_err(|error| Fault::Damaged(format!("the worker's answer: {error}")))?;
    }
    let body = body.finish();
    Err(match status.as_u16() {
        // A message says for itself what went wrong.
        _ if is_message || status.is_success() => return Ok(body),
        429 => Fault::Throttled,
        401 => Fault::Refused(
            "the worker does not accept the token; set OSN_TOKEN to the secret that it has".into(),
        ),
        300..=399 => Fault::Refused(format!(
            "the endpoint redirects ({status}); give the final URL as --endpoint"
        )),
        408 | 500.. => Fault::Lost(format!("the endpoint answered {status}: {}", excerpt(&body))),
        _ => Fault::Refused(format!("the endpoint answered {status}: {}", excerpt(&body))),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_token_goes_in_clear_text_only_to_loopback_unless_told_otherwise() {
        for url in
            ["http://127.0.0.1:1", "http://localhost/osn", "http://[::1]:1", "https://osn.example"]
        {
            assert!(checked_url(url, false).is_ok(), "{url}");
        }
        for url in [
            "http://osn.example",
            "http://localhost.example",
            "http://127.0.0.1.example",
            "http://192.0.2.1",
        ] {
            assert!(checked_url(url, false).unwrap_err().contains("--insecure-http"), "{url}");
            assert!(checked_url(url, true).is_ok());
        }
        assert!(
            !checked_url("https://me:hunter2@osn.example", true).unwrap_err().contains("hunter2")
        );
    }
}

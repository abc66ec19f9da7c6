//! The AWS settings and errors that S3 and Lambda have in common.

use std::time::Duration;

use aws_config::meta::region::RegionProviderChain;
use aws_config::timeout::TimeoutConfig;
use aws_config::{BehaviorVersion, SdkConfig};
use aws_sdk_s3::config::ProvideCredentials;
use aws_sdk_s3::config::http::HttpResponse;
use aws_sdk_s3::error::{ProvideErrorMetadata, SdkError};
use aws_smithy_http_client::tls::Provider;
use aws_smithy_http_client::tls::rustls_provider::CryptoMode;
use osn_base::{Error, Result};

const NO_CREDENTIALS: &str = "no AWS credentials could be loaded; set AWS_PROFILE, or AWS_ACCESS_KEY_ID and \
                              AWS_SECRET_ACCESS_KEY, or sign in again with `aws sso login`";

/// The SDK's usual chain of settings, with TLS from ring.
pub async fn settings() -> SdkConfig {
    let client = aws_smithy_http_client::Builder::new()
        .tls_provider(Provider::Rustls(CryptoMode::Ring))
        .build_https();
    aws_config::defaults(BehaviorVersion::latest())
        .http_client(client)
        // Other S3 servers want a region in the signature, and mostly ignore which.
        .region(RegionProviderChain::default_provider().or_else("us-east-1"))
        .timeout_config(TimeoutConfig::builder().connect_timeout(Duration::from_secs(5)).build())
        .load()
        .await
}

/// Checks that there are credentials, and gives the region.
pub async fn check_credentials() -> Result<String> {
    let settings = settings().await;
    match settings.credentials_provider() {
        Some(provider) if provider.provide_credentials().await.is_ok() => {
            Ok(settings.region().map(ToString::to_string).unwrap_or_default())
        }
        _ => Err(Error::Backend(NO_CREDENTIALS.into())),
    }
}

/// The HTTP status of a failed call, if it got that far.
pub fn status<E>(error: &SdkError<E, HttpResponse>) -> Option<u16> {
    error.raw_response().map(|response| response.status().as_u16())
}

/// One line on a failed call: what the service said, and what to do.
pub fn explain<E>(error: SdkError<E, HttpResponse>) -> String
where
    E: ProvideErrorMetadata + std::error::Error + 'static,
{
    let Some(status) = status(&error) else {
        let causes = osn_task::causes(&error);
        if causes.contains("credential") {
            return NO_CREDENTIALS.into();
        }
        let last =
            std::iter::successors(Some(&error as &dyn std::error::Error), |error| error.source())
                .last();
        let cause = last.map_or(causes, ToString::to_string);
        return format!(
            "the service cannot be reached ({cause}); check the network and AWS_ENDPOINT_URL"
        );
    };
    let remedy = match (error.code().unwrap_or_default(), status) {
        ("NoSuchBucket", _) => "; create the bucket, or correct its name",
        ("PermanentRedirect" | "AuthorizationHeaderMalformed", _) | (_, 301 | 307) => {
            "; set AWS_REGION to the bucket's region"
        }
        ("RequestTimeTooSkewed", _) => "; correct this machine's clock",
        ("AccessDenied" | "AccessDeniedException", _) => {
            "; give these credentials the HostPolicy of the SAM template"
        }
        ("ExpiredToken" | "InvalidAccessKeyId" | "SignatureDoesNotMatch", _) | (_, 403) => {
            "; check the AWS credentials"
        }
        _ => "",
    };
    // The message of a signature mismatch may quote the request, session token and all.
    let message = error.message().filter(|message| !message.contains("anonical"));
    let said: Vec<&str> = [error.code(), message].into_iter().flatten().collect();
    let said = if said.is_empty() {
        String::new()
    } else {
        format!(" ({})", said.join(": ").trim_end_matches('.'))
    };
    format!("the service answered {status}{said}{remedy}")
}

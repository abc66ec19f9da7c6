//! An object in S3 as a stream of bytes, for the readers of data files.

use std::io::{self, Read};

use aws_sdk_s3::primitives::ByteStream;
use bytes::{Buf, Bytes};
use osn_base::{Error, Result};
use tokio::runtime::Runtime;

use super::Location;
use super::s3::{BODY_ATTEMPTS, S3};

/// Streams the object at an `s3://` URL. Where the connection breaks, it goes on from there.
pub fn open_object(url: &str) -> Result<Box<dyn Read + Send>> {
    let Location::S3 { bucket, key } = Location::parse(url)? else {
        return Err(Error::input(url, "this is not an s3:// URL"));
    };
    let absent = || {
        Error::input(
            url,
            "there is no such object, and no data set was imported there; check the URL",
        )
    };
    if key.is_empty() {
        return Err(absent());
    }
    let runtime = super::runtime()?;
    let s3 = runtime.block_on(S3::connect());
    let opened = runtime.block_on(s3.open(&bucket, &key, None));
    let object = opened
        .map_err(|problem| Error::Backend(format!("cannot read {url}: {problem}")))?
        .ok_or_else(absent)?;
    let download = Download {
        s3,
        bucket,
        key,
        e_tag: object.e_tag.unwrap_or_default(),
        body: object.body,
        received: 0,
    };
    Ok(Box::new(ObjectReader { download, chunk: Bytes::new(), runtime }))
}

struct ObjectReader {
    download: Download,
    chunk: Bytes,
    runtime: Runtime,
}

struct Download {
    s3: S3,
    bucket: String,
    key: String,
    e_tag: String,
    body: ByteStream,
    received: u64,
}

impl Download {
    async fn next_chunk(&mut self) -> Result<Option<Bytes>, String> {
        let mut attempts = 1;
        loop {
            match self.body.try_next().await {
                Ok(chunk) => {
                    self.received += chunk.as_ref().map_or(0, Bytes::len) as u64;
                    return Ok(chunk);
                }
                Err(error) if attempts == BODY_ATTEMPTS => {
                    return Err(osn_task::causes(&error));
                }
                Err(_) => attempts += 1,
            }
            let rest =
                self.s3.open(&self.bucket, &self.key, Some((self.received, &self.e_tag))).await?;
            self.body = rest.ok_or("the object was deleted while it was being read")?.body;
        }
    }
}

impl Read for ObjectReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.chunk.is_empty() {
            match self.runtime.block_on(self.download.next_chunk()).map_err(io::Error::other)? {
                Some(chunk) => self.chunk = chunk,
                None => return Ok(0),
            }
        }
        let length = buffer.len().min(self.chunk.len());
        self.chunk.copy_to_slice(&mut buffer[..length]);
        Ok(length)
    }
}

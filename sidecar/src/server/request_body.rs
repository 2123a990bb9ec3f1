//! The body of a client's request, whichever protocol brings it.

use std::error::Error;
use std::pin::Pin;
use std::task::{Context, Poll};

use bytes::Bytes;
use hyper::body::{Body, Frame, Incoming, SizeHint};

use super::h1::Receiver;

pub enum RequestBody {
    Http1(Receiver),
    Http2(Incoming),
}

/// hyper resets the app's stream with the reason that it finds among the sources.
#[derive(Debug, thiserror::Error)]
#[error("the client did not finish the request's body")]
pub struct UploadError(#[source] pub(super) Box<dyn Error + Send + Sync>);

impl Body for RequestBody {
    type Data = Bytes;
    type Error = UploadError;

    fn poll_frame(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, UploadError>>> {
        match self.get_mut() {
            Self::Http1(receiver) => receiver.poll_frame(context).map_err(|error| UploadError(error.into())),
            Self::Http2(incoming) => Pin::new(incoming).poll_frame(context).map_err(|error| UploadError(error.into())),
        }
    }

    fn is_end_stream(&self) -> bool {
        match self {
            Self::Http1(receiver) => receiver.left() == Some(0),
            Self::Http2(incoming) => incoming.is_end_stream(),
        }
    }

    fn size_hint(&self) -> SizeHint {
        match self {
            Self::Http1(receiver) => receiver.left().map_or_else(SizeHint::default, SizeHint::with_exact),
            Self::Http2(incoming) => incoming.size_hint(),
        }
    }
}

//! The body of the app's response.

use std::error::Error;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use http::Extensions;
use hyper::body::{Body, Incoming};
use hyper::upgrade::OnUpgrade;
use hyper_util::rt::TokioIo;
use ringcache_core::{Piece, Reason};

use super::connection::Answering;
use super::tunnel::{Duplex, Tunnel};
use crate::gauge::Place;
use crate::observe::CallUnderWay;

pub type AppError = Box<dyn Error + Send + Sync>;

/// If it is read to its end, its connection goes back to the pool.
pub struct AppBody {
    source: Source,
    pub call: Option<CallUnderWay>,
    _place: Place,
}

pub(super) enum Source {
    Http1(Answering),
    Http2(Incoming),
    Spent,
}

impl AppBody {
    pub(super) fn new(source: Source, place: Place) -> Self {
        Self { source, call: None, _place: place }
    }

    /// How many bytes are still to come, if the app has said.
    pub fn left(&self) -> Option<u64> {
        match &self.source {
            Source::Http1(answering) => answering.left(),
            Source::Http2(incoming) => incoming.size_hint().exact(),
            Source::Spent => Some(0),
        }
    }

    /// The length, if nothing can follow that many bytes. Over HTTP/2, trailers can.
    pub fn final_length(&self) -> Option<u64> {
        match &self.source {
            Source::Http2(incoming) => incoming.is_end_stream().then_some(0),
            _ => self.left(),
        }
    }

    pub fn is_finished(&self) -> bool {
        self.final_length() == Some(0)
    }

    /// Has the connection closed with this, and any upload ended, instead of waiting for the rest of that.
    pub fn refuse_upload(&mut self) {
        if let Source::Http1(answering) = &mut self.source {
            answering.refuses_upload = true;
        }
    }

    pub fn poll_piece(&mut self, context: &mut Context<'_>) -> Poll<Result<Piece, AppError>> {
        let piece = match &mut self.source {
            Source::Http1(answering) => ready!(answering.poll_piece(context)).map_err(AppError::from),
            Source::Http2(incoming) => match ready!(Pin::new(incoming).poll_frame(context)) {
                Some(Ok(frame)) => Ok(frame
                    .into_data()
                    .map_or_else(|frame| Piece::End { trailers: frame.into_trailers().ok() }, Piece::Data)),
                Some(Err(error)) => Err(error.into()),
                None => Ok(Piece::End { trailers: None }),
            },
            Source::Spent => Ok(Piece::End { trailers: None }),
        };
        if let (Err(_), Some(call)) = (&piece, &self.call) {
            call.note_error(Reason::AppFailed.name());
        }
        Poll::Ready(piece)
    }

    /// `extensions` are those of the response.
    pub fn into_tunnel(mut self, extensions: &mut Extensions) -> Tunnel {
        let upgrade = extensions.remove::<OnUpgrade>();
        match std::mem::replace(&mut self.source, Source::Spent) {
            Source::Http1(answering) => Tunnel::new(answering.into_duplex()),
            _ => Tunnel::new(async { Some(Box::new(TokioIo::new(upgrade?.await.ok()?)) as Box<dyn Duplex>) }),
        }
    }
}

impl Drop for AppBody {
    fn drop(&mut self) {
        if let Source::Http1(answering) = std::mem::replace(&mut self.source, Source::Spent) {
            answering.release();
        }
    }
}

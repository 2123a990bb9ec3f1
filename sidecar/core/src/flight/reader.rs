//! A client's side of a fetch.

use std::sync::Arc;
use std::task::{Context, Poll};

use bytes::Bytes;
use http::HeaderMap;

use super::{Flight, Stage};
use crate::protocol::freshness::Reuse;
use crate::{Entry, Reason, Request};

/// One client's place in a fetch. Dropping it affects nobody else.
#[derive(Debug)]
pub struct Reader {
    flight: Arc<Flight>,
    cursor: usize,
}

/// What the head of a response means for one follower.
#[derive(Debug)]
pub enum Answer {
    /// The body is in the entry if it is complete, and otherwise comes from the reader. The app may have stated its
    /// length.
    Shared(Arc<Entry>, Option<u64>),
    /// Look up again, to be grouped with those who want the same variant.
    OtherVariant,
    /// The response was for the leader alone.
    NotShared(Reason),
    /// There is no response.
    Failed(Reason),
}

#[derive(Debug)]
pub enum Piece {
    Data(Bytes),
    End { trailers: Option<HeaderMap> },
}

#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum BodyError {
    #[error("the app did not finish the body")]
    Failed,
    #[error("the client fell too far behind the others on a body that is not stored")]
    LeftBehind,
}

impl Reader {
    pub(super) fn new(flight: Arc<Flight>, cursor: usize) -> Self {
        Self { flight, cursor }
    }

    pub fn poll_answer(&mut self, request: &Request, context: &Context<'_>) -> Poll<Answer> {
        let mut state = self.flight.state();
        Poll::Ready(match &state.stage {
            Stage::Asking => return state.log.park_reader(self.cursor, context),
            Stage::Shared(entry, _) if entry.freshness().reuse == Reuse::AfterValidation => {
                Answer::NotShared(Reason::NoFreshness)
            }
            Stage::Shared(..) if state.adopted && request.directives.makes_demands() => Answer::OtherVariant,
            Stage::Shared(entry, length) if entry.matches(request) => Answer::Shared(entry.clone(), *length),
            Stage::Shared(..) => Answer::OtherVariant,
            Stage::NotShared(reason) => Answer::NotShared(*reason),
            Stage::Failed(reason) => Answer::Failed(*reason),
        })
    }

    /// What was given to [`Fetch::attach`](crate::Fetch::attach), if it is a `T`.
    pub fn attachment<T: 'static>(&self) -> Option<&T> {
        self.flight.attachment.get()?.downcast_ref()
    }

    pub fn poll_piece(&mut self, context: &Context<'_>) -> Poll<Result<Piece, BodyError>> {
        self.flight.state().log.poll_read(self.cursor, context)
    }

    /// Waits for the whole body to arrive and gives its length; `None` if it fails or is not kept.
    pub fn poll_length(&mut self, context: &Context<'_>) -> Poll<Option<u64>> {
        self.flight.state().log.poll_length(self.cursor, context)
    }

    /// Why the body will not be stored, as far as is known yet.
    pub fn not_stored(&self) -> Option<Reason> {
        self.flight.state().log.unkept().or(self.flight.is_invalidated().then_some(Reason::Invalidated))
    }
}

impl Drop for Reader {
    fn drop(&mut self) {
        let mut state = self.flight.state();
        state.leader.take_if(|leader| *leader == self.cursor);
        state.log.remove_cursor(self.cursor);
    }
}

//! A fetch under way: where the one task that talks to the app meets the clients that wait for it.

mod adoption;
mod fetch;
mod log;
mod purged_tags;
mod reader;
#[cfg(test)]
mod schedules;
mod writer;

use std::any::Any;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, OnceLock, PoisonError};
#[cfg(not(test))]
use std::sync::{Mutex, MutexGuard};

#[cfg(test)]
use shuttle::sync::{Mutex, MutexGuard};

pub use self::fetch::{AppHead, Fetch, Verdict};
use self::log::Log;
pub(crate) use self::purged_tags::PurgedTags;
pub use self::reader::{Answer, BodyError, Piece, Reader};
pub use self::writer::Writer;
use crate::budget::{Charge, allocation_cost};
use crate::protocol::freshness::Usability;
use crate::protocol::variant;
use crate::store::Store;
use crate::{Entry, Reason, Request, Time};

#[derive(Debug)]
pub(crate) struct Flight {
    /// Of the URL.
    pub hash: u64,
    /// The key, then the variant that the fetch is expected to bring.
    identity: Box<[u8]>,
    key_len: usize,
    /// Whether it is a write whose answer may be stored.
    pub is_write: bool,
    /// Written and, where it decides on storing, read under the shard's lock.
    invalidated: AtomicBool,
    state: Mutex<State>,
    attachment: OnceLock<Arc<dyn Any + Send + Sync>>,
    _charge: Charge,
}

#[derive(Debug, Default)]
struct State {
    stage: Stage,
    /// Whether the fetch is too doubtful to wait for: it was never meant to be shared, or the app has gone silent.
    shunned: bool,
    /// Whether the response came from another pod, and so may be too old for a follower that makes demands.
    adopted: bool,
    /// The cursor of the client that started the fetch, until it leaves.
    leader: Option<usize>,
    purged_tags: PurgedTags,
    log: Log,
}

#[derive(Clone, Debug, Default)]
enum Stage {
    #[default]
    Asking,
    /// With the length of the body, if the app stated it.
    Shared(Arc<Entry>, Option<u64>),
    NotShared(Reason),
    Failed(Reason),
}

pub(crate) enum Joining {
    Joined(Reader),
    Full,
    Unsuitable,
}

impl Flight {
    /// `None` if the budget has no room.
    pub(crate) fn new(store: &Store, hash: u64, request: &Request, expected_variant: &[u8]) -> Option<Self> {
        let key = request.key.bytes();
        // Twice its own size, to cover the first cursors and places in the log.
        let charge = store.reserve(allocation_cost(key.len() + expected_variant.len()) + 2 * size_of::<Self>())?;
        Some(Self {
            hash,
            identity: [key, expected_variant].concat().into(),
            key_len: key.len(),
            is_write: !request.method.is_safe(),
            invalidated: AtomicBool::new(false),
            state: Mutex::default(),
            attachment: OnceLock::new(),
            _charge: charge,
        })
    }

    pub(crate) fn key(&self) -> &[u8] {
        &self.identity[..self.key_len]
    }

    pub(crate) fn lead(self: &Arc<Self>, takes_followers: bool) -> Reader {
        let mut state = self.state();
        let cursor = state.log.add_cursor();
        state.leader = Some(cursor);
        state.shunned = !takes_followers;
        Reader::new(self.clone(), cursor)
    }

    pub(crate) fn join(self: &Arc<Self>, request: &Request, will_wait: bool, limit: usize, now: Time) -> Joining {
        let mut state = self.state();
        let suits = match &state.stage {
            // Its tags are not known yet, so any purged tag may be one of them.
            Stage::Asking => will_wait && self.expects(request) && state.purged_tags.is_empty(),
            Stage::Shared(entry, _) => {
                let usability = entry.freshness().usability(request, now);
                entry.matches(request)
                    && !state.purged_tags.has_any(entry.labels())
                    && matches!(usability, Usability::Usable | Usability::UsableWhileRefreshed)
            }
            Stage::NotShared(_) | Stage::Failed(_) => false,
        };
        if !suits || self.is_invalidated() || state.shunned || !state.log.is_whole() {
            Joining::Unsuitable
        } else if state.followers() >= limit {
            Joining::Full
        } else {
            Joining::Joined(Reader::new(self.clone(), state.log.add_cursor()))
        }
    }

    /// Whether this fetch will bring what `request` asks for, so that no second refresh is needed.
    pub(crate) fn will_refresh(&self, request: &Request) -> bool {
        self.expects(request) && !self.state().shunned
    }

    fn expects(&self, request: &Request) -> bool {
        self.key() == request.key.bytes() && variant::matches(&self.identity[self.key_len..], &request.headers)
    }

    pub(crate) fn entry(&self) -> Option<Arc<Entry>> {
        match &self.state().stage {
            Stage::Shared(entry, _) => Some(entry.clone()),
            _ => None,
        }
    }

    pub(crate) fn followers(&self) -> usize {
        self.state().followers()
    }

    pub(crate) fn invalidate(&self) {
        self.invalidated.store(true, Relaxed);
    }

    pub(crate) fn note_purged(&self, tags: &PurgedTags) {
        self.state().purged_tags.add_all(tags);
    }

    pub(crate) fn has_purged_a_tag_of(&self, entry: &Entry) -> bool {
        self.state().purged_tags.has_any(entry.labels())
    }

    pub(crate) fn is_invalidated(&self) -> bool {
        self.invalidated.load(Relaxed)
    }

    /// Stages only move forward, so the first one published after `Asking` stands.
    fn publish(&self, stage: Stage) {
        let mut state = self.state();
        if matches!(state.stage, Stage::Asking) {
            state.stage = stage;
            state.shunned = false;
            state.log.wake_readers();
        }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl State {
    fn followers(&self) -> usize {
        self.log.cursors() - usize::from(self.leader.is_some())
    }
}

//! A second copy of a hot body, in a form of the caller's that is cheaper to send.
//!
//! The first is not given up for it, since purges and fetches rely on an entry's never changing.

use std::any::Any;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};

use crate::budget::Charge;

/// Making a copy costs about what twenty uses of it save.
const USES_TO_EARN: u32 = 32;
/// Copies take at most one part in this many of the capacity.
pub(crate) const HOT_COPY_SHARE: usize = 16;

/// Memory for one copy, which is counted until this or the body is dropped.
#[derive(Debug)]
pub struct HotCopyRoom {
    pub(crate) _of_the_share: Charge,
    pub(crate) _of_the_capacity: Charge,
}

#[derive(Debug, Default)]
pub(crate) struct HotCopy {
    uses: AtomicU32,
    is_claimed: AtomicBool,
    copy: OnceLock<Box<Kept<dyn Any + Send + Sync>>>,
}

#[derive(Debug)]
struct Kept<T: ?Sized> {
    _room: HotCopyRoom,
    copy: T,
}

impl HotCopy {
    /// Counts a use. Until the copy is claimed, it says again and again that one is earned, as room may have come free.
    pub(crate) fn is_earned(&self) -> bool {
        !self.is_claimed.load(Relaxed) && self.uses.fetch_add(1, Relaxed) % USES_TO_EARN == USES_TO_EARN - 1
    }

    pub(crate) fn claim(&self) {
        self.is_claimed.store(true, Relaxed);
    }

    pub(crate) fn set(&self, copy: impl Any + Send + Sync, room: HotCopyRoom) {
        self.copy.get_or_init(|| Box::new(Kept { _room: room, copy }));
    }

    pub(crate) fn get<T: Any>(&self) -> Option<&T> {
        self.copy.get()?.copy.downcast_ref()
    }
}

/// A revalidated body earns its copy anew, which gives others a turn at the share.
impl Clone for HotCopy {
    fn clone(&self) -> Self {
        Self::default()
    }
}

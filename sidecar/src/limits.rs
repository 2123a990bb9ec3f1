//! The bounds that are not settings. `docs/limits.md` lists them for users.

use std::time::Duration;

/// The head of a request or of a response.
pub const HEAD_BYTES: usize = 64 * 1024;
pub const HEAD_FIELDS: usize = 256;
/// What is queued for one client beyond the kernel's buffers.
pub const CLIENT_BUFFER_BYTES: usize = 64 * 1024;
/// One read from the app. Just under 32 KiB, because hyper doubles a buffer whenever a read fills it.
pub const APP_READ_BYTES: usize = 32 * 1024 - 1;

pub const CLIENT_CONNECTIONS: usize = 32_768;
pub const ADMIN_CONNECTIONS: usize = 64;
pub const LISTEN_BACKLOG: u32 = 4096;
pub const HTTP2_STREAMS: u32 = 256;

pub const TLS_HANDSHAKE: Duration = Duration::from_secs(10);
/// A connection with no request under way. Longer than the ten minutes for which load balancers keep theirs, so that
/// they close first and never send into a closing connection.
pub const CLIENT_IDLE: Duration = Duration::from_secs(620);
pub const ADMIN_CONNECTION: Duration = Duration::from_secs(60);
/// While draining, how long a connection is given to be closed by a response.
pub const DRAIN_GRACE: Duration = Duration::from_secs(2);
/// From SIGTERM until the process exits, whatever is still under way.
pub const SHUTDOWN: Duration = Duration::from_secs(25);

pub const APP_CONNECT: Duration = Duration::from_secs(5);
pub const APP_IDLE_CONNECTIONS: usize = 256;
pub const APP_IDLE: Duration = Duration::from_secs(30);
/// A request that cannot be repeated takes only a connection that was in use this recently, as apps close theirs
/// after as little as two seconds.
pub const APP_IDLE_FOR_UNREPEATABLE: Duration = Duration::from_secs(1);

/// The app may finish a write after its answer was lost, so the invalidation is repeated this much later.
pub const LATE_WRITE: Duration = Duration::from_secs(5);
pub const LATE_WRITES: usize = 1024;
/// 1xx responses waiting to be sent to one client.
pub const INTERIM_BYTES: usize = 64 * 1024;
pub const QUEUED_PURGES: usize = 256;
pub const PURGE_BYTES: usize = 1 << 20;
pub const PURGE_ITEMS: usize = 1000;

/// How long a fetch goes on after its last client has left.
pub const ORPHANED_FETCH: Duration = Duration::from_secs(5);
/// How long a fetch that refreshes a stale entry goes on with no client.
pub const BACKGROUND_FETCH: Duration = Duration::from_secs(60);
/// How often a full window is checked for readers that hold up others.
pub const LAGGARD_CHECK: Duration = Duration::from_millis(100);
/// How many fetches one request may follow in search of its variant.
pub const FOLLOW_ATTEMPTS: usize = 3;
/// How much of an unstored body is read and thrown away to reach a range, before the app is asked for the range itself.
pub const RANGE_SKIP_BYTES: u64 = 256 * 1024;

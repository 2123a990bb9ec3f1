//! The bounds that are not settings. `docs/limits.md` lists them for users.

use std::time::Duration;

/// The head of a request or of a response.
pub const HEAD_BYTES: usize = 64 * 1024;
pub const HEAD_FIELDS: usize = 256;
/// Before an HTTP/1 head.
pub const BLANK_LINES: u8 = 16;
/// A chunked body's extensions in all, and again its trailers.
pub const CHUNK_LINE_BYTES: usize = 16 * 1024;
/// What is queued for one HTTP/2 stream, and the largest batch of frames.
pub const CLIENT_BUFFER_BYTES: usize = 64 * 1024;
/// A little more, so that a full buffer leaves in one write with its head and its records' overhead.
pub const TLS_BUFFER_BYTES: usize = 80 * 1024;
/// How much of a stored body an HTTP/1 connection is handed at once. It is not copied.
pub const STORED_RUN_BYTES: usize = 1024 * 1024;
/// From this size a hot body is worth a file in memory, and how many may have one.
pub const BODY_FILE_BYTES: u64 = 64 * 1024;
pub const BODY_FILES: u64 = 1024;
/// One read from an HTTP/1 connection.
pub const READ_BYTES: usize = 32 * 1024;

/// What the kernel queues for one client beyond what is on its way. It counts against the container's memory, and the
/// less it is, the sooner a slow reader's progress shows.
pub const UNSENT_BYTES: u32 = 128 * 1024;
/// HTTP/2 uploads that the app has not taken yet.
pub const UPLOAD_STREAM_WINDOW: u32 = 256 * 1024;
/// h2 charges each unread frame up to 256 bytes against half of this, and ends the connection beyond that. It is large
/// enough for a whole stream window of 8-byte frames, as a chatty gRPC client sends them.
pub const UPLOAD_CONNECTION_WINDOW: u32 = 16 * 1024 * 1024;
/// An HTTP/2 response that its client has not taken yet.
pub const APP_STREAM_WINDOW: u32 = 128 * 1024;

pub const LINGERING_CONNECTIONS: usize = 1024;
pub const LINGER: Duration = Duration::from_secs(2);
/// Streams that a client may open and cancel before they are taken up, and that it may break the protocol on.
pub const HTTP2_EARLY_RESETS: usize = 256;
pub const HTTP2_ERRORS: usize = 1024;
pub const ADMIN_CONNECTIONS: usize = 64;
pub const LISTEN_BACKLOG: u32 = 4096;
pub const HTTP2_STREAMS: u32 = 256;

pub const TLS_HANDSHAKE: Duration = Duration::from_secs(10);
/// Silence after which the kernel checks that a client still exists, which is all that ends a dead tunnel or long poll.
pub const KEEPALIVE: Duration = Duration::from_secs(120);
pub const KEEPALIVE_INTERVAL: Duration = Duration::from_secs(15);
/// How long an upload waits for the app's 100 Continue.
pub const EXPECT_CONTINUE: Duration = Duration::from_secs(1);
pub const PRESSURE_CHECK: Duration = Duration::from_millis(250);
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

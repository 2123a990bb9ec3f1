//! The one list of reasons for not caching.

macro_rules! reasons {
    ($($variant:ident = $name:literal: $meaning:literal,)*) => {
        /// Why a response was not served from the cache or not stored in it.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum Reason {
            $(#[doc = $meaning] $variant,)*
        }

        impl Reason {
            pub const ALL: &[Self] = &[$(Self::$variant,)*];

            /// The token that stands for this reason in `Cache-Status` and in logs.
            pub const fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }

            /// One sentence for people.
            pub const fn meaning(self) -> &'static str {
                match self {
                    $(Self::$variant => $meaning,)*
                }
            }
        }
    };
}

reasons! {
    Disabled = "disabled": "Caching is switched off, or no valid config has loaded yet.",
    Rule = "rule": "A rule has `bypass: true`.",
    AmbiguousPath = "ambiguous-path": "Whether a rule matches depends on how the app reads `..`, `//`, `;` or a backslash in the path.",
    Method = "method": "Only GET and HEAD are cached.",
    Upgrade = "upgrade": "The client asked to switch protocols.",
    Authorization = "authorization": "The request carries `Authorization`, and the response has none of `public`, `s-maxage` and `must-revalidate`.",
    RequestBody = "request-body": "The GET or HEAD has a body, which the key does not cover.",
    RequestNoStore = "request-no-store": "The client sent `Cache-Control: no-store`.",
    OnlyIfCached = "only-if-cached": "The client wanted a stored response or none, and none is stored.",
    Precondition = "precondition": "Only the app can answer `If-Match` and `If-Unmodified-Since`.",
    EventStream = "event-stream": "Each subscriber to `text/event-stream` gets a stream of its own.",
    KeyTooLong = "key-too-long": "The URL and forwarding fields exceed 8 KiB.",
    NoStore = "no-store": "The app sent `Cache-Control: no-store`.",
    NoStoreHeader = "no-store-header": "The app sent the header that a rule's `noStoreHeader` names.",
    Private = "private": "The app sent `Cache-Control: private`.",
    SetCookie = "set-cookie": "The response sets a cookie; see `setCookie`.",
    NoFreshness = "no-freshness": "The response has no lifetime; send `Cache-Control: max-age`, or set `defaultTTL`.",
    Status = "status": "Responses with this status are not stored.",
    VaryStar = "vary-star": "`Vary` is malformed, or names `*`, `X-Forwarded-For` or `Via`.",
    TooLarge = "too-large": "The body exceeds `maxEntrySize`.",
    CacheFull = "cache-full": "Bodies in flight or still being read hold the room that this one needs; raise `capacity`.",
    Invalidated = "invalidated": "The URL was written to or purged while it was being fetched.",
    TooManyFollowers = "too-many-followers": "The fetch already has `maxFollowers` followers.",
    TooManyVariants = "too-many-variants": "Too many different variants of this URL are being fetched at once.",
    FollowerTimeout = "follower-timeout": "The fetch gave no answer within `followerTimeout`.",
    Overloaded = "overloaded": "The sidecar is at `maxConnections` or `maxAppRequests`, or close to its memory limit.",
    UploadFailed = "upload-failed": "The request's body was cut short or malformed.",
    AppError = "app-error": "The app answered 500, 502, 503 or 504.",
    AppUnreachable = "app-unreachable": "No connection to the app could be made.",
    AppFailed = "app-failed": "The app closed the connection or did not speak HTTP.",
    AppRefused = "app-refused": "The app turned the HTTP/2 stream away before working on it.",
    AppTimeout = "app-timeout": "The app did not answer within `appTimeout`.",
}

impl Reason {
    /// Whether the next response for the same URL is likely to be refused too, so that waiting for it is pointless.
    pub(crate) fn is_lasting(self) -> bool {
        use Reason::*;
        matches!(self, NoStore | NoStoreHeader | Private | SetCookie | NoFreshness | VaryStar | EventStream | TooLarge)
    }
}

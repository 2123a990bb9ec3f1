//! The one list of reasons for not caching.

macro_rules! reasons {
    ($($variant:ident = $name:literal: $meaning:literal => $fix:literal,)*) => {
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

            /// What an operator can do about it.
            pub const fn fix(self) -> &'static str {
                match self {
                    $(Self::$variant => $fix,)*
                }
            }
        }
    };
}

reasons! {
    Disabled = "disabled": "Caching is switched off, or no valid config has loaded yet."
        => "Set `enabled: true`, or correct the config error that the status shows.",
    Rule = "rule": "A rule has `bypass: true`."
        => "Narrow the rule's `match`, if it covers too much.",
    AmbiguousPath = "ambiguous-path": "Whether a rule matches depends on how the app reads `..`, `//`, `;` or a backslash in the path."
        => "Link to the plain form of the path.",
    Method = "method": "Only GET and HEAD are cached."
        => "Nothing: writes belong to the app.",
    Upgrade = "upgrade": "The client asked to switch protocols."
        => "Nothing: tunnels are not cached.",
    Authorization = "authorization": "The request carries `Authorization`, and the response has none of `public`, `s-maxage` and `must-revalidate`."
        => "Send `Cache-Control: public`, if the answer is the same for everyone.",
    RequestBody = "request-body": "The GET or HEAD has a body, which the key does not cover."
        => "Move the parameters into the URL.",
    RequestNoStore = "request-no-store": "The client sent `Cache-Control: no-store`."
        => "Have the client drop the directive, or set a rule's `ignoreClientNoCache`.",
    OnlyIfCached = "only-if-cached": "The client wanted a stored response or none, and none is stored."
        => "Have the client ask again without the directive.",
    Precondition = "precondition": "Only the app can answer `If-Match` and `If-Unmodified-Since`."
        => "Have the client use `If-None-Match` for reads.",
    EventStream = "event-stream": "Each subscriber to `text/event-stream` gets a stream of its own."
        => "Nothing: event streams are not cached.",
    KeyTooLong = "key-too-long": "The URL and forwarding fields exceed 8 KiB."
        => "Shorten the URL, or drop parameters with a rule's `key.dropQuery`.",
    NoStore = "no-store": "The app sent `Cache-Control: no-store`."
        => "Send `max-age` instead, where the answer may be reused.",
    NoStoreHeader = "no-store-header": "The app sent the header that a rule's `noStoreHeader` names."
        => "Have the app send it only for what must be forgotten.",
    Private = "private": "The app sent `Cache-Control: private`."
        => "Send `public` instead, where the answer is the same for everyone.",
    SetCookie = "set-cookie": "The response sets a cookie."
        => "Set cookies on other URLs, or use `setCookie: Strip` where the body does not depend on them.",
    NoFreshness = "no-freshness": "The response has no lifetime."
        => "Send `Cache-Control: max-age=60`, or set `defaultTTL` in a rule for these paths.",
    Status = "status": "Responses with this status are not stored."
        => "Nothing: such a status speaks of one request, not of its URL.",
    VaryStar = "vary-star": "`Vary` is malformed, or names `*`, `X-Forwarded-For` or `Via`."
        => "Name only the request fields that the answer depends on.",
    TooLarge = "too-large": "The body exceeds `maxEntrySize`."
        => "Raise `maxEntrySize`, and `capacity` with it.",
    CacheFull = "cache-full": "Bodies in flight or still being read hold the room that this one needs."
        => "Raise `capacity`, or lower `clientStallTimeout`.",
    Invalidated = "invalidated": "The URL was written to or purged while it was being fetched."
        => "Nothing, unless purges or write rules cover more than they must.",
    TooManyFollowers = "too-many-followers": "The fetch already has `maxFollowers` followers."
        => "Raise `maxFollowers`.",
    TooManyVariants = "too-many-variants": "Too many different variants of this URL are being fetched at once."
        => "Have the app vary on fewer fields.",
    FollowerTimeout = "follower-timeout": "The fetch gave no answer within `followerTimeout`."
        => "Speed the app up, or raise `followerTimeout`.",
    Overloaded = "overloaded": "The sidecar is at `maxConnections` or `maxAppRequests`, or close to its memory limit."
        => "Raise those settings or `sidecar.extraMemory`, or add pods.",
    UploadFailed = "upload-failed": "The request's body was cut short or malformed."
        => "Check the client, and the network to it.",
    AppError = "app-error": "The app answered 500, 502, 503 or 504."
        => "Read the app's log. `staleIfError` covers for it meanwhile.",
    AppUnreachable = "app-unreachable": "No connection to the app could be made."
        => "Check that the app runs, and listens on the pod's address and the policy's `port`.",
    AppFailed = "app-failed": "The app closed the connection or did not speak HTTP."
        => "Read the app's log, and check `appProtocol`.",
    AppTimeout = "app-timeout": "The app did not answer within `appTimeout`."
        => "Speed the app up, or raise `appTimeout`.",
    AppRefused = "app-refused": "The app turned the HTTP/2 stream away before working on it."
        => "Raise the app's limit on HTTP/2 streams, unless it was shutting down.",
    Malformed = "malformed": "The request was refused, as its host, target or framing is in doubt."
        => "Correct the client; the answer's body names the fault.",
    CutOff = "cut-off": "The pod has been unable to follow the fleet's log for `fleet.maxStaleness`."
        => "Restore the way to the fleet's server; the status has the error.",
}

impl Reason {
    /// Whether the next response for the same URL is likely to be refused too, so that waiting for it is pointless.
    pub(crate) fn is_lasting(self) -> bool {
        use Reason::*;
        matches!(self, NoStore | NoStoreHeader | Private | SetCookie | NoFreshness | VaryStar | EventStream | TooLarge)
    }
}

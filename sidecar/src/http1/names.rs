//! Field names. Those that browsers, proxies and apps send all the time are spelled out, which spares lowering each
//! one and, for any that `http` does not know, an allocation.

use http::HeaderName;

macro_rules! usual_names {
    ($($usual:literal => $lower:literal,)*) => {
        #[inline]
        pub(super) fn parse(name: &str) -> Option<HeaderName> {
            match name {
                $($usual | $lower => Some(const { HeaderName::from_static($lower) }),)*
                _ => HeaderName::from_bytes(name.as_bytes()).ok(),
            }
        }

        #[test]
        fn each_is_what_parsing_would_give() {
            for name in [$($usual, $lower,)* "X-Other", "no name"] {
                assert_eq!(parse(name), name.parse().ok());
            }
        }
    };
}

usual_names! {
    "Accept" => "accept",
    "Accept-Encoding" => "accept-encoding",
    "Accept-Language" => "accept-language",
    "Cache-Control" => "cache-control",
    "Connection" => "connection",
    "Content-Length" => "content-length",
    "Content-Type" => "content-type",
    "Cookie" => "cookie",
    "Date" => "date",
    "ETag" => "etag",
    "Host" => "host",
    "Last-Modified" => "last-modified",
    "Priority" => "priority",
    "Referer" => "referer",
    "Sec-Ch-Ua" => "sec-ch-ua",
    "Sec-Ch-Ua-Mobile" => "sec-ch-ua-mobile",
    "Sec-Ch-Ua-Platform" => "sec-ch-ua-platform",
    "Sec-Fetch-Dest" => "sec-fetch-dest",
    "Sec-Fetch-Mode" => "sec-fetch-mode",
    "Sec-Fetch-Site" => "sec-fetch-site",
    "Sec-Fetch-User" => "sec-fetch-user",
    "Server" => "server",
    "Traceparent" => "traceparent",
    "User-Agent" => "user-agent",
    "Vary" => "vary",
    "X-Forwarded-For" => "x-forwarded-for",
    "X-Forwarded-Host" => "x-forwarded-host",
    "X-Forwarded-Port" => "x-forwarded-port",
    "X-Forwarded-Proto" => "x-forwarded-proto",
    "X-Real-IP" => "x-real-ip",
    "X-Request-ID" => "x-request-id",
}

//! Rules: settings for some requests only. The doc comments are shown to users.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::word::{HEADER, HOST, NAME, PATH, PREFIX, Word};
use crate::{Period, SetCookie, scalar};

/// The longest list inside a rule.
const MAX_ITEMS: usize = 32;

/// Settings for the requests that match. Every matching rule applies: lists add up, and otherwise the last one wins.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(
    rename_all = "camelCase",
    expecting = "a rule; write keys with values, as in `{match: {path: /admin/*}, bypass: true}`"
)]
pub struct Rule {
    /// What a request must have, all of it. Without this the rule is for every request.
    #[serde(
        default,
        rename = "match",
        deserialize_with = "scalar::optional_keys",
        skip_serializing_if = "Option::is_none"
    )]
    pub conditions: Option<Conditions>,

    /// Whether to pass these requests to the app without looking in the cache.
    #[serde(default, deserialize_with = "scalar::optional_switch", skip_serializing_if = "Option::is_none")]
    pub bypass: Option<bool>,

    /// The lifetime of a response that states none.
    #[serde(
        default,
        rename = "defaultTTL",
        deserialize_with = "scalar::optional",
        skip_serializing_if = "Option::is_none"
    )]
    pub default_ttl: Option<Period>,

    /// The lifetime, whatever the response states. What is private, no-store or sets a cookie is still not cached.
    #[serde(
        default,
        rename = "forceTTL",
        deserialize_with = "scalar::optional",
        skip_serializing_if = "Option::is_none"
    )]
    pub force_ttl: Option<Period>,

    /// The longest lifetime.
    #[serde(
        default,
        rename = "maxTTL",
        deserialize_with = "scalar::optional",
        skip_serializing_if = "Option::is_none"
    )]
    pub max_ttl: Option<Period>,

    /// The lifetime of a 404 or 410, unless it states a shorter one.
    #[serde(
        default,
        rename = "notFoundTTL",
        deserialize_with = "scalar::optional",
        skip_serializing_if = "Option::is_none"
    )]
    pub not_found_ttl: Option<Period>,

    /// How long past its lifetime an entry may be served while it is refreshed, unless the response forbids it.
    #[serde(default, deserialize_with = "scalar::optional", skip_serializing_if = "Option::is_none")]
    pub stale_while_revalidate: Option<Period>,

    /// How long past its lifetime an entry may be served while the app is down, unless the response forbids it.
    #[serde(default, deserialize_with = "scalar::optional", skip_serializing_if = "Option::is_none")]
    pub stale_if_error: Option<Period>,

    /// What to do with a response that sets a cookie, as for the setting of the same name.
    #[serde(default, deserialize_with = "scalar::optional", skip_serializing_if = "Option::is_none")]
    pub set_cookie: Option<SetCookie>,

    /// Whether to serve a fresh entry even to a client that sends no-cache, no-store, max-age or min-fresh.
    #[serde(default, deserialize_with = "scalar::optional_switch", skip_serializing_if = "Option::is_none")]
    pub ignore_client_no_cache: Option<bool>,

    /// A response header by which the app says: do not store this, and drop what you have for this URL.
    #[serde(default, deserialize_with = "scalar::optional", skip_serializing_if = "Option::is_none")]
    pub no_store_header: Option<Word<HEADER>>,

    /// What tells one entry from another. The app is sent the query and the cookies as the key has them.
    #[serde(default, deserialize_with = "scalar::optional_keys", skip_serializing_if = "Option::is_none")]
    pub key: Option<KeyRule>,

    /// What a POST, PUT, PATCH or DELETE does, beyond removing its own URL.
    #[serde(default, deserialize_with = "scalar::optional_keys", skip_serializing_if = "Option::is_none")]
    pub writes: Option<WriteRule>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
// Kubernetes drops a key that has no value, which would leave a rule for every request.
#[schemars(extend("x-kubernetes-validations" = [{
    "rule": "has(self.host) || has(self.path) || has(self.cookie) || has(self.header)",
    "message": "no condition; give a host, path, cookie or header, or remove match for a rule on every request",
}]))]
pub struct Conditions {
    /// The host, without its port. A * stands for any text, as in *.example.com.
    #[serde(default, deserialize_with = "scalar::optional", skip_serializing_if = "Option::is_none")]
    pub host: Option<Word<HOST>>,

    /// The whole path, without the query. A * stands for any text, slashes too, as in /static/*.
    #[serde(default, deserialize_with = "scalar::optional", skip_serializing_if = "Option::is_none")]
    pub path: Option<Word<PATH>>,

    /// The name of a cookie that the request carries. A * stands for any text.
    #[serde(default, deserialize_with = "scalar::optional", skip_serializing_if = "Option::is_none")]
    pub cookie: Option<Word<NAME>>,

    /// The name of a header that the request carries.
    #[serde(default, deserialize_with = "scalar::optional", skip_serializing_if = "Option::is_none")]
    pub header: Option<Word<HEADER>>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct KeyRule {
    /// The names of query parameters to remove. A * stands for any text, as in utm_*.
    #[serde(default, deserialize_with = "scalar::list::<_, _, MAX_ITEMS>", skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = MAX_ITEMS))]
    pub drop_query: Vec<Word<NAME>>,

    /// Whether to put the query's parameters in the order of their names.
    #[serde(default, deserialize_with = "scalar::optional_switch", skip_serializing_if = "Option::is_none")]
    pub sort_query: Option<bool>,

    /// Request headers whose values get entries of their own.
    #[serde(default, deserialize_with = "scalar::list::<_, _, MAX_ITEMS>", skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = MAX_ITEMS))]
    pub headers: Vec<Word<HEADER>>,

    /// The only cookies to keep. Their values get entries of their own. An empty list removes all cookies.
    #[serde(
        default,
        deserialize_with = "scalar::optional_list::<_, _, MAX_ITEMS>",
        skip_serializing_if = "Option::is_none"
    )]
    #[schemars(length(max = MAX_ITEMS))]
    pub cookies: Option<Vec<Word<NAME>>>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct WriteRule {
    /// Paths on the same host to remove too, with any query. A final * makes a prefix. $1 to $9 stand for what the
    /// stars of match.path matched.
    #[serde(default, deserialize_with = "scalar::list::<_, _, MAX_ITEMS>", skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = MAX_ITEMS))]
    pub invalidate_paths: Vec<Word<PREFIX>>,

    /// Tags whose entries to remove too. $1 to $9 stand for what the stars of match.path matched.
    #[serde(default, deserialize_with = "scalar::list::<_, _, MAX_ITEMS>", skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = MAX_ITEMS))]
    pub invalidate_tags: Vec<Word<NAME>>,

    /// Whether a write that the app answers with 4xx or 5xx removes entries too.
    #[serde(default, deserialize_with = "scalar::optional_switch", skip_serializing_if = "Option::is_none")]
    pub invalidate_on_failure: Option<bool>,

    /// Whether a cacheable 200 to a PUT or POST becomes the URL's entry, unless another write or a purge overlapped it.
    #[serde(default, deserialize_with = "scalar::optional_switch", skip_serializing_if = "Option::is_none")]
    pub write_through: Option<bool>,
}

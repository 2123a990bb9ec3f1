//! The settings for traces. The doc comments are shown to users.

use schemars::JsonSchema;
use serde::{Deserialize, Deserializer, Serialize, de};

use crate::error::quoted;
use crate::scalar;
use crate::word::{ENDPOINT, Word};

/// Where spans go, and how many. Each key overrides its OTEL_* variable.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", default)]
#[non_exhaustive]
pub struct Tracing {
    /// False turns tracing off, even if the chart or the environment names a collector.
    #[serde(deserialize_with = "scalar::optional_switch", skip_serializing_if = "Option::is_none")]
    pub enabled: Option<bool>,

    /// The collector's OTLP address, without /v1/traces.
    #[serde(deserialize_with = "scalar::optional", skip_serializing_if = "Option::is_none")]
    pub endpoint: Option<Word<ENDPOINT>>,

    /// How to speak to the collector: HTTP (usually port 4318) or GRPC (usually 4317). The default is the chart's, or else HTTP.
    #[serde(deserialize_with = "scalar::optional", skip_serializing_if = "Option::is_none")]
    pub protocol: Option<OtlpProtocol>,

    /// The share of requests that are traced, from 0 to 1, of those that bring no decision of their own. The default is
    /// the chart's, or else 1.
    #[serde(deserialize_with = "ratio", skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 0, max = 1))]
    pub sample_ratio: Option<f64>,
}

/// How to speak to the collector.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, JsonSchema)]
pub enum OtlpProtocol {
    /// Protobuf over HTTP.
    #[serde(rename = "HTTP")]
    Http,
    /// gRPC.
    #[serde(rename = "GRPC")]
    Grpc,
}

impl<'de> Deserialize<'de> for OtlpProtocol {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        scalar::choice(deserializer, &[("HTTP", Self::Http), ("GRPC", Self::Grpc), ("http/protobuf", Self::Http)])
    }
}

fn ratio<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<f64>, D::Error> {
    let text = scalar::text(deserializer, "0.01")?;
    match text.parse() {
        Ok(ratio) if (0.0..=1.0).contains(&ratio) => Ok(Some(ratio)),
        _ => Err(de::Error::custom(format!(
            "{} is not a ratio; write a number from 0 to 1, such as `0.01` for one request in a hundred",
            quoted(&text)
        ))),
    }
}

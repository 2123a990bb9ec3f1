//! What the settings and the `OTEL_*` variables together ask for.

use std::path::PathBuf;
use std::time::Duration;

use http::Uri;
use ringcache_config::{OtlpProtocol, Tracing};

use crate::sampling::Sampler;

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(10);
const DEFAULT_QUEUED_SPANS: usize = 2048;
const MAX_MILLIS: u32 = 3_600_000;
const MAX_QUEUED_SPANS: u32 = 65_536;

#[derive(Debug, PartialEq)]
pub(crate) struct Plan {
    pub destination: Destination,
    pub sampler: Sampler,
}

/// Whatever needs a new exporter when it changes.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Destination {
    pub url: String,
    pub protocol: OtlpProtocol,
    pub timeout: Duration,
    pub authority_file: Option<PathBuf>,
    pub queued_spans: usize,
}

impl Destination {
    /// The host and port, for messages. The rest of a variable's URL may hold credentials.
    pub(crate) fn address(&self) -> String {
        let url: Uri = self.url.parse().unwrap_or_default();
        url.authority().and_then(|authority| authority.as_str().rsplit('@').next()).unwrap_or_default().into()
    }
}

impl Plan {
    /// `None` if tracing is off.
    pub(crate) fn new(settings: &Tracing, variable: impl Fn(&str) -> Option<String>) -> Result<Option<Self>, String> {
        let variable = |name: &str| variable(name).map(|text| text.trim().to_owned()).filter(|text| !text.is_empty());
        let is = |name: &str, value: &str| variable(name).is_some_and(|text| text.eq_ignore_ascii_case(value));
        let otlp = |name: &str| {
            variable(&format!("OTEL_EXPORTER_OTLP_TRACES_{name}")).or(variable(&format!("OTEL_EXPORTER_OTLP_{name}")))
        };
        let switched_off = is("OTEL_SDK_DISABLED", "true") || is("OTEL_TRACES_EXPORTER", "none");
        let own_endpoint = settings.endpoint.as_deref().map(str::to_owned);
        let whole_url = variable("OTEL_EXPORTER_OTLP_TRACES_ENDPOINT").filter(|_| own_endpoint.is_none());
        let endpoint = own_endpoint.or(otlp("ENDPOINT")).filter(|_| settings.enabled.unwrap_or(!switched_off));
        let Some(endpoint) = endpoint else { return Ok(None) };
        if !endpoint.starts_with("http://") && !endpoint.starts_with("https://") {
            return Err("OTEL_EXPORTER_OTLP_ENDPOINT is not a URL; start it with http:// or https://".into());
        }

        let protocol = match (settings.protocol, otlp("PROTOCOL").map(|name| name.to_lowercase()).as_deref()) {
            (Some(protocol), _) => protocol,
            (_, Some("grpc")) => OtlpProtocol::Grpc,
            (_, Some("http/protobuf") | None) => OtlpProtocol::Http,
            (_, Some(other)) => {
                return Err(format!("OTEL_EXPORTER_OTLP_PROTOCOL is {other:?}; use grpc or http/protobuf"));
            }
        };
        if let Some(other) = otlp("COMPRESSION").filter(|name| !["gzip", "none"].contains(&&*name.to_lowercase())) {
            return Err(format!("OTEL_EXPORTER_OTLP_COMPRESSION is {other:?}; use gzip or none"));
        }
        // The SDK reads these itself. It would ignore a mistake, and spin on a delay of 0.
        let batching = |name: &str, most| number(name, variable(name), most);
        batching("OTEL_BSP_SCHEDULE_DELAY", MAX_MILLIS)?;
        batching("OTEL_BSP_MAX_EXPORT_BATCH_SIZE", MAX_QUEUED_SPANS)?;
        let queued_spans = batching("OTEL_BSP_MAX_QUEUE_SIZE", MAX_QUEUED_SPANS)?;
        let timeout = number("OTEL_EXPORTER_OTLP_TIMEOUT", otlp("TIMEOUT"), MAX_MILLIS)?;

        let base = endpoint.trim_end_matches('/').trim_end_matches("/v1/traces");
        let destination = Destination {
            url: whole_url.unwrap_or(if protocol == OtlpProtocol::Http {
                format!("{base}/v1/traces")
            } else {
                base.into()
            }),
            protocol,
            timeout: timeout.map_or(DEFAULT_TIMEOUT, |millis| Duration::from_millis(millis.into())),
            authority_file: otlp("CERTIFICATE").map(PathBuf::from),
            queued_spans: queued_spans.map_or(DEFAULT_QUEUED_SPANS, |spans| spans as usize),
        };
        let mut sampler = sampler(variable("OTEL_TRACES_SAMPLER"), variable("OTEL_TRACES_SAMPLER_ARG"))?;
        sampler.ratio = settings.sample_ratio.unwrap_or(sampler.ratio);
        Ok(Some(Self { destination, sampler }))
    }
}

fn number(name: &str, text: Option<String>, most: u32) -> Result<Option<u32>, String> {
    let Some(text) = text else { return Ok(None) };
    let number = text.parse().ok().filter(|number| (1..=most).contains(number));
    number.map(Some).ok_or(format!("{name} is {text:?}; use a whole number from 1 to {most}"))
}

fn sampler(name: Option<String>, argument: Option<String>) -> Result<Sampler, String> {
    let name = name.map_or("parentbased_always_on".into(), |name| name.to_lowercase());
    let root = name.strip_prefix("parentbased_");
    let ratio = match (root.unwrap_or(&name), argument) {
        ("always_on", _) | ("traceidratio", None) => 1.0,
        ("always_off", _) => 0.0,
        ("traceidratio", Some(text)) => text
            .parse()
            .ok()
            .filter(|ratio| (0.0..=1.0).contains(ratio))
            .ok_or(format!("OTEL_TRACES_SAMPLER_ARG is {text:?}; use a number from 0 to 1"))?,
        _ => {
            return Err(format!(
                "OTEL_TRACES_SAMPLER is {name:?}; use always_on, always_off or traceidratio, with or without \
                 parentbased_"
            ));
        }
    };
    Ok(Sampler { ratio, obeys_parents: root.is_some() })
}

#[cfg(test)]
mod tests {
    use ringcache_config::Config;

    use super::*;

    const ENDPOINT: (&str, &str) = ("OTEL_EXPORTER_OTLP_ENDPOINT", "http://collector:4318/");

    fn plan(settings: &str, variables: &[(&str, &str)]) -> Result<Option<Plan>, String> {
        let settings = Config::parse(format!("tracing: {settings}").as_bytes()).unwrap().settings.tracing.unwrap();
        Plan::new(&settings, |name| variables.iter().find(|(key, _)| *key == name).map(|(_, text)| (*text).into()))
    }

    #[test]
    fn settings_override_variables_key_by_key() {
        let variables = [ENDPOINT, ("OTEL_TRACES_SAMPLER", "traceidratio"), ("OTEL_TRACES_SAMPLER_ARG", "0.5")];
        let Plan { destination, sampler } = plan("{sampleRatio: 0.1}", &variables).unwrap().unwrap();
        assert_eq!(destination.url, "http://collector:4318/v1/traces");
        assert_eq!(sampler, Sampler { ratio: 0.1, obeys_parents: false });

        let moved = plan("{endpoint: 'http://other:4317', protocol: grpc}", &variables).unwrap().unwrap();
        assert_eq!((moved.destination.url.as_str(), moved.sampler.ratio), ("http://other:4317", 0.5));
    }

    #[test]
    fn the_address_for_messages_holds_no_credentials() {
        let url = ("OTEL_EXPORTER_OTLP_TRACES_ENDPOINT", "https://user:hush@collector:4318/hush?key=hush");
        assert_eq!(plan("{}", &[url]).unwrap().unwrap().destination.address(), "collector:4318");
    }

    #[test]
    fn tracing_is_off_without_an_endpoint_or_when_switched_off() {
        assert_eq!(plan("{sampleRatio: 1}", &[]), Ok(None));
        assert_eq!(plan("{enabled: false}", &[ENDPOINT]), Ok(None));
        assert_eq!(plan("{}", &[ENDPOINT, ("OTEL_SDK_DISABLED", "TRUE")]), Ok(None));
    }
}

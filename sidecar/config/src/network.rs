//! A range of addresses.

use std::borrow::Cow;
use std::net::IpAddr;

use ipnet::IpNet;
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use serde_json::json;

use crate::error::quoted;
use crate::scalar;

const EXPECTED: &str = "not an address or a range; write one such as 10.0.0.7, 10.0.0.0/8 or fd00::/8";

/// Written as `10.0.0.0/8`, or as one address.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Network(IpNet);

impl Network {
    pub fn contains(&self, address: IpAddr) -> bool {
        self.0.contains(&address)
    }
}

impl Serialize for Network {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(&self.0)
    }
}

impl<'de> Deserialize<'de> for Network {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = scalar::text(deserializer, "10.0.0.0/8")?;
        // The standard library reads more spellings of an address than `IpNet` does.
        let (address, length) =
            text.split_once('/').map_or((&*text, None), |(address, length)| (address, Some(length)));
        let network = address.parse::<IpAddr>().ok().and_then(|address| match length {
            Some(length) => IpNet::new(address, length.parse().ok()?).ok(),
            None => Some(address.into()),
        });
        network.map(Self).ok_or_else(|| de::Error::custom(format!("{} is {EXPECTED}", quoted(&text))))
    }
}

impl JsonSchema for Network {
    fn inline_schema() -> bool {
        true
    }

    fn schema_name() -> Cow<'static, str> {
        "Network".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        let check = json!({"rule": "isIP(self) || isCIDR(self)", "message": EXPECTED});
        json_schema!({"type": "string", "maxLength": 64, "x-kubernetes-validations": [check]})
    }
}

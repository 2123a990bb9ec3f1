//! The rules by which Kubernetes checks sizes and periods. They may refuse a rare spelling that the parsers accept, but
//! must never accept what the parsers refuse.

use schemars::{Schema, json_schema};

use crate::Size;

/// A size from `min` to `max`.
///
/// Kubernetes 1.33 prices a rule on an int-or-string as if the text filled a whole request, and ignores `maxLength`.
/// So the patterns are short, and a size is too dear to sit in a list.
pub(crate) fn size(min: Size, max: Size) -> Schema {
    let (low, high) = (min.bytes(), max.bytes());
    let units = "{'': 1.0, 'k': 1e3, 'm': 1e6, 'g': 1e9, 't': 1e12, \
                 'ki': 1024.0, 'mi': 1048576.0, 'gi': 1073741824.0, 'ti': 1099511627776.0}";
    let bytes = format!("double(self.find('^[0-9]+([.][0-9]+)?')) * {units}[self.lowerAscii().find('[kmgt]i?')]");
    json_schema!({
        "x-kubernetes-int-or-string": true,
        "x-kubernetes-validations": [
            {
                "rule": "type(self) == int || \
                         self.matches('^[0-9]+( ?[Bb]|([.][0-9]{1,6})? ?[KkMmGgTt][Ii]?[Bb]?)?$')",
                "message": "not a size; write a positive number and a unit (Ki, Mi, Gi, k, M, G), as in 64Mi",
            },
            {
                "rule": "type(self) == int || !self.matches('[0-9 ]m$')",
                "message": "m means thousandths of a byte in Kubernetes; write Mi for mebibytes, as in 64Mi",
            },
            {
                "rule": format!(
                    "type(self) == int ? self >= {low} && self <= {high} : \
                     !self.matches('^[0-9]') || [{bytes}].all(bytes, bytes >= {low}.0 && bytes <= {high}.0)"
                ),
                "message": format!(
                    "out of range; write a size from {min} to {max}, such as 64Mi (a bare number is bytes, and 0 does \
                     not mean unlimited)"
                ),
            },
        ],
    })
}

/// A period. Its text is short, so the rules are cheap enough for a list.
pub(crate) fn period() -> Schema {
    // Three places keep any digit but 0 worth a millisecond or more.
    let terms: String = ["d", "h", "m", "s"].map(|unit| format!("([0-9]+([.][0-9]{{1,3}})? ?{unit} ?)?")).concat();
    // Terms with fewer digits than these add up to less than 3650 days.
    let long_term = "([0-9]{4}[0-9.]* ?d|[0-9]{5}[0-9.]* ?h|[0-9]{7}[0-9.]* ?m([^s]|$)|[0-9]{9}[0-9.]* ?s|[0-9]{11})";
    let whole_days = "^([12][0-9]{3}|3[0-5][0-9]{2}|36[0-4][0-9]|3650)d$";
    json_schema!({
        "type": "string",
        "maxLength": 32,
        "x-kubernetes-validations": [
            {
                "rule": format!("self != '' && self.matches('^{terms}([0-9]+ ?ms)?$')"),
                "message": "not a duration; write a number and a unit (d, h, m, s, ms), the largest first, as in 30s \
                            or 1h30m",
            },
            {
                "rule": "!self.matches('^(0[0.]* ?[a-z]+ ?)+$')",
                "message": "no time at all; write a duration such as 30s, or remove the field for its default",
            },
            {
                "rule": format!("!self.matches('{long_term}') || self.matches('{whole_days}')"),
                "message": "too long; write a long time in whole days, at most 3650d",
            },
        ],
    })
}

pub(crate) fn cache_version(_: &mut schemars::SchemaGenerator) -> Schema {
    json_schema!({
        "x-kubernetes-int-or-string": true,
        "x-kubernetes-validations": [{
            "rule": r"type(self) == int || size(self) <= 255 && self.matches('[!-~]') && !self.matches(r'[\pC\x{FFFD}-\x{FFFF}]')",
            "message": "not a version; write a number or a short text, such as 2 or release-14",
        }],
    })
}

//! What the Secret should hold at a given time.
//!
//! The API server trusts three self-signed certificates: the previous, the current and the next. So each is trusted
//! long before it is served and long after, and the order in which replicas and the API server learn of a rotation does
//! not matter.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use k8s_openapi::ByteString;
use rcgen::{CertificateParams, DnType, ExtendedKeyUsagePurpose, KeyPair};
use rustls::RootCertStore;
use rustls::client::WebPkiServerVerifier;
use rustls::client::danger::ServerCertVerifier;
use rustls::crypto::aws_lc_rs;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, UnixTime};
use rustls::sign::CertifiedKey;

pub type Data = BTreeMap<String, ByteString>;

const DAY: Duration = Duration::from_secs(24 * 60 * 60);
const LIFETIME: Duration = DAY.saturating_mul(365);
const ROTATION: Duration = DAY.saturating_mul(120);
/// For an API server whose clock is behind.
const BACKDATING: Duration = Duration::from_secs(60 * 60);

pub const CURRENT: Pair = Pair { certificate: "tls.crt", key: "tls.key" };
const NEXT: Pair = Pair { certificate: "next.crt", key: "next.key" };
const PREVIOUS: &str = "previous.crt";

/// Where a certificate and its key are in the Secret.
#[derive(Clone, Copy)]
pub struct Pair {
    certificate: &'static str,
    key: &'static str,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Step {
    MakeBoth,
    MakeNext,
    PromoteNext,
}

pub fn due(data: &Data, host: &str, now: SystemTime) -> Option<Step> {
    let lasts = |pair: Pair, span| [now, now + span].iter().all(|time| pair.verify(data, host, *time).is_ok());
    match (lasts(CURRENT, DAY), lasts(NEXT, DAY)) {
        (true, true) if lasts(NEXT, LIFETIME - ROTATION) => None,
        (_, true) => Some(Step::PromoteNext),
        (true, false) => Some(Step::MakeNext),
        (false, false) => Some(Step::MakeBoth),
    }
}

/// The certificates that the API server is to trust.
pub fn bundle(data: &Data) -> ByteString {
    let is_readable = |pem: &&[u8]| CertificateDer::from_pem_slice(pem).is_ok();
    let pems = [PREVIOUS, CURRENT.certificate, NEXT.certificate].map(|name| field(data, name));
    ByteString(
        pems.into_iter().filter(is_readable).flat_map(|pem| [pem.trim_ascii(), b"\n"]).flatten().copied().collect(),
    )
}

impl Step {
    pub fn apply(self, mut data: Data, host: &str, now: SystemTime) -> anyhow::Result<Data> {
        let mut rename = |from: &str, to: &str| data.remove(from).map(|value| data.insert(to.to_owned(), value));
        match self {
            Self::MakeBoth => {
                rename(CURRENT.certificate, PREVIOUS);
                CURRENT.make(&mut data, host, now)?;
            }
            Self::PromoteNext => {
                rename(CURRENT.certificate, PREVIOUS);
                rename(NEXT.certificate, CURRENT.certificate);
                rename(NEXT.key, CURRENT.key);
            }
            Self::MakeNext => {}
        }
        NEXT.make(&mut data, host, now)?;
        Ok(data)
    }
}

impl Pair {
    pub fn key(self, data: &Data) -> anyhow::Result<CertifiedKey> {
        let chain = CertificateDer::pem_slice_iter(field(data, self.certificate)).collect::<Result<_, _>>()?;
        let key = PrivateKeyDer::from_pem_slice(field(data, self.key))?;
        Ok(CertifiedKey::from_der(chain, key, &aws_lc_rs::default_provider())?)
    }

    fn verify(self, data: &Data, host: &str, time: SystemTime) -> anyhow::Result<()> {
        verify(self.key(data)?.end_entity_cert()?, field(data, self.certificate), host, time)
    }

    fn make(self, data: &mut Data, host: &str, now: SystemTime) -> anyhow::Result<()> {
        let made = rcgen::date_time_ymd(1970, 1, 1) + now.duration_since(UNIX_EPOCH)?;
        let mut params = CertificateParams::new([host.to_owned()])?;
        (params.not_before, params.not_after) = (made - BACKDATING, made + LIFETIME);
        params.distinguished_name.push(DnType::CommonName, "ringcache webhook");
        params.extended_key_usages.push(ExtendedKeyUsagePurpose::ServerAuth);
        let key = KeyPair::generate()?;
        data.insert(self.certificate.into(), ByteString(params.self_signed(&key)?.pem().into()));
        data.insert(self.key.into(), ByteString(key.serialize_pem().into()));
        Ok(())
    }
}

/// Checks a certificate as a client with this bundle would.
fn verify(certificate: &CertificateDer<'_>, bundle: &[u8], host: &str, time: SystemTime) -> anyhow::Result<()> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(CertificateDer::pem_slice_iter(bundle).flatten());
    let provider = Arc::new(aws_lc_rs::default_provider());
    let verifier = WebPkiServerVerifier::builder_with_provider(Arc::new(roots), provider).build()?;
    let time = UnixTime::since_unix_epoch(time.duration_since(UNIX_EPOCH)?);
    verifier.verify_server_cert(certificate, &[], &host.try_into()?, &[], time)?;
    Ok(())
}

fn field<'a>(data: &'a Data, name: &str) -> &'a [u8] {
    data.get(name).map_or(&[], |value| &value.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    const HOST: &str = "ringcache.system.svc";

    fn day(number: u32) -> SystemTime {
        UNIX_EPOCH + DAY * (20_000 + number)
    }

    fn fresh() -> Data {
        Step::MakeBoth.apply(Data::new(), HOST, day(0)).unwrap()
    }

    /// Whether an API server that has seen one version of the Secret trusts a replica that has seen another.
    fn trusts(api_server: &Data, replica: &Data, time: SystemTime) -> bool {
        verify(&CURRENT.key(replica).unwrap().cert[0], &bundle(api_server).0, HOST, time).is_ok()
    }

    #[test]
    fn an_empty_secret_is_filled_once() {
        assert_eq!(due(&Data::new(), HOST, day(0)), Some(Step::MakeBoth));
        let data = fresh();
        assert_eq!(due(&data, HOST, day(0)), None);
        assert!(trusts(&data, &data, day(0) - BACKDATING / 2));
        assert!(!trusts(&fresh(), &data, day(0)));
    }

    #[test]
    fn a_rotation_is_safe_whichever_side_learns_of_it_first() {
        let (mut data, mut rotations) = (fresh(), Vec::new());
        for number in (1..750).step_by(11) {
            let Some(step) = due(&data, HOST, day(number)) else { continue };
            let rotated = step.apply(data.clone(), HOST, day(number)).unwrap();
            assert!(trusts(&data, &rotated, day(number)) && trusts(&rotated, &data, day(number)), "day {number}");
            assert_eq!(due(&rotated, HOST, day(number)), None);
            assert_eq!(CertificateDer::pem_slice_iter(&bundle(&rotated).0).count(), 3);
            rotations.push(number);
            data = rotated;
        }
        assert_eq!(rotations, [122, 243, 364, 485, 606, 727]);
    }

    #[test]
    fn one_broken_pair_is_replaced_with_no_loss_of_trust() {
        let intact = fresh();
        for name in intact.keys() {
            for damage in [ByteString(b"junk".into()), fresh()[name].clone()] {
                let mut data = intact.clone();
                data.insert(name.clone(), damage);
                let mended = due(&data, HOST, day(1)).unwrap().apply(data, HOST, day(1)).unwrap();
                assert!(trusts(&intact, &mended, day(1)), "{name}");
                assert_eq!(due(&mended, HOST, day(1)), None, "{name}");
            }
        }
    }

    #[test]
    fn certificates_that_have_expired_or_name_another_service_are_made_again() {
        assert_eq!(due(&fresh(), HOST, day(366)), Some(Step::MakeBoth));
        assert_eq!(due(&fresh(), "ringcache.other.svc", day(0)), Some(Step::MakeBoth));
    }
}

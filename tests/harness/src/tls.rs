//! Certificates from a private authority, and a client that trusts only its root.

use std::io;
use std::net::SocketAddr;
use std::sync::{Arc, LazyLock};

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use rustls::pki_types::{CertificateDer, ServerName};
use rustls::{ClientConfig, RootCertStore};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;
use tokio_rustls::client::TlsStream;

use crate::within;

/// The name on every certificate, and the default host of every call.
pub const HOST: &str = "localhost";

static ROOT: LazyLock<CertifiedIssuer<'static, KeyPair>> =
    LazyLock::new(|| CertifiedIssuer::self_signed(authority("root"), ec_key()).expect("a root certificate"));

/// The root that signs every [`Identity`].
pub fn root_pem() -> String {
    ROOT.pem()
}

#[derive(Clone, Copy, Debug)]
pub enum KeyForm {
    RsaPkcs1,
    RsaPkcs8,
    EcSec1,
    EcPkcs8,
}

/// A key and its chain. An intermediate signs the leaf, so a handshake succeeds only if the whole chain is served.
#[derive(Clone)]
pub struct Identity {
    pub chain_pem: String,
    pub key_pem: String,
    pub leaf: CertificateDer<'static>,
}

impl Identity {
    pub fn new(form: KeyForm) -> Self {
        let key = match form {
            KeyForm::RsaPkcs1 | KeyForm::RsaPkcs8 => KeyPair::generate_for(&rcgen::PKCS_RSA_SHA256).expect("a key"),
            KeyForm::EcSec1 | KeyForm::EcPkcs8 => ec_key(),
        };
        let issuer = CertifiedIssuer::signed_by(authority("intermediate"), ec_key(), &ROOT).expect("an intermediate");
        let params = CertificateParams::new([HOST.to_owned()]).expect("a valid name");
        let leaf = params.signed_by(&key, &issuer).expect("a leaf certificate");
        let (label, der) = match form {
            KeyForm::RsaPkcs8 | KeyForm::EcPkcs8 => ("PRIVATE KEY", key.serialize_der()),
            KeyForm::RsaPkcs1 => ("RSA PRIVATE KEY", unwrap_pkcs8(&key).1),
            KeyForm::EcSec1 => ("EC PRIVATE KEY", sec1(&key)),
        };
        let key_pem = pem::encode(&pem::Pem::new(label, der));
        Self { chain_pem: leaf.pem() + &issuer.pem(), key_pem, leaf: leaf.der().clone() }
    }
}

impl Default for Identity {
    fn default() -> Self {
        Self::new(KeyForm::EcPkcs8)
    }
}

/// A TLS client with its own store of sessions.
pub struct Client(TlsConnector);

/// What a connection negotiated.
#[derive(Debug)]
pub struct Session {
    pub alpn: Option<String>,
    pub resumed: bool,
    pub leaf: CertificateDer<'static>,
}

impl Client {
    /// Offers TLS 1.3 and 1.2, and these protocols by ALPN.
    pub fn new(alpn: &[&str]) -> Self {
        Self::offering(rustls::DEFAULT_VERSIONS, alpn)
    }

    pub fn tls12(alpn: &[&str]) -> Self {
        Self::offering(&[&rustls::version::TLS12], alpn)
    }

    /// Makes a connection and closes it in order, which takes in any session tickets.
    pub async fn visit(&self, addr: SocketAddr) -> io::Result<Session> {
        let mut stream = self.secure(TcpStream::connect(addr).await?).await?;
        let (_, state) = stream.get_ref();
        let session = Session {
            alpn: state.alpn_protocol().map(|name| String::from_utf8_lossy(name).into_owned()),
            resumed: state.handshake_kind() == Some(rustls::HandshakeKind::Resumed),
            leaf: state.peer_certificates().expect("a verified peer")[0].clone(),
        };
        stream.shutdown().await?;
        within("the sidecar to close", stream.read_to_end(&mut Vec::new())).await.ok();
        Ok(session)
    }

    pub(crate) async fn secure(&self, socket: TcpStream) -> io::Result<TlsStream<TcpStream>> {
        within("a TLS handshake", self.0.connect(ServerName::try_from(HOST).expect("a valid name"), socket)).await
    }

    fn offering(versions: &[&'static rustls::SupportedProtocolVersion], alpn: &[&str]) -> Self {
        let mut roots = RootCertStore::empty();
        roots.add(ROOT.der().clone()).expect("a valid root");
        let mut config = ClientConfig::builder_with_provider(Arc::new(rustls::crypto::aws_lc_rs::default_provider()))
            .with_protocol_versions(versions)
            .expect("supported versions")
            .with_root_certificates(roots)
            .with_no_client_auth();
        config.alpn_protocols = alpn.iter().map(|name| name.as_bytes().to_vec()).collect();
        Self(Arc::new(config).into())
    }
}

fn ec_key() -> KeyPair {
    KeyPair::generate().expect("a key")
}

fn authority(name: &str) -> CertificateParams {
    let mut params = CertificateParams::default();
    params.distinguished_name.push(DnType::CommonName, name);
    params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    params
}

/// The algorithm's parameters and the inner key (RFC 5208 section 5).
fn unwrap_pkcs8(key: &KeyPair) -> (Vec<u8>, Vec<u8>) {
    let parsed = yasna::parse_der(key.serialized_der(), |der| {
        der.read_sequence(|info| {
            info.next().read_u8()?;
            let parameters = info.next().read_sequence(|id| id.next().read_oid().and_then(|_| id.next().read_der()))?;
            Ok((parameters, info.next().read_bytes()?))
        })
    });
    parsed.expect("a PKCS#8 key")
}

/// Inside PKCS#8 an EC key leaves out its curve; on its own it names it, as the third field (RFC 5915 section 3).
fn sec1(key: &KeyPair) -> Vec<u8> {
    let (curve, inner) = unwrap_pkcs8(key);
    let mut fields =
        yasna::parse_der(&inner, |der| der.collect_sequence_of(|field| field.read_der())).expect("an EC key");
    let named = yasna::construct_der(|der| der.write_tagged(yasna::Tag::context(0), |der| der.write_der(&curve)));
    fields.insert(2, named);
    yasna::construct_der(|der| der.write_sequence(|key| fields.iter().for_each(|field| key.next().write_der(field))))
}

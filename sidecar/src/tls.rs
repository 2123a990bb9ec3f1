//! Builds the TLS server settings from PEM files.

use std::sync::Arc;

use rustls::crypto::aws_lc_rs;
use rustls::pki_types::pem::{self, PemObject};
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::ServerSessionMemoryCache;
use rustls::{InconsistentKeys, ServerConfig};

/// Only for TLS 1.2 clients that take no tickets. All others keep their session themselves.
const STORED_SESSIONS: usize = 1024;

/// Why a certificate and a key cannot be served. No message quotes the files, since one is a secret.
#[derive(Debug, thiserror::Error)]
pub enum TlsError {
    #[error(
        "the certificate file has no `BEGIN CERTIFICATE` block; check that --tls-cert names the certificate, \
         or convert a DER file with `openssl x509 -inform der -in FILE`"
    )]
    NoCertificate,
    #[error(
        "the key file has no `PRIVATE KEY` block; check that --tls-key names the private key, \
         or convert a DER file with `openssl pkey -inform der -in FILE`"
    )]
    NoKey,
    #[error("the {0} file is cut short or damaged; copy it again, from its BEGIN line to its END line")]
    Damaged(&'static str),
    #[error("the key is protected by a passphrase; write a copy without one with `openssl pkey -in FILE -out COPY`")]
    EncryptedKey,
    #[error(
        "the key does not belong to the first certificate; use the key that the certificate was issued for, \
         and put the server's certificate before the rest of its chain"
    )]
    KeyMismatch,
    #[error(
        "the certificate and key cannot be used ({0}); use an X.509 v3 certificate with an RSA key of 2048 to \
         8192 bits, an ECDSA key (P-256, P-384, P-521) or an Ed25519 key"
    )]
    Unusable(rustls::Error),
}

impl From<rustls::Error> for TlsError {
    fn from(error: rustls::Error) -> Self {
        match error {
            rustls::Error::InconsistentKeys(InconsistentKeys::KeyMismatch) => Self::KeyMismatch,
            other => Self::Unusable(other),
        }
    }
}

/// Settings for TLS 1.2 and 1.3 with ALPN and session resumption. `cert_pem` may hold a chain, leaf first.
pub fn server_config(cert_pem: &[u8], key_pem: &[u8]) -> Result<Arc<ServerConfig>, TlsError> {
    let mut config = ServerConfig::builder_with_provider(Arc::new(aws_lc_rs::default_provider()))
        .with_safe_default_protocol_versions()?
        .with_no_client_auth()
        .with_single_cert(chain(cert_pem)?, private_key(key_pem)?)?;
    config.alpn_protocols = vec![b"h2".to_vec(), b"http/1.1".to_vec(), b"http/1.0".to_vec()];
    config.ticketer = aws_lc_rs::Ticketer::new()?;
    config.session_storage = ServerSessionMemoryCache::new(STORED_SESSIONS);
    Ok(Arc::new(config))
}

/// When the first certificate expires, in seconds since 1970 (RFC 5280 4.1).
pub fn expiry(cert_pem: &[u8]) -> Option<i64> {
    let members =
        |der: &[u8]| yasna::parse_ber(der, |reader| reader.collect_sequence_of(|member| member.read_der())).ok();
    let signed = members(chain(cert_pem).ok()?.first()?)?;
    // After the version, the serial number, the algorithm and the issuer.
    let validity = members(members(signed.first()?)?.get(4)?)?;
    let end = validity.get(1)?;
    let short = yasna::parse_ber(end, |reader| reader.read_utctime()).map(|time| time.datetime().unix_timestamp());
    let long = || yasna::parse_ber(end, |reader| reader.read_generalized_time()).ok();
    short.ok().or_else(|| Some(long()?.datetime().unix_timestamp()))
}

fn chain(file: &[u8]) -> Result<Vec<CertificateDer<'static>>, TlsError> {
    let chain: Vec<_> = CertificateDer::pem_slice_iter(tidy(file).as_bytes())
        .collect::<Result<_, _>>()
        .map_err(|_| TlsError::Damaged("certificate"))?;
    if chain.is_empty() { Err(TlsError::NoCertificate) } else { Ok(chain) }
}

fn private_key(file: &[u8]) -> Result<PrivateKeyDer<'static>, TlsError> {
    let text = tidy(file);
    if text.contains("BEGIN ENCRYPTED PRIVATE KEY") || text.contains("Proc-Type: 4,ENCRYPTED") {
        return Err(TlsError::EncryptedKey);
    }
    PrivateKeyDer::from_pem_slice(text.as_bytes()).map_err(|error| match error {
        pem::Error::NoItemsFound => TlsError::NoKey,
        _ => TlsError::Damaged("key"),
    })
}

/// Undoes what editors and `cat` do to PEM. It is ASCII, so dropping all else removes byte-order marks and
/// decodes UTF-16.
fn tidy(file: &[u8]) -> String {
    let ascii: String = file.iter().filter(|byte| matches!(byte, 1..=127)).map(|&byte| char::from(byte)).collect();
    let parted = ascii.replace("----------BEGIN", "-----\n-----BEGIN");
    parted.split(['\r', '\n']).flat_map(|line| [line.trim(), "\n"]).collect()
}

#[cfg(test)]
mod tests {
    use rustls::{ClientConfig, ClientConnection, Connection, HandshakeKind, RootCertStore, ServerConnection};

    use super::*;

    fn pair() -> (String, String) {
        let made = rcgen::generate_simple_self_signed(["localhost".to_owned()]).unwrap();
        (made.cert.pem(), made.signing_key.serialize_pem())
    }

    fn client(trusted: &str, version: &'static rustls::SupportedProtocolVersion) -> Arc<ClientConfig> {
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(chain(trusted.as_bytes()).unwrap());
        let builder = ClientConfig::builder_with_provider(Arc::new(aws_lc_rs::default_provider()));
        let mut config =
            builder.with_protocol_versions(&[version]).unwrap().with_root_certificates(roots).with_no_client_auth();
        config.alpn_protocols = vec![b"http/1.1".to_vec(), b"h2".to_vec()];
        Arc::new(config)
    }

    /// Returns the client's side of a finished handshake.
    fn handshake(client: &Arc<ClientConfig>, server: &Arc<ServerConfig>) -> Connection {
        let mut client = ClientConnection::new(client.clone(), "localhost".try_into().unwrap()).unwrap().into();
        let mut server = ServerConnection::new(server.clone()).unwrap().into();
        for _ in 0..3 {
            deliver(&mut client, &mut server);
            deliver(&mut server, &mut client);
        }
        assert!(!client.is_handshaking());
        client
    }

    fn deliver(from: &mut Connection, to: &mut Connection) {
        let mut wire = Vec::new();
        while from.wants_write() {
            from.write_tls(&mut wire).unwrap();
        }
        let mut unread = wire.as_slice();
        while !unread.is_empty() {
            to.read_tls(&mut unread).unwrap();
            to.process_new_packets().unwrap();
        }
    }

    #[test]
    fn the_expiry_is_read_in_both_forms_of_time() {
        for year in [2030, 2060] {
            let mut params = rcgen::CertificateParams::default();
            params.not_after = rcgen::date_time_ymd(year, 1, 2);
            let cert = params.self_signed(&rcgen::KeyPair::generate().unwrap()).unwrap();
            assert_eq!(expiry(cert.pem().as_bytes()), Some(params.not_after.unix_timestamp()));
        }
    }

    #[test]
    fn a_client_that_offers_only_http_1_0_is_served() {
        let (cert, key) = pair();
        let mut client = Arc::unwrap_or_clone(client(&cert, &rustls::version::TLS13));
        client.alpn_protocols = vec![b"http/1.0".to_vec()];
        let connection = handshake(&Arc::new(client), &server_config(cert.as_bytes(), key.as_bytes()).unwrap());
        assert_eq!(connection.alpn_protocol(), Some(&b"http/1.0"[..]));
    }

    #[test]
    fn both_tls_versions_prefer_http2_and_resume_sessions() {
        let (cert, key) = pair();
        let server = server_config(cert.as_bytes(), key.as_bytes()).unwrap();
        for version in rustls::ALL_VERSIONS {
            let client = client(&cert, version);
            let first = handshake(&client, &server);
            assert_eq!((first.alpn_protocol(), first.handshake_kind()), (Some(&b"h2"[..]), Some(HandshakeKind::Full)));
            assert_eq!(handshake(&client, &server).handshake_kind(), Some(HandshakeKind::Resumed));
        }
    }

    #[test]
    fn a_chain_is_sent_whole_however_its_file_was_saved() {
        let ((cert, key), (issuer, _)) = (pair(), pair());
        let windows = format!("\u{FEFF}{cert}{issuer}{key}").replace('\n', "\r\n");
        for file in [
            windows.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            windows.into_bytes(),
            format!("{}{issuer}{key}", cert.trim_end()).into_bytes(),
            format!("{key}{cert}{issuer}").replace('\n', " \n    ").into_bytes(),
        ] {
            let connection = handshake(&client(&cert, &rustls::version::TLS13), &server_config(&file, &file).unwrap());
            assert_eq!(connection.peer_certificates().unwrap().len(), 2);
        }
    }

    #[test]
    fn rsa_and_ec_keys_work_as_pkcs8_and_in_their_older_forms() {
        // PKCS#8 is the older form behind a header whose length depends only on the kind of key.
        for (algorithm, label, header) in
            [(&rcgen::PKCS_RSA_SHA256, "RSA PRIVATE KEY", 26), (&rcgen::PKCS_ECDSA_P256_SHA256, "EC PRIVATE KEY", 29)]
        {
            let key = rcgen::KeyPair::generate_for(algorithm).unwrap();
            let cert =
                rcgen::CertificateParams::new(["localhost".to_owned()]).unwrap().self_signed(&key).unwrap().pem();
            let older = ::pem::encode(&::pem::Pem::new(label, &key.serialized_der()[header..]));
            for key in [key.serialize_pem(), older] {
                let server = server_config(cert.as_bytes(), key.as_bytes()).unwrap();
                handshake(&client(&cert, &rustls::version::TLS12), &server);
            }
        }
    }

    #[test]
    fn each_wrong_file_gets_its_own_explanation() {
        let ((cert, key), (_, other_key)) = (pair(), pair());
        let refusal = |cert: &str, key: &str| server_config(cert.as_bytes(), key.as_bytes()).unwrap_err();
        assert!(matches!(refusal(&key, &cert), TlsError::NoCertificate));
        assert!(matches!(refusal(&cert, &cert), TlsError::NoKey));
        assert!(matches!(refusal(&cert, &other_key), TlsError::KeyMismatch));
        assert!(matches!(refusal(&cert[..100], &key), TlsError::Damaged("certificate")));
        assert!(matches!(refusal(&cert, &key[..100]), TlsError::Damaged("key")));
        assert!(matches!(refusal(&cert, &key.replace("PRIVATE", "ENCRYPTED PRIVATE")), TlsError::EncryptedKey));
    }
}

//! A bare hyper server with one fixed answer: the least that a request can cost on hyper and rustls.

use std::convert::Infallible;
use std::future::ready;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::Result;
use hyper::server::conn::{http1, http2};
use hyper::service::service_fn;
use hyper_util::rt::{TokioExecutor, TokioIo};
use rustls::ServerConfig;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::TlsAcceptor;

use crate::app::{self, Object};
use crate::rig::loads::Transport;

#[derive(clap::Args)]
pub struct Args {
    listen: SocketAddr,
    name: String,
    size: usize,
    transport: Transport,
    pem: PathBuf,
}

pub async fn run<T>(args: Args) -> Result<T> {
    let response = Object::new(args.name, args.size).response();
    let service = service_fn(move |_| ready(Ok::<_, Infallible>(response.clone())));
    let tls = acceptor(&args.pem, args.transport)?;
    let listener = app::listen(args.listen)?;
    loop {
        let (stream, _) = listener.accept().await?;
        let (service, tls) = (service.clone(), tls.clone());
        tokio::spawn(async move {
            let (h1, h2) = (http1::Builder::new(), http2::Builder::new(TokioExecutor::new()));
            match args.transport {
                Transport::Plain => h1.serve_connection(TokioIo::new(stream), service).await?,
                Transport::Tls => h1.serve_connection(TokioIo::new(tls.accept(stream).await?), service).await?,
                Transport::H2 => h2.serve_connection(TokioIo::new(tls.accept(stream).await?), service).await?,
            }
            anyhow::Ok(())
        });
    }
}

fn acceptor(pem: &Path, transport: Transport) -> Result<TlsAcceptor> {
    let chain = CertificateDer::pem_file_iter(pem)?.collect::<Result<_, _>>()?;
    let mut config = ServerConfig::builder_with_provider(Arc::new(rustls::crypto::aws_lc_rs::default_provider()))
        .with_safe_default_protocol_versions()?
        .with_no_client_auth()
        .with_single_cert(chain, PrivateKeyDer::from_pem_file(pem)?)?;
    config.alpn_protocols = vec![if transport == Transport::H2 { "h2" } else { "http/1.1" }.into()];
    Ok(Arc::new(config).into())
}

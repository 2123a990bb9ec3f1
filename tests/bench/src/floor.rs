//! A bare hyper server with one fixed answer: the least that a request can cost on hyper.

use std::future::ready;
use std::net::SocketAddr;

use anyhow::{Result, bail};

use crate::app::{self, Object};

#[derive(clap::Args)]
pub struct Args {
    listen: SocketAddr,
    name: String,
    size: usize,
}

pub async fn run<T>(args: Args) -> Result<T> {
    let response = Object::new(args.name, args.size).response();
    app::serve(app::listen(args.listen)?, move |_| ready(Ok(response.clone()))).await;
    bail!("cannot accept connections on {}", args.listen)
}

//! The requests that the memory scenarios send.

use std::net::SocketAddr;

use anyhow::Result;
use http::Response;
use hyper::body::Incoming;
use tokio::task::JoinSet;

use crate::MIB;
use crate::app::Object;
use crate::client::{Client, Outcome};

const CONNECTIONS: usize = 8;

/// Asks for every object. Each connection takes one consecutive share, in order.
pub async fn get_all(proxy: SocketAddr, objects: Vec<Object>) -> Result<Vec<Outcome>> {
    let mut connections = JoinSet::new();
    for share in objects.chunks(objects.len().div_ceil(CONNECTIONS)).map(<[Object]>::to_vec) {
        let mut client = Client::connect(proxy).await?;
        connections.spawn(async move {
            let mut outcomes = Vec::new();
            for object in &share {
                outcomes.push(client.get(object).await?);
            }
            anyhow::Ok(outcomes)
        });
    }
    Ok(connections.join_all().await.into_iter().collect::<Result<Vec<_>>>()?.concat())
}

/// All clients ask at once and stop reading after the head. They stay connected until the result is dropped.
pub async fn stall(requests: Vec<(Client, Object)>) -> Result<Vec<(Client, Response<Incoming>)>> {
    let asking = requests.into_iter().map(|(mut client, object)| async move {
        let response = client.head_of(&object).await?;
        Ok((client, response))
    });
    JoinSet::from_iter(asking).join_all().await.into_iter().collect()
}

/// Distinct objects of `total` bytes in all, spread evenly over the orders of magnitude from 100 B to 1 MiB.
///
/// Some are asked for again, so that they outlive their neighbours in the heap and fragment it.
pub fn assorted(total: usize) -> Vec<Object> {
    let mut rng = fastrand::Rng::with_seed(1);
    let (mut objects, mut bytes) = (Vec::new(), 0);
    while bytes < total {
        let size = (100.0 * (MIB as f64 / 100.0).powf(rng.f64())) as usize;
        let object = Object { chunked: rng.u8(..4) == 0, ..Object::new(format!("assorted-{}", objects.len()), size) };
        let times = if rng.u8(..4) == 0 { 3 } else { 1 };
        objects.extend(std::iter::repeat_n(object, times));
        bytes += size;
    }
    objects
}

//! Followers are woken under every interleaving that shuttle tries: a lost wake-up shows as a deadlock.

use std::future::poll_fn;
use std::sync::Arc;

use bytes::Bytes;
use http::{Method, StatusCode};
use ringcache_config::{Settings, Size};
use shuttle::future::block_on;
use shuttle::scheduler::RandomScheduler;
use shuttle::{Runner, thread};

use crate::protocol::fields::tests::headers;
use crate::protocol::request::tests::get;
use crate::{Answer, AppHead, Cache, Fetch, Lookup, Piece, Reader, Time, Verdict, Writer};

const NOW: Time = Time::from_secs(1_700_000_000);

/// Runs `app` beside two followers and a leader that hangs up. Each follower must end with `expected`.
fn explore(app: fn(Fetch), expected: Option<usize>) {
    Runner::new(RandomScheduler::new_from_seed(1, 1000), shuttle::Config::new()).run(move || {
        let cache = Cache::new(&Settings { max_entry_size: Some(Size::from_bytes(30_000)), ..Settings::default() });
        let Lookup::Leader(fetch, leader, _) = cache.lookup(&get("/", &[]), None, NOW) else { panic!("no leader") };
        // All join before any thread runs, since shuttle cannot see the store's own locks.
        let readers = [(); 2].map(|()| match cache.lookup(&get("/", &[]), None, NOW) {
            Lookup::Follower(reader, _) => reader,
            other => panic!("{other:?}"),
        });
        let followers = readers.map(|reader| thread::spawn(|| block_on(read(reader))));
        thread::spawn(|| drop(leader));
        app(fetch);
        for follower in followers {
            assert_eq!(follower.join().unwrap(), expected);
        }
    });
}

async fn read(mut reader: Reader) -> Option<usize> {
    let request = get("/", &[]);
    let Answer::Shared(..) = poll_fn(|context| reader.poll_answer(&request, context)).await else { return None };
    let mut length = 0;
    while let Piece::Data(data) = poll_fn(|context| reader.poll_piece(context)).await.ok()? {
        length += data.len();
    }
    Some(length)
}

fn write(fetch: Fetch, pieces: usize) -> Writer {
    let headers = headers(&[("cache-control", "max-age=60")]);
    let mut head =
        AppHead { status: StatusCode::OK, headers, length: None, method: Method::GET, asked: NOW, received: NOW };
    let Verdict::Share(mut writer) = fetch.answer(&Arc::new(get("/", &[])), &mut head) else { panic!("not shared") };
    for _ in 0..pieces {
        block_on(poll_fn(|context| writer.poll_room(context)));
        writer.append(Bytes::from_static(&[0; 10_000]));
    }
    writer
}

#[test]
fn followers_get_every_byte_of_a_stored_body() {
    explore(|fetch| write(fetch, 2).finish(Bytes::new(), None), Some(20_000));
}

#[test]
fn followers_and_the_writer_wake_each_other_through_the_window() {
    explore(|fetch| write(fetch, 8).finish(Bytes::new(), None), Some(80_000));
}

#[test]
fn followers_are_told_when_the_writer_vanishes() {
    explore(|fetch| drop(write(fetch, 1)), None);
}

#[test]
fn followers_are_told_when_the_fetch_vanishes_before_the_head() {
    explore(drop, None);
}

use std::io::IoSlice;

use http::{Method, StatusCode};
use http_body_util::BodyExt;
use ringcache_config::Settings;
use ringcache_core::{AppHead, Cache, Lookup, Request, Time, Verdict};

use super::*;

const SEGMENT: usize = 30_000;

fn stored(content: &[u8]) -> Arc<Entry> {
    let (cache, now) = (Cache::new(&Settings::default()), Time::from_secs(0));
    let (head, ()) = http::Request::get("http://shop/").body(()).unwrap().into_parts();
    let request = Arc::new(Request::new(head, false, false, &(&Settings::default()).into()).unwrap());
    let Lookup::Leader(fetch, ..) = cache.lookup(&request, None, now) else { panic!("no leader") };
    let headers = [(http::header::CACHE_CONTROL, "max-age=60".parse().unwrap())].into_iter().collect();
    let mut head =
        AppHead { status: StatusCode::OK, headers, length: None, method: Method::GET, asked: now, received: now };
    let Verdict::Share(mut writer) = fetch.answer(&request, &mut head) else { panic!("not shared") };
    content.chunks(SEGMENT).for_each(|piece| writer.append(Bytes::copy_from_slice(piece)));
    let entry = writer.entry().clone();
    writer.finish(Bytes::new(), None);
    entry
}

fn part(entry: &Arc<Entry>, range: Range<usize>, is_multiplexed: bool) -> Body {
    let source = Source::Stored { entry: entry.clone(), segment: 0 };
    Body { stream: is_multiplexed.then(Stream::start), ..Body::part(source, range.start as u64..range.end as u64) }
}

#[tokio::test]
async fn any_range_of_a_stored_body_survives_writes_of_any_length() {
    let mut random = fastrand::Rng::with_seed(1);
    let content: Vec<u8> = (0..50 * SEGMENT).map(|_| random.u8(..)).collect();
    let entry = stored(&content);
    for round in 0..60 {
        let mut ends =
            [(); 2].map(|()| (random.usize(..=50) * SEGMENT + random.usize(..3)).clamp(1, content.len()) - 1);
        ends.sort_unstable();
        let (mut body, mut sent) = (part(&entry, ends[0]..ends[1], round % 2 == 0), Vec::new());
        while let Some(Ok(mut chunk)) = body.frame().await.map(|frame| frame.unwrap().into_data()) {
            while chunk.has_remaining() {
                let mut places = [IoSlice::new(&[]); 3];
                chunk.chunks_vectored(&mut places);
                let offered = places.each_ref().map(|place| &place[..]).concat();
                let written = random.usize(1..=2 * offered.len()).min(offered.len());
                sent.extend_from_slice(&offered[..written]);
                chunk.advance(written);
            }
        }
        assert!(sent == content[ends[0]..ends[1]], "{ends:?}");
    }
}

#[tokio::test]
async fn what_an_http2_client_leaves_unread_does_not_hold_the_entry() {
    let entry = stored(&[0; 4 * SEGMENT]);
    let _unread = part(&entry, 0..2, true).frame().await;
    assert_eq!(Arc::strong_count(&entry), 1);
}

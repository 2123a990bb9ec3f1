//! HTTP/1 messages, against hyper's reading of the same bytes. To refuse more than it does is allowed.

use crate::oracle::{hyper_s_requests, hyper_s_response, our_requests, our_response};

pub fn requests_end_where_hyper_ends_them(input: &[u8]) -> Option<()> {
    let ours = our_requests(input, usize::MAX);
    assert_eq!(ours, our_requests(input, 1 + input.len() % 7));
    assert_eq!(Some(&ours[..]), hyper_s_requests(input).get(..ours.len()));
    Some(())
}

pub fn a_response_ends_where_hyper_ends_it(input: &[u8]) -> Option<()> {
    let ours = our_response(input, usize::MAX);
    assert_eq!(ours, our_response(input, 1 + input.len() % 7));
    assert_eq!(Some(ours?), hyper_s_response(input));
    Some(())
}

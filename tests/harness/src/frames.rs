use std::net::SocketAddr;

use crate::{ErrorCode, Raw};

const END_STREAM: u8 = 1;
const ACK: u8 = 1;
const END_HEADERS: u8 = 4;

/// An HTTP/2 client that does only what it is told: it obeys no limit, and never opens its window.
pub struct Frames {
    socket: Raw,
    /// The server's first SETTINGS, by identifier.
    pub settings: Vec<(u16, u32)>,
}

#[derive(Debug)]
pub struct Frame {
    pub kind: u8,
    pub stream: u32,
    pub payload: Vec<u8>,
    flags: u8,
}

impl Frame {
    pub const DATA: u8 = 0;
    pub const HEADERS: u8 = 1;
    pub const RST_STREAM: u8 = 3;
    pub const SETTINGS: u8 = 4;
    pub const PING: u8 = 6;
    pub const GOAWAY: u8 = 7;

    /// Of a RST_STREAM or GOAWAY.
    pub fn error_code(&self) -> ErrorCode {
        number(&self.payload[if self.kind == Self::GOAWAY { 4..8 } else { 0..4 }]).into()
    }

    pub fn get(stream: u32, target: &str) -> Vec<u8> {
        request(stream, "GET", target, END_STREAM)
    }

    /// The head of a POST whose body is still to come.
    pub fn post(stream: u32, target: &str) -> Vec<u8> {
        request(stream, "POST", target, 0)
    }

    pub fn data(stream: u32, payload: &[u8]) -> Vec<u8> {
        encode(Self::DATA, 0, stream, payload)
    }

    pub fn ping() -> Vec<u8> {
        encode(Self::PING, 0, 0, &[0; 8])
    }

    pub fn cancel(stream: u32) -> Vec<u8> {
        encode(Self::RST_STREAM, 0, stream, &u32::from(ErrorCode::CANCEL).to_be_bytes())
    }
}

impl Frames {
    pub async fn connect(addr: SocketAddr) -> Self {
        let mut client = Self { socket: Raw::connect(addr).await, settings: Vec::new() };
        client.send([&b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"[..], &encode(Frame::SETTINGS, 0, 0, &[])].concat()).await;
        let settings = client.until(Frame::SETTINGS).await.payload;
        client.settings = settings.chunks(6).map(|pair| (number(&pair[..2]) as u16, number(&pair[2..]))).collect();
        client.send(encode(Frame::SETTINGS, ACK, 0, &[])).await;
        client
    }

    pub async fn send(&mut self, frames: Vec<u8>) {
        self.socket.send(frames).await;
    }

    /// Skips to the next frame of this kind.
    pub async fn until(&mut self, kind: u8) -> Frame {
        loop {
            let frame = self.next().await.unwrap_or_else(|| panic!("the connection closed before a frame of {kind}"));
            if frame.kind == kind {
                return frame;
            }
        }
    }

    /// Reads until the connection closes.
    pub async fn rest(mut self) -> Vec<Frame> {
        let mut frames = Vec::new();
        while let Some(frame) = self.next().await {
            frames.push(frame);
        }
        frames
    }

    async fn next(&mut self) -> Option<Frame> {
        let head = self.socket.take(9).await?;
        let payload = self.socket.take(number(&head[..3]) as usize).await?;
        let frame = Frame { kind: head[3], flags: head[4], stream: number(&head[5..]), payload };
        if frame.kind == Frame::PING && frame.flags & ACK == 0 {
            self.socket.try_send(encode(Frame::PING, ACK, 0, &frame.payload)).await.ok();
        }
        Some(frame)
    }
}

/// The fields are HPACK literals, each shorter than 127 bytes.
fn request(stream: u32, method: &str, target: &str, flags: u8) -> Vec<u8> {
    let mut block = Vec::new();
    for (name, value) in [(":method", method), (":scheme", "http"), (":authority", "localhost"), (":path", target)] {
        block.extend([&[0, name.len() as u8], name.as_bytes(), &[value.len() as u8], value.as_bytes()].concat());
    }
    encode(Frame::HEADERS, flags | END_HEADERS, stream, &block)
}

fn encode(kind: u8, flags: u8, stream: u32, payload: &[u8]) -> Vec<u8> {
    [&(payload.len() as u32).to_be_bytes()[1..], &[kind, flags], &stream.to_be_bytes(), payload].concat()
}

fn number(bytes: &[u8]) -> u32 {
    bytes.iter().fold(0, |number, &byte| number << 8 | u32::from(byte))
}

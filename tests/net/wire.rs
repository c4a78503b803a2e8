//! A transport in memory, for tokio's virtual time.

use std::io;
use std::net::SocketAddr;
use std::ops::Range;

use rtp_playout::net::{Receiver, Transport};
use tokio::sync::{Mutex, mpsc};
use tokio::task::JoinHandle;

use crate::{PACKET, packet};

type Delivery = io::Result<(Vec<u8>, SocketAddr)>;

pub struct Socket(Mutex<mpsc::UnboundedReceiver<Delivery>>);

impl Transport for Socket {
    async fn recv_from(&self, buffer: &mut [u8]) -> io::Result<(usize, SocketAddr)> {
        let Some(delivery) = self.0.lock().await.recv().await else { return std::future::pending().await };
        let (datagram, from) = delivery?;
        buffer[..datagram.len()].copy_from_slice(&datagram);
        Ok((datagram.len(), from))
    }
}

#[derive(Clone)]
pub struct Wire(mpsc::UnboundedSender<Delivery>);

pub fn wire() -> (Wire, Socket) {
    let (sender, receiver) = mpsc::unbounded_channel();
    (Wire(sender), Socket(Mutex::new(receiver)))
}

/// A label for a sender. Nothing is ever sent to it.
pub fn host(number: u8) -> SocketAddr {
    ([127, 0, 0, number], 5004).into()
}

impl Wire {
    pub fn send(&self, datagram: Vec<u8>, from: SocketAddr) {
        // Like UDP, it does not matter whether anyone listens.
        let _ = self.0.send(Ok((datagram, from)));
    }

    pub fn fail(&self, kind: io::ErrorKind) {
        self.0.send(Err(kind.into())).unwrap();
    }

    pub fn is_read(&self) -> bool {
        !self.0.is_closed()
    }

    /// Sends the packets of a tone at their pace, from now.
    pub fn talk(&self, from: SocketAddr, ssrc: u32, packets: Range<u32>) -> JoinHandle<()> {
        let (wire, mut ticks) = (self.clone(), tokio::time::interval(PACKET));
        tokio::spawn(async move {
            for index in packets {
                ticks.tick().await;
                wire.send(packet(ssrc, index), from);
            }
        })
    }
}

pub fn to_i16(samples: &[f32]) -> impl Iterator<Item = i16> {
    samples.iter().map(|sample| (sample * 32768.0).round() as i16)
}

/// All that it plays until it ends, which must be within a minute.
pub async fn play_out(receiver: &mut Receiver) -> Vec<i16> {
    let mut played = Vec::new();
    while let Some(frame) = receiver.recv().await {
        played.extend(to_i16(&frame.samples));
        assert!(played.len() < 60 * 8000, "the stream does not end");
    }
    played
}

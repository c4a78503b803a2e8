use std::io;
use std::net::SocketAddr;
use std::sync::Arc;

use tokio::net::UdpSocket;

/// Where datagrams come from.
///
/// It is implemented for tokio's `UdpSocket`, for an `Arc` of any transport (keep a clone to send with), and with the
/// `webrtc-util` feature for `dyn Conn + Send + Sync`. Implement it to decrypt SRTP or to filter packets.
pub trait Transport: Send + Sync + 'static {
    /// Waits for a datagram, and gives its length in `buffer` and its sender.
    ///
    /// An error ends the reading, unless it is `Interrupted` or one of the kinds that report an ICMP message.
    fn recv_from(&self, buffer: &mut [u8]) -> impl Future<Output = io::Result<(usize, SocketAddr)>> + Send;
}

impl Transport for UdpSocket {
    fn recv_from(&self, buffer: &mut [u8]) -> impl Future<Output = io::Result<(usize, SocketAddr)>> + Send {
        UdpSocket::recv_from(self, buffer)
    }
}

impl<T: Transport + ?Sized> Transport for Arc<T> {
    fn recv_from(&self, buffer: &mut [u8]) -> impl Future<Output = io::Result<(usize, SocketAddr)>> + Send {
        T::recv_from(self, buffer)
    }
}

#[cfg(feature = "webrtc-util")]
impl Transport for dyn webrtc_util::Conn + Send + Sync {
    async fn recv_from(&self, buffer: &mut [u8]) -> io::Result<(usize, SocketAddr)> {
        use webrtc_util::{Conn, Error};

        let received = match Conn::recv_from(self, buffer).await {
            // Pipes and bridges offer only `recv`, and have no better way to say so.
            Err(error) if error.to_string().contains("Not applicable") => {
                let peer = self.remote_addr().unwrap_or(([0, 0, 0, 0], 0).into());
                self.recv(buffer).await.map(|length| (length, peer))
            }
            received => received,
        };
        received.map_err(|error| match error {
            Error::Io(error) => error.0,
            error => io::Error::other(error),
        })
    }
}

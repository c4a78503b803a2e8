use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::sync::Arc;

use tokio::net::UdpSocket;
use tokio::task::AbortHandle;

use super::MAX_DATAGRAM_BYTES;

/// The most datagrams read in one turn. Tokio's own budget is too small for a socket that feeds a thousand tasks.
const BATCH: usize = 2048;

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

/// What a reading task feeds.
pub(super) trait Sink: Send + 'static {
    fn deliver(&mut self, datagram: &[u8], from: SocketAddr);
    fn fail(self, error: io::Error);
}

/// The task that reads a transport, so that arrival times are true however the audio is consumed. Drop it to stop.
#[derive(Debug)]
pub(super) struct Reader(AbortHandle);

impl Reader {
    pub(super) fn spawn(transport: impl Transport, mut sink: impl Sink) -> Self {
        let task = tokio::spawn(tokio::task::unconstrained(async move {
            let mut datagram = vec![0; MAX_DATAGRAM_BYTES];
            loop {
                for _ in 0..BATCH {
                    match transport.recv_from(&mut datagram).await {
                        Ok((length, from)) => sink.deliver(&datagram[..length], from),
                        Err(error) if is_passing(&error) => {}
                        Err(error) => return sink.fail(error),
                    }
                }
                // A transport that is always ready must not starve the playout.
                tokio::task::yield_now().await;
            }
        }));
        Self(task.abort_handle())
    }
}

impl Drop for Reader {
    fn drop(&mut self) {
        self.0.abort();
    }
}

/// An ICMP error about something sent earlier, such as an RTCP report to a closed port, surfaces on the next read.
fn is_passing(error: &io::Error) -> bool {
    use ErrorKind::{ConnectionRefused, ConnectionReset, HostUnreachable, Interrupted, NetworkUnreachable};
    matches!(error.kind(), ConnectionRefused | ConnectionReset | HostUnreachable | NetworkUnreachable | Interrupted)
}

//! UDP datagrams from capture files, as `docs/captures.md` describes.
//!
//! ```no_run
//! use rtp_playout::{capture::Reader, rtp::Packet};
//!
//! let mut capture = Reader::new(std::fs::File::open("call.pcap")?)?;
//! while let Some(datagram) = capture.next_datagram()? {
//!     if let Ok(packet) = Packet::parse(datagram.payload) {
//!         println!("{:?}: {} from {}", datagram.time, packet.sequence, datagram.source);
//!     }
//! }
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod container;
mod input;
mod network;
mod signalling;

use std::io::{self, Read};
use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;

use container::{Container, Link};
use input::Input;
use network::{Fragments, Transport};
pub use signalling::Signalling;

/// Reads pcap, pcapng or rtpdump, gzipped or not, in bounded memory.
pub struct Reader<'a> {
    input: Input<'a>,
    container: Container,
    fragments: Fragments,
    signalling: Signalling,
    payload: Vec<u8>,
    has_known_link: bool,
    unknown_link: Option<i32>,
}

/// A UDP datagram from a capture.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Datagram<'a> {
    /// When it was captured, on the capturing machine's clock, which may step either way.
    pub time: Duration,
    /// Its sender. An rtpdump file records none, and gives 0.0.0.0:0.
    pub source: SocketAddr,
    /// Its receiver.
    pub destination: SocketAddr,
    /// Its payload, as far as it was captured.
    pub payload: &'a [u8],
    /// Whether the capture's snapshot length cut the payload short.
    pub is_truncated: bool,
    /// The calls that had been set up when it was captured.
    pub signalling: &'a Signalling,
}

/// Why a capture cannot be read any further. The datagrams before it are good.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// It is some other kind of file.
    #[error("it is not a pcap, pcapng or rtpdump file")]
    NotACapture,
    /// It ends in the middle of a record.
    #[error("it is cut off in the middle of a record")]
    CutOff,
    /// A record contradicts itself, or the compression is corrupt.
    #[error("it is damaged")]
    Damaged,
    /// All its packets have a link type that cannot be read, such as this one.
    #[error("its link type, {0}, is not Ethernet, Linux cooked, raw IP or loopback")]
    UnknownLink(i32),
    /// The source failed.
    #[error(transparent)]
    Io(io::Error),
}

const NO_ADDRESS: SocketAddr = SocketAddr::new(std::net::IpAddr::V4(Ipv4Addr::UNSPECIFIED), 0);

impl<'a> Reader<'a> {
    /// Reads the capture's header. The source needs no buffering.
    pub fn new(source: impl Read + Send + 'a) -> Result<Self, Error> {
        let mut input = Input::new(source)?;
        let container = Container::open(&mut input)?;
        let (fragments, signalling) = Default::default();
        Ok(Self {
            input,
            container,
            fragments,
            signalling,
            payload: Vec::new(),
            has_known_link: false,
            unknown_link: None,
        })
    }

    /// The next datagram in the file, or `None` at its end. Do not call it again after an error.
    pub fn next_datagram(&mut self) -> Result<Option<Datagram<'_>>, Error> {
        while let Some(frame) = self.container.next_frame(&mut self.input)? {
            let (time, bytes) = (frame.time, self.input.last_record(frame.bytes));
            let segment = match frame.link {
                Link::Udp { destination, is_truncated } => {
                    let transport = Transport::Udp { is_truncated };
                    Some(network::Segment { source: NO_ADDRESS, destination, transport, payload: bytes })
                }
                Link::Type(link_type) => {
                    let Some(decode) = network::link_decoder(link_type) else {
                        self.unknown_link = Some(link_type);
                        continue;
                    };
                    self.has_known_link = true;
                    decode(bytes).and_then(|packet| self.fragments.segment(&packet, time))
                }
            };
            let Some(segment) = segment else { continue };
            self.signalling.observe(&segment);
            if let network::Segment { source, destination, transport: Transport::Udp { is_truncated }, payload } =
                segment
            {
                payload.clone_into(&mut self.payload);
                let (payload, signalling) = (&self.payload, &self.signalling);
                return Ok(Some(Datagram { time, source, destination, payload, is_truncated, signalling }));
            }
        }
        self.unknown_link.filter(|_| !self.has_known_link).map_or(Ok(None), |link| Err(Error::UnknownLink(link)))
    }
}

impl std::fmt::Debug for Reader<'_> {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("Reader").finish_non_exhaustive()
    }
}

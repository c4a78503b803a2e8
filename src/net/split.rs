use std::time::Duration;
use std::{fmt, mem};

use rtrb::{Consumer, Producer, RingBuffer};

use super::mailbox::{Reader, Writer, mailbox};
use super::{MAX_DATAGRAM_BYTES, MONITOR_INTERVAL};
use crate::rtp::rtcp::Reporter;
use crate::rtp::{Packet, PushError, is_rtcp};
use crate::stats::{Monitor, PacketStats, Stats};
use crate::{Delay, Dtmf, JitterBuffer, Sample};

/// What may wait between two pulls, which also bounds the work of one.
const QUEUED_PACKETS: usize = 512;
const QUEUED_BYTES: usize = 1 << 17;
const QUEUED_SENT_SAMPLES: usize = 1 << 15;
const QUEUED_DIGITS: usize = 64;
const QUEUED_NACKS: usize = 64;

/// A packet whose payload is next in the queue of bytes.
struct Envelope {
    header: Packet<'static>,
    payload_bytes: usize,
    arrival: Duration,
}

/// A value that belongs to the nth buffer, counting replacements.
struct Of<T> {
    generation: u64,
    value: T,
}

#[derive(Clone)]
struct Snapshot {
    stats: Stats,
    playing_timestamp: Option<u32>,
    is_drained: bool,
    packets_taken: u64,
}

impl Snapshot {
    fn of(buffer: &JitterBuffer, packets_taken: u64) -> Self {
        let (stats, playing_timestamp) = (buffer.stats(), buffer.playing_timestamp());
        Self { stats, playing_timestamp, is_drained: buffer.is_drained(), packets_taken }
    }
}

/// Divides a buffer between a network thread and a sound card's callback. Neither half ever waits for the other.
///
/// Everything that any of the buffer's payload types could need is allocated here. Give both halves times from the
/// same origin.
///
/// ```
/// use std::time::Instant;
/// use rtp_playout::{JitterBuffer, net, rtp::Packet};
///
/// let origin = Instant::now();
/// let (mut network, mut audio) = net::split(JitterBuffer::builder(48_000).build()?);
/// let mut callback = move |samples: &mut [f32]| audio.pull(samples, origin.elapsed());
///
/// network.push(&Packet::new(0, 1, 160, 0xCAFE, &[0x40; 160]).to_datagram(), origin.elapsed())?;
/// callback(&mut [0.0; 256]);
/// assert_eq!(network.stats().packets.received, 1);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub fn split(mut buffer: JitterBuffer) -> (NetworkHalf, AudioHalf) {
    buffer.preallocate();
    let (envelopes_in, envelopes_out) = RingBuffer::new(QUEUED_PACKETS);
    let (payloads_in, payloads_out) = RingBuffer::new(QUEUED_BYTES);
    let (sent_in, sent_out) = RingBuffer::new(QUEUED_SENT_SAMPLES);
    let (digits_in, digits_out) = RingBuffer::new(QUEUED_DIGITS);
    let (nacks_in, nacks_out) = RingBuffer::new(QUEUED_NACKS);
    let (round_trips_in, round_trips_out) = mailbox();
    let (delays_in, delays_out) = mailbox();
    let (buffers_in, buffers_out) = mailbox();
    let (snapshots_in, snapshots_out) = mailbox();
    let network = NetworkHalf {
        envelopes: envelopes_in,
        payloads: payloads_in,
        sent: sent_in,
        delays: delays_in,
        buffers: buffers_in,
        round_trips: round_trips_in,
        nacks: nacks_out,
        digits: digits_out,
        snapshots: snapshots_out,
        latest: Snapshot::of(&buffer, 0),
        generation: 0,
        packets_queued: 0,
        refused: PacketStats::default(),
        reporter: Reporter::default(),
        monitor: Monitor::default(),
        next_observation: Duration::ZERO,
    };
    let audio = AudioHalf {
        current: Of { generation: 0, value: buffer },
        envelopes: envelopes_out,
        payloads: payloads_out,
        sent: sent_out,
        delays: delays_out,
        buffers: buffers_out,
        round_trips: round_trips_out,
        nacks: nacks_in,
        digits: digits_in,
        snapshots: snapshots_in,
        payload: vec![0; MAX_DATAGRAM_BYTES].into(),
        packets_taken: 0,
    };
    (network, audio)
}

/// The half that takes packets and settings. What it tells is as of the last pull, and its methods may allocate.
pub struct NetworkHalf {
    envelopes: Producer<Envelope>,
    payloads: Producer<u8>,
    sent: Producer<f32>,
    delays: Writer<Of<Delay>>,
    buffers: Writer<Of<JitterBuffer>>,
    round_trips: Writer<Duration>,
    nacks: Consumer<u16>,
    digits: Consumer<Dtmf>,
    snapshots: Reader<Of<Snapshot>>,
    latest: Snapshot,
    generation: u64,
    packets_queued: u64,
    /// What never reached the buffer.
    refused: PacketStats,
    reporter: Reporter,
    monitor: Monitor,
    next_observation: Duration,
}

impl NetworkHalf {
    /// As [`JitterBuffer::push`], except that what is wrong with a payload or its type shows only in the statistics.
    ///
    /// Up to 512 packets or 128 KiB wait for the next pull. Past that, the error is [`PushError::OverLimit`].
    pub fn push(&mut self, datagram: &[u8], arrival: Duration) -> Result<(), PushError> {
        if is_rtcp(datagram) {
            self.reporter.receive(datagram, arrival);
            return Ok(());
        }
        let packet = Packet::parse(datagram).inspect_err(|error| match error {
            PushError::NotRtp => self.refused.refused_not_rtp += 1,
            _ => self.refused.refused_malformed += 1,
        })?;
        self.push_packet(packet, arrival)
    }

    /// As [`push`](Self::push), for a packet that is already parsed.
    pub fn push_packet(&mut self, packet: Packet<'_>, arrival: Duration) -> Result<(), PushError> {
        self.observe_if_due(arrival);
        let payload_bytes = packet.payload.len();
        let fits = payload_bytes <= MAX_DATAGRAM_BYTES && !self.envelopes.is_full();
        if !fits || self.payloads.push_entire_slice(packet.payload).is_err() {
            self.refused.refused_over_limit += 1;
            self.refused.payload_bytes += payload_bytes as u64;
            return Err(PushError::OverLimit);
        }
        let Packet { payload_type, sequence, timestamp, ssrc, marker, retransmitted, payload: _ } = packet;
        let header = Packet { payload_type, sequence, timestamp, ssrc, marker, retransmitted, payload: &[] };
        self.packets_queued += 1;
        self.envelopes.push(Envelope { header, payload_bytes, arrival }).map_err(|_| PushError::OverLimit)
    }

    /// As [`JitterBuffer::sent`], from the next pull. Up to 32,768 samples wait for it.
    pub fn sent(&mut self, audio: &[f32]) {
        // If pulls have stopped, there is no echo to suppress.
        let _ = self.sent.push_partial_slice(audio);
    }

    /// As [`JitterBuffer::set_delay`], from the next pull.
    pub fn set_delay(&mut self, delay: Delay) {
        self.delays.post(Of { generation: self.generation, value: delay });
    }

    /// Plays from another buffer from the next pull on, for a call whose codecs were renegotiated.
    ///
    /// It should have the same rate and channels. The old buffer's audio is dropped, and the statistics start afresh.
    pub fn replace(&mut self, mut buffer: JitterBuffer) {
        buffer.preallocate();
        self.observe();
        (self.monitor, self.refused) = Default::default();
        self.latest = Snapshot::of(&buffer, self.latest.packets_taken);
        self.generation += 1;
        self.buffers.post(Of { generation: self.generation, value: buffer });
    }

    /// See [`JitterBuffer::next_dtmf`].
    pub fn next_dtmf(&mut self) -> Option<Dtmf> {
        self.digits.pop().ok()
    }

    /// Asks the next pull for a [`JitterBuffer::nack_list`], and returns the answer to the previous call.
    ///
    /// Call it regularly, and add the time between calls to `round_trip`.
    pub fn nack_list(&mut self, round_trip: Duration) -> impl Iterator<Item = u16> + use<> {
        let answer: Vec<_> = std::iter::from_fn(|| self.nacks.pop().ok()).collect();
        self.round_trips.post(round_trip);
        answer.into_iter()
    }

    /// See [`JitterBuffer::playing_timestamp`].
    pub fn playing_timestamp(&mut self) -> Option<u32> {
        self.snapshot().playing_timestamp
    }

    /// See [`JitterBuffer::is_drained`].
    pub fn is_drained(&mut self) -> bool {
        self.snapshot().is_drained && self.latest.packets_taken == self.packets_queued
    }

    /// See [`JitterBuffer::stats`]. Packets are counted by the pull that follows them.
    pub fn stats(&mut self) -> Stats {
        let mut stats = self.snapshot().stats.clone();
        stats.packets.received += self.refused.refused_over_limit;
        stats.packets.payload_bytes += self.refused.payload_bytes;
        stats.packets.refused_over_limit += self.refused.refused_over_limit;
        stats.packets.refused_not_rtp += self.refused.refused_not_rtp;
        stats.packets.refused_malformed += self.refused.refused_malformed;
        stats
    }

    /// See [`JitterBuffer::rtcp_report`].
    pub fn rtcp_report(&mut self, own_ssrc: u32, cname: &str, now: Duration) -> Vec<u8> {
        self.observe_if_due(now);
        let stats = self.stats();
        self.reporter.report(&stats, own_ssrc, cname, now)
    }

    fn snapshot(&mut self) -> &Snapshot {
        self.snapshots.read(|snapshot| {
            if snapshot.generation == self.generation {
                self.latest.clone_from(&snapshot.value);
            }
        });
        &self.latest
    }

    fn observe_if_due(&mut self, now: Duration) {
        if now >= self.next_observation {
            self.next_observation = now.saturating_add(MONITOR_INTERVAL);
            self.observe();
        }
    }

    fn observe(&mut self) {
        let stats = self.stats();
        self.monitor.observe(&stats);
    }
}

impl Drop for NetworkHalf {
    fn drop(&mut self) {
        self.observe();
    }
}

/// The half for a sound card's callback. Its methods are wait-free, and neither allocate nor free.
pub struct AudioHalf {
    current: Of<JitterBuffer>,
    envelopes: Consumer<Envelope>,
    payloads: Consumer<u8>,
    sent: Consumer<f32>,
    delays: Reader<Of<Delay>>,
    buffers: Reader<Of<JitterBuffer>>,
    round_trips: Reader<Duration>,
    nacks: Producer<u16>,
    digits: Producer<Dtmf>,
    snapshots: Writer<Of<Snapshot>>,
    /// A payload in one piece, since it may wrap around the queue's end.
    payload: Box<[u8]>,
    packets_taken: u64,
}

impl AudioHalf {
    /// As [`JitterBuffer::pull`], after taking in all that the network half was given.
    pub fn pull<S: Sample>(&mut self, samples: &mut [S], now: Duration) {
        self.take_settings();
        self.take_packets();
        let buffer = &mut self.current.value;
        if let Ok(sent) = self.sent.read_chunk(self.sent.slots()) {
            let (older, newer) = sent.as_slices();
            [older, newer].into_iter().filter(|part| !part.is_empty()).for_each(|part| buffer.sent(part));
            sent.commit_all();
        }
        buffer.pull(samples, now);
        if let Some(round_trip) = self.round_trips.read(|round_trip| *round_trip) {
            let _ = buffer.nack_list(round_trip, now).try_for_each(|sequence| self.nacks.push(sequence));
        }
        while !self.digits.is_full()
            && let Some(dtmf) = buffer.next_dtmf()
        {
            let _ = self.digits.push(dtmf);
        }
        self.snapshots
            .post(Of { generation: self.current.generation, value: Snapshot::of(buffer, self.packets_taken) });
    }

    /// As [`JitterBuffer::sent`], for a duplex callback that has the microphone's audio at hand.
    pub fn sent(&mut self, audio: &[f32]) {
        self.current.value.sent(audio);
    }

    /// The buffer, for instance to save its [talker](JitterBuffer::talker). This frees the queues.
    pub fn into_buffer(self) -> JitterBuffer {
        self.current.value
    }

    fn take_settings(&mut self) {
        // The delay is read first, so that it cannot be for a buffer that has yet to come.
        let delay = self.delays.read(|delay| (delay.generation, delay.value));
        // The old buffer stays in the mailbox, for the network half to free.
        self.buffers.read(|next| mem::swap(next, &mut self.current));
        if let Some((_, delay)) = delay.filter(|(generation, _)| *generation == self.current.generation) {
            self.current.value.set_delay(delay);
        }
    }

    fn take_packets(&mut self) {
        for _ in 0..self.envelopes.slots() {
            let Ok(Envelope { header, payload_bytes, arrival }) = self.envelopes.pop() else { break };
            let payload = &mut self.payload[..payload_bytes];
            self.payloads.pop_entire_slice(payload).expect("a payload is queued before its envelope");
            // The buffer counts what it refuses.
            let _ = self.current.value.push_packet(Packet { payload, ..header }, arrival);
            self.packets_taken += 1;
        }
    }
}

impl fmt::Debug for NetworkHalf {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("NetworkHalf").field("packets_queued", &self.packets_queued).finish_non_exhaustive()
    }
}

impl fmt::Debug for AudioHalf {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("AudioHalf").field("buffer", &self.current.value).finish_non_exhaustive()
    }
}

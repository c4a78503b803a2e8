//! The call's audio. The buffer is split, so that a sound card can pull from it without waiting for this thread.

use std::fs::File;
use std::io::BufWriter;
use std::net::IpAddr;
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use rtp_playout::JitterBuffer;
use rtp_playout::codec::PayloadFormat;
use rtp_playout::net::{self, AudioHalf, NetworkHalf};
use tokio::net::UdpSocket;
use tokio::time::Interval;

use crate::offer::{Negotiated, negotiate, network_address};

const WAV_RATE_HZ: u32 = 16_000;
const TICK: Duration = Duration::from_millis(10);

enum Output {
    Wav(Box<AudioHalf>, hound::WavWriter<BufWriter<File>>),
    #[cfg(feature = "cpal")]
    Speaker {
        _playing: cpal::Stream,
    },
}

pub(crate) struct Media {
    rtp: UdpSocket,
    rtcp: UdpSocket,
    network: NetworkHalf,
    output: Output,
    rate_hz: u32,
    origin: Instant,
    ticks: Interval,
    session: Option<Negotiated>,
    session_version: u32,
    payloads: Vec<(u8, PayloadFormat)>,
    ssrc: u32,
    next_report: Duration,
}

impl Media {
    pub(crate) async fn open(ip: IpAddr, wav: Option<&Path>) -> Result<Self> {
        let (rtp, rtcp) = bind_pair(ip).await?;
        let origin = Instant::now();
        let (network, output, rate_hz) = match wav {
            Some(path) => {
                let sample_format = hound::SampleFormat::Int;
                let spec = hound::WavSpec { channels: 1, sample_rate: WAV_RATE_HZ, bits_per_sample: 16, sample_format };
                let wav = hound::WavWriter::create(path, spec).with_context(|| format!("cannot write {path:?}"))?;
                let (network, audio) = net::split(JitterBuffer::builder(WAV_RATE_HZ).build()?);
                (network, Output::Wav(Box::new(audio), wav), WAV_RATE_HZ)
            }
            #[cfg(feature = "cpal")]
            None => {
                let (network, stream, rate_hz) = crate::speaker::open(origin)?;
                (network, Output::Speaker { _playing: stream }, rate_hz)
            }
            #[cfg(not(feature = "cpal"))]
            None => anyhow::bail!("name a file with --out, or build with the cpal feature"),
        };
        Ok(Self {
            rtp,
            rtcp,
            network,
            output,
            rate_hz,
            origin,
            ticks: tokio::time::interval(TICK),
            session: None,
            session_version: 0,
            payloads: Vec::new(),
            ssrc: fastrand::u32(..),
            next_report: Duration::ZERO,
        })
    }

    /// Our SDP for an INVITE's body. One without an offer gets the session as it stands.
    pub(crate) fn answer(&mut self, body: &[u8]) -> Result<String> {
        let local = self.rtp.local_addr()?;
        if !body.is_empty() {
            let session = negotiate(&String::from_utf8_lossy(body), local)?;
            self.session_version += 1;
            let payloads = rtp_playout::sdp::payloads(&self.describe(&session, local.ip()))?;
            // Hold needs nothing from us: the buffer notices that packets stop, and that they resume.
            if payloads != self.payloads {
                self.network.replace(JitterBuffer::builder(self.rate_hz).payloads(payloads.clone()).build()?);
                self.payloads = payloads;
            }
            println!("{}", if session.on_hold { "on hold" } else { "in call" });
            self.session = Some(session);
        }
        Ok(self.describe(self.session.as_ref().context("it has no SDP offer")?, local.ip()))
    }

    fn describe(&self, session: &Negotiated, ip: IpAddr) -> String {
        format!("v=0\r\no=- {} {} {}\r\n{}", self.ssrc, self.session_version, network_address(ip), session.answer)
    }

    /// Handles one datagram or one tick. Cancelling it loses nothing.
    pub(crate) async fn step(&mut self) -> Result<()> {
        let (mut media, mut control) = ([0; 4096], [0; 1500]);
        let datagram = tokio::select! {
            biased;
            Ok(length) = self.rtp.recv(&mut media) => &media[..length],
            Ok(length) = self.rtcp.recv(&mut control) => &control[..length],
            due = self.ticks.tick() => return self.tick(due.into_std() - self.origin),
        };
        if self.session.is_some() {
            // A refused datagram is counted in the statistics, and playout goes on.
            let _ = self.network.push(datagram, self.origin.elapsed());
        }
        Ok(())
    }

    fn tick(&mut self, now: Duration) -> Result<()> {
        let Some(session) = &self.session else { return Ok(()) };
        match &mut self.output {
            Output::Wav(audio, wav) => {
                let mut samples = [0i16; WAV_RATE_HZ as usize / 100];
                audio.pull(&mut samples, now);
                samples.iter().try_for_each(|&sample| wav.write_sample(sample))?;
            }
            #[cfg(feature = "cpal")]
            Output::Speaker { .. } => {}
        }
        while let Some(dtmf) = self.network.next_dtmf() {
            println!("DTMF {} for {} ms", dtmf.digit, dtmf.duration.as_millis());
        }
        if let Some(address) = session.rtcp.filter(|_| now >= self.next_report) {
            // RFC 3550 section 6.2: every five seconds, give or take half.
            self.next_report = now + Duration::from_millis(fastrand::u64(2500..7500));
            let report = self.network.rtcp_report(self.ssrc, &format!("softphone-{:08x}", self.ssrc), now);
            // A report that cannot be sent is made up for by the next.
            let _ = if session.rtcp_mux { &self.rtp } else { &self.rtcp }.try_send_to(&report, address);
        }
        Ok(())
    }

    /// Plays what is still buffered, and prints how the call went.
    pub(crate) async fn finish(mut self) -> Result<()> {
        let deadline = Instant::now() + Duration::from_secs(2);
        loop {
            self.step().await?;
            if self.network.is_drained() || Instant::now() > deadline {
                break;
            }
        }
        let stats = self.network.stats();
        let (packets, concealed) = (&stats.packets, stats.audio.concealed());
        println!(
            "{} received, {} lost, {} late; {concealed:.0?} concealed",
            packets.received, packets.lost, packets.late
        );
        match self.output {
            Output::Wav(_, wav) => Ok(wav.finalize()?),
            #[cfg(feature = "cpal")]
            Output::Speaker { .. } => Ok(()),
        }
    }
}

/// RFC 3550 section 11: RTP on an even port, and RTCP on the next.
async fn bind_pair(ip: IpAddr) -> Result<(UdpSocket, UdpSocket)> {
    for _ in 0..100 {
        let first = UdpSocket::bind((ip, 0)).await?;
        let port = first.local_addr()?.port();
        if let Ok(second) = UdpSocket::bind((ip, port ^ 1)).await {
            return Ok(if port % 2 == 0 { (first, second) } else { (second, first) });
        }
    }
    anyhow::bail!("{ip} has no two free UDP ports in a row")
}

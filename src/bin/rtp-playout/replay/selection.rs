//! Which of a capture's streams to play.

use std::collections::BTreeMap;

use anyhow::{Result, bail, ensure};

use crate::options::Output;
use crate::survey::{Flow, PayloadUse, Stream};

pub(super) struct Selection {
    pub(super) streams: BTreeMap<(u32, Flow), Stream>,
    /// Without `--ssrc`: the flow on which everything is played but these video sources.
    whole_flow: Option<(Flow, Vec<u32>)>,
    /// How many audio streams are left out.
    pub(super) others: usize,
}

impl Selection {
    pub(super) fn new(streams: Vec<Stream>, ssrc: Option<u32>, name: &str) -> Result<Self> {
        ensure!(
            !streams.is_empty(),
            "{name} has no RTP streams; capture the call's UDP media, not only its signalling"
        );
        let audio_streams = streams.iter().filter(|stream| !stream.is_video()).count();
        let (chosen, whole_flow) = match ssrc {
            Some(ssrc) => (of_source(streams, ssrc), None),
            None => of_busiest_flow(streams),
        };
        match ssrc {
            _ if !chosen.is_empty() => {}
            Some(ssrc) => {
                bail!("{name} has no stream with SSRC 0x{ssrc:08X}; `rtp-playout inspect` lists those it has")
            }
            None => bail!("the streams in {name} look like video; if one is audio, name its codec with --map or --sdp"),
        }
        let others = audio_streams.saturating_sub(chosen.len());
        let streams = chosen.into_iter().map(|stream| ((stream.ssrc, stream.flow), stream)).collect();
        Ok(Self { streams, whole_flow, others })
    }

    /// `ssrc` is `None` for a datagram that is not RTP.
    pub(super) fn includes(&self, flow: Flow, ssrc: Option<u32>) -> bool {
        match (&self.whole_flow, ssrc) {
            (Some((chosen, video)), _) => flow == *chosen && ssrc.is_none_or(|ssrc| !video.contains(&ssrc)),
            (None, Some(ssrc)) => self.streams.contains_key(&(ssrc, flow)),
            (None, None) => false,
        }
    }

    pub(super) fn payloads(&self) -> impl Iterator<Item = (&Stream, &PayloadUse)> {
        self.streams.values().flat_map(|stream| stream.payloads.iter().map(move |used| (stream, used)))
    }

    /// Enough for every codec in use, but not for a stray packet or two.
    pub(super) fn natural_output(&self) -> Output {
        let most =
            self.payloads().filter(|(_, used)| used.natural_output().is_some()).map(|(_, used)| used.packets).max();
        let in_use = self.payloads().filter(|(_, used)| used.packets > 2 || Some(used.packets) == most);
        in_use.filter_map(|(_, used)| used.natural_output()).fold(Output { rate_hz: 8000, channels: 1 }, |a, b| {
            Output { rate_hz: a.rate_hz.max(b.rate_hz), channels: a.channels.max(b.channels) }
        })
    }
}

/// A source may move to another port, and is followed. A relay's copy of it, at the same time, is left out.
fn of_source(mut streams: Vec<Stream>, ssrc: u32) -> Vec<Stream> {
    streams.retain(|stream| stream.ssrc == ssrc);
    streams.sort_by_key(|stream| std::cmp::Reverse(stream.packets));
    let mut chosen: Vec<Stream> = Vec::new();
    for stream in streams {
        let overlap = |other: &Stream| other.end.min(stream.end).saturating_sub(other.start.max(stream.start));
        if chosen.iter().all(|other| overlap(other) * 2 <= stream.end.saturating_sub(stream.start)) {
            chosen.push(stream);
        }
    }
    chosen
}

fn of_busiest_flow(mut streams: Vec<Stream>) -> (Vec<Stream>, Option<(Flow, Vec<u32>)>) {
    let mut packets = BTreeMap::<Flow, u64>::new();
    for stream in streams.iter().filter(|stream| !stream.is_video()) {
        *packets.entry(stream.flow).or_default() += stream.packets;
    }
    // Of equals, the first to start.
    let flows = streams.iter().rev().map(|stream| stream.flow);
    let Some(flow) = flows.max_by_key(|flow| packets.get(flow)) else { return (streams, None) };
    streams.retain(|stream| stream.flow == flow);
    let video = streams.extract_if(.., |stream| stream.is_video()).map(|stream| stream.ssrc).collect();
    (streams, Some((flow, video)))
}

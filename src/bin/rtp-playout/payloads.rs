//! What payload types mean, as far as the command line says.

use std::collections::BTreeMap;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use rtp_playout::codec::PayloadFormat;
use rtp_playout::rtp::PushError;
use rtp_playout::sdp;

use crate::files;

#[derive(clap::Args)]
#[command(next_help_heading = "Payload types")]
pub(crate) struct PayloadOptions {
    /// Say what a payload type means, such as 111=opus/48000/2 or '97=AMR-WB/16000;octet-align=1' (repeatable)
    #[arg(long, value_name = "PT=NAME/CLOCK[/CHANNELS]", value_parser = parse_mapping)]
    map: Vec<(u8, PayloadFormat)>,
    /// Take payload types from an SDP file
    #[arg(long, value_name = "FILE")]
    sdp: Option<PathBuf>,
}

/// The static payload types, overridden by `--sdp` and then by `--map`.
pub(crate) struct Payloads {
    /// `--map`, each type once.
    pub(crate) mapped: Vec<(u8, PayloadFormat)>,
    described: Vec<sdp::Audio>,
    static_types: BTreeMap<u8, PayloadFormat>,
}

/// What a payload type stands for in some stream.
#[derive(Clone, Copy)]
pub(crate) struct Meaning<'a> {
    pub(crate) format: Option<&'a PayloadFormat>,
    /// Whether SDP says that it is SRTP.
    pub(crate) is_encrypted: bool,
}

impl PayloadOptions {
    pub(crate) fn load(&self) -> Result<Payloads> {
        let mut described = Vec::new();
        if let Some(path) = &self.sdp {
            described =
                sdp::audio(&files::read_text(path)?).with_context(|| format!("cannot use {}", path.display()))?;
            ensure!(!described.is_empty(), "{} has no m=audio line; give an SDP file, or use --map", path.display());
            described.sort_by_key(|section| section.port == 0);
        }
        let is_last = |index: usize| self.map[index + 1..].iter().all(|later| later.0 != self.map[index].0);
        let mapped = (0..self.map.len()).filter(|&index| is_last(index)).map(|index| self.map[index].clone());
        Ok(Payloads { described, ..Payloads::mapping(mapped.collect()) })
    }
}

impl Payloads {
    pub(crate) fn mapping(mapped: Vec<(u8, PayloadFormat)>) -> Self {
        let static_types = (0..128).filter_map(|number| Some((number, PayloadFormat::of_static_type(number)?)));
        Self { mapped, described: Vec::new(), static_types: static_types.collect() }
    }

    /// `signalled` is what a capture says about the stream, which ranks between the flags and the static types.
    pub(crate) fn meaning<'a, 'b: 'a>(
        &'a self,
        payload_type: u8,
        signalled: impl Iterator<Item = &'b sdp::Audio>,
    ) -> Meaning<'a> {
        let find =
            |list: &'a [(u8, PayloadFormat)]| list.iter().find(|entry| entry.0 == payload_type).map(|entry| &entry.1);
        if let Some(format) = find(&self.mapped) {
            return Meaning { format: Some(format), is_encrypted: false };
        }
        let mut is_encrypted = false;
        for section in self.described.iter().chain(signalled.map(|section| -> &'a sdp::Audio { section })) {
            if let Some(format) = find(&section.payloads) {
                return Meaning { format: Some(format), is_encrypted: section.encrypted };
            }
            is_encrypted |= section.encrypted;
        }
        Meaning { format: self.static_types.get(&payload_type), is_encrypted }
    }

    pub(crate) fn get(&self, payload_type: u8) -> Option<&PayloadFormat> {
        self.meaning(payload_type, std::iter::empty()).format
    }

    pub(crate) fn is_encrypted(&self, payload_type: u8) -> bool {
        self.meaning(payload_type, std::iter::empty()).is_encrypted
    }

    /// What `--sdp` lists, with the entries that should prevail last.
    pub(crate) fn described(&self) -> impl DoubleEndedIterator<Item = &(u8, PayloadFormat)> {
        self.described.iter().rev().flat_map(|section| section.payloads.iter().rev())
    }

    /// The first codec that the user named.
    pub(crate) fn main_format(&self) -> Option<&PayloadFormat> {
        self.mapped.iter().chain(self.described().rev()).map(|(_, format)| format).find(|format| is_codec(format))
    }
}

/// Whether a format is a codec, and not something that goes with one.
pub(crate) fn is_codec(format: &PayloadFormat) -> bool {
    !matches!(format.name(), "telephone-event" | "cn" | "red" | "rtx" | "ulpfec")
}

/// Why a packet was refused, and what to do about it.
pub(crate) fn explain(error: PushError) -> String {
    match error {
        PushError::UnknownPayloadType(number) => {
            format!("{error}; name one with --map {number}=NAME/CLOCK[/CHANNELS] or --sdp FILE")
        }
        PushError::BadPayload(_) => format!("{error}; check --map or --sdp against what the sender uses"),
        _ => error.to_string(),
    }
}

fn parse_mapping(text: &str) -> Result<(u8, PayloadFormat), String> {
    let split = text.split_once('=').and_then(|(number, format)| Some((number.trim().parse().ok()?, format)));
    match split {
        Some((number @ 0..128, format)) => Ok((number, format.parse().map_err(|error| format!("{error}"))?)),
        _ => Err("write a payload type from 0 to 127 and its format, such as 111=opus/48000/2".into()),
    }
}

pub(crate) fn parse_ssrc(text: &str) -> Result<u32, String> {
    let hex = text.strip_prefix("0x").or(text.strip_prefix("0X"));
    let parsed = hex.map_or_else(|| text.parse(), |digits| u32::from_str_radix(digits, 16));
    parsed.map_err(|_| "write an SSRC as 0x0E05384E, or in decimal".into())
}

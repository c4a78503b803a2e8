//! The files in `formats` were made by the first release of each format version, from synthetic audio or, for
//! `auto`, from sparse random weights.
//! Every later release has to open them, so they are never made again.

use std::io::Read;

use rtp_playout::{Model, ModelError};

use crate::common::{Call, L16, send, vowel, without};
use crate::{refusal, using};

pub(crate) const NMF_1: &[u8] = include_bytes!("formats/nmf-1.model");
const TALKER_1: &[u8] = include_bytes!("formats/talker-1.model");

/// A file of version 1 with `f32` tensors, laid out as `docs/models.md` says.
fn file(kind: &str, tensors: &[(&str, u32, &[f32])]) -> Model {
    let text = |text: &str| [&(text.len() as u32).to_le_bytes(), text.as_bytes()].concat();
    let mut body = text(kind);
    for (name, columns, values) in tensors {
        body.extend(text(name));
        body.extend([0, *columns, values.len() as u32].into_iter().flat_map(u32::to_le_bytes));
        body.extend(values.iter().flat_map(|value| value.to_le_bytes()));
    }
    Model::from_bytes(&[&b"RTPPLMDL\x01\0\0\0"[..], &crc32fast::hash(&body).to_le_bytes(), &body].concat()).unwrap()
}

#[test]
fn files_of_version_1_still_fill_gaps() {
    let packets = without(&send(&vowel(1.0, 8000), 8000), |n| (20..25).contains(&n));
    for (method, kind, bytes) in [("nmf", "nmf", NMF_1), ("inpaint", "talker", TALKER_1)] {
        let model = Model::from_bytes(bytes).unwrap();
        assert_eq!(model.kind(), kind);
        let call = Call::play(using(method, 8000, 200.0).model(model), &packets);
        assert_eq!(call.stats().audio.gaps_by_model, 1);
        assert!(call.audio != Call::play(using(method, 8000, 200.0), &packets).audio);
    }
}

#[test]
fn the_larger_models_of_version_1_still_fill_gaps() {
    let files: [(&str, &[u8]); _] = [
        ("auto", include_bytes!("formats/auto-1.model.gz")),
        ("hmm", include_bytes!("formats/hmm-1.model.gz")),
        #[cfg(feature = "amr-wb")]
        ("isf-hmm", include_bytes!("formats/isf-hmm-1.model.gz")),
    ];
    for (method, compressed) in files {
        let mut bytes = Vec::new();
        flate2::read::GzDecoder::new(compressed).read_to_end(&mut bytes).unwrap();
        let model = Model::from_bytes(&bytes).unwrap();
        assert_eq!((model.kind(), model.to_bytes() == bytes), (method, true));

        let (mut packets, mut format) = (without(&send(&vowel(1.0, 16_000), 16_000), |n| n == 20), "L16/16000");
        if method == "isf-hmm" {
            // Any 32 bytes after this header are a frame of AMR-WB.
            packets.iter_mut().for_each(|packet| packet.payload = [&[0xf0, 0x14], &packet.payload[..32]].concat());
            format = "AMR-WB/16000;octet-align=1";
        }
        let settings = || using(method, 16_000, 40.0).payload(L16, format.parse().unwrap());
        let call = Call::play(settings().model(model), &packets);
        assert_eq!(call.stats().audio.gaps_by_model, 1, "{method}");
        assert!(call.audio != Call::play(settings(), &packets).audio, "{method}");
    }
}

#[test]
fn damaged_foreign_and_newer_files_are_told_apart() {
    for bytes in [NMF_1, TALKER_1] {
        for at in (12..bytes.len()).step_by(997) {
            let mut altered = bytes.to_vec();
            altered[at] ^= 4;
            assert_eq!(Model::from_bytes(&altered), Err(ModelError::Damaged));
            assert_eq!(Model::from_bytes(&bytes[..at]), Err(ModelError::Damaged));
        }
        assert_eq!(Model::from_bytes(&[&bytes[..8], &[9], &bytes[9..]].concat()), Err(ModelError::Newer(9)));
    }
    assert_eq!(Model::from_bytes(b"RIFF\0\0\0\0WAVEfmt "), Err(ModelError::Foreign));
    assert_eq!(Model::from_bytes(b""), Err(ModelError::Foreign));
}

#[test]
fn a_whole_file_with_the_wrong_contents_is_refused_when_the_buffer_is_built() {
    let nmf = |narrow: &[f32]| file("nmf", &[("narrow", 80, narrow), ("wide", 160, &[1.0; 160])]);
    assert!(using("nmf", 8000, 0.0).model(nmf(&[1.0; 80])).build().is_ok());
    for narrow in [&[][..], &[-1.0; 80], &[1e30; 80], &[1.0; 80 * 129]] {
        assert!(refusal(using("nmf", 8000, 0.0).model(nmf(narrow))).contains("train it again"));
    }
    assert!(refusal(using("nmf", 8000, 0.0).model(file("nmf", &[]))).contains("lacks"));
    for rate_hz in [0.0, 8000.0, 1e12] {
        let talker = file("talker", &[("rate_hz", 1, &[rate_hz]), ("starts", 1, &[0.0]), ("audio", 80, &[1e30; 80])]);
        assert!(refusal(using("inpaint", 8000, 0.0).model(talker)).contains("save it again"));
    }
}

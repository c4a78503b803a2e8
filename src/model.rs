//! The one file format of trained models and talker stores, as `docs/models.md` lays it out.

use std::any::Any;
use std::fmt;
use std::sync::{Arc, OnceLock};

use half::f16;

const MAGIC: &[u8; 8] = b"RTPPLMDL";
const FORMAT_VERSION: u32 = 1;
const MAX_FILE_BYTES: usize = 64 << 20;

/// A trained model or a saved talker. Clones share their data.
#[derive(Clone)]
pub struct Model {
    kind: String,
    tensors: Arc<[Tensor]>,
    /// The form in which its method uses it, which all streams share.
    prepared: Arc<OnceLock<Arc<dyn Any + Send + Sync>>>,
}

impl PartialEq for Model {
    fn eq(&self, other: &Self) -> bool {
        (&self.kind, &self.tensors) == (&other.kind, &other.tensors)
    }
}

/// How a tensor's values are stored.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Precision {
    F32 = 0,
    F16 = 1,
    /// Multiples of 1/32768 in -1..1, for audio.
    Pcm16 = 2,
    /// The top half of an `f32`.
    Bfloat16 = 3,
}

/// A named matrix in row-major order.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Tensor {
    pub(crate) name: String,
    pub(crate) columns: usize,
    pub(crate) values: Vec<f32>,
    pub(crate) precision: Precision,
}

/// Why bytes are not a model.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ModelError {
    /// The bytes are some other kind of file.
    #[error("not an rtp-playout model or talker file")]
    Foreign,
    /// A later release wrote the file, in this format version.
    #[error("the file has format version {0}, and this release reads up to {FORMAT_VERSION}: upgrade rtp-playout")]
    Newer(u32),
    /// The file is cut short or altered.
    #[error("the file is damaged or cut short: copy or train it again")]
    Damaged,
    /// The file is over the size limit.
    #[error("the file is larger than the limit of {} MiB", MAX_FILE_BYTES >> 20)]
    TooLarge,
}

impl Model {
    /// Reads the contents of a model or talker file.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, ModelError> {
        check_header(bytes)?;
        let (kind, stored) = parse_body(bytes)?;
        Ok(Self::from_tensors(kind, stored.iter().map(StoredTensor::decode).collect::<Result<_, _>>()?))
    }

    /// The contents of the file that stores this model.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut body = Vec::new();
        write_text(&mut body, &self.kind);
        for tensor in self.tensors.iter() {
            write_text(&mut body, &tensor.name);
            for number in [tensor.precision as usize, tensor.columns, tensor.values.len()] {
                body.extend((number as u32).to_le_bytes());
            }
            for &value in &tensor.values {
                match tensor.precision {
                    Precision::F32 => body.extend(value.to_le_bytes()),
                    Precision::F16 => body.extend(f16::from_f32(value).to_le_bytes()),
                    Precision::Bfloat16 => body.extend(&value.to_le_bytes()[2..]),
                    Precision::Pcm16 => body.extend(((value * 32768.0).round() as i16).to_le_bytes()),
                }
            }
        }
        [&MAGIC[..], &FORMAT_VERSION.to_le_bytes(), &crc32fast::hash(&body).to_le_bytes(), &body].concat()
    }

    /// What the model is for: a method's name, or `"talker"`.
    pub fn kind(&self) -> &str {
        &self.kind
    }

    pub(crate) fn from_tensors(kind: &str, tensors: Vec<Tensor>) -> Self {
        Self { kind: kind.into(), tensors: tensors.into(), prepared: Arc::default() }
    }

    /// What `prepare` makes of this model, which is made only once for it and its clones.
    pub(crate) fn prepared<T: Any + Send + Sync>(
        &self,
        prepare: impl FnOnce(&Self) -> Result<T, crate::ConfigError>,
    ) -> Result<Arc<T>, crate::ConfigError> {
        if let Some(known) = self.prepared.get().and_then(|known| known.clone().downcast().ok()) {
            return Ok(known);
        }
        let made = Arc::new(prepare(self)?);
        self.prepared.get_or_init(|| made.clone());
        Ok(made)
    }

    /// The named tensor, whose `values` are finite and a whole number of rows.
    pub(crate) fn tensor(&self, name: &str) -> Result<&Tensor, crate::ConfigError> {
        let found = self.tensors.iter().find(|tensor| tensor.name == name);
        found.ok_or_else(|| crate::ConfigError::Invalid(format!("the {:?} model lacks {name:?}", self.kind)))
    }
}

impl fmt::Debug for Model {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Model").field("kind", &self.kind).finish_non_exhaustive()
    }
}

fn write_text(bytes: &mut Vec<u8>, text: &str) {
    bytes.extend((text.len() as u32).to_le_bytes());
    bytes.extend(text.as_bytes());
}

fn check_header(bytes: &[u8]) -> Result<(), ModelError> {
    let mut reader = Reader(bytes.strip_prefix(MAGIC).ok_or(ModelError::Foreign)?);
    if bytes.len() > MAX_FILE_BYTES {
        return Err(ModelError::TooLarge);
    }
    let (version, checksum) = (reader.number()?, reader.number()?);
    if version > FORMAT_VERSION {
        return Err(ModelError::Newer(version));
    }
    if version == 0 || checksum != crc32fast::hash(reader.0) {
        return Err(ModelError::Damaged);
    }
    Ok(())
}

/// A file's kind, and its tensors as they lie in it. The header is passed over.
pub(crate) fn parse_body(bytes: &[u8]) -> Result<(&str, Vec<StoredTensor<'_>>), ModelError> {
    let mut reader = Reader(bytes);
    reader.take(MAGIC.len() + 2 * size_of::<u32>())?;
    let (kind, mut tensors) = (reader.text()?, Vec::new());
    while !reader.0.is_empty() {
        tensors.push(reader.tensor()?);
    }
    Ok((kind, tensors))
}

pub(crate) struct StoredTensor<'a> {
    pub(crate) name: &'a str,
    pub(crate) columns: usize,
    pub(crate) precision: Precision,
    pub(crate) bytes: &'a [u8],
}

impl StoredTensor<'_> {
    fn decode(&self) -> Result<Tensor, ModelError> {
        let values = match self.precision {
            Precision::F32 => self.values(f32::from_le_bytes),
            Precision::F16 => self.values(|bytes| f16::from_le_bytes(bytes).to_f32()),
            Precision::Pcm16 => self.values(|bytes| f32::from(i16::from_le_bytes(bytes)) / 32768.0),
            Precision::Bfloat16 => self.values(from_bfloat16),
        };
        let is_sound = crate::dsp::peak(&values).is_finite();
        let tensor = Tensor { name: self.name.into(), columns: self.columns, values, precision: self.precision };
        is_sound.then_some(tensor).ok_or(ModelError::Damaged)
    }

    fn values<const BYTES: usize>(&self, read: impl Fn([u8; BYTES]) -> f32) -> Vec<f32> {
        self.bytes.as_chunks().0.iter().map(|&bytes| read(bytes)).collect()
    }
}

#[inline]
pub(crate) fn from_bfloat16(bytes: [u8; 2]) -> f32 {
    f32::from_bits(u32::from(u16::from_le_bytes(bytes)) << 16)
}

struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    fn take(&mut self, count: usize) -> Result<&'a [u8], ModelError> {
        self.0.split_off(..count).ok_or(ModelError::Damaged)
    }

    fn number(&mut self) -> Result<u32, ModelError> {
        self.take(4).map(|b| u32::from_le_bytes([b[0], b[1], b[2], b[3]]))
    }

    fn text(&mut self) -> Result<&'a str, ModelError> {
        let length = self.number()? as usize;
        str::from_utf8(self.take(length)?).map_err(|_| ModelError::Damaged)
    }

    fn tensor(&mut self) -> Result<StoredTensor<'a>, ModelError> {
        let name = self.text()?;
        let (code, columns, count) = (self.number()?, self.number()? as usize, self.number()? as usize);
        let (precision, value_bytes) = match code {
            0 => (Precision::F32, 4),
            1 => (Precision::F16, 2),
            2 => (Precision::Pcm16, 2),
            3 => (Precision::Bfloat16, 2),
            _ => return Err(ModelError::Damaged),
        };
        if count.checked_rem(columns) != Some(0) {
            return Err(ModelError::Damaged);
        }
        Ok(StoredTensor { name, columns, precision, bytes: self.take(count.saturating_mul(value_bytes))? })
    }
}

//! Small files that the user names, and temporary ones.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::Path;

use anyhow::{Context, Result, ensure};

/// Above the limit on a model, so that a model too large gets its own error.
const MAX_BYTES: u64 = 65 << 20;

pub(crate) const NO_TEMPORARY_ROOM: &str = "cannot use a temporary file (check the space in TMPDIR)";

pub(crate) fn cannot_read(path: &Path) -> String {
    format!("cannot read {} (check the path)", path.display())
}

pub(crate) fn cannot_write(path: &Path) -> String {
    format!("cannot write {} (name a file in a writable folder with free space)", path.display())
}

pub(crate) fn read(path: &Path) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_BYTES).read_to_end(&mut bytes))
        .with_context(|| cannot_read(path))?;
    ensure!((bytes.len() as u64) < MAX_BYTES, "{} is too large for this option; check the path", path.display());
    Ok(bytes)
}

/// Reads UTF-8, or UTF-16 as PowerShell writes it. Only ASCII matters in our text files, so code pages work too.
pub(crate) fn read_text(path: &Path) -> Result<String> {
    let bytes = read(path)?;
    let unit = match bytes[..] {
        [0xff, 0xfe, ..] | [1..=255, 0, ..] => u16::from_le_bytes,
        [0xfe, 0xff, ..] | [0, 1..=255, ..] => u16::from_be_bytes,
        _ => return Ok(String::from_utf8_lossy(&bytes).into()),
    };
    Ok(String::from_utf16_lossy(&bytes.as_chunks().0.iter().map(|&pair| unit(pair)).collect::<Vec<_>>()))
}

/// Refuses outputs that would overwrite the input, or each other.
pub(crate) fn ensure_distinct<'a>(paths: impl IntoIterator<Item = Option<&'a Path>>) -> Result<()> {
    let mut seen = Vec::new();
    for path in paths.into_iter().flatten().filter(|path| path.is_file() || !path.exists()) {
        let real = fs::canonicalize(path).or_else(|_| std::path::absolute(path)).unwrap_or_else(|_| path.into());
        ensure!(!seen.contains(&real), "{} would be overwritten; give each output its own name", path.display());
        seen.push(real);
    }
    Ok(())
}

/// A private file that goes away when it is closed, however the process ends.
pub(crate) fn nameless_file() -> io::Result<File> {
    tempfile::tempfile()
}

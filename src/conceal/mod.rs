//! Ways to fill a gap, and the trait for adding one.

mod concealer;
mod hmm;
mod inpaint;
mod nmf;

use crate::Model;
pub use concealer::{Beyond, Concealer, Gap};
pub use hmm::HmmOptions;
pub use inpaint::InpaintOptions;
pub use nmf::NmfOptions;

#[cfg(feature = "cli")]
pub(crate) mod internals {
    pub use super::hmm::internals as hmm;
    pub use super::inpaint::internals as inpaint;
    pub use super::nmf::internals as nmf;
}

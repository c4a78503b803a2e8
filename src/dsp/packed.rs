//! A matrix of bfloat16 values. Multiplying by a large one takes as long as reading it, and this halves that.

use std::borrow::Cow;

use pulp::{Simd, bytemuck};

use super::vector::{MAX_LANES, dispatch, load, store};

/// Words that each hold two neighbouring columns, the first in the low half.
type Group = [u8; GROUP_BYTES];

pub(crate) const GROUP_COLUMNS: usize = 2 * MAX_LANES;
/// Also a cache line. Groups that straddle two are slow.
const GROUP_BYTES: usize = 2 * GROUP_COLUMNS;
pub(crate) const MAX_ROWS: usize = 512;
/// How many vectors [`PackedMatrix::add_products`] takes.
pub(crate) const BATCH: usize = 4;

pub(crate) struct PackedMatrix {
    row_groups: usize,
    /// The groups, row after row, from `start` on.
    bytes: Cow<'static, [u8]>,
    start: usize,
}

impl PackedMatrix {
    /// Packs a row-major matrix of up to `MAX_ROWS`, keeping the top 16 bits of each value.
    pub(crate) fn new<T: Copy>(values: &[T], columns: usize, read: impl Fn(T) -> f32) -> Self {
        let row_groups = columns.div_ceil(GROUP_COLUMNS);
        let mut bytes = vec![0u8; (values.len() / columns * row_groups + 1) * GROUP_BYTES];
        let start = bytes.as_ptr().addr().wrapping_neg() % GROUP_BYTES;
        for (packed, row) in bytes[start..].chunks_mut(row_groups * GROUP_BYTES).zip(values.chunks_exact(columns)) {
            let half = |value: Option<&T>| value.map_or(0, |&value| read(value).to_bits() >> 16);
            for (word, pair) in packed.as_chunks_mut().0.iter_mut().zip(row.chunks(2)) {
                *word = (half(pair.first()) | half(pair.get(1)) << 16).to_ne_bytes();
            }
        }
        Self { row_groups, bytes: bytes.into(), start }
    }

    /// Uses little-endian bfloat16 values where they lie, if they are laid out as `new` would have them.
    pub(crate) fn in_place(bytes: &'static [u8], columns: usize) -> Option<Self> {
        let is_aligned = bytes.as_ptr().addr().is_multiple_of(GROUP_BYTES) && columns.is_multiple_of(GROUP_COLUMNS);
        (is_aligned && cfg!(target_endian = "little")).then(|| Self {
            row_groups: columns / GROUP_COLUMNS,
            bytes: bytes.into(),
            start: 0,
        })
    }

    #[inline(always)]
    fn groups(&self) -> &[Group] {
        self.bytes[self.start..].as_chunks().0
    }

    /// `sum += vector * self`. `sum` is padded to whole groups. Rows whose factor is zero are never read.
    pub(crate) fn add_product(&self, vector: &[f32], sum: &mut [f32]) {
        dispatch!(add_product_with(self, vector, sum));
    }

    /// The same for several vectors at once, with no rows skipped. That is quicker for a small matrix.
    pub(crate) fn add_products<const ROWS: usize, const COLUMNS: usize>(
        &self,
        vectors: &[[f32; ROWS]; BATCH],
        sums: &mut [[f32; COLUMNS]; BATCH],
    ) {
        dispatch!(add_products_with(self, vectors, sums));
    }
}

/// The low and the high halves of some of a group's words.
#[inline(always)]
fn unpack<S: Simd>(simd: S, group: &Group, lane: usize) -> [S::f32s; 2] {
    let words = bytemuck::pod_read_unaligned(&group[4 * lane..][..4 * S::F32_LANES]);
    let low = simd.transmute_f32s_u32s(simd.wrapping_dyn_shl_u32s(words, simd.splat_u32s(16)));
    [low, simd.transmute_f32s_u32s(simd.and_u32s(words, simd.splat_u32s(0xffff_0000)))]
}

/// What was made of the low and the high halves of a group's words.
type Halves = [[f32; MAX_LANES]; 2];

/// Adds them to their columns, which start `sum`.
#[inline(always)]
fn add_halves<S: Simd>(simd: S, [even, odd]: &Halves, sum: &mut [f32]) {
    let mut columns = [0.0; GROUP_COLUMNS];
    for lane in 0..MAX_LANES {
        (columns[2 * lane], columns[2 * lane + 1]) = (even[lane], odd[lane]);
    }
    for at in (0..GROUP_COLUMNS).step_by(S::F32_LANES) {
        store::<S>(sum, at, simd.add_f32s(load::<S>(sum, at), load::<S>(&columns, at)));
    }
}

#[inline(always)]
fn add_products_with<S: Simd, const ROWS: usize, const COLUMNS: usize>(
    simd: S,
    matrix: &PackedMatrix,
    vectors: &[[f32; ROWS]; BATCH],
    sums: &mut [[f32; COLUMNS]; BATCH],
) {
    let row_groups = COLUMNS / GROUP_COLUMNS;
    let groups = &matrix.groups()[..ROWS * row_groups];
    for group in 0..row_groups {
        let mut made = [Halves::default(); BATCH];
        for lane in (0..MAX_LANES).step_by(S::F32_LANES) {
            let mut held = [[simd.splat_f32s(0.0); 2]; BATCH];
            for row in 0..ROWS {
                let [low, high] = unpack(simd, &groups[row * row_groups + group], lane);
                for k in 0..BATCH {
                    let factor = simd.splat_f32s(vectors[k][row]);
                    held[k] =
                        [simd.mul_add_e_f32s(factor, low, held[k][0]), simd.mul_add_e_f32s(factor, high, held[k][1])];
                }
            }
            for k in 0..BATCH {
                store::<S>(&mut made[k][0], lane, held[k][0]);
                store::<S>(&mut made[k][1], lane, held[k][1]);
            }
        }
        for k in 0..BATCH {
            add_halves(simd, &made[k], &mut sums[k][group * GROUP_COLUMNS..]);
        }
    }
}

#[inline(always)]
fn add_product_with<S: Simd>(simd: S, matrix: &PackedMatrix, vector: &[f32], sum: &mut [f32]) {
    // Listed without a branch, since no processor can guess which factors are zero.
    let (mut rows, mut count) = ([0u16; MAX_ROWS], 0);
    for (row, factor) in vector.iter().enumerate() {
        rows[count % MAX_ROWS] = row as u16;
        count += usize::from(factor.to_bits() << 1 != 0);
    }
    // As many columns at a time as fit the registers.
    let (rows, mut done) = (&rows[..count], 0);
    while done < matrix.row_groups {
        done += match (matrix.row_groups - done).min(if S::F32_LANES == MAX_LANES { 8 } else { S::F32_LANES / 4 }) {
            8.. => add_groups::<S, 8>(simd, matrix, done, rows, vector, sum),
            4.. => add_groups::<S, 4>(simd, matrix, done, rows, vector, sum),
            2.. => add_groups::<S, 2>(simd, matrix, done, rows, vector, sum),
            _ => add_groups::<S, 1>(simd, matrix, done, rows, vector, sum),
        };
    }
}

/// Returns `GROUPS`.
#[inline(always)]
#[expect(clippy::needless_range_loop, reason = "plain loops unroll, and keep the vectors in registers")]
fn add_groups<S: Simd, const GROUPS: usize>(
    simd: S,
    matrix: &PackedMatrix,
    first: usize,
    rows: &[u16],
    vector: &[f32],
    sum: &mut [f32],
) -> usize {
    // A group is one vector with the widest instructions, and is otherwise taken two vectors at a time.
    let (parts, all_groups) = ((MAX_LANES / S::F32_LANES).min(2), matrix.groups());
    let mut made = [Halves::default(); GROUPS];
    for lane in (0..MAX_LANES).step_by(parts * S::F32_LANES) {
        let mut held = [[[simd.splat_f32s(0.0); 2]; 2]; GROUPS];
        for &row in rows {
            let factor = simd.splat_f32s(vector[usize::from(row)]);
            let groups = &all_groups[usize::from(row) * matrix.row_groups + first..][..GROUPS];
            for k in 0..GROUPS {
                for part in 0..parts {
                    let [low, high] = unpack(simd, &groups[k], lane + part * S::F32_LANES);
                    let [lows, highs] = held[k][part];
                    held[k][part] = [simd.mul_add_e_f32s(factor, low, lows), simd.mul_add_e_f32s(factor, high, highs)];
                }
            }
        }
        for k in 0..GROUPS {
            for part in 0..parts {
                store::<S>(&mut made[k][0], lane + part * S::F32_LANES, held[k][part][0]);
                store::<S>(&mut made[k][1], lane + part * S::F32_LANES, held[k][part][1]);
            }
        }
    }
    for k in 0..GROUPS {
        add_halves(simd, &made[k], &mut sum[(first + k) * GROUP_COLUMNS..]);
    }
    GROUPS
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_product_matches_its_plain_form() {
        crate::dsp::vector::with_each_set!(check);
    }

    fn check<S: Simd>(simd: S) {
        for columns in [1usize, 10, 32, 48, 100, 224] {
            let matrix: Vec<f32> = (0..3 * columns).map(|index| (index * 37 % 101) as f32 / 8.0 - 6.0).collect();
            let mut sum = vec![1.0; columns.next_multiple_of(GROUP_COLUMNS)];
            add_product_with(simd, &PackedMatrix::new(&matrix, columns, f32::from), &[0.5, 0.0, -2.0], &mut sum);
            assert!((0..columns).all(|k| sum[k] == 1.0 + 0.5 * matrix[k] - 2.0 * matrix[2 * columns + k]), "{columns}");
        }
        let values: Vec<f32> = (0..3 * 48).map(|index| (index * 37 % 101) as f32 / 8.0 - 6.0).collect();
        let (matrix, mut sums) = (PackedMatrix::new(&values, 48, f32::from), [[1.0; 64]; BATCH]);
        let vectors = std::array::from_fn(|k| [0.5, k as f32, -2.0]);
        add_products_with(simd, &matrix, &vectors, &mut sums);
        for (vector, sum) in vectors.iter().zip(sums) {
            let mut single = [1.0; 64];
            add_product_with(simd, &matrix, vector, &mut single);
            assert_eq!(sum, single);
        }
    }
}

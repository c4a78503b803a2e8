//! Reading between the samples of a signal, by Catmull-Rom interpolation. The signal's ends are held.

use pulp::Simd;

/// The value at a fractional position.
#[inline]
pub(crate) fn sample_at(signal: &[f32], position: f32) -> f32 {
    let whole = (position.max(1.0) as usize).min(signal.len() - 3);
    let points = [signal[whole - 1], signal[whole], signal[whole + 1], signal[whole + 2]];
    catmull_rom(pulp::Scalar, points, (position - whole as f32).clamp(-1.0, 2.0))
}

/// The curve through four points, at `t` of the way from the second to the third.
#[inline(always)]
fn catmull_rom<S: Simd>(simd: S, [a, b, c, d]: [S::f32s; 4], t: S::f32s) -> S::f32s {
    // With slopes (c - a) / 2 and (d - b) / 2 at the two ends, this is Hermite's cubic.
    let (half, rise) = (simd.splat_f32s(0.5), simd.sub_f32s(c, b));
    let (slope, end_slope) = (simd.mul_f32s(half, simd.sub_f32s(c, a)), simd.mul_f32s(half, simd.sub_f32s(d, b)));
    let cubic = simd.mul_add_e_f32s(simd.splat_f32s(-2.0), rise, simd.add_f32s(slope, end_slope));
    let square = simd.sub_f32s(simd.sub_f32s(rise, slope), cubic);
    simd.mul_add_e_f32s(simd.mul_add_e_f32s(simd.mul_add_e_f32s(cubic, t, square), t, slope), t, b)
}

/// Replaces each position by the value of `signal` there.
pub(crate) fn sample_along(signal: &[f32], positions: &mut [f32]) {
    #[cfg(target_arch = "x86_64")]
    if let Some(simd) = pulp::x86::V3::try_new() {
        return simd.vectorize(
            #[inline(always)]
            || avx2::sample_along(simd, signal, positions),
        );
    }
    positions.iter_mut().for_each(|position| *position = sample_at(signal, *position));
}

#[cfg(target_arch = "x86_64")]
mod avx2 {
    use std::arch::x86_64::__m256;

    use pulp::bytemuck::{cast_slice, pod_read_unaligned};
    use pulp::cast;
    use pulp::x86::V3;

    const LANES: usize = 8;

    #[inline(always)]
    pub(super) fn sample_along(simd: V3, signal: &[f32], positions: &mut [f32]) {
        let (groups, rest) = positions.as_chunks_mut::<LANES>();
        for group in groups {
            *group = sample_group(simd, signal, *group);
        }
        if !rest.is_empty() {
            let group = std::array::from_fn(|lane| rest[lane.min(rest.len() - 1)]);
            rest.iter_mut().zip(sample_group(simd, signal, group)).for_each(|(slot, value)| *slot = value);
        }
    }

    #[inline(always)]
    fn sample_group(simd: V3, signal: &[f32], positions: [f32; LANES]) -> [f32; LANES] {
        let (avx, last) = (simd.avx, signal.len().checked_sub(4).expect("four samples to interpolate"));
        let [zero, one, two, minus_one, most] = [0.0, 1.0, 2.0, -1.0, last as f32].map(|value| cast([value; LANES]));
        let lowered = avx._mm256_sub_ps(cast(positions), one);
        let firsts = avx._mm256_cvttps_epi32(avx._mm256_min_ps(avx._mm256_max_ps(lowered, zero), most));
        let t = avx._mm256_sub_ps(lowered, avx._mm256_cvtepi32_ps(firsts));
        let t = avx._mm256_min_ps(avx._mm256_max_ps(t, minus_one), two);

        // Loading each position's four points and transposing them is quicker than four gathers.
        let (firsts, mut rows): ([u32; LANES], [__m256; 4]) = (cast(firsts), [zero; 4]);
        let points = |lane: usize| pod_read_unaligned(cast_slice(&signal[(firsts[lane] as usize).min(last)..][..4]));
        for (lane, row) in rows.iter_mut().enumerate() {
            *row = avx._mm256_set_m128(points(lane + 4), points(lane));
        }
        let low = [avx._mm256_unpacklo_ps(rows[0], rows[2]), avx._mm256_unpacklo_ps(rows[1], rows[3])];
        let high = [avx._mm256_unpackhi_ps(rows[0], rows[2]), avx._mm256_unpackhi_ps(rows[1], rows[3])];
        let (a, b) = (avx._mm256_unpacklo_ps(low[0], low[1]), avx._mm256_unpackhi_ps(low[0], low[1]));
        let (c, d) = (avx._mm256_unpacklo_ps(high[0], high[1]), avx._mm256_unpackhi_ps(high[0], high[1]));
        cast(super::catmull_rom(simd, cast([a, b, c, d]), cast(t)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_parabola_is_reproduced() {
        let signal: Vec<f32> = (0..8).map(|n| (n * n) as f32).collect();
        for position in [1.0, 2.25, 3.5, 5.875] {
            assert!((sample_at(&signal, position) - position * position).abs() < 1e-4, "{position}");
        }
    }

    #[test]
    fn sampling_matches_its_plain_form_inside_and_outside_the_signal() {
        let mut random = fastrand::Rng::with_seed(1);
        let signal: Vec<f32> = (0..40).map(|_| random.f32() - 0.5).collect();
        let positions: Vec<f32> = (-20..190).map(|step| step as f32 / 4.0).collect();
        let mut values = positions.clone();
        sample_along(&signal, &mut values);
        for (value, position) in values.iter().zip(positions) {
            assert!((value - sample_at(&signal, position)).abs() < 1e-6, "{position}");
        }
    }
}

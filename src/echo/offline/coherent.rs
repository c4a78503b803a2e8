//! Cancelling the part of one band's echo that kept its phase, which costs the far talker nothing.

use realfft::num_complex::Complex64;

use crate::dsp::fft::Complex;
use crate::echo::frames::TINY;
use crate::echo::path::TAPS;

/// Only the first taps are strong enough for their phase to be measured.
const ORDER: usize = 10;

type Vector = [Complex64; ORDER];

/// `received` (one channel after another) less its weighted least-squares prediction from `sent`, which starts
/// `TAPS - 1` frames earlier. `rest` and `echo` are the magnitudes expected to remain: in all, and of the echo.
pub(super) fn cancel(sent: &[Complex], received: &[Complex], rest: &[f32], echo: &[f32]) -> Vec<Complex> {
    let widen = |value: &Complex| Complex64::new(value.re.into(), value.im.into());
    let sent: Vec<_> = sent[TAPS - ORDER..].iter().map(widen).collect();
    // Frames in which the far talker is loud count for little, so no double-talk detector is needed.
    let weight = |(rest, echo): (&f32, &f32)| 1.0 / f64::from(rest * rest + echo * echo + TINY);
    let weights: Vec<f64> = rest.iter().zip(echo).map(weight).collect();
    let mut covariance = [[Complex64::ZERO; ORDER]; ORDER];
    for (past, weight) in sent.windows(ORDER).zip(&weights) {
        for (row, sums) in covariance.iter_mut().enumerate() {
            let left = past[row].conj() * weight;
            sums.iter_mut().zip(&past[..=row]).for_each(|(sum, right)| *sum += left * right);
        }
    }
    let factor = cholesky(covariance);
    let mut remainder = Vec::with_capacity(received.len());
    for channel in received.chunks_exact(rest.len()) {
        let mut cross = [Complex64::ZERO; ORDER];
        for ((past, value), weight) in sent.windows(ORDER).zip(channel).zip(&weights) {
            let value = widen(value) * weight;
            cross.iter_mut().zip(past).for_each(|(sum, sent)| *sum += sent.conj() * value);
        }
        let filter = solve(&factor, cross);
        remainder.extend(sent.windows(ORDER).zip(channel).map(|(past, value)| {
            let echo: Complex64 = past.iter().zip(&filter).map(|(sent, tap)| sent * tap).sum();
            value - Complex::new(echo.re as f32, echo.im as f32)
        }));
    }
    remainder
}

/// The lower factor of a Hermitian matrix given by its lower half, with a ridge that keeps it definite.
fn cholesky(mut matrix: [Vector; ORDER]) -> [Vector; ORDER] {
    let ridge = 0.003 * matrix[ORDER - 1][ORDER - 1].re.max(matrix[0][0].re) + 1.0;
    for row in 0..ORDER {
        for column in 0..=row {
            let known: Complex64 = (0..column).map(|k| matrix[row][k] * matrix[column][k].conj()).sum();
            let value = matrix[row][column] - known;
            matrix[row][column] = if column == row {
                (value.re.max(0.0) + ridge).sqrt().into()
            } else {
                value / matrix[column][column].re
            };
        }
    }
    matrix
}

fn solve(factor: &[Vector; ORDER], mut values: Vector) -> Vector {
    for row in 0..ORDER {
        let known: Complex64 = (0..row).map(|k| factor[row][k] * values[k]).sum();
        values[row] = (values[row] - known) / factor[row][row].re;
    }
    for row in (0..ORDER).rev() {
        let known: Complex64 = (row + 1..ORDER).map(|k| factor[k][row].conj() * values[k]).sum();
        values[row] = (values[row] - known) / factor[row][row].re;
    }
    values
}

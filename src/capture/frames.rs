//! A capture's frames, with their times as stamped or mended.

use std::collections::VecDeque;
use std::io::Read;
use std::time::Duration;

use super::Error;
use super::clock::{Clock, ClockFaults};
use super::container::{Container, Frame, Link};
use super::input::Input;

const LOOK_AHEAD_FRAMES: usize = 32;

type TimedFrame<'a> = (Duration, Link, &'a [u8]);

pub(super) struct Frames<'a> {
    input: Input<'a>,
    container: Container,
    pub(super) mending: Option<Mending>,
}

#[derive(Default)]
pub(super) struct Mending {
    ahead: VecDeque<(Frame, Vec<u8>)>,
    current: Vec<u8>,
    /// Buffers of frames that have been read, to hold others in.
    spare: Vec<Vec<u8>>,
    /// How the file ended, to be told after the frames before that.
    end: Option<Result<(), Error>>,
    /// By interface.
    clocks: Vec<Clock>,
    pub(super) faults: ClockFaults,
}

impl<'a> Frames<'a> {
    pub(super) fn open(source: impl Read + Send + 'a) -> Result<Self, Error> {
        let mut input = Input::new(source)?;
        Ok(Self { container: Container::open(&mut input)?, input, mending: None })
    }

    pub(super) fn next(&mut self) -> Result<Option<TimedFrame<'_>>, Error> {
        if self.mending.as_ref().is_none_or(|mending| mending.ahead.is_empty() && mending.end.is_none()) {
            let Some(frame) = self.container.next_frame(&mut self.input)? else { return Ok(None) };
            // Only a stamp that is out of line needs the frames after it, which have to be copied to be held.
            let time = self.mending.as_mut().map_or(Some(frame.time), |mending| mending.time_if_in_line(&frame));
            if let Some(time) = time {
                return Ok(Some((time, frame.link, self.input.last_record(frame.bytes))));
            }
            self.mending.iter_mut().for_each(|mending| mending.hold(frame.clone(), &self.input));
        }
        let Some(mending) = &mut self.mending else { return Ok(None) };
        let Some((frame, bytes)) = mending.ahead.pop_front() else {
            return mending.end.replace(Ok(())).unwrap_or(Ok(())).map(|()| None);
        };
        let time = mending.time_if_in_line(&frame).unwrap_or_else(|| {
            while mending.end.is_none() && mending.ahead.len() < LOOK_AHEAD_FRAMES {
                match self.container.next_frame(&mut self.input) {
                    Ok(Some(frame)) => mending.hold(frame, &self.input),
                    end => mending.end = Some(end.map(drop)),
                }
            }
            mending.mended_time(&frame)
        });
        mending.spare.push(std::mem::replace(&mut mending.current, bytes));
        Ok(Some((time, frame.link, &mending.current)))
    }
}

impl Mending {
    /// Keeps the frame that was read last.
    fn hold(&mut self, frame: Frame, input: &Input<'_>) {
        let mut bytes = self.spare.pop().unwrap_or_default();
        input.last_record(frame.bytes.clone()).clone_into(&mut bytes);
        self.ahead.push_back((frame, bytes));
    }

    fn time_if_in_line(&mut self, frame: &Frame) -> Option<Duration> {
        let Some(interface) = frame.interface else { return Some(frame.time) };
        if self.clocks.len() <= interface {
            self.clocks.resize(interface + 1, Clock::default());
        }
        self.clocks[interface].follow(stamp_ns(frame)).map(duration)
    }

    /// The time of a frame that was not in line, judged by those that are held.
    fn mended_time(&mut self, frame: &Frame) -> Duration {
        let Some(interface) = frame.interface else { return frame.time };
        let following = self.ahead.iter().map(|held| &held.0).filter(|next| next.interface == frame.interface);
        duration(self.clocks[interface].mend(stamp_ns(frame), following.map(stamp_ns), &mut self.faults))
    }
}

fn stamp_ns(frame: &Frame) -> i128 {
    frame.time.as_nanos().cast_signed()
}

fn duration(time_ns: i128) -> Duration {
    Duration::from_nanos(time_ns.clamp(0, u64::MAX.into()) as u64)
}

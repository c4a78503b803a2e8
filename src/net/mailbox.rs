//! A triple buffer: the reader gets the newest value, and neither side ever waits. A queue cannot do this, because a
//! writer that finds it full has no way to drop the oldest entry.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};

/// Set beside the spare slot's index while that slot holds an unread value.
const FRESH: usize = 4;

struct Slots<T> {
    /// The writer owns one, the reader one, and one is spare. So these mutexes are never contended and never reach
    /// the kernel: they only stand in for `unsafe`.
    values: [Mutex<Option<T>>; 3],
    spare: AtomicUsize,
}

pub(super) struct Writer<T> {
    slots: Arc<Slots<T>>,
    own: usize,
}

pub(super) struct Reader<T> {
    slots: Arc<Slots<T>>,
    own: usize,
}

pub(super) fn mailbox<T>() -> (Writer<T>, Reader<T>) {
    let slots = Arc::new(Slots { values: std::array::from_fn(|_| Mutex::new(None)), spare: AtomicUsize::new(2) });
    // On some systems a mutex allocates when first used.
    slots.values.iter().for_each(|value| drop(value.try_lock()));
    (Writer { slots: Arc::clone(&slots), own: 0 }, Reader { slots, own: 1 })
}

impl<T> Writer<T> {
    /// Replaces any unread value. Old values are dropped here, never by the reader.
    pub(super) fn post(&mut self, value: T) {
        if let Ok(mut slot) = self.slots.values[self.own].try_lock() {
            *slot = Some(value);
        }
        self.own = self.slots.spare.swap(self.own | FRESH, Ordering::AcqRel) & !FRESH;
    }
}

impl<T> Reader<T> {
    /// Lends the newest value to `action`, unless it has been read before.
    pub(super) fn read<R>(&mut self, action: impl FnOnce(&mut T) -> R) -> Option<R> {
        if self.slots.spare.load(Ordering::Relaxed) & FRESH == 0 {
            return None;
        }
        self.own = self.slots.spare.swap(self.own, Ordering::AcqRel) & !FRESH;
        self.slots.values[self.own].try_lock().ok()?.as_mut().map(action)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_racing_reader_sees_rising_values_and_the_last() {
        let (mut writer, mut reader) = mailbox();
        let writing = std::thread::spawn(move || (1..=200_000).for_each(|value| writer.post(value)));
        let mut seen = 0;
        loop {
            let was_finished = writing.is_finished();
            if let Some(value) = reader.read(|value| *value) {
                assert!(value > seen);
                seen = value;
            }
            if was_finished {
                break;
            }
        }
        assert_eq!((seen, reader.read(|value| *value)), (200_000, None));
    }
}

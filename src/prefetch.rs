//! Asks for memory before it is needed. With hundreds of streams on a core, none is in the cache when its turn comes,
//! and misses that overlap cost a seventh of those that wait for each other.

/// Starts loading all of a value, without waiting for it.
#[inline]
pub(crate) fn prefetch<T: ?Sized>(value: &T) {
    prefetch_bytes(std::ptr::from_ref(value).cast(), size_of_val(value));
}

/// The same for its first bytes alone.
#[inline]
pub(crate) fn prefetch_start<T: ?Sized>(value: &T) {
    prefetch_bytes(std::ptr::from_ref(value).cast(), 1);
}

/// The same for a value that may be gone.
#[inline]
pub(crate) fn prefetch_at<T>(value: *const T) {
    prefetch_bytes(value.cast(), size_of::<T>());
}

/// The same for the room that the next `count` items of a vector will take.
#[inline]
pub(crate) fn prefetch_spare<T>(items: &[T], count: usize) {
    prefetch_bytes(items.as_ptr_range().end.cast(), count * size_of::<T>());
}

/// A prefetch is only a hint, so any address is safe.
#[inline]
#[cfg_attr(not(target_arch = "x86_64"), expect(unused_variables))]
fn prefetch_bytes(start: *const i8, length: usize) {
    #[cfg(target_arch = "x86_64")]
    if let Some(sse) = pulp::core_arch::x86::Sse::try_new() {
        const LINE_BYTES: usize = 64;
        for line in 0..(start.addr() % LINE_BYTES + length).div_ceil(LINE_BYTES) {
            sse._mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(start.wrapping_add(line * LINE_BYTES));
        }
    }
}

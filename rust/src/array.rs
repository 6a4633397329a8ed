//! Values that many owners share without a copy.

use std::any::Any;
use std::fmt::{self, Debug, Formatter};
use std::ops::{Deref, Range};
use std::ptr::NonNull;
use std::sync::Arc;

/// An immutable slice that is cheap to clone. It owns a `Vec`, or keeps another language's array alive.
pub struct Array<T> {
    values: NonNull<[T]>,
    owner: Arc<dyn Any + Send + Sync>,
}

// SAFETY: an `Array` only ever hands out shared references to values that its owner keeps alive.
unsafe impl<T: Sync> Send for Array<T> {}
unsafe impl<T: Sync> Sync for Array<T> {}

impl<T> Array<T> {
    /// Reads `values` in place.
    ///
    /// # Safety
    ///
    /// They must stay where they are for as long as `owner` lives, and must not be written to while they are read.
    pub unsafe fn lent(values: &[T], owner: impl Any + Send + Sync) -> Array<T> {
        Array { values: NonNull::from(values), owner: Arc::new(owner) }
    }

    /// A part of the values, without a copy.
    pub fn part(&self, range: Range<usize>) -> Array<T> {
        Array { values: NonNull::from(&self[range]), owner: self.owner.clone() }
    }
}

impl<T: Copy + Send + Sync + 'static> Array<T> {
    /// The values at these places.
    pub fn take(&self, places: &[usize]) -> Array<T> {
        take(self, places).into()
    }
}

/// The values at these places.
pub(crate) fn take<T: Copy>(values: &[T], places: &[usize]) -> Vec<T> {
    places.iter().map(|&place| values[place]).collect()
}

/// The places in `0..count` that pass a test. Each is written and only some are kept, which leaves no branch to miss.
pub(crate) fn places_where(count: usize, is_kept: impl Fn(usize) -> bool) -> Vec<usize> {
    let (mut places, mut kept) = (vec![0; count + 1], 0);
    for place in 0..count {
        places[kept] = place;
        kept += usize::from(is_kept(place));
    }
    places.truncate(kept);
    places
}

/// For each code in `0..count`: the places that have it, ascending.
pub(crate) fn places_by_code(codes: impl Iterator<Item = usize>, count: usize) -> Vec<Vec<usize>> {
    let mut places = vec![Vec::new(); count];
    codes.enumerate().for_each(|(place, code)| places[code].push(place));
    places
}

/// The place of each value of a permutation.
pub(crate) fn inverse_order(order: &[usize]) -> Vec<usize> {
    let mut places = vec![0; order.len()];
    order.iter().enumerate().for_each(|(place, &value)| places[value] = place);
    places
}

impl<T> Deref for Array<T> {
    type Target = [T];

    #[inline(always)]
    fn deref(&self) -> &[T] {
        // SAFETY: `owner` keeps the values alive and in place.
        unsafe { self.values.as_ref() }
    }
}

impl<T> AsRef<[T]> for Array<T> {
    fn as_ref(&self) -> &[T] {
        self
    }
}

impl<T> Clone for Array<T> {
    fn clone(&self) -> Self {
        Array { values: self.values, owner: self.owner.clone() }
    }
}

impl<T: Send + Sync + 'static> From<Vec<T>> for Array<T> {
    fn from(values: Vec<T>) -> Self {
        let owner = Arc::new(values);
        Array { values: NonNull::from(owner.as_slice()), owner }
    }
}

impl<T: Send + Sync + 'static, const N: usize> From<[T; N]> for Array<T> {
    fn from(values: [T; N]) -> Self {
        Vec::from(values).into()
    }
}

impl<T: Send + Sync + 'static> FromIterator<T> for Array<T> {
    fn from_iter<I: IntoIterator<Item = T>>(values: I) -> Self {
        Vec::from_iter(values).into()
    }
}

impl<T: Send + Sync + 'static> Default for Array<T> {
    fn default() -> Self {
        Vec::new().into()
    }
}

impl<T: Debug> Debug for Array<T> {
    fn fmt(&self, formatter: &mut Formatter) -> fmt::Result {
        self.deref().fmt(formatter)
    }
}

/// An `Arc` whose value is [stored](crate::stored) once, however many hold it.
#[derive(Debug)]
pub struct Shared<T: ?Sized>(pub(crate) Arc<T>);

impl<T> From<T> for Shared<T> {
    fn from(value: T) -> Self {
        Shared(Arc::new(value))
    }
}

impl<T: ?Sized> Clone for Shared<T> {
    fn clone(&self) -> Self {
        Shared(self.0.clone())
    }
}

impl<T: ?Sized> Deref for Shared<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

//! A fit or a model as bytes, so that it can pass between processes. Only the same version can read them.

use std::any::{Any, TypeId};
use std::cell::RefCell;
use std::collections::HashMap;
use std::sync::Arc;

use serde::de::{DeserializeOwned, Error as _};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::array::{Array, Shared};
use crate::error::{Error, Result};

/// The format's version, and that of the crate.
const VERSION: (u32, &str) = (1, env!("CARGO_PKG_VERSION"));

/// An object from outside the crate, which the caller must store: an `Arc` of one of the crate's traits.
pub type ForeignPart = Box<dyn Any>;

/// A value's address, length and type.
type Identity = (usize, usize, TypeId);

/// What has been met so far, in writing or reading one value.
#[derive(Default)]
struct Met {
    written: HashMap<Identity, usize>,
    read: HashMap<usize, Box<dyn Any>>,
    outsiders: Vec<ForeignPart>,
}

thread_local! {
    static MET: RefCell<Met> = RefCell::default();
}

/// The bytes, and the objects from outside that they refer to.
pub fn to_bytes<T: Serialize>(value: &T) -> Result<(Vec<u8>, Vec<ForeignPart>)> {
    MET.take();
    let bytes = postcard::to_extend(&(VERSION, value), Vec::new());
    let outsiders = MET.take().outsiders;
    Ok((bytes.map_err(|_| Error::Invalid("the value cannot be stored"))?, outsiders))
}

/// The inverse of [`to_bytes`].
pub fn from_bytes<T: DeserializeOwned>(bytes: &[u8], outsiders: Vec<ForeignPart>) -> Result<T> {
    let unreadable = || Error::Data("this was stored by another version of drcox, or is damaged; fit it again".into());
    let (version, rest) = postcard::take_from_bytes::<(u32, &str)>(bytes).map_err(|_| unreadable())?;
    if version != VERSION {
        return Err(unreadable());
    }
    MET.set(Met { outsiders, ..Met::default() });
    let value = postcard::from_bytes(rest);
    MET.take();
    value.map_err(|_| unreadable())
}

/// A shared value has its number each time that it is met, and its contents the first time.
fn write_once<T: Serialize + ?Sized, S: Serializer>(
    identity: Identity,
    value: &T,
    serializer: S,
) -> std::result::Result<S::Ok, S::Error> {
    let (number, is_new) = MET.with_borrow_mut(|met| {
        let next = met.written.len();
        let number = *met.written.entry(identity).or_insert(next);
        (number, number == next)
    });
    (number, is_new.then_some(value)).serialize(serializer)
}

fn read_once<'de, T: Deserialize<'de>, Owner: From<T> + Clone + 'static, D: Deserializer<'de>>(
    deserializer: D,
) -> std::result::Result<Owner, D::Error> {
    let (number, contents) = <(usize, Option<T>)>::deserialize(deserializer)?;
    MET.with_borrow_mut(|met| {
        if let Some(contents) = contents {
            met.read.insert(number, Box::new(Owner::from(contents)));
        }
        let owner = met.read.get(&number).and_then(|owner| owner.downcast_ref::<Owner>());
        owner.cloned().ok_or_else(|| D::Error::custom("a shared value is missing"))
    })
}

impl<T: Serialize + 'static> Serialize for Array<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
        write_once((self.as_ptr().addr(), self.len(), TypeId::of::<Self>()), self.as_ref(), serializer)
    }
}

impl<'de, T: Deserialize<'de> + Send + Sync + 'static> Deserialize<'de> for Array<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> std::result::Result<Self, D::Error> {
        read_once::<Vec<T>, Self, D>(deserializer)
    }
}

impl<T: Serialize + 'static> Serialize for Shared<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
        write_once((Arc::as_ptr(&self.0).addr(), 1, TypeId::of::<Self>()), &*self.0, serializer)
    }
}

impl<'de, T: Deserialize<'de> + 'static> Deserialize<'de> for Shared<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> std::result::Result<Self, D::Error> {
        read_once::<T, Self, D>(deserializer)
    }
}

/// For `#[serde(with)]`: the object goes to the caller, and its number into the bytes.
pub(crate) mod outsider {
    use super::*;

    pub fn serialize<T: ?Sized + 'static, S: Serializer>(
        object: &Arc<T>,
        serializer: S,
    ) -> std::result::Result<S::Ok, S::Error> {
        let number = MET.with_borrow_mut(|met| {
            met.outsiders.push(Box::new(object.clone()));
            met.outsiders.len() - 1
        });
        number.serialize(serializer)
    }

    pub fn deserialize<'de, T: ?Sized + 'static, D: Deserializer<'de>>(
        deserializer: D,
    ) -> std::result::Result<Arc<T>, D::Error> {
        let number = usize::deserialize(deserializer)?;
        let object = MET.with_borrow(|met| met.outsiders.get(number)?.downcast_ref::<Arc<T>>().cloned());
        object.ok_or_else(|| D::Error::custom("an object from outside is missing"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_was_shared_is_stored_once_and_is_shared_again() {
        let values: Array<f64> = (0..1000).map(f64::from).collect();
        let shared = Shared::from(values.clone());
        let (bytes, outsiders) = to_bytes(&(shared.clone(), shared, values.part(1..3), values)).unwrap();
        assert!(bytes.len() < 8_100);

        type Read = (Shared<Array<f64>>, Shared<Array<f64>>, Array<f64>, Array<f64>);
        let (first, second, part, whole): Read = from_bytes(&bytes, outsiders).unwrap();
        assert!(Arc::ptr_eq(&first.0, &second.0) && first.as_ptr() == whole.as_ptr());
        assert_eq!((whole[999], &part[..]), (999.0, &[1.0, 2.0][..]));
    }

    #[test]
    fn another_version_and_a_cut_are_refused() {
        let (mut bytes, _) = to_bytes(&vec![1.0, 2.0]).unwrap();
        assert!(matches!(from_bytes::<Vec<f64>>(&bytes[..bytes.len() - 1], Vec::new()), Err(Error::Data(_))));
        bytes[0] += 1;
        assert!(matches!(from_bytes::<Vec<f64>>(&bytes, Vec::new()), Err(Error::Data(_))));
    }
}

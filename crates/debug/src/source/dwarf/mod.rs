//! Reading DWARF entries in place, and finding them by name or address.

mod die;
mod index;
mod names;
mod units;

pub use self::die::{Die, Language};
pub use self::index::{Index, Meaning};
pub use self::names::{Key, base_name, canonical, without_arguments};
pub use self::units::{Dwarf, Reader};

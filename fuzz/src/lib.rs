//! The checks behind the fuzz targets.

mod code;
mod protocols;
mod recordings;
mod source;

pub use code::*;
pub use protocols::*;
pub use recordings::*;
pub use source::*;

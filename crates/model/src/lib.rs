//! The vocabulary: commands, replies, events, capabilities, errors, and who is asking.
//!
//! This crate is internal to decimux, and its interface may change in any release.

#[macro_use]
mod command;
#[macro_use]
mod scalar;

mod address;
mod auth;
mod breakpoint;
mod caller;
mod capture;
mod debug;
mod effect;
mod error;
mod event;
mod fitness;
mod kept;
mod lock;
mod operations;
mod program;
mod ps2;
mod sampling;
mod settings;
mod source;
mod status;

pub use address::*;
pub use auth::*;
pub use breakpoint::*;
pub use caller::*;
pub use capture::*;
pub use command::*;
pub use debug::*;
pub use effect::*;
pub use error::*;
pub use event::*;
pub use fitness::*;
pub use kept::*;
pub use lock::*;
pub use operations::*;
pub use program::*;
pub use ps2::*;
pub use sampling::*;
pub use scalar::*;
pub use settings::*;
pub use source::*;
pub use status::*;

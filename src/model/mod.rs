//! The vocabulary: commands, replies, events, capabilities, errors, and who is asking.

#[macro_use]
mod command;

mod auth;
mod caller;
mod capture;
mod debug;
mod error;
mod event;
mod lock;
mod operations;
mod program;
mod ps2;
mod scalar;
mod settings;
mod status;

pub use auth::*;
pub use caller::*;
pub use capture::*;
pub use command::*;
pub use debug::*;
pub use error::*;
pub use event::*;
pub use lock::*;
pub use operations::*;
pub use program::*;
pub use ps2::*;
pub use scalar::*;
pub use settings::*;
pub use status::*;

//! The checks behind the fuzz targets.
//!
//! decimux exports no Rust interface, so the modules under test are compiled into this crate.
//! The main crate lints them.

#[allow(clippy::all)]
#[path = "../../src/arch/mod.rs"]
pub mod arch;
#[allow(clippy::all)]
#[path = "../../src/capture/mod.rs"]
pub mod capture;
#[allow(clippy::all)]
#[path = "../../src/model/mod.rs"]
pub mod model;
#[allow(clippy::all)]
#[path = "../../src/program/mod.rs"]
pub mod program;
#[allow(clippy::all)]
#[path = "../../src/link/rfc2217/telnet.rs"]
pub mod telnet;
#[allow(clippy::all)]
#[path = "../../src/wire/mod.rs"]
pub mod wire;

/// All that `capture` needs of the real module, which would bring in sockets and serial ports.
pub mod link {
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub enum Direction {
        ToTarget,
        FromTarget,
    }

    pub trait Tap: Send + Sync {
        fn passed(&self, direction: Direction, bytes: &[u8]);
    }
}

mod code;
mod protocols;
mod recordings;

pub use code::*;
pub use protocols::*;
pub use recordings::*;

//! The checks behind the fuzz targets.
//!
//! decimux exports no Rust interface, so the modules under test are compiled into this crate.

#[path = "../../src/arch/mod.rs"]
pub mod arch;
#[path = "../../src/capture/mod.rs"]
pub mod capture;
#[path = "../../src/model/mod.rs"]
pub mod model;
#[path = "../../src/program/mod.rs"]
pub mod program;
#[path = "../../src/link/rfc2217/telnet.rs"]
pub mod telnet;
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

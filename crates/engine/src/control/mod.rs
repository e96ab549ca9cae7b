//! The decisions of run control and sharing, as plain logic.
//!
//! Nothing here owns a socket, waits or reads a clock. The worker fetches what these types ask for,
//! and carries out what they decide.

pub mod breakpoints;
pub mod handover;
pub mod lock;
pub mod log_text;
pub mod motion;
pub mod plants;
pub mod queue;
pub mod run;
pub mod scheduler;
pub mod settings;

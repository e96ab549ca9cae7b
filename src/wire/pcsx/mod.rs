//! The pcsx protocol.

//! The rdp protocol.

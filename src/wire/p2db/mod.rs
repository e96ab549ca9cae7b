//! The p2db protocol.

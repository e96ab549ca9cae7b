//! The psn00b protocol.

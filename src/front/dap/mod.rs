//! The Debug Adapter Protocol, over the public API.

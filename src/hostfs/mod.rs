//! Files served to a target, confined to one folder.

pub struct HostRoot;

//! PS2 devkits and bare DECI2 targets.

use std::sync::Arc;

use super::Protocol;
use crate::model::Settings;

pub trait Switchboard {}
pub trait Passthrough {}

pub fn configure(_settings: &mut dyn Settings) -> Arc<dyn Protocol> {
    unimplemented!()
}

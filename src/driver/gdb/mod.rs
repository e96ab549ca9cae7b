//! Boards and emulators behind a GDB remote stub.

use std::sync::Arc;

use super::Protocol;
use crate::model::Settings;

pub fn configure(_settings: &mut dyn Settings) -> Arc<dyn Protocol> {
    unimplemented!()
}

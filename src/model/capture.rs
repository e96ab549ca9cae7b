//! Requests and answers about a recording of a target's link.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Count, Data};

#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct StartCapture {
    /// The most bytes to keep.
    pub max_bytes: Option<Count>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct StopCapture {}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct GetCapture {}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct ReadCapture {}

#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
pub struct CaptureStatus {
    pub recording: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct CaptureFile {
    /// A pcapng file.
    pub data: Data,
}

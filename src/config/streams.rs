//! Settings for apps, delivery and relays.

use serde::{Deserialize, Serialize};

use super::{Period, Secret};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct DeliverySettings {
    pub batch: Batch,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Batch {
    #[default]
    Auto,
    #[serde(untagged)]
    Fixed(Period),
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct AppSettings {
    pub push: Vec<PushTarget>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct PushTarget {
    pub url: Secret,
    /// Connect only while a film is on.
    pub showings_only: bool,
}

impl PushTarget {
    pub fn new(url: Secret) -> Self {
        Self { url, showings_only: false }
    }
}

//! Settings for the schedule, and for the NocoDB table that feeds it.

use std::fmt;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};
use url::Url;

use super::{Period, Secret};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ScheduleSettings {
    /// How late a film may still begin.
    pub grace: Period,
    /// How often series are extended, overdue jobs are ended, and filler folders are read.
    pub check_interval: Period,
    /// Read it through `Settings::database_path`.
    pub database: Option<PathBuf>,
}

impl Default for ScheduleSettings {
    fn default() -> Self {
        Self { grace: Period::secs(15 * 60), check_interval: Period::secs(10), database: None }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct NocodbSettings {
    pub url: Option<Secret>,
    pub token: Option<Secret>,
    pub interval: Period,
    pub id_column: String,
    pub title_column: String,
    pub date_column: String,
    pub date_order: Option<DateOrder>,
    pub time_column: Option<String>,
    pub channel_column: Option<String>,
    pub status_column: Option<String>,
    pub error_column: Option<String>,
}

impl Default for NocodbSettings {
    fn default() -> Self {
        Self {
            url: None,
            token: None,
            interval: Period::secs(60),
            id_column: "Id".into(),
            title_column: "Title".into(),
            date_column: "Date".into(),
            date_order: None,
            time_column: None,
            channel_column: None,
            status_column: None,
            error_column: None,
        }
    }
}

/// The order of day, month and year in a date like 03/04/27.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
pub enum DateOrder {
    Dmy,
    Mdy,
    Ymd,
}

impl fmt::Display for DateOrder {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match self {
            Self::Dmy => "dmy",
            Self::Mdy => "mdy",
            Self::Ymd => "ymd",
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NocodbApi {
    V2,
    V3,
}

impl NocodbSettings {
    /// The records URL and the API that it belongs to, if a URL is set.
    pub fn endpoint(&self) -> Option<Result<(Url, NocodbApi), &'static str>> {
        const MEND: &str = "write the table's records URL, like https://HOST/api/v2/tables/TABLE/records \
                            or https://HOST/api/v3/data/BASE/TABLE/records";
        let url = Url::parse(self.url.as_ref()?.expose()).ok();
        // A fragment marks the address of the table's page in a browser.
        let url = url.filter(|url| matches!(url.scheme(), "http" | "https") && url.fragment().is_none());
        let api = |url: &Url| if url.path().contains("/api/v3/") { NocodbApi::V3 } else { NocodbApi::V2 };
        Some(url.map(|url| (url.clone(), api(&url))).ok_or(MEND))
    }

    /// The columns in use, each with the key that names it.
    pub fn columns(&self) -> impl Iterator<Item = (&'static str, &str)> {
        [
            ("id_column", Some(&self.id_column)),
            ("title_column", Some(&self.title_column)),
            ("date_column", Some(&self.date_column)),
            ("time_column", self.time_column.as_ref()),
            ("channel_column", self.channel_column.as_ref()),
            ("status_column", self.status_column.as_ref()),
            ("error_column", self.error_column.as_ref()),
        ]
        .into_iter()
        .filter_map(|(key, column)| Some((key, column?.as_str())))
    }
}

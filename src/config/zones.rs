//! Time zones, which are read from the system's files again every few minutes.

use std::collections::BTreeMap;

use jiff::tz::TimeZone;
use parking_lot::Mutex;

/// The zone of that name, or with none the system's. While its file cannot be read, as when there are no
/// descriptors left, it is as it was last read: another zone would move every job.
pub(super) fn find(name: Option<&str>) -> Option<TimeZone> {
    static LAST_READ: Mutex<BTreeMap<String, TimeZone>> = Mutex::new(BTreeMap::new());
    let (read, key) = (name.map_or_else(TimeZone::try_system, TimeZone::get), name.unwrap_or_default());
    let mut known = LAST_READ.lock();
    if let Ok(zone) = read {
        known.insert(key.to_owned(), zone);
    }
    known.get(key).cloned()
}

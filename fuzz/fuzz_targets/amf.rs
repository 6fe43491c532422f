//! What has been read can be written, and reads back the same.

#![no_main]

use matinee::format::amf;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Ok(values) = amf::decode(bytes) {
        let written = amf::encode(&values);
        // Compared as bytes, since NaN is not equal to itself.
        assert!(amf::decode(&written).is_ok_and(|again| amf::encode(&again) == written));
    }
});

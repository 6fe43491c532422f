//! FLV: the packets that RTMP and FLV files share, and the file's own framing.

mod file;
mod packet;
pub mod synth;

pub use file::{
    FlvError, FlvReader, TAG_FOOTER, TAG_HEADER, Tag, file_header, parse_tag_header, split_tag, tag_footer,
    tag_header, write_tag,
};
pub use packet::{SET_DATA_FRAME, Unwrapper, parse, tag_type, track_of, wire_time};

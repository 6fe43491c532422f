//! The index of a file whose samples may go on in movie fragments (§8.8).

use mp4_atom::{Moof, Moov, Traf, Trex};

use super::{MAX_EDIT_TIME, MAX_SAMPLE_BYTES, Mp4Error, Sample, Track, check_count, decode, tracks_of};

const NOT_SYNC: u32 = 0x1_0000;

pub struct Index {
    pub tracks: Vec<Track>,
    /// For each track: its defaults, and when its next sample is decoded.
    progress: Vec<(Option<Trex>, u64)>,
    file_len: u64,
}

impl Index {
    pub fn new(moov_body: &[u8], file_len: u64) -> Result<Self, Mp4Error> {
        let mut moov: Moov = decode(moov_body)?;
        let all = moov.mvex.take().map(|mvex| mvex.trex).unwrap_or_default();
        let ids: Vec<u32> = moov.trak.iter().map(|trak| trak.tkhd.track_id).collect();
        let tracks = tracks_of(moov, file_len)?;
        let progress = ids.into_iter().zip(&tracks).map(|(id, track)| {
            let end =
                track.durations.iter().map(|&(count, length)| u64::from(count) * u64::from(length)).sum();
            (all.iter().find(|trex| trex.track_id == id).cloned(), end)
        });
        Ok(Self { progress: progress.collect(), tracks, file_len })
    }

    /// Adds the samples of the `moof` box that begins at `offset` in the file.
    pub fn add_fragment(&mut self, moof_body: &[u8], offset: u64) -> Result<(), Mp4Error> {
        let mut position = offset;
        for traf in decode::<Moof>(moof_body)?.traf {
            let implied = if traf.tfhd.default_base_is_moof { offset } else { position };
            position = self.add_runs(&traf, traf.tfhd.base_data_offset.unwrap_or(implied))?;
        }
        Ok(())
    }

    /// Returns where the runs' bytes end.
    fn add_runs(&mut self, traf: &Traf, base: u64) -> Result<u64, Mp4Error> {
        let known = self.tracks.iter().map(|track| track.samples.len());
        check_count(known.chain(traf.trun.iter().map(|run| run.samples.len())).sum(), self.file_len)?;
        let found = self.tracks.iter_mut().zip(&mut self.progress).find_map(|(track, (trex, end))| {
            Some((track, trex.as_ref().filter(|trex| trex.track_id == traf.tfhd.track_id)?, end))
        });
        let (track, trex, end) = found.ok_or(Mp4Error::Index("a fragment is of no track"))?;
        if let Some(tfdt) = &traf.tfdt {
            *end = track.resume(*end, tfdt.base_media_decode_time.min(MAX_EDIT_TIME));
        }
        let mut position = base;
        for run in &traf.trun {
            position = run.data_offset.map_or(position, |offset| base.saturating_add_signed(offset.into()));
            for entry in &run.samples {
                let size = entry.size.or(traf.tfhd.default_sample_size).unwrap_or(trex.default_sample_size);
                let length = entry
                    .duration
                    .or(traf.tfhd.default_sample_duration)
                    .unwrap_or(trex.default_sample_duration);
                let flags =
                    entry.flags.or(traf.tfhd.default_sample_flags).unwrap_or(trex.default_sample_flags);
                if size > MAX_SAMPLE_BYTES {
                    return Err(Mp4Error::Index("a sample is too large"));
                }
                let sample =
                    Sample { offset: position, size, composition_offset: entry.cts.unwrap_or(0) as i32 };
                track.append(sample, length, flags & NOT_SYNC == 0);
                (position, *end) = (sample.end(), *end + u64::from(length));
            }
        }
        Ok(position)
    }
}

impl Track {
    /// Has the next sample decoded at `time` instead of `end`, as far as the last sample can be stretched.
    fn resume(&mut self, end: u64, time: u64) -> u64 {
        let Some((count, length)) = self.durations.pop() else {
            self.origin -= time as i64 - end as i64;
            return time;
        };
        let began = end.saturating_sub(length.into());
        let stretched = time.saturating_sub(began).min(u32::MAX.into());
        self.durations.extend([(count.saturating_sub(1), length), (1, stretched as u32)]);
        began + stretched
    }

    fn append(&mut self, sample: Sample, length: u32, is_keyframe: bool) {
        let earlier = self.samples.len() as u32;
        self.keyframes
            .get_or_insert_with(|| (1..=earlier).collect())
            .extend(is_keyframe.then_some(earlier + 1));
        self.samples.push(sample);
        self.durations.push((1, length));
    }
}

//! Records one stream, file after file, for as long as it lasts.

use std::path::PathBuf;
use std::time::Duration;

use tokio::sync::{mpsc, oneshot};
use tokio::task::JoinHandle;
use tokio::time::{Instant, MissedTickBehavior};

use super::disk::{Disk, DiskError};
use super::take::Take;
use super::{Finished, RecordError, Recorders};
use crate::config::{Record, RecordingSettings, bytes_of_mb};
use crate::events::{EventKind, Subject};
use crate::fault::panics;
use crate::hub::{Absence, Entry, Origin, Reader};
use crate::media::{StreamName, Tracks};

/// How often frames go to the disk, and so about what `kill -9` loses.
const FLUSH: Duration = Duration::from_millis(500);
/// How long after a failure `record = "all"` tries another file.
const RETRY: Duration = Duration::from_secs(30);
const BUDGET: usize = 1 << 20;

pub(super) struct Order {
    pub start: bool,
    /// The file that was begun or ended, if that changed anything.
    pub reply: oneshot::Sender<Result<Option<PathBuf>, RecordError>>,
}

pub(super) struct Session {
    recorders: Recorders,
    name: StreamName,
    reader: Reader,
    /// Whether the last order was to start. It overrides the settings until the publisher says goodbye, and a start
    /// for as long as something stands in.
    ordered: Option<bool>,
    file: Option<(Take, Disk)>,
    failed_at: Option<Instant>,
}

impl Session {
    pub fn new(recorders: Recorders, reader: Reader) -> Self {
        let name = reader.stream().name().clone();
        Self { recorders, name, reader, ordered: None, file: None, failed_at: None }
    }

    pub async fn run(mut self, mut orders: mpsc::Receiver<Order>) {
        let task = format!("the recording of {}", self.name);
        while panics(&task, self.follow(&mut orders)).await {
            self.close();
        }
    }

    async fn follow(&mut self, orders: &mut mpsc::Receiver<Order>) {
        let stop = self.recorders.0.stop.clone();
        let mut flush = tokio::time::interval(FLUSH);
        flush.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            tokio::select! {
                () = stop.cancelled() => break,
                order = orders.recv() => {
                    let Some(Order { start, reply }) = order else { break };
                    let _ = reply.send(if start { self.start().await } else { Ok(self.stop().await) });
                }
                _ = flush.tick() => self.flush().await,
                more = self.reader.more() => {
                    if !more {
                        break;
                    }
                    self.catch_up().await;
                }
            }
        }
        self.catch_up().await;
        self.close();
    }

    fn rules(&self) -> (Record, RecordingSettings) {
        let settings = self.recorders.0.settings.borrow();
        let app = settings.apps.get(self.name.app());
        app.map_or((Record::Off, RecordingSettings::default()), |app| (app.record, app.recording.clone()))
    }

    async fn start(&mut self) -> Result<Option<PathBuf>, RecordError> {
        if self.file.is_some() {
            self.ordered = Some(true);
            return Ok(None);
        }
        let stream = self.reader.stream().clone();
        if self.goodbye().is_some_and(|goodbye| !goodbye.has_stand_in) {
            return Err(RecordError::NotOnAir);
        }
        // From the cached keyframe, so that the moment of the order is in the file.
        self.reader = Reader::new(&stream);
        let tracks = stream.setup().map(|setup| setup.tracks.clone()).unwrap_or_default();
        let path = self.open(&tracks).await?;
        self.ordered = Some(true);
        Ok(Some(path))
    }

    async fn stop(&mut self) -> Option<PathBuf> {
        self.catch_up().await;
        self.ordered = Some(false);
        self.close()?.await.ok()?
    }

    fn goodbye(&self) -> Option<Absence> {
        self.reader.stream().absence().filter(|absence| absence.on_purpose)
    }

    async fn catch_up(&mut self) {
        let (mode, rules) = self.rules();
        loop {
            let entries = self.reader.read(BUDGET);
            if entries.is_empty() {
                return;
            }
            if let (skipped @ 1.., Some(_)) = (self.reader.take_skipped(), &self.file) {
                tracing::warn!("the recording of {} fell behind, and lacks {skipped} frames", self.name);
            }
            for entry in entries {
                self.record(entry, mode, &rules).await;
            }
        }
    }

    async fn record(&mut self, entry: Entry, mode: Record, rules: &RecordingSettings) {
        let by_itself = mode == Record::All && entry.setup.origin == Origin::Live;
        let is_wanted = mode != Record::Off && self.ordered.unwrap_or(by_itself);
        if self.file.as_ref().is_some_and(|(take, _)| !is_wanted || take.ends_before(&entry, rules)) {
            self.close();
        }
        let may_try = self.failed_at.is_none_or(|failed| failed.elapsed() >= RETRY);
        if is_wanted && entry.tune_in && self.file.is_none() && may_try {
            // A failure has been told.
            let _ = self.open(&entry.setup.tracks).await;
        }
        if let Some((take, _)) = &mut self.file {
            take.add(entry);
        }
    }

    async fn flush(&mut self) {
        let goodbye = self.goodbye();
        self.catch_up().await;
        if let Some(goodbye) = goodbye {
            self.ordered = self.ordered.filter(|&start| start && goodbye.has_stand_in);
            if !goodbye.has_stand_in {
                self.close();
            }
        }
        if self.file.as_mut().is_some_and(|(take, disk)| !disk.write(take.next_piece(false))) {
            self.close();
            self.give_up();
        }
    }

    fn give_up(&mut self) -> Option<Instant> {
        self.ordered = None;
        self.failed_at.replace(Instant::now())
    }

    async fn open(&mut self, tracks: &Tracks) -> Result<PathBuf, RecordError> {
        let (shared, (_, rules)) = (self.recorders.0.clone(), self.rules());
        let folder = shared.settings.borrow().recordings_dir(self.name.app()).ok_or(RecordError::Off)?;
        let format = Take::format_for(rules.format, tracks);
        if format != rules.format {
            tracing::warn!("MP4 cannot carry the codecs of {}, so it is recorded as FLV", self.name);
        }
        let (now, min_free) = (shared.clock.now(), bytes_of_mb(rules.min_free_mb));
        let disk = match Disk::create(folder.clone(), self.name.clone(), now, format, min_free).await {
            Ok(disk) => disk,
            Err(cause) => {
                let error = RecordError::Disk { place: folder, cause };
                // An outage is told once.
                if self.give_up().is_none() {
                    self.recorders.tell_failure(&self.name, &error);
                }
                return Err(error);
            }
        };
        let path = disk.path.clone();
        tracing::info!("recording {} to {}", self.name, path.display());
        shared.writing.lock().insert(path.clone());
        (self.file, self.failed_at) = (Some((Take::new(format), disk)), None);
        Ok(path)
    }

    /// The task gives the file's path once it is whole, unless it was empty.
    fn close(&mut self) -> Option<JoinHandle<Option<PathBuf>>> {
        let (mut take, mut disk) = self.file.take()?;
        disk.write(take.next_piece(true));
        let (recorders, stream, path) = (self.recorders.clone(), self.name.clone(), disk.path.clone());
        Some(self.recorders.0.tasks.spawn(async move {
            let (is_kept, outcome) = disk.close().await;
            recorders.closed(Finished { stream, path: path.clone() }, is_kept, outcome);
            is_kept.then_some(path)
        }))
    }
}

impl Recorders {
    fn tell_failure(&self, stream: &StreamName, error: &RecordError) {
        let message = format!("the recording of {stream} has stopped: {error}");
        self.0.events.tell(EventKind::RecordingFailed, Subject::stream(stream), message);
    }

    fn closed(&self, file: Finished, is_kept: bool, outcome: Result<(), DiskError>) {
        self.0.writing.lock().remove(&file.path);
        if let Err(cause) = outcome {
            self.tell_failure(&file.stream, &RecordError::Disk { place: file.path.clone(), cause });
        }
        if is_kept {
            let message = format!("{} is recorded in {}", file.stream, file.path.display());
            self.0.events.tell(EventKind::Recorded, Subject::stream(&file.stream), message);
            self.0.observers.read().iter().for_each(|observer| observer(&file));
            self.0.grown.notify_one();
        }
    }
}

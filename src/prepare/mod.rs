//! Finds a film, subtitles it, encodes it to its channel's house format, and checks the result.

mod card;
mod catalogue;
mod encode;
mod error;
mod film;
mod filters;
mod finder;
mod library;
mod model;
mod planner;
mod probe;
mod queue;
mod reel;
mod run;
mod shelf;
mod speech;
mod studio;
mod subtitles;
mod survey;
mod tools;
mod turns;
mod writing;

#[cfg(test)]
mod tests;

pub use catalogue::{Catalogue, CatalogueError, Facts, Film, Stage, Standing};
pub use error::{PrepareError, retry_wait};
pub use finder::{FindError, Library};
pub use model::{ModelState, SpeechModel};
pub use planner::{Planned, Planner};
pub use queue::Queue;
pub use reel::{Picture, Reel, ReelError, ReelFault, ReelSlot};
pub use speech::Transcription;
pub use studio::{Order, Prepared, Studio};
pub use subtitles::read_file as read_subtitle_file;
pub use tools::Ffmpeg;
pub use turns::{Progress, Ticket, Urgency};

/// Runs disk work off the runtime's threads. A panic in it is a panic of the caller.
async fn blocking<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> T {
    // Boxed, so that tokio's task code is compiled once for each result, and not for each caller.
    let work: Box<dyn FnOnce() -> T + Send> = Box::new(work);
    match tokio::task::spawn_blocking(work).await.map_err(|error| error.try_into_panic()) {
        Ok(value) => value,
        Err(Ok(panic)) => std::panic::resume_unwind(panic),
        // The runtime is shutting down, and is about to drop the caller too.
        Err(Err(_)) => std::future::pending().await,
    }
}

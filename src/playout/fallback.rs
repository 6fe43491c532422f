//! An app's fallback clip. It runs beside each published stream, and the hub shows it when the publisher fails.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::sleep_until;

use super::Playout;
use super::pacer::{Pacer, Take};
use crate::config::Settings;
use crate::hub::{Origin, Stream};
use crate::media::{HouseFormat, StreamName};

/// Clips are encoded like the default channel.
fn house(settings: &Settings) -> HouseFormat {
    settings.channels.get(settings.default_channel()).cloned().unwrap_or_default().house_format()
}

fn clip_for(settings: &Settings, name: &StreamName) -> Option<PathBuf> {
    settings.apps.get(name.app()).filter(|_| settings.channel_on(name).is_none())?.fallback.clone()
}

/// Makes the clips before any stream needs one.
pub async fn prepare_all(playout: Playout) {
    let settings = playout.settings.borrow().clone();
    for (app, clip) in settings.apps.iter().filter_map(|(app, rules)| Some((app, rules.fallback.as_ref()?))) {
        if let Err(problem) = playout.slate(house(&settings), Some(clip)).await {
            tracing::error!("cannot make apps.{app}.fallback, so the built-in slate stands in: {problem}");
        }
    }
}

pub fn observe(playout: &Playout) {
    let observer = playout.clone();
    playout.hub.observe(move |stream| {
        if let Some(clip) = clip_for(&observer.settings.borrow(), stream.name()) {
            let (playout, stream) = (observer.clone(), stream.clone());
            tokio::spawn(async move {
                if let Err(problem) = stand_by(&playout, &stream, clip).await {
                    tracing::error!("{} has no fallback: {problem}", stream.name());
                }
            });
        }
    });
}

async fn stand_by(playout: &Playout, stream: &Arc<Stream>, clip: PathBuf) -> Result<(), String> {
    // A publisher that never sends a frame has begun no broadcast to keep up.
    stream.passes(0).await;
    let Some(input) = playout.hub.stand_by(stream) else { return Ok(()) };
    let format = house(&playout.settings.borrow());
    let print = match playout.slate(format, Some(&clip)).await {
        Ok(print) => print,
        Err(_) => playout.slate(format, None).await?,
    };
    let mut pacer = Pacer::new(playout.clock.clone());
    let mut slot = pacer.current_slot();
    while !has_waited_enough(&playout.settings.borrow(), stream) {
        slot = pacer.follow_clock(slot).map_or(slot, |cut| cut.slot);
        let item = Arc::new(print.looped_at(slot));
        let take = Take {
            origin: Origin::Fallback,
            frames: item.read(slot).await.map_err(|problem| problem.to_string())?,
            item,
        };
        pacer.send(&input, slot, take).await;
        slot = slot + 1;
        sleep_until(pacer.time_to_choose(slot)).await;
    }
    Ok(())
}

fn has_waited_enough(settings: &Settings, stream: &Stream) -> bool {
    let hold = settings.apps.get(stream.name().app()).map_or(Duration::ZERO, |app| app.fallback_hold.0);
    let grace = settings.delivery.publisher_grace.0;
    stream.absence().is_some_and(|absence| {
        absence.since.elapsed() >= if absence.on_purpose { grace } else { hold.max(grace) }
    })
}

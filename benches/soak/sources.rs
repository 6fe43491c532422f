//! Publishers and relay targets that come and go, well and badly.

use std::net::TcpStream;
use std::time::{Duration, Instant};

use crate::chores::{Chore, Outcome, pause};
use crate::encoder::{Encoder, FPS};
use crate::players::{fetch, narrow_socket};
use crate::station::Station;
use crate::support::flv::{self, VIDEO};
use crate::support::target::Script;
use crate::support::{Client, RelayTarget, wait_until};

pub fn chores() -> Vec<Chore> {
    vec![
        Chore::new("takeovers", 45, take_over),
        Chore::new("guests under new names", 30, guest),
        Chore::new("viewers left behind", 60, outrun_a_viewer),
        Chore::new("lives of an RTMP target", 60, |station, turn| host_a_target(station, false, turn)),
        Chore::new("lives of an RTMPS target", 60, |station, turn| host_a_target(station, true, turn)),
    ]
}

/// Each take ends in mid-GOP.
fn pictures(turn: u64) -> u32 {
    FPS * (1 + turn % 3) as u32 + FPS / 2
}

fn take_over(station: &Station, turn: u64) -> Outcome {
    pause(1500 + turn * 1370 % 7000);
    let mut encoder = Encoder::connect(station, "live/main")?;
    encoder.send(pictures(turn))?;
    match turn % 4 {
        0 => encoder.say_goodbye(),
        1 => encoder.vanish()?,
        2 => {
            // It falls silent, and comes back.
            pause(3000);
            encoder.send(2 * FPS)?;
        }
        _ => {
            // It hangs, and another takes its place.
            pause(4000);
            Encoder::connect(station, "live/main")?.send(pictures(turn))?;
        }
    }
    Ok(())
}

/// A stream that is hooked, recorded, relayed and transcoded, and that has a fallback.
fn guest(station: &Station, turn: u64) -> Outcome {
    let name = format!("guest/number{turn}");
    let mut encoder = Encoder::connect(station, &name)?;
    encoder.send(FPS)?;
    let _viewer = Client::try_player(station.server.rtmp_addr(), &name)?;
    encoder.send(FPS + pictures(turn))?;
    fetch(station, &format!("/{name}.m3u8"), turn)?;
    if turn.is_multiple_of(2) {
        encoder.vanish()?;
    } else {
        encoder.say_goodbye();
    }
    pause(3000);
    Ok(())
}

/// A viewer reads nothing until the server has had to leave frames out for it.
fn outrun_a_viewer(station: &Station, turn: u64) -> Outcome {
    let name = format!("number{turn}");
    let mut encoder = Encoder::connect(station, &format!("heavy/{name}"))?;
    encoder.padding = 3000;
    encoder.send(1)?;
    let mut viewer = Client::over(narrow_socket(station.server.rtmp_addr())?);
    viewer.wire.greet([0; 4])?;
    viewer.connect("heavy").and_then(|()| viewer.play(&name))?;
    encoder.send(14 * FPS)?;
    if turn.is_multiple_of(2) {
        encoder.say_goodbye();
        viewer.wait_for_status("NetStream.Play.UnpublishNotify")?;
    }
    Ok(())
}

/// The target comes up, takes some of the stream, and goes down. Some refuse or stall first.
fn host_a_target(station: &Station, has_tls: bool, turn: u64) -> Outcome {
    let address = station.targets[usize::from(has_tls)].addr();
    let refuse = turn % 4 == 3;
    let script = Script { tls: has_tls.then(|| station.certificate.clone()), refuse, ..Script::default() };
    let (target, began) = (RelayTarget::start_on(address, script), Instant::now());
    let is_fed = || {
        let sessions = target.sessions();
        sessions.iter().any(|it| flv::frames(&it.tags, VIDEO).len() > 30 || refuse && it.closed)
    };
    while !is_fed() && began.elapsed() < Duration::from_secs(30) {
        pause(500);
    }
    let outcome = if is_fed() { Ok(()) } else { Err("no relay came".into()) };
    if turn % 4 == 1 {
        target.stall();
        pause(2000);
    }
    drop(target);
    pause(500);
    wait_until("the target's port to close", || TcpStream::connect(address).is_err());
    outcome
}

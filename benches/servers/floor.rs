//! The floor: a server that only writes each batch to each socket. What it costs is the kernel's.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::process::Command;
use std::time::{Duration, Instant};

const VARIABLE: &str = "BENCH_FLOOR";

/// Makes `command`, which runs this benchmark's own executable, the floor.
pub fn configure(command: &mut Command, publishers: SocketAddr, viewers: SocketAddr, batch_millis: u64) {
    command.env(VARIABLE, format!("{publishers} {viewers} {batch_millis}"));
}

pub fn serve_if_asked() {
    let Ok(settings) = std::env::var(VARIABLE) else { return };
    let [publishers, viewers, batch] = settings.split(' ').collect::<Vec<_>>()[..] else {
        panic!("{settings}")
    };
    let Err(error) = serve(publishers, viewers, Duration::from_millis(batch.parse().unwrap()));
    eprintln!("the floor stops: {error}");
    std::process::exit(1);
}

fn serve(publishers: &str, viewers: &str, batch: Duration) -> io::Result<std::convert::Infallible> {
    let door = TcpListener::bind(viewers)?;
    rustix::net::listen(&door, i32::MAX)?;
    door.set_nonblocking(true)?;
    // Connections that only ask whether it listens send nothing.
    let listener = TcpListener::bind(publishers)?;
    let mut publisher =
        listener.incoming().flatten().find(|socket| socket.peek(&mut [0]).is_ok_and(|n| n > 0)).unwrap();

    let mut audience: Vec<TcpStream> = Vec::new();
    let (mut buffer, mut filled) = (vec![0; 16 << 20], 0);
    loop {
        let began = Instant::now();
        match publisher.read(&mut buffer[filled..])? {
            0 => return Err(ErrorKind::UnexpectedEof.into()),
            count => filled += count,
        }
        let whole = whole_tags(&buffer[..filled]);
        audience.retain_mut(|viewer| viewer.write_all(&buffer[..whole]).is_ok());
        buffer.copy_within(whole..filled, 0);
        filled -= whole;
        while let Ok((viewer, _)) = door.accept() {
            viewer.set_nodelay(true)?;
            audience.push(viewer);
        }
        std::thread::sleep(batch.saturating_sub(began.elapsed()));
    }
}

/// The length of the whole FLV tags at the start of `bytes`. Sending only those lets a viewer join at any batch.
fn whole_tags(bytes: &[u8]) -> usize {
    let mut end = 0;
    while let Some(&[_, a, b, c]) = bytes[end..].first_chunk() {
        let next = end + 11 + u32::from_be_bytes([0, a, b, c]) as usize + 4;
        if next > bytes.len() {
            break;
        }
        end = next;
    }
    end
}

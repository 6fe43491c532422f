//! The built-in slate: a ring of marquee bulbs round a play sign. It needs no font and no language.

use std::f32::consts::TAU;

use crate::media::PictureSize;

/// Part of the slate's key: raise it when the drawing changes.
pub(super) const EDITION: u32 = 1;

const CURTAIN: [f32; 3] = [74.0, 16.0, 30.0];
const SHADOW: [f32; 3] = [14.0, 8.0, 14.0];
const GOLD: [f32; 3] = [240.0, 200.0, 120.0];
const BULBS: f32 = 20.0;
// In units of the picture's shorter side.
const RING_RADIUS: f32 = 0.17;
const BULB_RADIUS: f32 = 0.0085;
const SIGN_INRADIUS: f32 = 0.036;

/// The card as a binary PPM image.
pub(super) fn draw(size: PictureSize) -> Vec<u8> {
    let (width, height) = (size.width as f32, size.height as f32);
    let unit = width.min(height);
    let mut image = format!("P6 {} {} 255\n", size.width, size.height).into_bytes();
    for row in 0..size.height {
        for column in 0..size.width {
            let (x, y) =
                ((column as f32 + 0.5 - width / 2.0) / unit, (row as f32 + 0.5 - height / 2.0) / unit);
            let radius = x.hypot(y);
            let mut colour = mix(CURTAIN, SHADOW, (radius * 1.15).min(1.0));
            if radius < RING_RADIUS * 1.25 {
                colour = mix(colour, GOLD, (0.5 - distance_to_gold(x, y, radius) * unit).clamp(0.0, 1.0));
            }
            image.extend_from_slice(&[colour[0] as u8, colour[1] as u8, colour[2] as u8]);
        }
    }
    image
}

/// Negative inside a shape.
fn distance_to_gold(x: f32, y: f32, radius: f32) -> f32 {
    let nearest_bulb = (y.atan2(x) / TAU * BULBS).round() * TAU / BULBS;
    let bulb =
        (x - RING_RADIUS * nearest_bulb.cos()).hypot(y - RING_RADIUS * nearest_bulb.sin()) - BULB_RADIUS;
    let circle = (radius - RING_RADIUS * 0.78).abs() - 0.0015;
    let sign = (-x).max(x * 0.5 + y.abs() * 0.866) - SIGN_INRADIUS;
    bulb.min(circle).min(sign)
}

fn mix(from: [f32; 3], to: [f32; 3], share: f32) -> [f32; 3] {
    let part = |index: usize| from[index] + (to[index] - from[index]) * share;
    [part(0), part(1), part(2)]
}

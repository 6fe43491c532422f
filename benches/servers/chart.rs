//! The sweep as an SVG chart of CPU against delay.

use crate::peers::Kind;

const WIDTH: f64 = 760.0;
const HEIGHT: f64 = 440.0;
const LEFT: f64 = 64.0;
const RIGHT: f64 = 700.0;
const TOP: f64 = 76.0;
const BOTTOM: f64 = 384.0;

pub struct Point {
    pub kind: Kind,
    /// Milliseconds, or none for the server's default.
    pub batch: Option<u64>,
    pub delay_millis: f64,
    pub cpu_percent: f64,
}

/// Colours that stay apart for colour-blind readers.
fn colour(kind: Kind) -> &'static str {
    match kind {
        Kind::Matinee => "#d55e00",
        Kind::Nginx => "#009e73",
        Kind::Srs => "#0072b2",
        Kind::Floor => "#777777",
    }
}

/// A round step, and how many of them reach past every value.
fn axis(values: impl Iterator<Item = f64>) -> (f64, u32) {
    let highest = values.fold(5.0, f64::max);
    let power = 10f64.powf((highest / 6.0).log10().floor());
    let step =
        [1.0, 2.0, 5.0, 10.0].map(|n| n * power).into_iter().find(|step| highest / step <= 6.0).unwrap();
    (step, (highest / step).ceil() as u32)
}

/// A line for each server through its batch windows, and a ring at its default.
pub fn draw(title: &str, points: &[Point]) -> String {
    let (x_step, x_steps) = axis(points.iter().map(|point| point.delay_millis));
    let (y_step, y_steps) = axis(points.iter().map(|point| point.cpu_percent));
    let x = |delay: f64| (LEFT + (RIGHT - LEFT) * delay / (x_step * f64::from(x_steps))).round();
    let y = |cpu: f64| (BOTTOM - (BOTTOM - TOP) * cpu / (y_step * f64::from(y_steps))).round();
    let text =
        |x: f64, y: f64, style: &str, words: &str| format!("<text x='{x}' y='{y}' {style}>{words}</text>");

    let mut svg = vec![
        format!(
            "<svg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 {WIDTH} {HEIGHT}' font-family='sans-serif' font-size='13' fill='#333'>"
        ),
        format!("<title>{title}</title><rect width='100%' height='100%' fill='#fff'/>"),
        text(LEFT, 28.0, "font-size='16' font-weight='bold'", title),
        text(
            (LEFT + RIGHT) / 2.0,
            HEIGHT - 12.0,
            "text-anchor='middle'",
            "Delay, 99th percentile (ms). Each dot is a batch window.",
        ),
        text(
            -(TOP + BOTTOM) / 2.0,
            18.0,
            "text-anchor='middle' transform='rotate(-90)'",
            "CPU (% of one core)",
        ),
    ];
    for value in (0..=x_steps).map(|n| f64::from(n) * x_step) {
        svg.push(format!("<path d='M{} {TOP}V{BOTTOM}' stroke='#e6e6e6'/>", x(value)));
        svg.push(text(x(value), BOTTOM + 18.0, "text-anchor='middle'", &value.to_string()));
    }
    for value in (0..=y_steps).map(|n| f64::from(n) * y_step) {
        svg.push(format!("<path d='M{LEFT} {}H{RIGHT}' stroke='#e6e6e6'/>", y(value)));
        svg.push(text(LEFT - 8.0, y(value) + 4.0, "text-anchor='end'", &value.to_string()));
    }
    for (index, series) in points.chunk_by(|a, b| a.kind == b.kind).enumerate() {
        let colour = colour(series[0].kind);
        let legend = format!("● {}", series[0].kind.name());
        svg.push(text(LEFT + 130.0 * index as f64, 54.0, &format!("fill='{colour}'"), &legend));
        let swept = series.iter().filter(|point| point.batch.is_some());
        let line: String =
            swept.map(|point| format!("{},{} ", x(point.delay_millis), y(point.cpu_percent))).collect();
        svg.push(format!("<polyline points='{line}' fill='none' stroke='{colour}' stroke-width='2'/>"));
        for point in series {
            let (x, y) = (x(point.delay_millis), y(point.cpu_percent));
            if point.batch.is_some() {
                svg.push(format!("<circle cx='{x}' cy='{y}' r='3.5' fill='{colour}'/>"));
            } else {
                svg.push(format!(
                    "<circle cx='{x}' cy='{y}' r='7' fill='none' stroke='{colour}' stroke-width='2'/>"
                ));
                svg.push(text(x + 9.0, y - 7.0, &format!("fill='{colour}' font-size='11'"), "default"));
            }
        }
    }
    svg.join("\n") + "\n</svg>\n"
}

//! Each figure in the table is a link to its constant, like `[64 KiB](../src/server/http.rs "MAX_HEAD_BYTES")`.

use std::fs;
use std::path::Path;

/// In bytes, seconds or things.
fn stated(figure: &str) -> f64 {
    let (number, unit) = figure.split_once(' ').unwrap_or((figure, ""));
    let scale = match unit {
        "KiB" => 1 << 10,
        "MiB" => 1 << 20,
        "min" => 60,
        "h" => 3600,
        _ => 1,
    };
    number.replace(',', "").parse::<f64>().unwrap() * f64::from(scale)
}

/// Of a number, a product, a shift, or a `Duration` of so many seconds.
fn value(expression: &str) -> f64 {
    let expression = expression.trim().trim_start_matches("Duration::from_secs(").trim_end_matches(')');
    match (expression.split_once("<<"), expression.split_once('*')) {
        (Some((number, shift)), _) => value(number) * value(shift).exp2(),
        (_, Some((one, other))) => value(one) * value(other),
        _ => expression.replace('_', "").parse().unwrap_or_else(|_| panic!("cannot work out {expression}")),
    }
}

#[test]
fn the_table_of_limits_has_the_figures_of_the_code() {
    let pieces: Vec<_> = include_str!("../../../docs/limits.md").split("](../src/").collect();
    assert!(pieces.len() > 50);
    for pair in pieces.windows(2) {
        let figure = pair[0].rsplit('[').next().unwrap();
        let (file, name) = pair[1].split_once("\")").unwrap().0.split_once(" \"").unwrap();
        let code = fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join("src").join(file)).unwrap();
        let definition =
            code.split(&format!("const {name}:")).nth(1).unwrap_or_else(|| panic!("{file} has no {name}"));
        let expression = definition.split(['=', ';']).nth(1).unwrap();
        assert_eq!(stated(figure), value(expression), "{name} in {file}");
    }
}

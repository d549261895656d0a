//! Compares the four servos in simulation. Prints the tables of docs/performance.md, and draws
//! their plot into the SVG file that is named as the argument.

use plotters::coord::Shift;
use plotters::prelude::*;
use std::error::Error;
use std::ops::RangeInclusive;
use tsngw_protocols::gptp::LogInterval;
use tsngw_protocols::gptp::servo::Model;
use tsngw_sim::time::{Accuracy, Line, Noise};

/// The gains and the filter were tuned on seeds 1 to 4.
const SEEDS: RangeInclusive<u64> = 101..=108;
const HOPS: [usize; 4] = [1, 3, 7, 32];
/// One for each servo, told apart with any colour vision.
const COLOURS: [RGBColor; 4] =
    [RGBColor(120, 120, 120), RGBColor(230, 159, 0), RGBColor(0, 158, 115), RGBColor(0, 90, 181)];

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
type Drawn = Result<(), Box<dyn Error>>;

fn main() -> Drawn {
    let lines = Model::ALL.map(|servo| Line::new(Noise::HARDWARE, servo, 32).run(SEEDS));
    heading(&HOPS.map(|hops| format!("hop {hops}")));
    for (servo, line) in Model::ALL.into_iter().zip(&lines) {
        row(servo, HOPS.map(|hops| line[hops - 1].clone()));
    }

    println!();
    heading(&["no outliers", "no outliers, steady temperature", "Sync every 1 s", "software"]);
    for servo in Model::ALL {
        let usual = Line::new(Noise::HARDWARE, servo, 1);
        let clean = Noise { outlier_share: 0.0, ..Noise::HARDWARE };
        let variants = [
            Line { noise: clean, ..usual },
            Line { noise: Noise { thermal_swing: 0.0, ..clean }, ..usual },
            Line { sync_interval: LogInterval(0), ..usual },
            Line { noise: Noise::SOFTWARE, ..usual },
        ];
        row(servo, variants.map(|line| line.run(SEEDS).remove(0)));
    }

    let Some(path) = std::env::args_os().nth(1) else { return Ok(()) };
    let page = SVGBackend::new(&path, (960, 440)).into_drawing_area();
    page.fill(&WHITE)?;
    let (left, right) = page.split_horizontally(540);
    draw_traces(&left.titled("Offset at one hop, ns (simulated, seed 101)", font(18))?)?;
    draw_growth(&right.titled("Rms offset along the line, ns (simulated)", font(18))?, &lines)?;
    Ok(page.present()?)
}

fn heading(columns: &[impl AsRef<str>]) {
    let columns: Vec<_> = columns.iter().map(AsRef::as_ref).collect();
    println!("| servo | {} |\n|---|{}", columns.join(" | "), "---|".repeat(columns.len()));
}

fn row(servo: Model, cells: [Accuracy; 4]) {
    let cells = cells.map(|cell| format!("{:.2} / {:.0}", cell.rms(), cell.worst()));
    println!("| `{}` | {} |", servo.name(), cells.join(" | "));
}

fn font(size: u32) -> (&'static str, u32) {
    ("sans-serif", size)
}

fn draw_traces(area: &Area) -> Drawn {
    for ((servo, colour), panel) in
        Model::ALL.into_iter().zip(COLOURS).zip(area.split_evenly((2, 2)))
    {
        let line = Line::new(Noise::HARDWARE, servo, 1);
        let (offsets, seconds) = (line.run([101]).remove(0).offsets, line.measured.as_secs_f64());
        let limit = if servo == Model::Plain { 200.0 } else { 10.0 };
        let mut chart = ChartBuilder::on(&panel)
            .caption(servo.name(), font(16))
            .margin(8)
            .x_label_area_size(20)
            .y_label_area_size(40)
            .build_cartesian_2d(0.0..seconds, -limit..limit)?;
        (chart.configure_mesh().max_light_lines(0).x_labels(4).y_labels(5))
            .x_label_formatter(&|time| format!("{time} s"))
            .y_label_formatter(&|offset| format!("{offset}"))
            .draw()?;
        // Of each second, the offset that is furthest out.
        let peaks = offsets.chunks(offsets.len() / seconds as usize).map(|second| {
            second.iter().copied().max_by(|a, b| a.abs().total_cmp(&b.abs())).unwrap_or(0.0)
        });
        chart.draw_series(LineSeries::new((0..).map(f64::from).zip(peaks), colour))?;
    }
    Ok(())
}

fn draw_growth(area: &Area, lines: &[Vec<Accuracy>; 4]) -> Drawn {
    let mut chart = ChartBuilder::on(area)
        .margin(12)
        .x_label_area_size(36)
        .y_label_area_size(36)
        .build_cartesian_2d(1.0..32.0, (1.0..200.0).log_scale())?;
    chart
        .configure_mesh()
        .max_light_lines(0)
        .x_desc("hops")
        .x_label_formatter(&|hops| format!("{hops}"))
        .y_label_formatter(&|rms| format!("{rms}"))
        .draw()?;
    for ((servo, colour), line) in Model::ALL.into_iter().zip(COLOURS).zip(lines) {
        let points = (1..).map(f64::from).zip(line.iter().map(Accuracy::rms));
        (chart.draw_series(LineSeries::new(points, colour.stroke_width(2)))?.label(servo.name()))
            .legend(move |(x, y)| PathElement::new([(x, y), (x + 18, y)], colour.stroke_width(2)));
    }
    let corner = SeriesLabelPosition::LowerRight;
    Ok(chart.configure_series_labels().position(corner).background_style(WHITE).draw()?)
}

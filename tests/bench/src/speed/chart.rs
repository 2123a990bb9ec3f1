//! The speed table as an SVG: one panel of bars for each load, each to its own scale.

use std::fmt::Write;

const COLUMNS: usize = 4;
const PANEL_WIDTH: usize = 220;
const LABEL_WIDTH: usize = 66;
const LONGEST_BAR: f64 = 96.0;
const LINE: usize = 18;
const TOP: usize = 34;
// Mid-tones, which show on white and on black alike: a page's theme does not reach into an image.
const GREY: &str = "#7a828e";
const BLUE: &str = "#2f81f7";

pub struct Panel {
    pub load: &'static str,
    /// Servers and their requests per CPU-second.
    pub bars: Vec<(&'static str, f64)>,
}

pub fn draw(panels: &[Panel]) -> String {
    let panel_height = (panels.iter().map(|panel| panel.bars.len()).max().unwrap_or(0) + 2) * LINE;
    let (width, height) = (COLUMNS * PANEL_WIDTH, TOP + panels.len().div_ceil(COLUMNS) * panel_height - LINE / 2);
    let title = "Thousands of requests per CPU-second. Longer is better; each load has its own scale.";
    let mut svg = format!(
        "<svg xmlns='http://www.w3.org/2000/svg' width='{width}' height='{height}' viewBox='0 0 {width} {height}' \
         role='img' font-family='system-ui, sans-serif' font-size='12' fill='{GREY}'>\n\
         <title>{title}</title>\n<text y='15' font-size='13'>{title}</text>\n"
    );
    for (place, Panel { load, bars }) in panels.iter().enumerate() {
        let (left, top) = (place % COLUMNS * PANEL_WIDTH, TOP + place / COLUMNS * panel_height);
        let _ = writeln!(svg, "<g transform='translate({left} {top})'>");
        let _ = writeln!(svg, "<text y='11' font-size='13' font-weight='600'>{load}</text>");
        let most = bars.iter().map(|(_, figure)| *figure).fold(1.0, f64::max);
        for (line, (server, figure)) in (1..).zip(bars) {
            let (y, length) = (line * LINE, figure / most * LONGEST_BAR);
            let fill = if *server == "ringcache" { BLUE } else { GREY };
            let _ = writeln!(
                svg,
                "<g transform='translate(0 {y})' fill='{fill}'><text y='11'>{server}</text>\
                 <rect x='{LABEL_WIDTH}' y='1' width='{length:.1}' height='12' rx='2'/>\
                 <text x='{:.1}' y='11'>{:.1}</text></g>",
                LABEL_WIDTH as f64 + length + 5.0,
                figure / 1000.0,
            );
        }
        svg.push_str("</g>\n");
    }
    svg + "</svg>\n"
}

use leptos::prelude::*;
use qrcode::Color;

/// The width of the light border that scanners need, in QR modules.
const MARGIN: usize = 4;

/// A QR code. It is black on white even in dark mode, because some scanners cannot read inverted codes.
#[component]
pub(crate) fn QrCode(text: String, label: &'static str) -> impl IntoView {
    qrcode::QrCode::new(text).ok().map(|code| {
        let width = code.width();
        let colors = code.into_colors();
        let dark = colors.iter().enumerate().filter(|(_, color)| **color == Color::Dark);
        let squares: String =
            dark.map(|(index, _)| format!("M{} {}h1v1h-1z", index % width + MARGIN, index / width + MARGIN)).collect();
        view! {
            <svg class="qr-code" viewBox=format!("0 0 {0} {0}", width + 2 * MARGIN) role="img" aria-label=label>
                <path d=squares></path>
            </svg>
        }
    })
}

//! A QR code.

use leptos::prelude::*;
use qrcode::Color;

/// The light border that scanners need, in modules.
const MARGIN: usize = 4;

/// Black on white in the dark look too, since not every scanner reads the reverse.
#[component]
pub(crate) fn QrCode(text: String, label: &'static str) -> impl IntoView {
    qrcode::QrCode::new(text).ok().map(|code| {
        let width = code.width();
        let colors = code.into_colors();
        let dark = colors.iter().enumerate().filter(|(_, color)| **color == Color::Dark);
        let squares: String =
            dark.map(|(at, _)| format!("M{} {}h1v1h-1z", at % width + MARGIN, at / width + MARGIN)).collect();
        view! {
            <svg class="qr-code" viewBox=format!("0 0 {0} {0}", width + 2 * MARGIN) role="img" aria-label=label>
                <path d=squares></path>
            </svg>
        }
    })
}

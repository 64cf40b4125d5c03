"""Draws a spectrum, and the shapers that were fitted to it, as SVG."""

from collections.abc import Iterator, Sequence
from html import escape

from hotbed_kernel.resonance.spectrum import Spectrum
from hotbed_kernel.resonance.tuning import Fit

WIDTH, HEIGHT = 1040, 520
LEFT, RIGHT, TOP, BOTTOM = 70, 690, 60, 460
LEGEND_X, LEGEND_ROW = 712, 21
INK, GRID = "#222", "#e2e2e2"
AXIS_COLOURS = ("#d55e00", "#009e73", "#0072b2")
SHAPER_COLOURS = ("#999999", "#e69f00", "#cc79a7", "#56b4e9", "#7a5195")


def plot(title: str, spectrum: Spectrum, fits: Sequence[Fit], best: Fit | None) -> Iterator[str]:
    top_hz = spectrum.frequencies[-1]
    peak = max(spectrum.total) or 1.0

    def x_of(hz: float) -> float:
        return LEFT + (RIGHT - LEFT) * hz / top_hz

    def y_of(share: float) -> float:
        return BOTTOM - (BOTTOM - TOP) * share

    def curve(shares: Sequence[float], style: str) -> str:
        pairs = zip(spectrum.frequencies, shares, strict=True)
        points = " ".join(f"{x_of(hz):.1f},{y_of(share):.1f}" for hz, share in pairs)
        return f'<polyline points="{points}" fill="none" {style}/>'

    yield (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {HEIGHT}"'
        f' font-family="sans-serif" font-size="13" fill="{INK}">'
    )
    yield f"<title>{escape(title)}</title>"
    yield f'<rect width="{WIDTH}" height="{HEIGHT}" fill="white"/>'
    yield _text(LEFT, 34, f"{title}: peak at {spectrum.peak_hz:.1f} Hz", 'font-size="18"')
    for hz in range(0, int(top_hz) + 1, 20 if top_hz < 300 else 50):
        yield f'<path d="M{x_of(hz):.1f} {TOP}V{BOTTOM}" stroke="{GRID}"/>'
        yield _text(x_of(hz), BOTTOM + 19, str(hz), 'text-anchor="middle"')
    for percent in range(0, 101, 20):
        yield f'<path d="M{LEFT} {y_of(percent / 100)}H{RIGHT}" stroke="{GRID}"/>'
        yield _text(LEFT - 8, y_of(percent / 100) + 4, str(percent), 'text-anchor="end"')
    yield _text((LEFT + RIGHT) / 2, BOTTOM + 42, "Frequency (Hz)", 'text-anchor="middle"')
    label = "Power (% of the peak)" + ("; dashed: vibration left by a shaper (%)" if fits else "")
    yield _text(-(TOP + BOTTOM) / 2, 24, label, 'text-anchor="middle" transform="rotate(-90)"')

    total = [power / peak for power in spectrum.total]
    series = [(["X + Y + Z"], total, _pen(INK, 3))]
    for name, powers, colour in zip("XYZ", spectrum.axes, AXIS_COLOURS, strict=True):
        series.append(([name], [power / peak for power in powers], _pen(colour, 1.5)))
    for fit, colour in zip(fits, SHAPER_COLOURS, strict=False):
        name = f"{fit.shaper.kind} at {fit.shaper.frequency:.1f} Hz"
        lines = [
            f"{name} (recommended)" if fit is best else name,
            f"{fit.vibration:.1%} left, smoothing {fit.smoothing_mm:.2f},"
            f" accel ≤ {fit.max_accel // 100 * 100:.0f}",
        ]
        pen = _pen(colour, 3 if fit is best else 1.2)
        series.append((lines, fit.gains, f'{pen} stroke-dasharray="6 4"'))
    if best:
        shaped = [share * gain for share, gain in zip(total, best.gains, strict=True)]
        series.append((["With the recommended shaper"], shaped, _pen("#00b8c4", 2.5)))
    y = TOP
    for lines, shares, style in series:
        yield curve(shares, style)
        yield f'<path d="M{LEGEND_X} {y}h26" {style}/>'
        for n, line in enumerate(lines):
            yield _text(LEGEND_X + 34, y + 4, line, 'font-size="11" fill="#555"' if n else "")
            y += LEGEND_ROW
    yield "</svg>"


def _pen(colour: str, width: float) -> str:
    return f'stroke="{colour}" stroke-width="{width}"'


def _text(x: float, y: float, text: str, style: str) -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" {style}>{escape(text)}</text>'

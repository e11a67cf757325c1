"""The report of `pixelyard characterise`: one HTML page, with its plots inside it."""

import base64
import io
from html import escape

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter, ScalarFormatter

from pixelyard import __version__
from pixelyard.imaging.commissioning.bad_pixels import REASONS
from pixelyard.imaging.commissioning.characterisation import Characterisation
from pixelyard.imaging.commissioning.ramps import Floats, lit_mask
from pixelyard.imaging.commissioning.statistics import level_and_spread
from pixelyard.tools.offline.commissioning.detector_files import LABELS, bad_counts, figure_text

_DRAWN_RAMPS = 12
_DRAWN_BAD_PIXELS = 5000
_MAP_SIDE = 512
_STYLE = """body {font: 15px/1.45 system-ui, sans-serif; max-width: 1200px; margin: 2em auto}
table {border-collapse: collapse; display: inline-table; margin: 0 4em 1em 0; vertical-align: top}
td, th {padding: .15em 1.5em .15em 0; text-align: left; border-bottom: 1px solid #ddd}
img {width: 100%} li {color: #8a4b00}"""


def report_page(found: Characterisation, notes: list[str], sources: list[str]) -> str:
    detector = found.detector
    figures = [
        (name, figure_text(found.figures[key], unit)) for key, (name, unit) in LABELS.items()
    ]
    bad = [(name, f"{n} ({n / detector.pixels:.3%})") for name, n in bad_counts(found).items()]
    about = (
        f"{detector.name}, {detector.size_text}, outputs: {detector.outputs}. From "
        f"{len(found.darks.figures)} dark and {len(found.wells.figures)} flat ramps, by pixelyard "
        f"{__version__}. Errors are one sigma, from the scatter between ramps."
    )
    return f"""<!doctype html>
<html lang="en"><meta charset="utf-8"><title>Detector report</title><style>{_STYLE}</style>
<h1>Detector report</h1><p>{escape(about)}</p>
<ul>{"".join(f"<li>{escape(note)}</li>" for note in notes)}</ul>
{_table("Figure", figures)}{_table("Bad pixels", bad)}
<h2>Gain, linearity and noise</h2>{_picture(_plots(found), "Plots")}
<h2>Maps</h2>{_picture(_maps(found), "Maps")}
<details><summary>Sources</summary><pre>{escape(chr(10).join(sources))}</pre></details></html>
"""


def _table(title: str, rows: list[tuple[str, str]]) -> str:
    cells = (f"<tr><td>{name}<td>{text.replace('+-', '&plusmn;')}" for name, text in rows)
    return f"<table><tr><th colspan=2>{title}{''.join(cells)}</table>"


def _picture(figure: Figure, name: str) -> str:
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=100)
    text = base64.b64encode(png.getvalue()).decode()
    return f'<img alt="{name}" src="data:image/png;base64,{text}">'


def _plots(found: Characterisation) -> Figure:
    figure = Figure((14, 11), layout="constrained")
    axes = [figure.add_subplot(3, 3, place) for place in range(1, 10)]
    if found.output_gains:
        _photon_transfer(found, axes[0], axes[1])
        _output_gains(found, axes[2])
    _linearity(found, axes[3], axes[4])
    is_lit = lit_mask(found.detector)
    if found.saturation_adu is not None:
        _histogram(axes[5], found.saturation_adu[is_lit], "Saturation level", "raw ADU")
    _fowler(found, axes[6])
    _histogram(axes[7], found.noise_adu[is_lit], "Read noise, CDS, as measured", "ADU")
    _histogram(axes[8], found.dark_adu_per_s[is_lit], "Dark current", "ADU/s")
    for each in axes:
        each.grid(alpha=0.25)
        each.set_visible(each.has_data())
        if each.get_legend_handles_labels()[0]:
            each.legend(fontsize="small")
    return figure


def _photon_transfer(found: Characterisation, curve: Axes, by_level: Axes) -> None:
    gain = found.figures["gain_e_per_adu"].value
    for number, points in enumerate(found.transfer.each("points")[:_DRAWN_RAMPS]):
        level, as_read, linear, _ = points[points[:, 3] > points[:, 3].max() / 4].T
        linear_level = np.polyval(found.polynomial[::-1], level)
        for name, colour, levels, per_count in (
            ("as read", "C1", level, as_read),
            ("linearised, coupling added back", "C0", linear_level, linear * found.coupling_factor),
        ):
            label = None if number else name
            steps = np.diff(levels, prepend=0) * per_count
            curve.plot(levels, np.cumsum(steps), ".", color=colour, markersize=3, label=label)
            by_level.plot(level, 1 / per_count, ".", color=colour, markersize=3, label=label)
    curve.axline((0, 0), slope=1 / gain, color="k", linewidth=0.8, label=f"{gain:.4g} e-/ADU")
    curve.set(title="Photon transfer", xlabel="Signal (ADU)", ylabel="Photon variance (ADU²)")
    by_level.axhline(gain, color="k", linewidth=0.8)
    by_level.set(title="Gain along the ramp", xlabel="Counts above the bias (ADU)", ylabel="e-/ADU")


def _output_gains(found: Characterisation, axes: Axes) -> None:
    gains, errors = np.transpose(found.output_gains)
    axes.errorbar(range(1, len(gains) + 1), gains, np.nan_to_num(errors), fmt="o", capsize=2)
    axes.axhline(found.figures["gain_e_per_adu"].value, color="k", linewidth=0.8)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.set(title="Gain of each output", xlabel="Output", ylabel="e-/ADU")


def _linearity(found: Characterisation, ramps: Axes, residuals: Axes) -> None:
    curves = zip(found.wells.each("curve")[:_DRAWN_RAMPS], found.wells.each("top"), strict=False)
    for number, ((times_s, counts), top) in enumerate(curves):
        is_usable = counts <= min(top, found.top_adu)
        linear = np.polyval(found.polynomial[::-1], counts[is_usable])
        line = np.polyval(np.polyfit(times_s[is_usable], linear, 1), times_s)
        first, second = (None, None) if number else ("as read", "linearised")
        ramps.plot(times_s, counts, ".-", color="C1", linewidth=0.5, markersize=3, label=first)
        ramps.plot(times_s[is_usable], linear, ".", color="C0", markersize=3, label=second)
        for values, colour, label in ((counts[is_usable], "C1", first), (linear, "C0", second)):
            percent = 100 * (values / line[is_usable] - 1)
            residuals.plot(counts[is_usable], percent, ".", color=colour, markersize=3, label=label)
    ramps.set(title="Mean flat ramps", xlabel="Time (s)", ylabel="Counts above the bias (ADU)")
    residuals.axhspan(-0.5, 0.5, color="C0", alpha=0.1, label="±0.5%")
    residuals.set(title="Departure from a line", xlabel="Counts above the bias (ADU)", ylabel="%")


def _fowler(found: Characterisation, axes: Axes) -> None:
    pairs = np.array(list(found.fowler_noise_adu))
    gain, unit = found.figures["gain_e_per_adu"].value, "e-"
    if not gain > 0:
        gain, unit = 1, "ADU"
    noise, errors = gain * np.transpose(list(found.fowler_noise_adu.values()))
    axes.errorbar(pairs, noise, np.nan_to_num(errors), fmt="o", label="measured")
    axes.plot(pairs, noise[0] / np.sqrt(pairs), "k", linewidth=0.8, label="white noise")
    axes.set(title="Noise against Fowler pairs", xlabel="Pairs", ylabel=unit, xscale="log")
    axes.set_xticks(pairs)
    axes.set_ylim(bottom=0)
    axes.xaxis.set(major_formatter=ScalarFormatter(), minor_formatter=NullFormatter())


def _histogram(axes: Axes, values: Floats, title: str, unit: str) -> None:
    level, spread = level_and_spread(values)
    if spread > 0:
        axes.hist(
            values[np.isfinite(values)],
            80,
            range=(level - 8 * spread, level + 12 * spread),
            log=True,
        )
        axes.set(title=title, xlabel=unit, ylabel="Pixels")


def _maps(found: Characterisation) -> Figure:
    figure = Figure((14, 8), layout="constrained")
    step = max(found.detector.shape) // _MAP_SIDE | 1
    extent = (-0.5, found.detector.width - 0.5, -0.5, found.detector.height - 0.5)
    maps: dict[str, Floats | None] = {
        "Bias (ADU)": found.bias_adu,
        "Dark current (ADU/s)": found.dark_adu_per_s,
        "Read noise, CDS (ADU)": found.noise_adu,
        "Response": found.response,
        "Saturation level (raw ADU)": found.saturation_adu,
    }
    for place, (title, image) in enumerate(maps.items(), 1):
        if image is not None:
            axes = figure.add_subplot(2, 3, place, title=title)
            level, spread = level_and_spread(image[found.is_good])
            limits = level - 3 * spread, level + 3 * spread
            shown = axes.imshow(image[::step, ::step], origin="lower", extent=extent, clim=limits)
            figure.colorbar(shown, shrink=0.85)
    axes = figure.add_subplot(2, 3, 6, title="Bad pixels", aspect="equal")
    for number, (bit, name) in enumerate(REASONS.items()):
        y, x = np.nonzero(found.reasons & bit)
        if x.size:
            some = slice(None, None, x.size // _DRAWN_BAD_PIXELS + 1)
            axes.plot(x[some], y[some], ".", color=f"C{number}", markersize=3, label=name)
    axes.set(xlim=extent[:2], ylim=extent[2:])
    if found.reasons.any():
        axes.legend(fontsize="small", loc="upper center", bbox_to_anchor=(0.5, -0.07), ncols=3)
    return figure

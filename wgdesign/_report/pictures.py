"""Still pictures of a design: its layout with the field, and its response."""

import io
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from wgdesign._common.sparameters import THROUGH, channel_paths, parameter_name
from wgdesign._common.text import one_line
from wgdesign._common.units import HIGH, LOW, Array, X, Y, loss_db
from wgdesign._design.judge.overmoded import WideResponse
from wgdesign._design.result.design import Design, part_of, sweeps_of
from wgdesign._layout.part import Part
from wgdesign._report.charts import BLUE, GREEN, ORANGE, PINK, RED, SKY_BLUE, floor_db, hot_and_cold, mask_lines
from wgdesign._spec.derived import channels_of
from wgdesign.export._shop.sheet import draw_pocket, plain_text
from wgdesign.solver._pocket import centres_mm, spans_mm
from wgdesign.solver._solution import field_patches

_MARGIN_MM = 3


class _FieldImage(NamedTuple):
    """An image of |E|, as (y, x)."""

    f_ghz: float
    x_mm: Array
    y_mm: Array
    magnitudes: Array


def _corners_mm(part: Part) -> tuple[Array, Array]:
    """The lowest (x, y) of the pocket, and the highest."""
    boxes_mm = part.pocket.rectangles_mm
    return boxes_mm[..., LOW].min(axis=0), boxes_mm[..., HIGH].max(axis=0)


def _interpolation(samples_mm: Array, pixels_mm: Array) -> Array:
    """The matrix that interpolates linearly: (sample, pixel)."""
    return np.array([np.interp(pixels_mm, samples_mm, unit) for unit in np.eye(len(samples_mm))])


def _field_image(part: Part, f_ghz: float) -> _FieldImage:
    low_mm, high_mm = _corners_mm(part)
    low_mm = low_mm - _MARGIN_MM
    high_mm = high_mm + _MARGIN_MM
    pixel_mm = (high_mm - low_mm).max() / 500  # along the part's longer side
    x_mm = np.arange(low_mm[X], high_mm[X], pixel_mm)
    y_mm = np.arange(low_mm[Y], high_mm[Y], pixel_mm)
    amplitudes = part.solution.response.amplitudes(f_ghz)
    patches = field_patches(part.solution, part.hardware.guide.a_mm / 22)  # of the field, across the guide
    magnitudes = np.zeros((len(y_mm), len(x_mm)))
    for box_mm, patch in zip(part.pocket.rectangles_mm, patches, strict=True):
        in_x = (x_mm >= box_mm[X, LOW]) & (x_mm <= box_mm[X, HIGH])
        in_y = (y_mm >= box_mm[Y, LOW]) & (y_mm <= box_mm[Y, HIGH])
        along_x = _interpolation(patch.x_mm, x_mm[in_x])
        along_y = _interpolation(patch.y_mm, y_mm[in_y])
        magnitudes[np.ix_(in_y, in_x)] = along_y.T @ np.abs(patch.shapes @ amplitudes) @ along_x
    return _FieldImage(f_ghz, x_mm, y_mm, magnitudes)


def _draw_layout(axes: Axes, part: Part, field: _FieldImage) -> None:
    extent = (field.x_mm[0], field.x_mm[-1], field.y_mm[0], field.y_mm[-1])
    darkest = 1.5 * field.magnitudes.max()  # past the strongest field, so that labels stay legible
    image = axes.imshow(field.magnitudes, extent=extent, origin="lower", cmap="Oranges", vmin=0, vmax=darkest)
    pocket = part.pocket
    image.set_clip_path(draw_pocket(axes, pocket, facecolor="none", edgecolor="k", linewidth=0.6))
    for post, (x_mm, y_mm) in zip(pocket.posts, pocket.post_centres_mm.tolist(), strict=True):
        axes.add_artist(Circle((x_mm, y_mm), post.radius_mm, facecolor=BLUE, edgecolor="k", linewidth=0.4))
    axes.set(facecolor="0.75", xlabel="x, mm", ylabel="y, mm")
    axes.set_title(f"|E| at {field.f_ghz:.4g} GHz, driven from P1", fontsize=10)


def _draw_sizes(axes: Axes, part: Part, font_size: float) -> None:
    boxes_mm = part.boxes_mm
    offsets_mm = {screw.owner: screw.offset_mm for screw in part.layout.screws}
    for cavity in part.plan.cavities:
        x_size, y_size = spans_mm(boxes_mm[cavity])
        # The words make way for a screw: they part round one at the centre, and move away from any other.
        x, y = centres_mm(boxes_mm[cavity]) - np.array(offsets_mm.get(cavity, (0, 0))) / 2
        heading = f"\n{cavity.name}\n\n" if offsets_mm.get(cavity) == (0, 0) else cavity.name
        text = f"{heading}\nx {x_size:.2f}\ny {y_size:.2f}"
        axes.text(x, y, text, ha="center", va="center", fontsize=font_size)
    for iris in part.plan.irises:
        x, y = centres_mm(boxes_mm[iris])
        text = f"{spans_mm(boxes_mm[iris])[iris.along]:.2f}"
        rotation = 90 if iris.along == Y else 0
        axes.text(x, y, text, ha="center", va="center", fontsize=font_size - 1, rotation=rotation, color="#003f6b")


def _labelled_layout(part: Part, fields: Sequence[_FieldImage]) -> Figure:
    """The layout, once for each field, one above the other."""
    a_mm = part.hardware.guide.a_mm
    low_mm, high_mm = _corners_mm(part)
    extent_mm = high_mm - low_mm + 2 * _MARGIN_MM
    enlargement = max(1, 5 * a_mm / extent_mm.max())  # a part under five guide widths is enlarged
    inches_per_mm = min(1.35 / a_mm * enlargement, 15 / extent_mm.max())  # room for each label
    width, height = extent_mm * inches_per_mm
    whole_width = width + 1  # an inch for the axes' labels
    row_height = height + 1
    whole_height = len(fields) * row_height
    figure = Figure(figsize=(whole_width, whole_height))
    for row, field in enumerate(reversed(fields)):
        bottom = row * row_height + 0.6
        axes = figure.add_axes((0.8 / whole_width, bottom / whole_height, width / whole_width, height / whole_height))
        _draw_layout(axes, part, field)
        _draw_sizes(axes, part, font_size=float(np.clip(6 * inches_per_mm * a_mm, 4, 9)))
    return figure


def _draw_traces(axes: Axes, design: Design, f_ghz: Array) -> None:
    levels_db = -loss_db(WideResponse(part_of(design)).s(f_ghz).every_mode)
    paths = channel_paths(len(design.ports))
    axes.plot(f_ghz, THROUGH.input_reflection(levels_db), color=BLUE, linewidth=1.2, label="S11")
    for path, colour in zip(paths, (RED, GREEN), strict=False):
        name = parameter_name(path.load, path.source)
        axes.plot(f_ghz, path.transmission(levels_db), color=colour, linewidth=1.2, label=name)
    if design.spec.channel:
        axes.plot(f_ghz, levels_db[:, 2, 1], color=PINK, linewidth=0.8, label="S32")
        return
    for end, colour in zip(hot_and_cold(design), (SKY_BLUE, ORANGE), strict=False):
        s21_db = -loss_db(THROUGH.transmission(end.s))
        axes.plot(end.f_ghz, s21_db, color=colour, linewidth=0.6, label=f"S21 at {end.label}")


def _draw_response(axes: Axes, design: Design) -> None:
    f_ghz = sweeps_of(design).whole_ghz
    _draw_traces(axes, design, f_ghz)
    mask_ghz, mask_db = np.concatenate(list(mask_lines(design.spec, (f_ghz[0], f_ghz[-1])).values()), axis=1)
    axes.plot(mask_ghz, mask_db, "k--", linewidth=0.9, label="mask")
    axes.set(xlabel="GHz", ylabel="dB", xlim=f_ghz[[0, -1]], ylim=(floor_db(design.spec), 1))
    axes.set_title(f"Simulated with {design.spec.hardware.material} walls", fontsize=10)
    axes.grid(color="0.9")
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.13), ncols=5, fontsize=8, frameon=False)


def _overview(design: Design, fields: Sequence[_FieldImage]) -> Figure:
    figure = Figure(figsize=(11, 4.4))
    rows = figure.add_gridspec(len(fields), 1, left=0.06, right=0.40, bottom=0.17, top=0.86, hspace=0.6)
    for row, field in enumerate(fields):
        _draw_layout(figure.add_subplot(rows[row]), part_of(design), field)
    _draw_response(figure.add_axes((0.47, 0.17, 0.51, 0.69)), design)
    figure.suptitle(one_line(design.spec.name)[:90])
    return figure


def _png(figure: Figure) -> bytes:
    stream = io.BytesIO()
    figure.savefig(stream, format="png", dpi=110, pil_kwargs={"compress_level": 3})
    return stream.getvalue()


def pictures(design: Design) -> tuple[bytes, bytes]:
    """A channel's field is that in its narrowest band, where the branches take the most part.

    A diplexer's layout is shown with the field in every band.
    """
    part = part_of(design)
    channels = channels_of(design.spec)
    narrowest_ghz = [min(own.passbands_ghz, key=lambda band: band[HIGH] - band[LOW]) for own in channels]
    shown_ghz = design.spec.passbands_ghz if design.spec.channel else narrowest_ghz
    fields = {band: _field_image(part, sum(band) / 2) for band in shown_ghz}
    with plain_text():
        overview = _overview(design, [fields[band] for band in narrowest_ghz])
        return _png(overview), _png(_labelled_layout(part, list(fields.values())))

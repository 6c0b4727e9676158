"""Still pictures of a design: its layout with the field, and its response."""

import io

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from wgdesign._common.units import loss_db
from wgdesign._common.wording import one_line
from wgdesign._design.design import Design, part_of, sweeps_of
from wgdesign._report.charts import COLOURS, floor_db, hot_and_cold, mask_lines
from wgdesign._shop.plan_view import draw_pocket, plain_text
from wgdesign._solver.field import FieldPatch, field_patches


def _field_ghz(design: Design) -> float:
    """In the narrowest band, where the branches take the most part."""
    return sum(min(design.spec.passbands_ghz, key=lambda band: band[1] - band[0])) / 2


def _draw_layout(axes: Axes, design: Design, patches: list[FieldPatch]) -> None:
    boxes = part_of(design).pocket.rectangles_mm
    low, high = boxes[:, :, 0].min(axis=0) - 3, boxes[:, :, 1].max(axis=0) + 3
    amplitudes = part_of(design).solution.response.amplitudes(_field_ghz(design))
    fields = [np.abs(patch.shapes @ amplitudes) for patch in patches]
    # One image for the whole part: each pixel takes the nearest sample of its rectangle.
    x, y = (np.arange(start, end, (high - low).max() / 500) for start, end in zip(low, high, strict=True))
    image = np.zeros((len(y), len(x)))
    for box, patch, field in zip(boxes, patches, fields, strict=True):
        columns, rows = (
            np.flatnonzero((axis >= ends[0]) & (axis <= ends[1])) for axis, ends in zip((x, y), box, strict=True)
        )
        across, up = (
            np.array([np.interp(axis, samples, unit) for unit in np.eye(len(samples))])
            for axis, samples in ((x[columns], patch.x_mm), (y[rows], patch.y_mm))
        )
        image[np.ix_(rows, columns)] = up.T @ field @ across
    shown = axes.imshow(
        image, extent=(x[0], x[-1], y[0], y[-1]), origin="lower", cmap="Oranges", vmin=0, vmax=1.5 * image.max()
    )
    shown.set_clip_path(draw_pocket(axes, part_of(design).pocket, facecolor="none", edgecolor="k", linewidth=0.6))
    pocket = part_of(design).pocket
    for post, (x_mm, y_mm) in zip(pocket.posts, pocket.post_centres_mm.tolist(), strict=True):
        axes.add_artist(Circle((x_mm, y_mm), post.radius_mm, facecolor=COLOURS[0], edgecolor="k", linewidth=0.4))
    axes.set(facecolor="0.75", xlabel="x, mm", ylabel="y, mm")
    axes.set_title(f"|E| at {_field_ghz(design):.4g} GHz, driven from P1", fontsize=10)


def _png(figure: Figure) -> bytes:
    stream = io.BytesIO()
    figure.savefig(stream, format="png", dpi=110, pil_kwargs={"compress_level": 3})
    return stream.getvalue()


def _labelled_layout(design: Design, patches: list[FieldPatch]) -> Figure:
    boxes, plan = part_of(design).pocket.rectangles_mm, part_of(design).plan
    extent = boxes[:, :, 1].max(axis=0) - boxes[:, :, 0].min(axis=0) + 6
    inches_per_mm = min(
        1.35 / design.spec.hardware.guide.a_mm * max(1, 5 * design.spec.hardware.guide.a_mm / extent.max()),
        15 / extent.max(),
    )
    width, height = extent * inches_per_mm
    figure = Figure(figsize=(width + 1, height + 1))
    axes = figure.add_axes((0.8 / (width + 1), 0.6 / (height + 1), width / (width + 1), height / (height + 1)))
    _draw_layout(axes, design, patches)
    size = float(np.clip(6 * inches_per_mm * design.spec.hardware.guide.a_mm, 4, 9))
    for cavity, box in zip(plan.cavities, boxes, strict=False):
        name = f"\n{cavity.name}\n\n" if f"{cavity.name}.screw" in design.screws else cavity.name
        text = "{}\nx {:.2f}\ny {:.2f}".format(name, *np.ptp(box, axis=1))
        axes.text(box[0].mean(), box[1].mean(), text, ha="center", va="center", fontsize=size)
    for iris, box in zip(plan.irises, boxes[len(plan.cavities) :], strict=True):
        text, turn = f"{np.ptp(box[1 - iris.normal]):.2f}", 90 * (1 - iris.normal)
        axes.text(
            box[0].mean(),
            box[1].mean(),
            text,
            ha="center",
            va="center",
            fontsize=size - 1,
            rotation=turn,
            color="#003f6b",
        )
    return figure


def _overview(design: Design, patches: list[FieldPatch]) -> Figure:
    figure = Figure(figsize=(11, 4.4))
    left, right = figure.add_axes((0.06, 0.17, 0.34, 0.69)), figure.add_axes((0.47, 0.17, 0.51, 0.69))
    _draw_layout(left, design, patches)
    f_ghz = sweeps_of(design).full_ghz
    s = part_of(design).response.s(f_ghz)
    for port, name in enumerate(("S11", "S21")):
        right.plot(f_ghz, -loss_db(s[:, port, 0]), color=COLOURS[port], linewidth=1.2, label=name)
    for (label, shifted_ghz, same), colour in zip(hot_and_cold(design), (COLOURS[5], COLOURS[4]), strict=False):
        right.plot(shifted_ghz, -loss_db(same[:, 1, 0]), color=colour, linewidth=0.6, label=f"S21 at {label}")
    right.plot(*np.concatenate(list(mask_lines(design.spec).values()), axis=1), "k--", linewidth=0.9, label="mask")
    right.set(xlabel="GHz", ylabel="dB", xlim=f_ghz[[0, -1]], ylim=(floor_db(design.spec), 1))
    right.set_title(f"Simulated with {design.spec.hardware.material} walls", fontsize=10)
    right.grid(color="0.9")
    right.legend(loc="upper center", bbox_to_anchor=(0.5, -0.13), ncols=5, fontsize=8, frameon=False)
    figure.suptitle(one_line(design.spec.name)[:90])
    return figure


def pictures(design: Design) -> tuple[bytes, bytes]:
    """PNG files of the overview, and of the layout with its dimensions."""
    patches = field_patches(part_of(design).solution, design.spec.hardware.guide.a_mm / 22)
    with plain_text():
        return _png(_overview(design, patches)), _png(_labelled_layout(design, patches))

"""The report's charts on their own: as plotly figures, or as image files."""

from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from textwrap import wrap
from typing import Any, Literal

from gridmarket.accounts.result import Result, find_period
from gridmarket.case.table import as_label
from gridmarket.errors import InputError, one_of, suggestion
from gridmarket.formats.atomic import PathLike, atomic_file
from gridmarket.formats.text import as_path
from gridmarket.report.charts import draw_plotly
from gridmarket.report.charts.chart import GREY, Chart
from gridmarket.report.charts.contents import PageContents
from gridmarket.report.charts.view import View


def figures(result: Result, period: Any = None, *, area: str | int | None = None) -> dict[str, Any]:
    """The report's charts as plotly figures, by name: `figures(result)["map"].show()`.

    Args:
        result: Of `clear`, a study or `open_result`.
        period: For `map` and `curves`. By default the most congested one.
        area: For `curves`: a zone, or a bus if the case has no zones. By default the whole market.
    """
    from plotly.graph_objects import Figure

    drawn = {}
    for chart in charts(result, period, area):
        figure = draw_plotly.figure(chart)
        layout, note = figure["layout"], [draw_plotly.inert(row) for row in wrap(chart.note, 130)]
        room = 44 + 16 * len(note)
        layout["title"] = {
            "text": draw_plotly.inert(chart.title),
            "subtitle": {"text": "<br>".join(note), "font": {"size": 11, "color": GREY}},
            **{"x": 0.01, "y": 1 - 26 / (layout["height"] + room), "yanchor": "bottom"},
        }
        layout["height"] += room
        layout["margin"]["t"] += room
        drawn[chart.name] = Figure(figure["data"], layout | {"template": "none"})
    return drawn


def save_figures(
    result: Result,
    folder: PathLike,
    *,
    format: Literal["png", "svg"] = "png",
    period: Any = None,
    area: str | int | None = None,
    names: Iterable[str] | None = None,
    overwrite: bool = False,
) -> list[Path]:
    """Write each of `figures` as NAME.png or NAME.svg, and return the paths. It needs no browser.

    `names` picks some of them. If one cannot be written, none is.
    """
    from gridmarket.report.charts.draw_matplotlib import save

    one_of("format", format, ("png", "svg"))
    found = {chart.name: chart for chart in charts(result, period, area)}
    if not found:
        raise InputError(f"This result of {result.kind} has nothing to chart.")
    wanted = [names] if isinstance(names, str) else found if names is None else names
    paths, inputs = {}, result.case.sources if result.case else ()
    for name in wanted:
        one_of("names", name, found)
        paths[name] = as_path(folder) / f"{name}.{format}"
    with ExitStack() as stack:
        drafts = [
            stack.enter_context(atomic_file(path, overwrite=overwrite, inputs=inputs))
            for path in paths.values()
        ]
        for name, draft in zip(paths, drafts, strict=True):
            save(found[name], draft)
    return list(paths.values())


def charts(result: Result, period: Any = None, area: str | int | None = None) -> list[Chart]:
    """Every chart that has something to show, in the order of the page."""
    view = View(result)
    contents, own = PageContents(view), []
    if view.has_periods:
        place = view.telling_periods[0]
        if period is not None:
            place = view.periods.index(find_period(view.case, period))
        own.append(contents.map_in(place))
    elif period is not None:
        raise InputError(f"This result of {view.kind} has no charts of a single period.")
    if contents.curves:
        label, known = None if area is None else as_label(area), contents.curves.area_of
        if label is not None and label not in known:
            raise InputError(
                f"There is no area {label!r}: name a zone, or a bus if the case has no zones."
                + suggestion(label, set(known))
            )
        own.append(contents.curves.chart(place, label))
    elif area is not None:
        raise InputError(f"This result of {view.kind} has no curves, so it takes no area.")
    groups: list[Any] = [*contents.leading().values(), own, *contents.trailing().values()]
    return [chart for group in groups for chart in group if chart and chart.marks]

"""One self-contained HTML page for a result."""

import json
from collections.abc import Iterable, Iterator
from html import escape
from importlib.resources import files
from typing import Any

import numpy as np

from gridmarket.accounts.result import Result
from gridmarket.errors import InputError, listing
from gridmarket.formats.atomic import PathLike, atomic_file
from gridmarket.formats.text import as_path
from gridmarket.report import facts
from gridmarket.report.charts import draw_plotly
from gridmarket.report.charts.chart import Chart, Scale
from gridmarket.report.charts.contents import PageContents
from gridmarket.report.charts.view import View
from gridmarket.report.html import method
from gridmarket.report.html.tables import page_tables
from gridmarket.report.words import count, heading, number, plain

_MOST_PERIODS, _MOST_AREAS, _MOST_CURVES, _MOST_WARNINGS = 100, 30, 800, 30
_SAMPLED_PERIODS, _FEW_PERIODS = 48, 12
_CHART_BYTES = 4_000_000
# The browser itself then refuses any request, whatever a name or a library might try.
_POLICY = (
    "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:"
)


def write_report(result: Result, path: PathLike, *, overwrite: bool = False) -> None:
    """Write one HTML page that works offline: findings first, then charts and sortable tables.

    Args:
        result: Of `clear`, a study or `open_result`.
        path: A file whose name ends in .html.
        overwrite: Replace the file if it exists. An input is never replaced.
    """
    write_page(result, path, overwrite=overwrite)


def write_page(result: Result, path: PathLike, *, overwrite: bool, command: str = "") -> None:
    """`command` is the command line that made the result."""
    view = View(result)
    if as_path(path).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path}: a report is a web page, so its name must end in .html.")
    inputs = result.case.sources if result.case else ()
    with atomic_file(path, overwrite=overwrite, inputs=inputs) as draft:
        draft.write_text(_page(PageContents(view), command), encoding="utf-8")


class _Pool:
    """Keeps each long list once, so that periods share a map's lines, positions and names."""

    def __init__(self) -> None:
        self.lists: dict[str, int] = {}
        self.size = 0

    def add(self, chart: Chart | None) -> dict[str, Any] | None:
        if chart is None:
            return None
        figure = self._shared(draw_plotly.figure(chart)) if chart.marks else None
        entry = {"title": plain(chart.title), "note": plain(chart.note), "figure": figure}
        scales = (mark.colour for mark in chart.marks if isinstance(mark.colour, Scale))
        entry["scale"] = next((plain(scale.label) for scale in scales), "")
        self.size += len(_json(entry))
        return entry

    def _shared(self, value: Any) -> Any:
        if isinstance(value, dict):
            return {key: self._shared(item) for key, item in value.items()}
        if not isinstance(value, list) or not value:
            return value
        if isinstance(value[0], dict):
            return [self._shared(item) for item in value]
        if len(text := _json(value)) < 60:
            return value
        self.size += len(text) * (text not in self.lists)
        return {"shared": self.lists.setdefault(text, len(self.lists))}


def _json(value: Any) -> str:
    """With no `<`, nothing in it can end the script element that holds it."""
    return json.dumps(value, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")


def _text(value: Any) -> str:
    return escape(plain(value))


def _page(contents: PageContents, command: str) -> str:
    from plotly.offline import get_plotlyjs

    view, pool = contents.view, _Pool()
    charts: list[Any] = []

    def figure(chart: Chart) -> str:
        charts.append(pool.add(chart))
        return f'<figure id="{chart.name}" data-chart="{len(charts) - 1}"></figure>'

    def sections(groups: dict[str, list[Chart]]) -> list[str]:
        return [
            f"<section><h2>{title}</h2>{''.join(map(figure, own))}</section>"
            for title, own in groups.items()
            if own
        ]

    leading = contents.leading()
    first = next(iter(leading.values()), [])
    opening = figure(first.pop(0)) if first else ""
    before, after = sections(leading), sections(contents.trailing())
    selector, periods = _periods(contents, pool) if view.has_periods else ("", None)
    tables = page_tables(view)
    data = {"charts": charts, "periods": periods, "tables": tables}
    drawn, assets = bool(charts or periods), files("gridmarket.report.html")
    name = _text(view.summary.get("case") or (view.result.case.name if view.result.case else ""))
    parts = [
        '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<title>{name}: {_text(view.kind)}</title><link rel="icon" href="data:,">',
        f"<style>{assets.joinpath('page.css').read_text('utf-8')}</style></head><body><main>",
        *_lead(contents, name, opening),
        "<noscript><p>Open this in a browser to see the charts and tables.</p></noscript>",
        *before,
        selector,
        *after,
        f'<section id="tables"><h2>Tables</h2>{_left_out(view)}</section>' * bool(tables),
        *_closing(view, command),
        f'</main><script type="application/json" id="data">{_json(data)}</script>',
        f'<script type="application/json" id="shared">[{",".join(pool.lists)}]</script>',
        f"<script>{get_plotlyjs()}</script>" if drawn else "",
        *(
            f"<script>{assets.joinpath(js).read_text('utf-8')}</script>"
            for js in ("fit.js", "page.js")
        ),
        "</body></html>",
    ]
    return "\n".join(parts)


def _items(texts: Iterable[str]) -> str:
    return "<ul>" + "".join(f"<li>{_text(text)}</li>" for text in texts) + "</ul>"


def _lead(contents: PageContents, name: str, chart: str) -> Iterator[str]:
    """The first screenful: one sentence, a few figures and one chart. The other findings follow."""
    view, (headline, *rest) = contents.view, contents.findings()
    about = [name, _text(heading(view.kind.replace("-", " "))) * (view.kind != "clear")]
    about += [f"{_text(view.summary['network'])} network"] if "network" in view.summary else []
    if len(view.periods) > 1 and view.kind != "explain":
        about.append(f"{plain(view.periods[0])} to {plain(view.periods[-1])}")
        about[-1] = f"{len(view.periods):,} periods, {about[-1]}"
    yield f'<header><p class="about">{" · ".join(filter(None, about))}</p>'
    yield f'<h1>{_text(headline)}</h1><dl class="figures">'
    for label, value, unit in contents.key_figures():
        yield f"<div><dt>{label}</dt><dd>{value} <small>{_text(unit)}</small></dd></div>"
    yield "</dl>"
    warnings = list[str](view.result.warnings)
    # An edit that was asked for casts no doubt on the figures.
    if doubts := sum(text.code != "case-changed" for text in view.result.warnings):
        said = count(doubts, "warning bears", "warnings bear")
        yield f'<p class="alert"><a href="#warnings">{said} on these figures.</a></p>'
    yield chart
    yield f"<h2>Findings</h2>{_items(rest)}" * bool(rest) + "</header>"
    if len(warnings) > _MOST_WARNINGS:
        warnings[_MOST_WARNINGS:] = [f"{len(warnings) - _MOST_WARNINGS:,} more are in the summary."]
    if warnings:
        yield f'<aside id="warnings"><h2>Bear in mind</h2>{_items(warnings)}</aside>'


def _periods(contents: PageContents, pool: _Pool) -> tuple[str, dict[str, Any] | None]:
    """The selector's HTML, and the charts of as many periods as fit, the most telling first."""
    view, curves, total = contents.view, contents.curves, len(contents.view.periods)
    areas: list[str | None] = (
        [None, *sorted(curves.areas[:_MOST_AREAS], key=_natural)] if curves else []
    )
    most = total if total <= _MOST_PERIODS else _SAMPLED_PERIODS
    most = min(most, _FEW_PERIODS if view.long else total, _MOST_CURVES // max(len(areas), 1))
    # Steps of the golden ratio spread evenly wherever they stop, and miss no hour of the day.
    spread = (np.arange(4 * most) * 0.6180339887 % 1 * total).astype(int).tolist()
    order = list(dict.fromkeys([*view.telling_periods, *spread, *range(most)]))[:most]
    shown, start = {}, pool.size
    for place in order:
        shown[place] = {
            "map": pool.add(contents.map_in(place)),
            "curves": [pool.add(curves.chart(place, area)) for area in areas] if curves else [],
        }
        if pool.size - start > _CHART_BYTES:
            break
    has_map = shown[order[0]]["map"] is not None
    if not has_map and not curves:
        return "", None
    notes = []
    if len(shown) < total:
        notes.append(
            f"To keep the page small it holds {len(shown):,} of the {total:,} periods: the most "
            "congested, those of extreme price and demand, then a spread of others. "
            "gridmarket.figures draws any period."
        )
    if curves and len(curves.areas) > _MOST_AREAS:
        notes.append(f"Curves are drawn for {_MOST_AREAS} of {count(len(curves.areas), 'zone')}.")
    if not has_map:
        notes.append("The case has no lines, so there is no map.")
    options = {place: heading(view.period_name(place)) for place in sorted(shown)}
    title = "Network and market" if has_map else "Market"
    html = [
        f"<section><h2>{title}{' in one period' * (total > 1)}</h2>",
        f'<p class="note">{" ".join(notes)}</p>' * bool(notes),
        f'<div class="controls sticky"{" hidden" * (total == 1)}>',
        _select("period", options, order[0]),
        '<button id="earlier">Earlier</button><button id="later">Later</button></div>',
        '<figure id="map"></figure>' * has_map,
    ]
    if curves:
        names = [curves.area_name(area) for area in areas]
        options = {k: name[0].upper() + name[1:] for k, name in enumerate(names)}
        html.append(f'<div class="controls"{" hidden" * (len(areas) == 1)}>')
        html.append(f'{_select("area", options, 0)}</div><figure id="curves"></figure>')
    return "".join(html) + "</section>", {str(place): own for place, own in shown.items()}


def _natural(name: str) -> tuple[int, str]:
    return len(name) if name.isdigit() else 99, name


def _select(name: str, options: dict[int, str], chosen: int) -> str:
    listed = "".join(
        f'<option value="{key}"{" selected" * (key == chosen)}>{_text(plain(text, 60))}</option>'
        for key, text in options.items()
    )
    return f'<label>{name.capitalize()} <select id="{name}">{listed}</select></label>'


def _left_out(view: View) -> str:
    if not view.long:
        return ""
    note = f"These tables are too long for a page, and --out saves them: {listing(view.long)}."
    if not view.has_periods:
        note += " This run is too large for a page to show single periods, unless it is streamed."
    return f'<p class="note">{note}</p>'


def _closing(view: View, command: str) -> Iterator[str]:
    yield '<section id="method"><h2>Method and assumptions</h2>'
    yield f'{_items(method.assumptions(view))}<dl class="record">'
    for name, fact in method.record(view, command):
        yield f"<dt>{name}</dt><dd>{_text(fact)}</dd>"
    yield '</dl><details><summary>All figures of the summary</summary><dl class="summary">'
    for key, value in view.summary.items():
        if isinstance(value, str | int | float | None):
            shown = number(value) if isinstance(value, float | None) else value
            name = facts.loss_name(view.result) if key == "efficiency_loss" else key
            yield f"<div><dt>{_text(heading(name))}</dt><dd>{_text(shown)}</dd></div>"
    yield "</dl></details></section>"

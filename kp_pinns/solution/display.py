"""A solution's summary, as text and as HTML."""

from __future__ import annotations

import itertools
import math
import textwrap
from collections.abc import Mapping, Sequence
from html import escape

from kp_pinns.solution.report import Report

Table = list[tuple[str, ...]]


def _number(value: float, layout: str) -> str:
    return "-" if math.isnan(value) else format(value, layout)


def _headline(report: Report) -> str:
    errors = report.error_estimate
    listed = [
        f"{e:.0e}" + f" in {name}" * (len(errors) > 1) for name, e in errors.items() if e == e
    ]
    if not listed:
        return "no estimate of the error" + (f", as {report.obstacle}" if report.obstacle else "")
    lacking = [f"none in {name}, as {report.obstacle}" for name, e in errors.items() if e != e]
    return f"estimated relative error {', '.join(listed + lacking)}"


def _story(report: Report) -> str:
    count = f"{report.iterations} iteration{'' if report.iterations == 1 else 's'}"
    parts, polynomials = "A network alone", report.predictor.model.polynomials
    if polynomials:
        slabs = polynomials.slabs
        cells = sum(len(slab.cells) for slab in slabs)
        parts = "A network, corrected" if polynomials.added.any() else "Polynomials alone"
        parts += f" on {cells} cell{'s' * (cells > 1)}" + f" in {len(slabs)} slabs" * (
            len(slabs) > 1
        )
    return (
        f"{parts}, with loss {report.loss:.1e} after {count} and {report.seconds:.1f} s "
        f"({report.status})."
    )


def _message(report: Report) -> str:
    if not report.unused:
        return report.message
    options = ", ".join(f"{name}=" for name in report.unused)
    return (
        f"{report.message} The spectral solver made this answer, in which {options} had no say. "
        'For the network\'s own answer, pass method="network".'
    )


def _noise(noise: Mapping[str, float]) -> tuple[str, str, str]:
    def size(value: float) -> str:
        if math.isnan(value):
            return "-"
        if noise.get("log"):
            return f"{value:.2g} in the logarithm"
        return f"{100 * value:.2g} %" if noise["relative"] else _number(value, ".2g")

    drift = "-"
    if "drift" in noise:
        drift = f"{size(noise['drift'])} over {noise['length_scale']:.2g}, nu = {noise['nu']:g}"
    return size(noise["sigma"]) if noise["known"] else "-", size(noise["fitted"]), drift


def _statistics(report: Report) -> list[str]:
    """Return the line by which fits are compared, if this is one."""
    found = report.inference.statistics
    if not found:
        return []
    return [
        f"{found['readings']} reading{'s' * (found['readings'] > 1)}: "
        f"sum of squares {found['sum_of_squares']:.5g}, "
        f"log-likelihood {found['log_likelihood']:.2f}, "
        f"AIC {found['aic']:.2f}, BIC {found['bic']:.2f}."
    ]


def _tables(report: Report) -> list[Table]:
    inference, predictor = report.inference, report.predictor
    values, names = (
        predictor.model.parameter_values(predictor.weights),
        list(inference.standard_errors),
    )
    correlated = len(names) > 1 and inference.correlations.size
    unknowns: Table = [
        ("unknown", "estimate", "standard error", *(f"corr. {n}" for n in names[:-1] if correlated))
    ]
    for k, (name, error) in enumerate(inference.standard_errors.items()):
        others = [
            f"{inference.correlations[k, j]:.2f}" * (j < k)
            for j in range(len(names) - 1)
            if correlated
        ]
        unknowns.append((name, f"{values[name]:.8g}", _number(error, ".2g"), *others))
    kernels: Table = [("unknown function", "nu", "length scale", "amplitude")]
    for name, kernel in inference.kernels.items():
        lengths = ", ".join(f"{x:.2g}" for key, x in kernel.items() if key.startswith("length"))
        kernels.append((name, f"{kernel['nu']:g}", lengths, f"{kernel['amplitude']:.2g}"))
    noise: Table = [("noise", "stated", "fitted", "correlated part")]
    noise += [(name, *_noise(each)) for name, each in inference.noise.items()]
    unused = [all(row[c] == "-" for row in noise[1:]) for c in range(4)]
    noise = [tuple(itertools.compress(row, [not each for each in unused])) for row in noise]
    residuals: Table = [("relative residual", "training", "unseen")]
    residuals += [
        (n, _number(a, ".1e"), _number(b, ".1e")) for n, (a, b) in report.residuals.items()
    ]
    return [table for table in (unknowns, kernels, noise, residuals) if len(table) > 1]


def text(report: Report) -> str:
    """Return the summary for a terminal."""
    lines = (f"Solution: {_headline(report)}.", _story(report), _message(report))
    blocks = ["\n".join(textwrap.fill(line, 88) for line in lines)]
    for table in _tables(report):
        first, *widths = (max(map(len, column)) for column in zip(*table, strict=True))
        rows = ([name.ljust(first), *map(str.rjust, rest, widths)] for name, *rest in table)
        blocks.append("\n".join(("  " + "  ".join(row)).rstrip() for row in rows))
    blocks += [textwrap.fill(line, 88) for line in _statistics(report)]
    blocks += [textwrap.fill(f"Warning: {warning}", 88) for warning in report.warnings]
    return "\n\n".join(blocks)


def html(report: Report) -> str:
    """Return the summary for a notebook."""

    def row(cells: Sequence[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    parts = [
        f"<p><b>Solution:</b> {escape(_headline(report))}.<br>{escape(_story(report))} "
        f"{escape(_message(report))}</p>"
    ]
    for head, *body in _tables(report):
        rows = "".join(row(cells, "td") for cells in body)
        content = f"<thead>{row(head, 'th')}</thead><tbody>{rows}</tbody>"
        parts.append(f'<table class="dataframe">{content}</table>')
    parts += [f"<p>{escape(line)}</p>" for line in _statistics(report)]
    parts += [f"<p><b>Warning:</b> {escape(warning)}</p>" for warning in report.warnings]
    return f"<div>{''.join(parts)}</div>"

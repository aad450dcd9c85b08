"""The figure of a plan's error budget."""

from typing import Any

import numpy as np
from matplotlib import colormaps

from estimator.error_model.budget import SOURCES
from gravicam.reports.page import Picture
from gravicam.reports.plots import new_figure, picture, thinned

_NAMES = {
    "gm_prior": "GM prior",
    "kaula_prior": "Kaula's prior",
    "arc_states": "priors on the arcs' states",
    "doppler": "Doppler",
    "j2": "J2",
    "gm_km3_s2": "GM",
    "pole_deg": "Pole",
}
_COLOURS = [*colormaps["Paired"](np.array([1, 0, 3, 7, 6, 2, 10, 5, 9, 4, 8, 11])), "0.6"]
_MOST_DEGREES = 30


def budget_picture(budget: dict[str, Any] | None) -> Picture | None:
    """Return a bar for each quantity, divided by the share of its variance that each source gives."""
    if not budget or not budget["quantities"]:
        return None
    degrees = [name for name in budget["quantities"] if name.startswith("degree_")]
    names = [name for name in budget["quantities"] if name not in degrees] + degrees[
        thinned(len(degrees), _MOST_DEGREES)
    ]
    figure, (axes,) = new_figure(4.2)
    places, below = np.arange(len(names)) + 0.6 * np.isin(names, degrees), np.zeros(len(names))
    for source, colour in zip(SOURCES, _COLOURS, strict=True):
        shares = 100.0 * np.array([budget["quantities"][name]["shares"][source] for name in names])
        if shares.max() >= 0.5:
            axes.bar(places, shares, bottom=below, color=colour, label=_name(source))
        below += shares
    axes.set_xticks(places, [_NAMES.get(name, name.removeprefix("degree_")) for name in names])
    axes.set(xlabel="Quantity, or degree", ylabel="Share of the variance, %", ylim=(0.0, 100.0))
    axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1.0), frameon=False, reverse=True)
    return picture(figure, "Error budget", f"Spend on the largest share. {budget_sentence(budget)}")


def budget_sentence(budget: dict[str, Any]) -> str:
    """Return what limits J2, and what halving that would bring; empty if J2 is not solved."""
    if not (source := budget["largest_source"]):
        return ""
    j2 = budget["quantities"]["j2"]
    text = f"The largest part of J2's variance is from {_name(source)}: {j2['shares'][source]:.0%}."
    if halved := j2["sigma_if_largest_halved"]:
        text += f" Halving that error would take J2's sigma from {j2['sigma']:.2e} to {halved:.2e}."
    return text


def _name(source: str) -> str:
    return _NAMES.get(source, source.replace("_", " "))

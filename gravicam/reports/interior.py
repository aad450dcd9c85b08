"""The report of an interior."""

from pathlib import Path
from typing import Any

from gravicam.interiors.result import Interior
from gravicam.reports.maps import colour_limit, draw_map
from gravicam.reports.page import Headline, Notice, Page, Picture, Section, Table, number, write_page
from gravicam.reports.plots import new_figure, picture
from gravicam.reports.tables import to_its_sigma

_LABELS = {
    "bulk_density_kg_m3": "Bulk density, kg/m³",
    "j2_over_uniform": "J2 ÷ a uniform body's",
    "c22_over_j2": "C22 ÷ J2",
    "love_number": "Secular Love number",
    "radau_darwin_moment": "Polar moment, Radau–Darwin",
    "obliquity_moment": "Polar moment, from obliquity",
    "wobble_period_days": "Wobble period, days",
    "bouguer_rms_mgal": "Bouguer anomaly, mGal RMS",
    "thinnest_crust_km": "Thinnest crust, km",
    "thickest_crust_km": "Thickest crust, km",
}
_SPECTRA = {
    "correlation": "Correlation",
    "effective_density_kg_m3": "Effective density, kg/m³",
    "admittance_mgal_per_km": "Admittance, mGal/km",
}


def write_interior_report(path: Path, interior: Interior) -> None:
    summary, figures = interior.summary, figures_table(interior.summary)
    sections = [
        Section("Figures", [figures]),
        Section("Gravity", [_gravity_picture(interior), _spectra_picture(summary["spectra"])]),
        Section("Crust", [_crust_picture(interior)]),
        Section("Core", [cores_table(summary)]),
    ]
    notices = [Notice("warning", "Read these first", summary["warnings"])] if summary["warnings"] else []
    headlines = [Headline(label, value, f"± {sigma}") for label, value, sigma, _ in figures.rows[:3]]
    subtitle = f"To degree {summary['degree']}; mean radius {summary['mean_radius_km']:.5g} km"
    write_page(path, Page(f"Interior of {summary['body'] or 'a body'}", subtitle, notices, headlines, sections))


def figures_table(summary: dict[str, Any]) -> Table:
    rows = []
    for key, label in _LABELS.items():
        if (figure := summary.get(key)) and figure["value"] is not None:
            shown = to_its_sigma(figure["value"], max(figure["sigma"], 1e-4 * abs(figure["value"])))
            rows.append((label, shown, number(figure["sigma"], ".2g"), figure["assumes"]))
    caption = (
        "Sigmas carry the field's covariance, not the assumptions. "
        f"At uniform density the polar moment is {summary['uniform_polar_moment']:.3f}."
    )
    return Table("What the field and the shape give", ("", "Value", "Sigma", "Assumes"), rows, caption, text_columns=4)


def cores_table(summary: dict[str, Any]) -> Table:
    rows = [
        (
            f"{core['core_radius_km']:.3g}",
            *(f"{core[f'{part}_kg_m3']:.0f} ± {core[f'{part}_sigma_kg_m3']:.2g}" for part in ("core", "mantle")),
        )
        for core in summary["cores"]["family"]
    ]
    caption = f"Each gives the mass and J2, assuming {summary['cores']['assumes']}." if rows else "No dense core fits."
    return Table("Cores that fit", ("Core radius, km", "Core, kg/m³", "Mantle, kg/m³"), rows, caption, text_columns=0)


def _gravity_picture(interior: Interior) -> Picture:
    grids, (figure, axes) = interior.gravity_maps, new_figure(5.2, 2, 2)
    draw_map(axes[0], grids.free_air_mgal, "Gravity anomaly", "mGal", colour_limit(grids.free_air_mgal))
    draw_map(axes[1], grids.bouguer_mgal, "Bouguer anomaly", "mGal", colour_limit(grids.bouguer_mgal))
    draw_map(
        axes[2],
        grids.free_air_mgal - grids.bouguer_mgal,
        "From the shape at uniform density",
        "mGal",
        colour_limit(grids.free_air_mgal),
    )
    draw_map(axes[3], grids.sigma_mgal, "Formal error, 1σ", "mGal")
    return picture(figure, "Gravity without J2", f"On {grids.where}. Positive is a stronger pull towards the centre.")


def _spectra_picture(spectra: dict[str, Any]) -> Picture:
    keys = [key for key in _SPECTRA if key in spectra]
    figure, axes = new_figure(2.8, 1, len(keys))
    for panel, key in zip(axes, keys, strict=True):
        panel.errorbar(spectra["degrees"], spectra[key]["value"], spectra[key]["sigma"], fmt="o-", markersize=4)
        panel.set(xlabel="Degree", ylabel=_SPECTRA[key])
        panel.locator_params(axis="x", integer=True)
        panel.grid(alpha=0.25)
    return picture(
        figure,
        "Gravity against topography",
        "With the gravity of the shape at uniform density; admittance is with its radius.",
    )


def _crust_picture(interior: Interior) -> Picture | None:
    if interior.crust_km is None or interior.crust_sigma_km is None:
        return None
    figure, axes = new_figure(2.7, 1, 2)
    draw_map(axes[0], interior.crust_km, "Thickness", "km")
    draw_map(axes[1], interior.crust_sigma_km, "From the field's covariance, 1σ", "km")
    return picture(figure, "Crustal thickness", f"Assuming {interior.summary['thinnest_crust_km']['assumes']}.")

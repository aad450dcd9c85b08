"""Every preset, run to its end at its own level."""

import gravicam
from validation.flight_like import RUN_HEADINGS, run_figures
from validation.page import markdown, table
from validation.runs import RUNS, converged, solved


def preset_row(name: str) -> tuple[str, ...]:
    scenario = gravicam.load_scenario(name)
    if scenario.approach:  # it gives no field
        converged(gravicam.run(name, RUNS / name, force=True).solution)
        return f"`{name}`", "pixels", *[""] * len(RUN_HEADINGS)
    options = scenario.estimator.model_dump(exclude_defaults=True)  # as `gravicam run` would take them
    return f"`{name}`", scenario.landmarks.level, *run_figures(solved(name, **options))


@table
def every_preset() -> str:
    return markdown(("Preset", "Level", *RUN_HEADINGS), map(preset_row, gravicam.preset_names()))

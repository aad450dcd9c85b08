"""The commands as `gravicam --help` lists them: by use, and in the order of work."""

from cyclopts import App, Group

MENU = {
    "Simulate, solve and score": ("run", "scenarios", "simulate", "estimate", "score"),
    "Plan, study and test": ("plan", "montecarlo", "regress"),
    "Work from your own data": ("import", "reconstruct", "register", "fit-orbit"),
    "Shapes and interiors": ("shape", "shape-gravity", "interior"),
    "Show and convert files": ("field", "trajectory", "export-colmap", "export-spc"),
    "About": ("--help", "--version"),
}


def arrange(app: App) -> None:
    for rank, (title, names) in enumerate(MENU.items()):
        group = Group(title, sort_key=rank)
        for place, name in enumerate(names):
            app[name].group, app[name].sort_key = (group,), place

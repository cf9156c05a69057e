"""Settings on the command line that are valid, but that no run goes by."""

import re
from collections.abc import Iterator

from sweeps.plan import Plan


def unheeded(plan: Plan) -> Iterator[str]:
    typed = dict.fromkeys(key for composed in plan.sources for key in composed.overridden)
    cells, configs = plan.cells.values(), plan.configs.values()
    run = {cell.algo: cell.settings["algo"] for cell in cells}
    followed = repr([composed.config["algo"].get(name) for composed in plan.sources for name in run])
    for key in typed:
        plain = re.sub(r"^(tune\.grid|tune\.ranges|grid)\.", "", key)
        root, name, rest = [*plain.split(".", 2), "", ""][:3]
        if plain != key and plain in typed:
            yield f"{key} has no effect, since {plain} is given too."
        elif root == "algo" and name not in run and f"${{algo.{name}" not in followed:
            yield f"{key} has no effect, since {name} is not in algos."
        elif root == "algo" and rest == "budget" and all(config["budget"] for config in configs):
            yield f"{key} has no effect, since budget takes the place of every method's own."
    if "budget" in typed and (free := [name for name, node in run.items() if "budget" not in node]):
        yield f"budget has no effect on {', '.join(free)}."
    asked = {name for config in configs for name in config["verdicts"]} & run.keys()
    if "verdicts" in typed and (lacking := asked - {cell.algo for cell in cells if cell.settings.get("verdict")}):
        yield f"There is no verdict for {', '.join(sorted(lacking))}: it needs a method that learns from the log."

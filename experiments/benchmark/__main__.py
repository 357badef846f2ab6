"""The whole benchmark: python -m experiments.benchmark [SECTION ...]

Needs the benchmark extra, a quiet machine, and JAXQROR_DATA for the surveys that are not bundled.
"""

import argparse
import os
import platform
from importlib import metadata

from experiments import layouts
from experiments.benchmark import (
    analysis,
    extensions,
    kernel,
    multilevel,
    peers,
    release,
    samplers,
    scale,
    startup,
    stated_errors,
    structure,
)

SECTIONS = {
    "kernel": kernel.report,
    "startup": startup.report,
    "release": release.report,
    "samplers": samplers.report,
    "pairs": samplers.report_pairs,
    "default-sampler": lambda: samplers.report(("baseline", "auto")),
    "scale-equation": lambda: samplers.report(("baseline", "auto"), ("ordwarm2",)),
    "thresholds": lambda: samplers.report(("baseline", "auto"), ("ordwarm2",), "thresholds"),
    "panel": lambda: samplers.report(("baseline", "auto"), ("nimh_schizophrenia",)),
    "continuous": lambda: samplers.report(("baseline", "auto"), ("igg", "mroz")),
    "gibbs": lambda: samplers.report(("baseline", "auto", "gibbs"), ("study1", "anes96")),
    "extensions": extensions.report,
    "selection": extensions.report_selection,
    "peers": peers.report,
    "multilevel": multilevel.report_gal,
    "multilevel-logit": multilevel.report_logit,
    "states": structure.report_states,
    "many-groups": structure.report_many_groups,
    "many-slopes": structure.report_many_slopes,
    "group-results": structure.report_group_results,
    "group-optimize": structure.report_group_optimize,
    "design": structure.report_design,
    "published-surveys": structure.report_published_surveys,
    "spread-check": scale.report_spread_check,
    "analysis": analysis.report,
    "shortcuts": analysis.report_errors,
    "stated-errors": stated_errors.report,
    "growth": scale.report_growth,
    "million": scale.report_million,
    "results": scale.report_results,
    "loop": scale.report_loop,
    "layouts": layouts.report,
}

# Parts of the section "samplers".
_REPEATED = ("default-sampler", "gibbs", "scale-equation")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; by default all")
    chosen = parser.parse_args().sections or [name for name in SECTIONS if name not in _REPEATED]
    if unknown := set(chosen) - set(SECTIONS):
        parser.error(f"unknown section: {', '.join(unknown)}")
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in ("jax", "numpyro", "blackjax"))
    print(f"Python {platform.python_version()}, {versions}; {os.cpu_count()} cores, {platform.machine()}")
    for name in chosen:
        print(f"\n== {name}", flush=True)
        SECTIONS[name]()


if __name__ == "__main__":
    main()

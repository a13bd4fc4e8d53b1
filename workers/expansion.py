"""Expanding grids into the distinct pieces of work that they ask for. Nothing here writes."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path

from policystore.catalog import Catalog
from policystore.designs import Design, Penalties, parse_design
from policystore.designs.families import ARM_LETTERS
from policystore.errors import InputError, NotFoundError, ResourceError
from policystore.evaluation.scenarios import Scenario, read_scenarios
from policystore.results import Request
from policystore.workers.grid import Grid, GridTask, cross, read_grids
from policystore.workers.searches import SEARCHES, prepare
from policystore.workers.tasks import Work, solving, studying

MOST_RESULTS = 1_000_000


@dataclass
class Expansion:
    """`invalid` gives the reason for each combination that cannot be done."""

    work: dict[str, Work] = field(default_factory=dict)  # by fingerprint
    invalid: dict[str, str] = field(default_factory=dict)
    penalties: dict[tuple[str, bool], Penalties] = field(default_factory=dict)  # as asked for


def plan_file(catalog: Catalog, source: str) -> Expansion:
    planner = _Planner(catalog, Path(source).expanduser().parent)
    grids, results = read_grids(source), 0
    for grid in grids:
        for study in grid.studies:
            results += grid.design_count * study.size * _scenario_count(study)
            if results > MOST_RESULTS:
                raise InputError(
                    f"{source} asks for more than {MOST_RESULTS:,} results, one for each design, "
                    "scenario and set of options; shorten its lists, or split it"
                )
    for grid in grids:
        planner.add(grid)
    return planner.plan


def _scenario_count(study: GridTask) -> int:
    """Counted with no design at hand, by trying each number of arms. 0 if none suits."""
    outcome = "binary" if "theta" in study.scenarios else "normal,sigma=1"
    for arms in range(2, len(ARM_LETTERS) + 1):
        with suppress(InputError):
            design = parse_design(f"fixed:n=100,arms={arms},outcome={outcome}")
            return len(_scenarios(design, study))
    return 0


def _scenarios(design: Design, study: GridTask) -> tuple[Scenario, ...]:
    key = "theta" if design.outcome == "binary" else "mean"
    if key not in study.scenarios:
        raise InputError(f"its outcomes are {design.outcome}, so give the scenarios as {key}")
    return tuple(read_scenarios(design, study.scenarios[key], study.scenarios.get("sd")))


class _Planner:
    def __init__(self, catalog: Catalog, folder: Path) -> None:
        self._catalog, self._folder = catalog, folder
        self._unreadable: dict[str, str] = {}
        self._scenarios: dict[tuple[object, ...], tuple[Scenario, ...]] = {}
        self._multipliers = cache(lambda name: catalog.multipliers(name))
        self.plan = Expansion()

    def add(self, grid: Grid) -> None:
        searches = [study for study in grid.studies if study.task in SEARCHES]
        studies = [study for study in grid.studies if study.task not in SEARCHES]
        for text in grid.designs():
            for study in searches:
                self._add_searches(text, study)
            if searches and not studies:
                continue
            try:
                design = parse_design(text, self._penalties, self._multipliers)
                work = [solving(spec) for spec in design.tables]
            except (InputError, NotFoundError, ResourceError) as error:
                self.plan.invalid[text] = str(error)
                continue
            for study in studies:
                for options in cross(study.options):
                    try:
                        work.append(studying(self._request(design, study, options)))
                    except InputError as error:
                        self._refuse(study, text, options, error)
            self.plan.work.update((each.fingerprint, each) for each in work)

    def _add_searches(self, text: str, study: GridTask) -> None:
        for options in cross(study.options):
            settings = study.scenarios | options
            try:
                if "penalties" in text.lower():
                    raise InputError("a search in a grid takes no penalties; leave them out")
                cost, _ = prepare(self._catalog, study.task, text, settings)
            except (InputError, ResourceError) as error:
                self._refuse(study, text, options, error)
            else:
                work = Work(study.task, text, cost, settings)
                self.plan.work[work.fingerprint] = work

    def _refuse(
        self, study: GridTask, text: str, options: dict[str, str], error: Exception
    ) -> None:
        chosen = "".join(f", {key}={value}" for key, value in options.items())
        self.plan.invalid[f"{study.task} {text}{chosen}"] = str(error)

    def _request(self, design: Design, study: GridTask, options: dict[str, str]) -> Request:
        shape = (id(study), design.arms, design.outcome, design.sigma)
        if shape not in self._scenarios:  # read once for all the designs that they suit alike
            self._scenarios[shape] = _scenarios(design, study)
        scenarios = self._scenarios[shape]
        checked = Request.of_task(study.task, design, scenarios[:1], {"seed": 0, **options})
        return replace(checked, scenarios=scenarios)

    def _penalties(self, name: str, harm: bool) -> Penalties:
        """Each file is read once, however many designs name it."""
        known = self.plan.penalties
        if (name, harm) not in known and name not in self._unreadable:
            try:
                if name.startswith("sha256:"):
                    known[name, harm] = self._catalog.penalties(name)
                else:
                    path = self._folder / Path(name).expanduser()
                    known[name, harm] = Penalties.read(str(path), harm)
            except (InputError, NotFoundError) as error:
                self._unreadable[name] = str(error)
        if name in self._unreadable:
            raise InputError(self._unreadable[name])
        return known[name, harm]

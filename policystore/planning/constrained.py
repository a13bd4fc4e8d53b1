"""`tune --constrained`: the design with most successes at a guaranteed power, and its price."""

from dataclasses import replace
from typing import cast

from policystore.costs import Cost, format_seconds
from policystore.designs import BetaPrior, Design
from policystore.designs.final_tests import PLAIN_TESTS
from policystore.errors import InputError, warn
from policystore.evaluation.limits import forward_pass_cost
from policystore.evaluation.options import Options, Role, Values
from policystore.evaluation.scenarios import Scenario
from policystore.planning import plans, search
from policystore.planning.drafts import Rates, try_out
from policystore.planning.lagrange import ConstrainedProblem, solve
from policystore.planning.search import Candidate, Setting
from policystore.planning.targets import check_sense, figure, power_of
from policystore.planning.tune import CHANCES, read_chances, stride_for, tuning_of
from policystore.planning.tuning import Price, Tuning
from policystore.planning.tuning_request import TuningRequest
from policystore.results import Request, Result

LARGEST_SIZE = 600

_USUAL_P = 0.9
_DRIFT = 0.2
_NULL_RATES = (0.3, 0.5, 0.7)
_TABLES_TRIED = 400
_PROCESS_BYTES = 500_000_000
_KEYS = ("prior", "prior_a", "prior_b", "better")


def tune_constrained(tuning: TuningRequest, p: Values[float] | None, minimum: object) -> Tuning:
    """The guarantee is for immediate outcomes, so any delay or dropout only enters the price."""
    plain = _checked(tuning, p, minimum)
    if (seconds := constrained_cost(tuning, p, minimum).seconds) > 300:
        warn(f"the search solves hundreds of tables, in some {format_seconds(seconds)} on one core")
    favours = {each.means[0] < each.means[1] for each in tuning.scenarios}
    sides = 2 if tuning.options.test in ("fisher", "wald") else 1
    if len(tuning.scenarios) < 2 * sides or len(favours) < sides:
        warn(
            "the design gives up power wherever none is asked for, even next to these scenarios or "
            "with the arms exchanged; --effect asks for it over the whole range of rates"
        )
    return plans.keep(
        tuning.catalog, "constrained", _tuned(replace(tuning, simulated=False), plain)
    )


def constrained_cost(tuning: TuningRequest, p: Values[float] | None, minimum: object) -> Cost:
    """Roughly, for one core. What cannot be done is refused."""
    one = forward_pass_cost(_checked(tuning, p, minimum))
    return Cost(3 + _TABLES_TRIED * one.seconds, _PROCESS_BYTES + 4 * one.memory, 0)


def _tuned(tuning: TuningRequest, plain: Design) -> Tuning:
    upright = plain.mirrored() if plain.harm else plain
    rates = [tuple(round(plain.oriented(r), 15) for r in each.means) for each in tuning.scenarios]
    found = solve(
        ConstrainedProblem(upright, tuning.options, rates, tuning.targets), tuning.catalog.progress
    )
    designs = [tuning.equal, *_best_with_a_minimum(tuning, rates)]
    if found is None:
        return tuning_of(tuning, list(map(tuning.candidate, designs)))
    tuning.catalog.add_multipliers(found.multipliers)
    designs.append(replace(plain, multipliers=found.multipliers))
    tried = list(map(tuning.candidate, designs))
    own, reached = tried[-1], tried[-1].margin >= 0
    price = [_price(tuning, design) for design in reversed(designs)]
    _warn_of_conduct(tuning, price[0])
    return replace(
        tuning_of(tuning, tried),
        reached=reached,
        best=own if reached else None,
        most_powerful=own,
        prior_successes=found.successes,
        prior_successes_bound=found.bound,
        gap=max(found.bound - found.successes, 0.0),
        price=price,
    )


def _checked(tuning: TuningRequest, p: Values[float] | None, minimum: object) -> Design:
    """The design without its multipliers."""
    n, chances = tuning.equal.size, read_chances(_USUAL_P if p is None else p)
    keys = {part.partition("=")[0].strip().lower() for part in tuning.settings.split(",")[1:]}
    if len(chances) > 1 or minimum is not None:
        raise InputError("--constrained finds the design for one p, with no minimum; give one --p")
    if others := keys - set(_KEYS):
        raise InputError(
            f"{min(others)} would void the guarantee of --constrained, whose --with takes only "
            f"{', '.join(_KEYS)}; add it to the design afterwards, and evaluate that"
        )
    if tuning.options.test not in PLAIN_TESTS:
        raise InputError(
            f"the {tuning.options.test} test depends on the design, so none can be built around "
            f"it; with --constrained use {', '.join(PLAIN_TESTS)}, whose level is then proved"
        )
    if n > LARGEST_SIZE:
        raise InputError(f"--constrained takes up to {LARGEST_SIZE} patients; use plain tune")
    plain = tuning.design(Setting(n, chances[0], 0))
    if any(0 in cast(BetaPrior, prior) for prior in plain.priors):
        raise InputError("--constrained needs a proper prior; give one such as prior=jeffreys")
    check_sense(plain, tuning.options, tuning.scenarios, tuning.power)
    return plain


def _best_with_a_minimum(tuning: TuningRequest, rates: list[Rates]) -> list[Design]:
    """The one that plain `tune` would choose, or else the most powerful, if any keeps the level."""
    n, designs = tuning.equal.size, dict[str, Design]()

    def candidate(setting: Setting) -> Candidate:
        design = tuning.design(setting)
        designs[str(design)] = design
        found = try_out(design.mirrored() if design.harm else design, tuning.options, rates)
        tuning.catalog.progress("trying designs with a minimum an arm", len(designs), 200)
        keeps = not found.null.exceeds(tuning.options.alpha)
        return Candidate(
            design=str(design),
            p=setting.p,
            min_per_arm=setting.minimum,
            power=found.powers.min(),
            successes=found.successes.mean(),
            share_best=0.0,
            type_i_error_max=0.0,
            type_i_error_rate=0.0,
            keeps_level=keeps,
            horizon=n,
            margin=(found.powers - tuning.targets).min(),
        )

    minima = range(n // 2 + 1)
    tried = search.search([n], CHANCES, minima, stride_for(n), lambda s: list(map(candidate, s)))
    tuning.catalog.progress("trying designs with a minimum an arm", 1, 1)
    chosen = search.best(tried) or next(reversed(search.frontier(tried)), None)
    return [designs[chosen.design]] if chosen else []


def _price(tuning: TuningRequest, design: Design) -> Price:
    main, conduct = tuning.scenarios[0], tuning.options
    nulls = [Scenario((rate, rate)) for rate in _NULL_RATES]
    at_once = conduct.only(Options.names(Role.ANALYSIS, Role.SAMPLING))
    if conduct.immediate:
        conduct = replace(at_once, delay=max(design.size // 6, 1)).checked(design)

    def run(options: Options, *scenarios: Scenario, simulated: bool = True) -> list[Result]:
        return tuning.run(Request.of(design, scenarios, options, simulated=simulated))

    (exact,) = run(at_once, main, simulated=False)
    (guessed,), (late,) = run(at_once, main), run(conduct, main)
    drifts = (replace(at_once, drift=each) for each in (-_DRIFT, _DRIFT))
    drifting = [each for drift in drifts for each in run(drift, *nulls)]
    return Price(
        design=str(design),
        successes=figure(exact, "successes_mean"),
        power=figure(exact, "reject"),
        type_i_error_max=figure(exact, "type_i_error_max"),
        bias=exact.measures["bias"],
        mse=exact.measures["mse"],
        guess_rate=figure(guessed, "guess_rate"),
        type_i_error_drift=max(map(power_of, drifting)),
        delayed=conduct.conduct_in_words(),
        successes_delayed=figure(late, "successes_mean"),
        power_delayed=figure(late, "reject"),
        type_i_error_delayed=max(map(power_of, run(conduct, *nulls))),
    )


def _warn_of_conduct(tuning: TuningRequest, price: Price) -> None:
    if not tuning.options.immediate:
        warn(
            f"the guarantee is for immediate outcomes; with {price.delayed}, the power in the "
            f"first scenario is {price.power_delayed:.3f}, against a target of "
            f"{tuning.targets[0]:.3f}"
        )

"""What a constrained design costs, beside the designs that it is compared with."""

from dataclasses import replace

import numpy as np

from policystore.designs import Design
from policystore.evaluation.exact.binomials import binomial_rows
from policystore.evaluation.exact.forward_pass import final_distribution
from policystore.evaluation.exact.regions import region
from policystore.evaluation.options import Options, Role
from policystore.evaluation.scenarios import Scenario
from policystore.planning.targets import can_show, figure, power_of
from policystore.planning.tuning import Price
from policystore.planning.tuning_request import TuningRequest
from policystore.results import Request, Result

_DRIFT = 0.2
_NULL_RATES = (0.3, 0.5, 0.7)
_RATES = np.arange(201) / 200
_VALID_FOR_THE_COIN = ("boschloo", "unconditional")  # they reject wherever `fisher` and `exact` do


def trade_offs(tuning: TuningRequest, designs: list[Design]) -> list[Price]:
    """The last design is equal randomisation."""
    powers = [_power_by_rates(tuning, design) for design in designs]
    # With equal rates there is no power, and a one-sided test has none the other way.
    higher_b, higher_a = (
        can_show(tuning.equal, Scenario(rates), tuning.options) for rates in ((0, 1), (1, 0))
    )
    counted = higher_b * np.less.outer(_RATES, _RATES) + higher_a * np.greater.outer(_RATES, _RATES)
    return [
        _price(tuning, design, (powers[-1] - own) * counted)
        for design, own in zip(designs, powers, strict=True)
    ]


def best_valid_test(tuning: TuningRequest) -> tuple[float, str]:
    """The most power that equal randomisation can have in the first scenario, and by which test."""

    def power(test: str) -> float:
        options = replace(tuning.options, test=test)
        request = Request.of(tuning.equal, tuning.scenarios[:1], options, simulated=False)
        return power_of(tuning.run(request)[0])

    return max((power(test), test) for test in _VALID_FOR_THE_COIN)


def _power_by_rates(tuning: TuningRequest, design: Design) -> np.ndarray:
    """By [rate of A, rate of B]."""
    distribution = final_distribution(tuning.catalog.rule(design))
    (layer,) = distribution.layers
    accepted = region(design, tuning.options, distribution, layer)
    power = np.zeros((len(_RATES), len(_RATES)))
    for n_a in range(design.size + 1):
        n_b = design.size - n_a
        s_a, s_b = np.ogrid[: n_a + 1, : n_b + 1]
        first, stop = np.moveaxis(accepted[n_a][s_a + s_b], -1, 0)
        rejecting = layer.block(n_a) * ((s_a < first) | (s_a >= stop))
        power += binomial_rows(n_a, _RATES) @ rejecting @ binomial_rows(n_b, _RATES).T
    return power


def _price(tuning: TuningRequest, design: Design, losses: np.ndarray) -> Price:
    main, conduct = tuning.scenarios[0], tuning.options
    nulls = [Scenario((rate, rate)) for rate in _NULL_RATES]
    at_once = conduct.only(Options.names(Role.ANALYSIS, Role.SAMPLING))
    if conduct.immediate:
        conduct = replace(at_once, delay=max(design.size // 6, 1)).checked(design)

    def run(options: Options, *scenarios: Scenario) -> list[Result]:
        return tuning.run(Request.of(design, scenarios, options, simulated=True))

    (exact,) = tuning.run(
        Request.of(design, [main], at_once, simulated=False, measures=["against_evidence"])
    )
    (guessed,), (late,) = run(at_once, main), run(conduct, main)
    drifts = (replace(at_once, drift=each) for each in (-_DRIFT, _DRIFT))
    drifting = [each for drift in drifts for each in run(drift, *nulls)]
    # Rounded, so that the last digits do not choose between mirror images.
    worst = np.unravel_index(losses.round(12).argmax(), losses.shape)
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
        against_evidence=figure(exact, "against_evidence"),
        worst_power_loss=float(losses[worst]) + 0.0,
        worst_loss_rates=_RATES[list(worst)].tolist() if losses[worst] > 0 else None,
    )

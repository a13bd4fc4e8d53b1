"""The `tune` command."""

import textwrap
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import fields
from typing import Any

import click

from policystore.cli import options
from policystore.cli.context import current_store
from policystore.cli.output import Output, prints_rows, table
from policystore.planning.search import Candidate
from policystore.planning.tuning import Price, Tuning

_STEP = 0.01  # in power


@click.command()
@click.option("--n", required=True, metavar="N", help="The patients in the trial.")
@options.theta("Repeat it to need the power in each of several scenarios.")
@click.option(
    "--effect", metavar="D", help="Need the power for this difference, over the range of rates."
)
@click.option(
    "--power",
    default="0.8",
    metavar="CHANCE",
    help="The power to reach (0.8), or equal for that of equal randomisation.",
)
@options.alpha("The type I error allowed")
@click.option(
    "--test",
    metavar="NAME",
    help="fisher (the default), wald, wald-a, wald-b, exact or unconditional.",
)
@click.option(
    "--constrained", is_flag=True, help="Solve for the power itself, which gains more successes."
)
@click.option(
    "--p",
    metavar="P,P,...",
    help="The values of p to try (0.6, and 0.7 to 1 by 0.05); with --constrained, one (0.9).",
)
@click.option(
    "--l",
    "minimum",
    metavar="L,L,...",
    help="The minima an arm to try, or all. By default 0 to n/2 is searched, coarsely at first.",
)
@click.option("--with", "settings", metavar="KEYS", help="More keys, as prior=2:5,burn_in=2.")
@options.conduct
@options.simulated
@prints_rows
def tune(theta: Sequence[str], output: Output, **given: Any) -> None:
    """Find the design with most patient benefit that reaches a power and keeps the type I error.

    It searches p and l, or with --constrained solves for the power itself. CSV has a row for each
    design that was tried.

    Example: policystore tune --constrained --n 75 --effect 0.3 --power equal
    """
    found = current_store().tune(scenarios=theta or None, **given)
    if found.price:
        parts = _filled(_constrained(found)), _price(found), _filled(_price_key(found))
    else:
        parts = _filled(_verdict(found)), _frontier(found), _filled(_key(found))
    output.rows(found.tried, text="\n\n".join(parts), json=found)


def _filled(sentences: Iterable[str]) -> str:
    return textwrap.fill(" ".join(sentences), 100, break_on_hyphens=False, break_long_words=False)


def _constrained(found: Tuning) -> Iterator[str]:
    own, equal = found.price[0], found.price[-1]
    chosen = found.most_powerful or found.equal_randomisation
    if found.reached:
        yield f"Choose {own.design}. It reaches the power in every scenario."
    else:
        yield (
            f"The target power cannot be reached with {found.n} patients and p = {chosen.p:g}. The "
            f"nearest is {own.design}, which falls short by up to {-chosen.margin:.4f}."
        )
    yield (
        f"Its type I error is proved to be at most {found.alpha:g} at every common rate. Under the "
        f"prior it expects {found.prior_successes:.3f} successes, and no design with this p and "
        f"test and so much power can expect over {found.prior_successes_bound:.3f}. At "
        f"{_rates(found)} it gains {own.successes - equal.successes:.2f} over equal randomisation."
    )


def _rates(found: Tuning) -> str:
    return "rates of {:g} and {:g}".format(*found.scenarios[0])


def _price(found: Tuning) -> str:
    names = [each.name for each in fields(Price) if each.name not in ("design", "delayed")]
    rows = []
    for name in names:
        form = "z.2f" if name.startswith("successes") else "z.4f"
        values = (getattr(each, name) for each in found.price)
        rows.append((name, *(None if value is None else format(value, form) for value in values)))
    return table(("", "constrained", *(each.design for each in found.price[1:])), rows)


def _price_key(found: Tuning) -> Iterator[str]:
    yield (
        f"The price, at {_rates(found)}, beside the best design with a minimum an arm and equal "
        f"randomisation, all with the {found.test} test. Bias and MSE are of A - B. From "
        "guess_rate on, the figures are simulated: a drift is of 0.2 either way, delayed means "
        f"{found.price[0].delayed}, and the type I errors are the worst of three rates. The "
        "guarantee needs immediate outcomes, no drift, this test, and no further key in the design."
    )


def _verdict(found: Tuning) -> Iterator[str]:
    equal, best, strongest = found.equal_randomisation, found.best, found.most_powerful
    if best is not None:
        yield (
            f"Choose {best.design}. Its power is {best.power:.4f} and its type I error is at most "
            f"{best.type_i_error_max:.4f}. It expects {best.successes:.2f} successes, against "
            f"{equal.successes:.2f} under equal randomisation."
        )
        if best.p == 1:
            yield "With p = 1 its allocations can be predicted; --p 0.6,0.7,0.8,0.9 rules that out."
        return
    yield f"The target power of {found.target_power:g} cannot be reached with {found.n} patients."
    if strongest is None:
        yield (
            f"None of the designs keeps the type I error of the {found.test} test within "
            f"{found.alpha:g} at every null rate. Use --test exact, which always does if there is "
            "no interim look."
        )
        return
    yield (
        f"The best power on offer is {strongest.power:.4f}, from {strongest.design}; equal "
        f"randomisation has {equal.power:.4f}."
    )
    yield "Raise --n or lower --power, or try --constrained or --test unconditional."


def _frontier(found: Tuning) -> str:
    equal = found.equal_randomisation

    def row(each: Candidate) -> tuple[object, ...]:
        notes = ["equal randomisation"] if each == equal else []
        if each == (found.best or found.most_powerful):
            notes.append("<- chosen" if found.best else "<- most power")
        return (
            *(each.design, each.p, each.min_per_arm, f"{each.power:.4f}", f"{each.successes:.2f}"),
            f"{each.successes - equal.successes:+z.2f}",
            f"{each.share_best:.3f}",
            f"{each.type_i_error_max:.4f} at {each.type_i_error_rate:.2f}",
            " ".join(notes),
        )

    header = ("design", "p", "l", "power", "successes", "gain", "share_best", "type_i_error", "")
    return table(header, map(row, dict.fromkeys([*_spaced(found), equal])))


def _spaced(found: Tuning) -> Iterator[Candidate]:
    """The frontier without the designs that are all but the same as the one before."""
    margin = -2.0
    for each in found.frontier:
        if each.margin >= margin + _STEP or each in (found.best, found.most_powerful):
            margin = each.margin
            yield each


def _key(found: Tuning) -> Iterator[str]:
    yield (
        f"The frontier: of {len(found.tried)} designs tried, those that keep the type I error and "
        f"that no other beats on both power and successes, in steps of {_STEP} in power or more. "
        f"The test is {found.test}, at level {found.alpha:g}."
    )
    if found.conditions:
        yield (
            f"All figures are simulated, with {found.conditions}; the power's standard error is "
            f"about {found.equal_randomisation.power_se:.4f}. The type I error is the largest at "
            "several common rates, and is allowed two standard errors above the level."
        )
    else:
        yield "All figures are exact. The type I error is the largest at any common rate."
    if found.test == "boundary":
        yield "Successes count the patients whom a stop spares as getting the better arm."
    if "interim=" in found.tried[-1].design:
        yield (
            "Both count a stop at the interim look, which adds to the test's own type I error. "
            "Equal randomisation is shown without a look."
        )
    yield "With --constrained, a design that is solved for the power itself may gain more."
    if len(found.scenarios) > 1:
        yield f"Power is the least, and benefit the mean, over {len(found.scenarios)} scenarios."

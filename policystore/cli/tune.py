"""The `tune` command."""

import textwrap
from collections.abc import Iterator, Sequence
from typing import Any

import click

from policystore.cli import options
from policystore.cli.context import current_store
from policystore.cli.output import Output, prints_rows, table
from policystore.planning.search import Candidate
from policystore.planning.tune import Tuning

_STEP = 0.01  # in power


@click.command()
@click.option("--n", required=True, metavar="N", help="The patients in the trial.")
@options.theta("Repeat it to need the power in each of several scenarios.", required=True)
@click.option("--power", default="0.8", metavar="CHANCE", help="The power to reach (0.8).")
@click.option("--alpha", default="0.05", metavar="LEVEL", help="The type I error allowed (0.05).")
@click.option("--test", metavar="NAME", help="fisher (the default), exact, wald, wald-a or wald-b.")
@click.option("--p", metavar="P,P,...", help="The values of p to try (0.6, and 0.7 to 1 by 0.05).")
@click.option(
    "--l",
    "minimum",
    metavar="L,L,...",
    help="The minima an arm to try, or all. By default 0 to n/2 is searched, coarsely at first.",
)
@click.option("--with", "settings", metavar="KEYS", help="More keys, as prior=2:5,burn_in=2.")
@prints_rows
def tune(theta: Sequence[str], output: Output, **given: Any) -> None:
    """Find the p and l with most patient benefit that reach a power and keep the type I error.

    CSV has a row for each design that was tried.

    Example: policystore tune --n 75 --theta 0.2,0.6 --power 0.8 --alpha 0.05
    """
    found = current_store().tune(scenarios=theta, **given)
    verdict, key = (textwrap.fill(" ".join(part(found)), 100) for part in (_verdict, _key))
    text = "\n\n".join([verdict, _frontier(found), key])
    output.rows(found.tried, text=text, json=found)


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
    yield "Raise --n or lower --power" + ", or try --test exact" * (found.test != "exact") + "."


def _frontier(found: Tuning) -> str:
    equal = found.equal_randomisation

    def row(each: Candidate) -> tuple[object, ...]:
        notes = ["equal randomisation"] * (each == equal)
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
    power = -1.0
    for each in found.frontier:
        if each.power >= power + _STEP or each in (found.best, found.most_powerful):
            power = each.power
            yield each


def _key(found: Tuning) -> Iterator[str]:
    yield (
        f"The frontier: of {len(found.tried)} designs tried, those that keep the type I error and "
        f"that no other beats on both power and successes, in steps of {_STEP} in power or more. "
        f"All figures are exact, for the {found.test} test at level {found.alpha:g}. The type I "
        "error is the largest at any common rate from 0 to 1."
    )
    if "interim=" in found.tried[-1].design:
        yield (
            "Both count a stop at the interim look, which adds to the test's own type I error. "
            "Equal randomisation is shown without a look."
        )
    if len(found.scenarios) > 1:
        yield f"Power is the least, and benefit the mean, over {len(found.scenarios)} scenarios."

"""A design in plain words, for a reader of the protocol who has not seen a design string."""

from collections.abc import Iterator
from importlib import import_module

from policystore.designs import BetaPrior, Design, NormalPrior, Schedule
from policystore.designs.families import ARM_LETTERS

_RULES = {
    "rpw": (
        "Each patient's arm is drawn from an urn that holds balls for both arms, at first {u:g} "
        "each (randomised play-the-winner). A success adds {beta:g} for the patient's own arm and "
        "{alpha:g} for the other, and a failure does the reverse."
    ),
    "rsihr": (
        "A biased coin steers each arm's share towards one in proportion to the square root of its "
        "estimated success rate, which gives the fewest failures for a given precision. It "
        "corrects a gap from that target with strength {gamma:g}."
    ),
    "yw": (
        "A biased coin steers the shares towards the target of Yi and Wang, which gives more "
        "patients to the arm with the lower estimated failure rate, with a further tilt of "
        "{epsilon:g}. It corrects a gap from that target with strength {gamma:g}."
    ),
    "thompson": (
        "Each arm's chance is in proportion to the posterior probability that it is the best, "
        "raised to the power {c} (Thompson sampling)."
    ),
    "whittle": (
        "The favoured arm is the one with the highest Whittle index: its estimated success rate, "
        "plus a bonus for what is still unknown about it, which shrinks as the trial runs out."
    ),
    "gittins": (
        "The favoured arm is the one with the highest Gittins index: its estimated worth, plus a "
        "bonus for what is still unknown about it."
    ),
    "flgi": (
        "Each arm's chance is the share of the coming block that it would expect if every patient "
        "got the arm with the highest Gittins index, which adds to an arm's estimated worth a "
        "bonus for what is still unknown (the forward-looking Gittins index rule)."
    ),
    "cflgi": (
        "Chances follow the forward-looking Gittins index rule, which favours arms that look good "
        "or are little known, but the control keeps a fixed weight whatever its results."
    ),
    "flgi-hz": (
        "A biased coin steers towards the shares that the forward-looking Gittins index rule would "
        "give if it knew the true means. It is a yardstick, and cannot be used in a real trial."
    ),
    "trippa": (
        "The other arms share patients by the posterior probability that each beats the control, "
        "more sharply as the trial goes on, while the control is kept level with the largest."
    ),
    "gwise": (
        "Each arm's chance is in proportion to the variance of its estimated mean. This seeks "
        "precise estimates, and takes no notice of which arm is better."
    ),
}


def describe(design: Design) -> str:
    parts = (_trial(design), _rule(design), _chances(design), _priors(design), _conduct(design))
    return " ".join(sentence for part in parts for sentence in part)


def _trial(design: Design) -> Iterator[str]:
    outcome = "success or failure"
    if design.outcome == "normal":
        spread = f"a known s.d. of {design.sigma:g}" if design.sigma else "an unknown s.d."
        better = "lower" if design.lower_is_better else "higher"
        outcome = f"a normal measurement with {spread}, of which {better} is better"
    yield f"{design.size:,} patients, {design.arms} arms; the outcome is {outcome}."


def _rule(design: Design) -> Iterator[str]:
    if design.family.table == "actions":
        yield from _recursion(design)
    elif design.name in _RULES:
        yield _RULES[design.name].format(**dict(design.options))
    elif design.name != "fixed":  # a rule with no words here speaks through its docstring
        yield import_module(f"policystore.rules.{design.family.rule}").__doc__ or ""
    elif design.arms > 2 or design.option("p") == 0.5:
        yield "Equal randomisation: every patient has the same chance of each arm, independently."
    else:
        yield f"Every patient gets A with probability {design.option('p'):g}, independently."
    if design.discount is not None:
        yield f"In the index each later patient counts {design.discount:.4g} times the one before."
    if design.horizon != design.size and design.family.table in ("actions", "whittle"):
        yield f"The plan looks ahead to {design.horizon:,} outcomes" + (
            "; after that it favours the arm with the higher posterior mean."
            if design.horizon < design.size
            else ", and so beyond the end of the trial."
        )


def _recursion(design: Design) -> Iterator[str]:
    yield (
        "A table, worked out in advance by dynamic programming, names the arm to favour after any "
        "results so far, so as to give the most successes expected over all the patients."
    )
    if design.after_trial:
        yield (
            f"It counts too {design.after_trial:,.0f} patients after the trial, who get the arm "
            "that then looks best."
        )
    if design.optimism:
        extra = "ln(t + 1)" if design.optimism == "log" else f"{design.optimism:g}"
        yield f"It plans as if the trailing arm's successes were higher by {extra}."
    if design.minimum:
        yield (
            f"It aims for at least {design.minimum} patients on each arm, by taking a shortfall to "
            f"cost {design.penalty:g} successes."
        )
    if design.penalties:
        yield f"It pays a penalty in each of a list of states ({len(design.penalties.rows):,})."


def _chances(design: Design) -> Iterator[str]:
    if "p" not in design.family.keys:
        return
    if design.p_a != design.p_b:
        yield (
            f"When A is favoured the patient gets it with probability {_staged(design.p_a)}; "
            f"when B is, {_staged(design.p_b)}."
        )
    elif design.p_a.single == 1:
        yield "The patient always gets the favoured arm, so only ties are randomised."
    else:
        yield f"The patient gets the favoured arm with probability {_staged(design.p_a)}."


def _staged(schedule: Schedule) -> str:
    (_, first), *later = schedule.stages
    return ", then ".join([f"{first:g}", *(f"{p:g} from {step} outcomes on" for step, p in later)])


def _priors(design: Design) -> Iterator[str]:
    if "prior" not in design.family.keys:
        return
    if len(set(design.priors)) == 1:
        yield f"Each arm's prior is {_prior(design.priors[0])}."
    else:
        each = (f"{ARM_LETTERS[arm]}, {_prior(design.priors[arm])}" for arm in range(design.arms))
        yield f"The priors are: {'; '.join(each)}."


def _prior(prior: BetaPrior | NormalPrior) -> str:
    if isinstance(prior, BetaPrior):
        return f"Beta({prior.a:g}, {prior.b:g})"
    spread = "" if prior.sd is None else f" and s.d. {prior.sd:g}"
    return (
        f"a mean of {prior.mean:g}{spread}, worth {prior.weight} patient{'s' * (prior.weight > 1)}"
    )


def _conduct(design: Design) -> Iterator[str]:
    if design.burn_in:
        yield (
            f"The first {design.arms * design.burn_in} patients form a random permuted block, "
            f"{design.burn_in} on each arm."
        )
    if design.block > 1:
        yield f"The chances are updated after each block of {design.block} patients."
    if design.interim is not None:
        yield (
            f"After {design.interim_step} outcomes the trial stops for B if a one-sided z test "
            f"favours it at level {design.interim:g}"
            + ("; the table plans for that look." if design.anticipate else ".")
        )

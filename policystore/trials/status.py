"""How a trial stands, and what its statistician should be warned of."""

from collections import Counter
from dataclasses import dataclass, field

from policystore.allocation.looks import Look
from policystore.allocation.traits import traits_of
from policystore.analysis.revisions import RevisedLook, Revision, look_words
from policystore.designs import Design, NormalPrior
from policystore.designs.scale import off_scale
from policystore.designs.states import count_names
from policystore.trials.follow_up import overview
from policystore.trials.kits.supply import low_stock
from policystore.trials.protocol import Protocol
from policystore.trials.revisions import by_site, held_looks, revised_looks, revisions
from policystore.trials.state import TrialState


@dataclass(frozen=True)
class TrialStatus:
    """How a trial stands. `events` and `head` are the length and the last hash of its log."""

    name: str
    design: str
    arms: list[str]
    status: str  # recruiting, paused, full, stopped, closed or locked
    size: int
    allocated: int
    pending: int
    withdrawn: int
    in_error: int
    allocated_by_arm: list[int]
    state: list[int | float]
    look: str | None  # the interim look, if any: awaited, continued, crossed, overruled or stopped
    warnings: list[str]
    created_at: str
    events: int
    head: str
    better: str = "higher"  # or lower: for binary outcomes, the event that counts as 1 is a harm
    looks: list[Look] = field(default_factory=list)  # those of the key `looks`
    decision_due: bool = False  # a look recommends a stop, and nobody has answered
    protocol: Protocol | None = None
    rehearsal: bool = False
    overdue: int = 0
    unverified: int = 0  # patients with a first entry and no second
    mismatched: int = 0
    outside: list[str] = field(default_factory=list)  # the patients who were allocated outside
    unblinded: list[str] = field(default_factory=list)  # those whose code was broken
    revisions: list[Revision] = field(default_factory=list)
    revised_looks: list[RevisedLook] = field(default_factory=list)


def describe(ledger: TrialState) -> TrialStatus:
    changed, looks = revisions(ledger), revised_looks(ledger)
    warnings = [*advice(ledger), *map(look_words, looks), *low_stock(ledger), *by_site(changed)]
    return TrialStatus(
        **vars(overview(ledger)),
        design=str(ledger.design),
        arms=list(ledger.arms),
        allocated_by_arm=ledger.allocated.copy(),
        state=ledger.state(),
        look=_interim(ledger),
        warnings=warnings + minimum_warnings(ledger) + scale_warnings(ledger),
        created_at=ledger.created.time,
        events=ledger.head.events,
        head=ledger.head.hash,
        better="lower" if ledger.design.lower_is_better else "higher",
        looks=ledger.looks.copy(),
        decision_due=ledger.decision_due,
        protocol=ledger.protocol,
        outside=[case.patient for case in ledger.cases if case.outside],
        revisions=changed,
        revised_looks=looks,
    )


def _interim(ledger: TrialState) -> str | None:
    if ledger.look is None:
        return "awaited" if ledger.design.interim and ledger.has_places else None
    decided = {None: "crossed", "continue": "overruled", "stop": "stopped"}
    return decided[held_looks(ledger)[0].decision] if ledger.look else "continued"


def advice(ledger: TrialState) -> list[str]:
    """What the looks that await a decision recommend."""

    def ground(look: Look) -> str:
        if look.advice == "futility":
            return f"P({ledger.arms[1]} is better) is only {look.chance_better:.3f}"
        if look.z is None:
            return f"{ledger.arms[1]} is better"
        better = ledger.arms[look.z > 0]
        return f"{better} is better, with |z| = {abs(look.z):.3f} against {look.boundary:.3f}"

    return [
        f"the look at {look.outcomes} outcomes recommends a stop: {ground(look)}; recruitment goes "
        "on until a person answers with `trial decide`"
        for look in held_looks(ledger)
        if ledger.decision_due and look.advice != "continue" and not look.decision
    ]


def arm_table(status: TrialStatus) -> tuple[list[str], list[list[object]]]:
    """A header, and a row for each arm, for a person to read."""
    width = len(status.state) // len(status.arms)
    header = count_names(status.better == "lower") if width == 2 else ("outcomes", "mean", "s.d.")
    rows = []
    for place, arm in enumerate(status.arms):
        first, *rest = status.state[place * width : (place + 1) * width]
        figures = [f"{each:.4g}" if first > needed else "-" for needed, each in enumerate(rest)]
        rows.append(
            [arm, status.allocated_by_arm[place], first, *(rest if width == 2 else figures)]
        )
    return ["arm", "allocated", *header], rows


def minimum_warnings(ledger: TrialState) -> list[str]:
    """An arm is at risk once it needs more than half of the places left to reach the minimum."""
    minimum = ledger.design.minimum
    if not minimum:
        return []
    left = ledger.design.size - sum(ledger.allocated) if ledger.has_places else 0
    usable = Counter(case.arm for case in ledger.cases if case.in_use is not None or not case.flag)
    return [
        f"the minimum of {minimum} an arm {'is at risk' if short <= left else 'cannot be met'}: "
        f"{arm} has {usable[arm]} with an outcome or awaiting one, and places left number {left}"
        for arm in ledger.arms
        if 2 * (short := minimum - usable[arm]) > left
    ]


def scale_warnings(ledger: TrialState) -> list[str]:
    design = ledger.design
    if design.outcome != "normal" or not traits_of(design).uses_prior:
        return []
    state = ledger.state()
    means = [mean if count else None for count, mean in zip(state[::3], state[1::3], strict=True)]
    return [
        f"outcomes on {ledger.arms[arm]} average {mean:.4g}, far from the prior mean {prior:g}, so "
        "the design may starve an arm; check their units, or stop and use a prior on their scale"
        for arm, mean, prior in off_scale(design, means)
    ]


def unscaled_prior(design: Design) -> str | None:
    """A warning, while the design can still be changed, if it has the default normal prior."""
    default = NormalPrior.default(design.sigma is not None)
    if not traits_of(design).uses_prior or default not in design.priors:
        return None
    example = "140:15:2" if design.sigma is None else "140:1"
    return (
        "the default prior suits outcomes near 0, and with others may starve an arm; "
        f"if yours are near 140, say, create another trial with prior={example}"
    )


def predictability(design: Design) -> str | None:
    """A warning, if the design ever leaves nothing to chance."""
    traits = traits_of(design)
    certain = traits.ranks_arms and design.largest_p == 1
    if not (found := ("p = 1", "p=0.9") if certain else traits.predictable):
        return None
    cause, remedy = found
    return (
        f"with {cause} this design is predictable: whoever knows the outcomes so far can tell "
        f"the next arm, which invites selection bias; consider {remedy}"
    )

"""What may happen next in a trial. The live trial takes these steps, and the audit retakes them.

Each function gives the step to log, or None if there is nothing new, or else refuses. A site or a
manager may read the refusals, so they say nothing of the design, the state, an arm, another
patient or an entry that awaits verification.
"""

from policystore.trials.hash_chain import Step
from policystore.trials.next_events import course, kits, outcomes, patients
from policystore.trials.state import TrialState

__all__ = ["consequence", "course", "kits", "outcomes", "patients"]


def consequence(ledger: TrialState) -> Step | None:
    """The step that must follow the last, without anyone's asking."""
    return outcomes.agreement(ledger) or course.look(ledger)

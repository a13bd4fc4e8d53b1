"""Running trials: what `store.trials`, the command line and the web service all call."""

from policystore.trials.running.blinding import Blinding
from policystore.trials.running.enrolling import Enrolling
from policystore.trials.running.recording import Recording
from policystore.trials.running.steering import Steering
from policystore.trials.running.stocking import Stocking
from policystore.trials.running.viewing import Viewing


class Trials(Steering, Enrolling, Recording, Stocking, Blinding, Viewing):
    """A store's trials. Each change is on disk when its method returns, and is safe to repeat."""

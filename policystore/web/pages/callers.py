"""Who may open a page. `access.RIGHTS` gives the roles."""

from typing import Annotated

from policystore.web.browser import may
from policystore.web.permissions import Caller

Allocator = Annotated[Caller, may("allocate")]
Dispenser = Annotated[Caller, may("dispense")]
Follower = Annotated[Caller, may("follow up")]
Manager = Annotated[Caller, may("manage")]
Mender = Annotated[Caller, may("mend")]
Overseer = Annotated[Caller, may("oversee")]
Reader = Annotated[Caller, may("read")]
Recorder = Annotated[Caller, may("record")]
Supplier = Annotated[Caller, may("supply")]
Verifier = Annotated[Caller, may("verify")]
Withdrawer = Annotated[Caller, may("withdraw")]

"""Live trials. A trial is its chain of events, and everything else is worked out from them.

`steps` says what may be added to a trial; `service` adds it and `audit` replays it.
"""

"""Live trials. A trial is its chain of events, and everything else is worked out from them.

`hash_chain` is the log's format and `storage` its place in PostgreSQL. `events` has a class for
each kind of event, and `state` is their sum. `running` adds events, and `audit` replays them.
`status`, `blinded`, `trail`, `exports` and `analysis` are views of a trial.
"""

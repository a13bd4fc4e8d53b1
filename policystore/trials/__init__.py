"""Live trials. A trial is its chain of events, and everything else is worked out from them.

`hash_chain` is the log's format and `storage` its place in PostgreSQL. `state` sums it up, and
`next_events` says what may be added; `running` adds it and `audit` replays it. `status`, `exports`
and `analysis` are views of it.
"""

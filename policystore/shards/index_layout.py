"""Where each state's index lies in a table, which is one long array of float64.

    whittle           by end (patients had plus patients left, from 1), patients, successes
    gittins           by patients (from 0), then successes
    normal-known      G(n) by n, from 1
    normal-unknown    G(n) by n, from 2

Rules compile the two position functions, so these stay plain arithmetic.
"""

from policystore.designs import IndexSpec

KINDS = ("whittle", "gittins", "normal-known", "normal-unknown")
SHARD_ENTRIES = 1 << 22


def gittins_position(successes: int, patients: int) -> int:
    return patients * (patients + 1) // 2 + successes


def whittle_position(successes: int, patients: int, left: int) -> int:
    end = patients + left
    return (end - 1) * end * (end + 1) // 6 + gittins_position(successes, patients)


def entries(spec: IndexSpec) -> int:
    """The length of a table."""
    if spec.kind == "whittle":
        return whittle_position(0, 0, spec.horizon + 1)
    if spec.kind == "gittins":
        return gittins_position(0, spec.horizon + 1)
    return spec.horizon + 1

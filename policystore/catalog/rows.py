"""The index row of a table that has just been solved."""

from policystore.catalog.folder import table_hash
from policystore.catalog.models import Shard, StoredTable
from policystore.designs import Spec, TableSpec
from policystore.version import VERSION
from policystore.work import Built


def new_row(spec: Spec, built: Built, shards: list[Shard], seconds: float) -> StoredTable:
    row = StoredTable(
        key=spec.key,
        family=spec.key.partition(":")[0],
        horizon=spec.horizon,
        value=built.value,
        tie_share=built.tie_share,
        states=built.states,
        bytes=sum(shard.bytes for shard in shards),
        seconds=seconds,
        hash=table_hash(shard.sha256 for shard in shards),
        version=VERSION,
        shards=shards,
    )
    if isinstance(spec, TableSpec):
        row.kind, row.precision, row.eps = "actions", spec.precision, spec.eps
        row.p_a, row.p_b = spec.p_a.single, spec.p_b.single
        row.min_per_arm, row.penalty = spec.minimum, spec.penalty
        row.after_trial, row.interim = spec.after_trial, spec.interim
        row.optimism = str(spec.optimism).removesuffix(".0") if spec.optimism else None
        priors = spec.prior_a, spec.prior_b
    else:
        row.kind, row.precision, row.discount = spec.kind, "float64", spec.discount
        if spec.prior is None:
            return row
        priors = spec.prior, spec.prior
    row.prior_a, row.prior_b = map(str, priors)
    (row.prior_a_alpha, row.prior_a_beta), (row.prior_b_alpha, row.prior_b_beta) = priors
    return row

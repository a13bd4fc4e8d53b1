"""Skipping decided and settled states must change nothing."""

import numpy as np
import pytest

from policystore.solver import settled
from policystore.solver.model import Model
from policystore.solver.plain import Recursion
from policystore.solver.tiling import STRIP_ROWS, plan_bands
from tests.solver.tables import solved, spec_of

DESIGNS = [
    ("dp:T=150", ()),
    ("crdp:T=140,n=120,S=1e4", ()),
    ("dp:T=110,prior=haldane,eps=1e-5", ()),
    ("rdp:T=110,p_a=0.6@0/1@70,p_b=0.8,prior_a=300:200,prior_b=0.01:0.5", ()),
    ("dp:T=100,interim=0.05,anticipate=yes,prior_b=90:10", [(30, 1, 2, 30, 9.0)]),
]


@pytest.mark.parametrize(("design", "penalties"), DESIGNS)
def test_the_table_is_the_same_with_every_state_open(tmp_path, monkeypatch, design, penalties):
    skipping = solved(tmp_path, design, penalties)
    monkeypatch.setattr(settled, "_squared_ranges", lambda weight, patients: np.inf + patients)
    full = solved(tmp_path, design, penalties)
    assert skipping.value == pytest.approx(full.value, rel=4e-15)
    for ours, theirs in zip(skipping.packed(), full.packed(), strict=True):
        assert np.array_equal(ours, theirs)


@pytest.mark.parametrize("design", ["dp:T=400", "rdp:T=400,S=50,prior_a=3:1"])
def test_the_bounds_hold_in_the_plain_recursion(design):
    spec = spec_of(design)
    n_a, n_b = 150, 238
    decided, beyond = settled.Leads(spec).at(np.array(n_a), np.array(n_b))
    weights = settled.linear_weights(spec)[n_a + n_b]
    arms = Model(spec).arms
    q_a, q_b = arms.exact_a[n_a, 75], arms.exact_b[n_b, : n_b + 1]
    assert 0 < decided < beyond < 0.25

    def solve_at(s_b):
        origin = (75, 75, int(s_b), n_b - int(s_b))
        value, gaps = Recursion(spec).solve(origin)
        return value, gaps[origin]

    for sign, edge, (on_a, on_b) in ((1, -1, weights[:2]), (-1, 0, weights[2:])):
        _, gap = solve_at(np.flatnonzero(sign * (q_a - q_b) > decided)[edge])
        assert sign * gap > spec.tie_tolerance
        s_b = np.flatnonzero(sign * (q_a - q_b) > beyond)[edge]
        assert solve_at(s_b)[0] == pytest.approx(on_a * q_a + on_b * q_b[s_b], rel=2e-15)


@pytest.mark.parametrize("design", ["crdp:T=150", "dp:T=120,prior_a=haldane,prior_b=500:100"])
def test_every_value_that_is_read_has_been_set(design):
    """A stale value at the edge of a zone would weigh too little for any other test to see."""
    spec = spec_of(design)
    model = Model(spec)
    arms, lanes = model.arms, model.lanes

    def columns(reach, level, n_a, n_b, extra):
        lean = (np.arange(n_a + 1) + level) // STRIP_ROWS * STRIP_ROWS - level
        centre = (arms.exact_a[n_a] * (arms.weight_b + n_b) - arms.wins_b) / lanes
        low = centre[np.maximum(lean, 0)] - reach
        high = centre[np.minimum(lean + STRIP_ROWS - 1, n_a)] + 1 + extra + reach
        return np.clip(np.floor([low, high]) * lanes, 0, n_b + 1)

    later = {}
    for band in plan_bands(spec, mirrored=False):
        for level, reaches in enumerate(model.terms(band).reach):
            step, written = band.top - 1 - level, {}
            for n_b in range(step + 1):
                written[n_b] = columns(reaches[n_b, 2], level, step - n_b, n_b, extra=1)
                low, high = columns(reaches[n_b, 1], level, step - n_b, n_b, extra=0)
                if later:
                    sources = (later[n_b][:, :-1], 0), (later[n_b][:, 1:], 0), (later[n_b + 1], 1)
                    for (start, stop), shift in sources:
                        assert ((low == high) | (start <= low) & (high + shift <= stop)).all()
            later = written

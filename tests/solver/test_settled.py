"""Skipping decided and settled states must change nothing but rounding."""

import numpy as np
import pytest
from scipy import stats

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
    ("crdp:T=150,n=170,l=60,penalty=1e4,p_a=0.6@0/1@70,p_b=0.8,prior_b=5:1", ()),
    ("rdp:T=150,guard=yes,S=40", ()),
    ("crdp:T=150,l=30,guard=yes,penalty=1e4,prior_b=5:1", ()),
    ("dp:T=140,n=100,l=45,penalty=0.01", ()),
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


@pytest.mark.slow
def test_rounding_changes_an_action_only_at_the_edge_of_a_tie(tmp_path, monkeypatch):
    """With half of the patients for a minimum, a few gaps are within rounding of the tolerance."""
    design = "crdp:T=160,l=80"
    skipping = solved(tmp_path, design)
    monkeypatch.setattr(settled, "_squared_ranges", lambda weight, patients: np.inf + patients)
    narrow, wide = (solved(tmp_path, f"{design},eps={eps}") for eps in (0.9e-14, 1.1e-14))
    assert narrow.spec.tie_tolerance < skipping.spec.tie_tolerance < wide.spec.tie_tolerance
    for n_b in range(80):
        for n_a in range(n_b, 160 - n_b):
            ours = skipping.block(n_a, n_b)
            assert ((ours == narrow.block(n_a, n_b)) | (ours == wide.block(n_a, n_b))).all()


@pytest.mark.parametrize("design", ["dp:T=400", "rdp:T=400,S=50,prior_a=3:1"])
def test_the_bounds_hold_in_the_plain_recursion(design):
    spec = spec_of(design)
    n_a, n_b = 150, 238
    decided, beyond = (each[0] for each in settled.Leads(spec).at(np.array(n_a), np.array(n_b)))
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


def test_states_are_skipped_only_where_the_arm_that_is_short_leads():
    spec = spec_of("crdp:T=400,l=190,prior_b=50:50")
    n_a, n_b = np.array(205), np.array(183)
    leads = settled.Leads(spec)
    a_leads, b_leads = leads.at(n_a, n_b)[1]
    assert b_leads < 0.25 and a_leads == np.inf

    origin = (50, 155, 170, 13)
    q_a, q_b = 51 / 207, 220 / 283
    _, _, on_a, on_b = settled.linear_weights(spec)[388]
    penalty = leads.penalties(n_a, n_b)[1]
    assert penalty == pytest.approx(400 * stats.binom.cdf(6, 12, 0.9))
    value = on_a * q_a + on_b * q_b - penalty
    assert Recursion(spec).solve(origin)[0] == pytest.approx(value, rel=1e-14)


@pytest.mark.parametrize("design", ["crdp:T=150", "dp:T=120,prior_a=haldane,prior_b=500:100"])
def test_every_value_that_is_read_has_been_set(design):
    """A stale value at the edge of a zone would weigh too little for any other test to see."""
    spec = spec_of(design)
    model = Model(spec)
    arms, lanes = model.arms, model.lanes

    def columns(reach, level, n_a, n_b, extra):
        lean = (np.arange(n_a + 1) + level) // STRIP_ROWS * STRIP_ROWS - level
        centre = (arms.exact_a[n_a] * (arms.weight_b + n_b) - arms.wins_b) / lanes
        low = centre[np.maximum(lean, 0)] - reach[0]
        high = centre[np.minimum(lean + STRIP_ROWS - 1, n_a)] + 1 + extra + reach[1]
        return np.clip(np.floor([low, high]) * lanes, 0, n_b + 1)

    later = {}
    for band in plan_bands(spec, mirrored=False):
        for level, reaches in enumerate(model.terms(band).reach):
            step, written = band.top - 1 - level, {}
            for n_b in range(step + 1):
                written[n_b] = columns(reaches[n_b, :, 2], level, step - n_b, n_b, extra=1)
                low, high = columns(reaches[n_b, :, 1], level, step - n_b, n_b, extra=0)
                if later:
                    sources = (later[n_b][:, :-1], 0), (later[n_b][:, 1:], 0), (later[n_b + 1], 1)
                    for (start, stop), shift in sources:
                        assert ((low == high) | (start <= low) & (high + shift <= stop)).all()
            later = written

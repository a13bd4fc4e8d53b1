import math

import numpy as np
import pytest
from hypothesis import given, strategies as st

from policystore import InputError
from policystore.analysis.file_arms import read_arms
from policystore.designs import parse_design
from policystore.files.arms import named_control
from policystore.files.coding import patient_id, patient_key, read_outcome
from policystore.files.direction import suggests_harm
from policystore.files.identifiers import Lookalikes
from policystore.files.rows import DataRow
from policystore.trials.randomness import draw, pick

BINARY = parse_design("fixed:n=4")


@pytest.mark.parametrize(
    ("one", "other", "same"),
    [
        ("ab-01", " AB - 01\t", True),
        ("Zoë", "ZOE\u0308", True),
        ("P 1", "P\u00a0\u200b1", True),
        ("P1", "\uff30\uff11", True),
        ("007", "7", False),
        ("Zoë", "Zoe", False),
        ("A-1", "A1", False),
    ],
)
def test_which_identifiers_are_one_patient(one, other, same):
    assert (patient_key(patient_id(one)) == patient_key(patient_id(other))) == same


@pytest.mark.parametrize("text", ["", " \u200b", "x" * 101, "a\0b", "\x1b[2J", "\udcff", 7])
def test_identifiers_that_are_refused(text):
    with pytest.raises(InputError, match="identifier"):
        patient_id(text)


@given(st.text("aAß İı\t\u00a0\u200b\u200d\u0308\u00a8e\ufb01\0=", max_size=8))
def test_an_accepted_identifier_is_stable(text):
    try:
        patient = patient_id(text)
    except InputError:
        return
    assert patient_id(patient) == patient
    assert patient_key(patient) == patient_key(" ".join(patient.split()).center(20)) != ""


def test_outcomes():
    for value in ("1", " YES ", "Success", "TRUE", "1.0", 1, 1.0, True, np.int64(1), np.True_):
        assert repr(read_outcome(value, "binary")) == "1"
    for value in ("0", "no", "FAILURE", "0,0", False):
        assert repr(read_outcome(value, "binary")) == "0"
    assert [read_outcome(each, "normal") for each in ("-1,5", "2E-3", 4)] == [-1.5, 0.002, 4]
    for value in ("2", "", "0.5", "maybe", -1, math.nan, [1]):
        with pytest.raises(InputError, match="outcome"):
            read_outcome(value, "binary")
    for value in ("nan", "inf", "1e999", "", "yes", "1,234", "1_0", math.inf, 1e101, True):
        with pytest.raises(InputError, match="outcome"):
            read_outcome(value, "normal")


def test_an_arm_is_read_by_name_before_letter():
    names = ["b", "Dr\u200cug"]
    rows = [DataRow("f.csv", 2, {"arm": text}) for text in ("B", "dr\u200cug", "a", "c")]
    assert read_arms(rows[:3], {}, BINARY, names, None).by_row == [0, 1, 0]
    with pytest.raises(InputError, match="row 2: the arm is 'c'"):
        read_arms(rows, {}, BINARY, names, None)


def test_draws_are_uniform():
    draws = np.sort([draw(bytes(32), place) for place in range(1, 10_001)])
    assert np.abs(draws - np.linspace(0, 1, len(draws))).max() < 1.63 / 100  # Kolmogorov, at 1%


def test_an_arm_with_no_chance_is_never_picked():
    assert pick([0, 0.5, 0.5], 0) == 1
    assert pick([0.5, 0.5], 0.5) == 1
    assert pick([0.1] * 10 + [0], 1 - 2**-53) == 9


@pytest.mark.parametrize(
    ("one", "others", "strangers"),
    [
        (
            "YRK-014",
            ["YRK014", "yrk_014", "YRK\u2013014", "Y\u0052\u041a-014", "YRK-14", "YRK-O14"],
            ["YRK-015", "YRK-140", "YRK-0141", "YRX-014"],
        ),
        ("008", ["8", "8.0", "08", "\uff18", "#8"], ["80", "8.1", "B"]),
        ("02-007", ["2-7", "02007", "02/007"], ["2-70", "27", "07-002"]),
        ("1-11", ["111", "01-011"], ["11-1"]),
        ("Zoë", ["ZOE", "Z\u043ee"], ["Zo", "Z0"]),
        ("+", [], ["-", "1"]),
    ],
)
def test_which_identifiers_look_alike(one, others, strangers):
    known = Lookalikes()
    known.add(one)
    assert [known.of(each) for each in others] == [[one]] * len(others)
    assert [known.of(each) for each in (one, *strangers)] == [[]] * (1 + len(strangers))


def test_names_that_suggest_a_harm_or_its_absence():
    harms = ["Died", "DTHFL", "death28", "anyRelapse", "SAE", "not_cured", "non-responder", "PONV"]
    harms += ["Died (yes/no)", "Death (1=yes, 0=no)", "death_yes_no", "nonfatal_mi", "no_of_falls"]
    harms += ["Death without relapse", "mortality_regardless_of_cause", "failed_to_recover", "AKI"]
    harms += ["no_response", "Unfavourable", "uncured", "Status (0=alive, 1=dead)", "alive_or_dead"]
    assert [each for each in harms if suggests_harm(each) is not True] == []
    good = ["alive_28d", "pain_free", "No relapse", "progression-free survival", "Pain relief"]
    good += [
        "Cured (yes/no)",
        "disease_control",
        "Freedom from stroke",
        "No major bleeding",
        "Good",
    ]
    good += ["Alive without disease", "painless", "Status (0=dead, 1=alive)", "nonrelapse"]
    assert [each for each in good if suggests_harm(each) is not False] == []
    neutral = ["outcome", "response", "result", "score", "studied", "admin", "prevention", "y"]
    assert [each for each in neutral if suggests_harm(each) is not None] == []


@pytest.mark.parametrize(
    ("names", "control"),
    [
        (["CBT", "TAU"], "TAU"),
        (["Aspirin", "Standard of Care"], "Standard of Care"),
        (["0_placebo", "1_indomethacin"], "0_placebo"),
        (["Acupuncture", "Sham acupuncture"], "Sham acupuncture"),
        (["Drug + usual care", "Usual care alone"], "Usual care alone"),
        (["Group B (control)", "Group A (exercise)"], "Group B (control)"),
        (["Exercise", "Leaflet (control)"], "Leaflet (control)"),
        (["Tight control", "Liberal"], None),
        (["Placebo", "No treatment", "Drug"], None),
    ],
)
def test_the_control_by_its_name(names, control):
    assert named_control(names) == named_control(names[::-1]) == control

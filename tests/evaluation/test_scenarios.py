import math

import numpy as np
import pytest

from policystore.designs import parse_design
from policystore.errors import InputError
from policystore.evaluation.scenarios import Scenario, read_scenarios

BINARY = parse_design("fixed:T=9")
NORMAL = parse_design("fixed:T=9,outcome=normal")


def rates(given):
    return [scenario.means for scenario in read_scenarios(BINARY, given)]


@pytest.mark.parametrize(
    "given",
    ["0.5,0.7", " 50% , 70 % ", ".5,7e-1", (0.5, 0.7), [[0.5, 0.7]] * 2, np.array([[0.5, 0.7]])],
)
def test_one_scenario_in_many_forms(given):
    assert rates(given) == [(0.5, 0.7)]


def test_ranges_count_in_decimal_and_cross():
    assert rates("0.5,0.1:0.9:0.1") == [(0.5, tenths / 10) for tenths in range(1, 10)]
    assert rates("0:1:1,10%:35%:20%") == [(0, 0.1), (0, 0.3), (1, 0.1), (1, 0.3)]
    assert len(rates("grid")) == 66


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("50,70", "write 0.5 or 50%"),
        ("0.5,150%", "from 0 to 1"),
        ("0,5;0,7", "commas between the arms"),
        ("0.5", "2 arms but a scenario gives 1 number;"),
        ("0.5,nan", "not a rate"),
        ((0.5, math.nan), "from 0 to 1"),
        ((0.5, "0.7"), "a number for each arm"),
        ("0.5,0.9:0.1:0.1", "first:last:step"),
        ("0.5,0:1:0", "first:last:step"),
        ("0.5,0:1:1e-300", "more than 20,000"),
        ("0:1:0.001,0:1:0.001", "more than 20,000"),
        ([], "--theta 0.5,0.7"),
        (None, "a number for each arm"),
    ],
)
def test_bad_scenarios_say_what_to_type(given, message):
    with pytest.raises(InputError, match=message):
        rates(given)


def test_the_sd_is_one_number_or_one_an_arm_or_sigma():
    assert read_scenarios(NORMAL, "-1,2", 0.5) == [Scenario((-1, 2), (0.5, 0.5))]
    assert read_scenarios(NORMAL, "-1,2", "1,2")[0].sds == (1, 2)
    assert read_scenarios(parse_design(f"{NORMAL},sigma=3"), "-1,2")[0].sds == (3, 3)
    for sd in (None, 0, -1, math.inf, "1,2,3"):
        with pytest.raises(InputError, match=r"s\.d\."):
            read_scenarios(NORMAL, "-1,2", sd)


@pytest.mark.parametrize(
    "text",
    [
        "theta_a,theta_b\n0.5,0.7\n0.07,1\n",
        "0.5,0.7\n0.07,1\n",
        "\ufeffMy scenarios\r\nnote;pB;pA\r\nx;0,7;0,5\r\n\r\ny;100 %;7%\r\n",
    ],
)
def test_scenarios_from_a_file(tmp_path, text):
    (tmp_path / "s.csv").write_text(text)
    assert rates(tmp_path / "s.csv") == [(0.5, 0.7), (0.07, 1)]


def test_normal_scenarios_from_a_file(tmp_path):
    (tmp_path / "s.csv").write_text("mean_a,mean_b,sd_b,sd_a\n1,2,4,3\n")
    assert read_scenarios(NORMAL, tmp_path / "s.csv") == [Scenario((1, 2), (3, 4))]


@pytest.mark.parametrize(
    ("design", "text", "message"),
    [
        (BINARY, "theta_a,theta_b\n0.5,0.7\n50,70\n", "row 3: .*write 0.5 or 50%"),
        (BINARY, "theta_a,theta_b,theta_c\n0.5,0.7,0.1\n", "row 2: it gives theta_c"),
        (BINARY, "theta_a,theta_b\n", "no scenarios"),
        (NORMAL, "mean_a,mean_b,sd_b\n0,1,2\n", "either sd, or one for each arm"),
        (NORMAL, "mean_a,mean_b,sd,sd_b\n0,1,2,3\n", "either sd, or one for each arm"),
    ],
)
def test_a_bad_file_names_its_row(tmp_path, design, text, message):
    (tmp_path / "s.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_scenarios(design, tmp_path / "s.csv")

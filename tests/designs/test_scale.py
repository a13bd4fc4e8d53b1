from policystore.designs import parse_design
from policystore.designs.scale import off_scale


def test_only_means_far_from_their_prior_are_off_scale():
    design = parse_design("flgi:n=9,arms=3,outcome=normal,prior_b=140:15:2")
    assert off_scale(design, [142.0, 142.0, None]) == [(0, 142.0, 0.0)]
    assert off_scale(parse_design("dp:T=5"), [0.5, 0.5]) == []


def test_a_simulation_warns(cli):
    options = ("--sd", "10", "--reps", "20", "--mean", "140,150")
    assert "starve an arm" in cli("simulate", "thompson:n=6,outcome=normal", *options).err
    assert "warning" not in cli("simulate", "fixed:n=6,outcome=normal", *options).err


def test_an_analysis_withholds_the_posterior(cli, tmp_path):
    file = tmp_path / "trial.csv"
    file.write_text("patient,arm,outcome\n1,A,141\n2,B,130\n3,A,143\n4,B,131\n")
    command = ("analyse", "fixed:n=4,outcome=normal,prior=0:1:2", file, "--reps", "200")
    found = cli(*command, "--json").json
    assert found["posterior"] == []
    assert "credible" not in str(found["intervals"])
    assert "posterior is withheld" in " ".join(cli(*command).out.split())

import pytest
from hypothesis import given, strategies as st

from policystore import InputError
from policystore.designs import FAMILIES, parse_design


def key(text):
    (spec,) = parse_design(text).tables
    return spec.key


# Canonical strings are the keys of what users have stored, so these must never change.
@pytest.mark.parametrize(
    ("typed", "canonical"),
    [
        ("dp:t=75,p=0.90,l=12", "crdp:T=75"),
        (" CRDP : N = 75 , ℓ = 15 % , ", "crdp:T=75"),
        ("crdp:T=75,p_a=.9,p_b=90%,penalty=75,prior=1:1,S=0,eps=1e-14", "crdp:T=75"),
        ("crdp:T=100,l=7%", "crdp:T=100,l=7"),
        ("crdp:T=75,l=0", "rdp:T=75"),
        ("rdp:T=75,p=1", "dp:T=75"),
        ("crdp:T=20,p=1", "dp:T=20,l=3"),
        ("dp:T=40,optimism=1", "oidp:T=40"),
        ("oidp:T=40,optimism=LOG,p=0.8", "oidp:T=40,p=0.8,optimism=log"),
        ("dp:T=40,s=1e6,prior_a=0.5:0.5,prior_b=jeffreys", "dp:T=40,S=1000000,prior=jeffreys"),
        ("dp:T=40,prior_b=0:0,precision=Float32", "dp:T=40,prior_b=haldane,precision=float32"),
        ("dp:T=40,p=0.5@0/0.5@3/0.9@10", "rdp:T=40,p=0.5@0/0.9@10"),
        ("dp:T=40,p_a=0.8", "rdp:T=40,p_a=0.8,p_b=1"),
        ("dp:T=9,eps=1e-7,interim=1%,anticipate=no", "dp:T=9,eps=1e-07,interim=0.01"),
        ("rpw:n=9,beta=1,u=2", "rpw:T=9,u=2"),
        ("rsihr:n=9,burn_in=1", "rsihr:T=9"),
        ("gittins:n=100,discount=0.99,arms=3,prior_c=2:5", "gittins:T=100,arms=3,prior_c=2:5"),
        (
            "flgi:n=72,block=2,discount=0.995,sigma=0.64,outcome=normal",
            "flgi:T=72,outcome=normal,sigma=0.64,discount=0.995,block=2",
        ),
    ],
)
def test_canonical_string(typed, canonical):
    assert str(parse_design(typed)) == canonical
    assert parse_design(canonical) == parse_design(typed)


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("crdp:T=75,burn_in=2,interim=0.01", "crdp:T=75"),
        ("dp:T=70,n=75", "dp:T=70"),
        ("rdp:T=10,n=20,p=0.9@0/1@15", "rdp:T=10"),
        ("crdp:T=70,n=75", "crdp:T=70,l=12,penalty=75"),
        ("flgi:n=50,block=5,arms=4", "gittins:n=50,p=0.8"),
        ("flgi:n=50,outcome=normal,sigma=2,prior=3:1", "gittins:n=50,outcome=normal,sigma=1"),
    ],
)
def test_designs_that_share_a_table(one, other):
    assert key(one) == key(other)


def test_whatever_changes_the_table_is_in_its_key():
    changes = [
        *("", "n=30", "n=44", "p=0.8", "p_a=0.8", "p_b=0.8", "p=0.8@0/0.9@5", "l=7", "penalty=1"),
        *("S=5", "prior=2:1", "prior_a=2:1", "prior_b=2:1", "precision=float32", "eps=1e-7"),
        *("optimism=1", "optimism=log", "interim=0.01,anticipate=yes"),
        *("interim=0.02,anticipate=yes", "n=41,interim=0.01,anticipate=yes"),
    ]
    assert len({key(f"crdp:T=40,{change}") for change in changes}) == len(changes)


@st.composite
def table_designs(draw):
    choices = {
        "n": st.integers(20, 37),
        "p_a": st.sampled_from(["0.5", "0.75", "1", "0.6@0/0.9@19"]),
        "p_b": st.floats(0.5, 1),
        "l": st.sampled_from(["0", "3", "7%", "25%"]),
        "S": st.floats(0, 1e9),
        "prior_a": st.sampled_from(["haldane", "2:5", "0.1:1e-3"]),
        "optimism": st.sampled_from(["0", "1", "2.5", "log"]),
        "precision": st.sampled_from(["float32", "float64"]),
        "interim": st.sampled_from(["0.01", "0.01,anticipate=yes"]),
        "burn_in": st.integers(0, 3),
    }
    settings = draw(st.fixed_dictionaries({"T": st.integers(20, 40)}, optional=choices))
    family = draw(st.sampled_from(["dp", "rdp", "crdp", "oidp"]))
    return f"{family}:" + ",".join(f"{name}={value}" for name, value in settings.items())


@given(table_designs())
def test_canonical_strings_and_keys_read_back(text):
    design = parse_design(text)
    assert parse_design(str(design)) == design
    (spec,) = design.tables
    assert parse_design(spec.key).tables == (spec,)


@given(st.sampled_from(list(FAMILIES)), st.text('TtnplS=,:@/%.e-0159 ℓ"', max_size=20))
def test_any_text_is_a_design_or_one_line_of_error(family, rest):
    try:
        design = parse_design(f"{family}:T=20,{rest}")
    except InputError as error:
        assert "\n" not in str(error)
    else:
        assert parse_design(str(design)) == design


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("crpd:T=75", "did you mean crdp"),
        ("crdp:T=75,priro=2:5", "did you mean prior"),
        ("crdp:horizon=75", "did you mean T"),
        ("rpw:T=75,l=5", "unknown key 'l' for rpw"),
        ("crdp", "needs T or n"),
        ("dp:T=0", "whole number from 1"),
        ("dp:T=7.5", "whole number"),
        ("dp:T=7 5", "whole number"),
        ("dp:T=nan", "whole number"),
        ("dp:T=5,t=6", "given twice"),
        ("dp:T=5,p=0,9", "point for decimals"),
        ("rdp:T=75,p=1.2", "probability from 0 to 1"),
        ("rdp:T=75,p=0.4", "from 0.5 to 1"),
        ("rdp:T=75,p_a=0.4,p_b=0.5", "add up to at least 1"),
        ("rdp:T=75,p=0.9,p_a=0.8", "either p, or p_a and p_b"),
        ("rdp:T=75,p=0.9@5", "first stage at 0"),
        ("rdp:T=75,p=0.9@0/0.8@0", "rising order"),
        ("rdp:T=75,p=0.9@0/0.8@75", "after the last patient"),
        ("crdp:T=75,l=38", "more than half of n=75"),
        ("crdp:T=75,l=0.15", "percentage"),
        ("crdp:T=20,n=75", "more than half of T=20"),
        ("dp:T=75,penalty=5", "give l as well"),
        ("dp:T=75,S=-1", "S must be a number"),
        ("dp:T=75,prior=-1:2", "Beta parameters"),
        ("dp:T=75,anticipate=yes", "add interim"),
        ("dp:T=75,interim=0.95", "at most 0.5"),
        ("dp:T=5,burn_in=3", "takes 6 patients"),
        ("dp:T=75,arms=3", "has two arms"),
        ("flgi:T=75,arms=9", "from 2 to 8"),
        ("flgi:T=75,prior_c=1:2", "does not have"),
        ("gittins:T=75,discount=1", "below 1"),
        ("flgi:T=75,sigma=1", "add outcome=normal"),
        ("flgi:T=75,outcome=normal,prior=0:1", "mean:sd:weight"),
        ("whittle:T=75,outcome=normal", "binary outcomes"),
        ("dp:T=5," + " " * 2000, "at most 2,000"),
    ],
)
def test_errors_name_the_cause(text, words):
    with pytest.raises(InputError, match=words):
        parse_design(text)

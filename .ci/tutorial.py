"""Follow the tutorial in a shell, in Python and in R, each with its own store, and compare them.

The manual's pages lie beside this file. Each trial has its own secret key, so all three analyse
the shell's.
"""

import json
import math
import os
import re
import subprocess
import sys
from pathlib import Path

MANUAL = Path(__file__).resolve().parent
PATIENTS = Path.home() / "rare.csv"


def blocks(page, languages):
    return re.findall(rf"```({languages})\n(.*?)```", (MANUAL / page).read_text(), re.DOTALL)


def shell(command):
    return subprocess.check_output(["bash", "-ec", command], text=True)


def in_a_shell():
    for language, block in blocks("tutorial.md", "console|python"):
        if language == "python":
            subprocess.run([sys.executable, "-c", block], check=True)
        for command in re.findall(r"^\$ (.*)", block, re.MULTILINE):
            shell(command)
    shell(f"policystore trial export rare {PATIENTS}")
    results, tuning, found = (
        json.loads(shell(f"policystore {command} --json"))
        for command in (
            "evaluate fixed:T=60 dp:T=60 --theta 0.3,0.7",
            "tune --n 60 --theta 0.3,0.7 --power 0.8 --p 0.7,0.8,0.9",
            "trial analyse rare",
        )
    )
    return [
        *(each["measures"]["reject"] for each in results),
        tuning["best"]["power"],
        found["p_value"],
    ]


def in_python():
    cells = json.loads((MANUAL / "tutorial.ipynb").read_text())["cells"]
    *steps, _ = ("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")
    exec("\n".join(steps), names := {})
    found = names["store"].analyse(names["design"], PATIENTS)
    return [*names["results"].to_pandas()["reject"], names["tuning"].best.power, found.p_value]


def in_r():
    script = "".join(block for _, block in blocks("r.md", "r"))
    script += f"""
        p <- ps_analyse(chosen$design, read.csv("{PATIENTS}"))$p_value[1]
        cat(sprintf("%.17g", c(designs$reject, chosen$power, p)), "\\n")
    """
    Path("tutorial.R").write_text(script.rstrip())
    return list(map(float, shell("Rscript tutorial.R").splitlines()[-1].split()))


def main():
    assert os.geteuid() != 0
    figures = []
    for way in (in_a_shell, in_python, in_r):
        (folder := Path.home() / way.__name__).mkdir()
        os.chdir(folder)
        os.environ["POLICYSTORE_HOME"] = str(folder / "tutorial-store")
        try:
            figures.append(way())
        finally:
            shell("policystore db stop")
        print(way.__name__, figures[-1], flush=True)
    assert [round(each, 4) for each in figures[0][:3]] == [0.852, 0.0658, 0.8034]
    for same in zip(*figures, strict=True):
        assert math.isclose(min(same), max(same), rel_tol=1e-12), same


main()

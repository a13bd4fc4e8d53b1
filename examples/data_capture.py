"""How a data-capture system enrols its patients in a trial, and sends their outcomes back.

    POLICYSTORE_TOKEN=ps_... python data_capture.py https://trial.example.org main records.csv

The file stands for the system's own database. It has the columns patient, eligible, allocation and
outcome, and this script fills in the third. Run it as often as you like: it keeps no state of its
own, and no request does harm if it is sent twice. It needs only Python.
"""

import csv
import http.client
import json
import os
import sys
import time
import urllib.error
import urllib.parse
import urllib.request
from pathlib import Path

WAITS = (0.5, 1, 2, 4, 8, 16, 30)  # seconds before each further try


class RefusedError(Exception):
    """The service understood, and said no. A person must look into it."""


def ask(trial_url, route, body=None):
    """A lost answer or a 5xx leaves it unknown whether the request counted, so send it again."""
    headers = {
        "Authorization": f"Bearer {os.environ['POLICYSTORE_TOKEN']}",
        "Content-Type": "application/json",
    }
    request = urllib.request.Request(
        f"{trial_url}/{route}", body and json.dumps(body).encode(), headers
    )
    for wait in (0, *WAITS):
        time.sleep(wait)
        try:
            with urllib.request.urlopen(request, timeout=40) as answer:
                return json.load(answer)
        except urllib.error.HTTPError as error:
            if error.code < 500:
                raise RefusedError(error.read().decode()) from None
        except (OSError, http.client.HTTPException):
            pass
    sys.exit("the service does not answer; nothing is lost, so run this again later")


def save(path, records):
    """Whole or not at all."""
    scratch = path.with_suffix(".new")
    with scratch.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(records[0]))
        writer.writeheader()
        writer.writerows(records)
    scratch.replace(path)


def send_outcome(trial_url, record, due, me):
    """If the site has made a first entry in the pages, ours is the second."""
    if "asked" in due:  # to void or reinstate the patient, which is for a person to verify
        return
    entry = {"patient": record["patient"], "outcome": record["outcome"]}
    second = due.get("entered_by") not in (None, me)
    answer = ask(trial_url, "verifications" if second else "outcomes", entry)
    if answer.get("verification") == "mismatch":
        raise RefusedError(answer["warning"])


def main(url, trial, file, me="data capture"):
    """`me` is the name of this system's token."""
    trial_url, path, refusals = f"{url}/v1/trials/{urllib.parse.quote(trial)}", Path(file), 0
    with path.open(newline="", encoding="utf-8-sig") as stream:
        records = list(csv.DictReader(stream))
    due = {each["patient"]: each for each in ask(trial_url, "due")}
    # Outcomes go first, so that the new patients can gain by them.
    for record in sorted(records, key=lambda record: not record["allocation"]):
        try:
            if record["allocation"] and record["outcome"]:
                send_outcome(trial_url, record, due.get(record["patient"], {}), me)
            elif not record["allocation"] and record["eligible"].lower() == "yes":
                made = ask(trial_url, "allocations", {"patient": record["patient"]})
                if "allocated_by" in made:  # someone else has used this identifier
                    raise RefusedError(made["warning"])
                record["allocation"] = made.get("kit") or made["arm"]
                save(path, records)
        except RefusedError as error:
            refusals += 1
            print(f"{record['patient']}: {error}", file=sys.stderr)
    return 1 if refusals else 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))

"""Whether a name suggests that an outcome is a harm. It raises doubts, and never settles one."""

import re

# Stems count anywhere in a name, and short words only on their own.
_HARMS = re.compile(
    "death|(?<!stu)died|deceas|mortal|fatal|relaps|recurr|progress|fail|advers|toxic|complicat|infect|"
    "bleed|ha?emorrh|stroke|readmi|hospitali[sz]|rehosp|exacerb|itis|nausea|vomit|seizur|fractur|"
    "sepsis|deliri|thrombo|embol|infarct|intubat|amputat|reject|worse|deteriorat|injur|depress|"
    "anxiety|symptom|severity|miscarr|stillb|preterm|pneumonia|fever|disease|disabil|"
    r"\b(dead|die|dies|dth\w*|mort|ae|sae|dlt|mi|mace|dvt|vte|ponv|pain\w*|harms?|falls?|events?)\b"
)
_BENEFITS = re.compile(
    "surviv|alive|recover|remission|respond|success|improv|resolved|resolution|relief|reduction|"
    r"abstin|\b(cure|cured|heal|healed|healing|quit|living)\b"
)
_DENIED = re.compile(r"\b(no|not|never|without|absence)\b|\bnon|\bun(?=succ|resol|cure|heal)")
_SPARED = re.compile(r"free(dom)?\b|less\b")


def suggests_harm(name: str) -> bool | None:
    """True for `died` and `not_cured`, False for `alive` and `pain_free`, None for `outcome`."""
    words = re.sub(r"[\W\d_]+|(?<=[a-z])(?=[A-Z])", " ", name[:200]).casefold()
    denied = _DENIED.search(words) is not None
    if _BENEFITS.search(words):
        return denied
    if _HARMS.search(words):
        return not denied and not _SPARED.search(words)
    return None

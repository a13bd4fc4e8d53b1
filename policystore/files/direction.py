"""Whether a name suggests that an outcome is a harm. It raises doubts, and never settles one."""

import re

# Stems count anywhere in a name, and short words only on their own.
_HARMS = (
    "death|(?<!stu)died|deceas|expired|mortal|fatal|relaps|recurr|progress|fail|advers|toxic|"
    "complicat|infect|bleed|ha?emorrh|stroke|admis|admit|hospitali[sz]|rehosp|exacerb|nausea|"
    "vomit|seizur|fractur|sepsis|deliri|thrombo|embol|infarct|arrest|intubat|amputat|reject|worse|"
    "deteriorat|injur|depress|anxiety|symptom|severity|miscarr|stillb|preterm|pneumonia|fever|"
    r"disease|disabil|itis\b|\b(?:dead|die|dies|dth\w*|mort|ae|sae|dlt|mi|mace|dvt|vte|ponv|aki|ssi|"
    r"pain\w*|harms?|falls?|events?|poor|bad)\b"
)
_BENEFITS = (
    "surviv|alive|recover|remission|respond|success|improv|resolved|resolution|relief|reduction|"
    r"favou?rable|abstin|\b(?:un)?(?:cure|cured|heal|healed|healing|quit|living|good)\b"
)
_TERM = re.compile(f"(?P<harm>{_HARMS})|{_BENEFITS}")
_DENIED = re.compile(r"\b(no(?! of)|not|never|without|absence|absent)\b|\bnon ?$|\bun$|free(dom)? ")
# After a harm, these say that it was ended or avoided.
_SPARED = re.compile(
    r"less\b|free(dom)?\b|(?<!un)(?<!non)(relie[fv]|reduc|resol|control|improv|respon|remission|"
    r"heal(?!th)|cure|recover|surviv|clear|eradicat|prevent|avoid|union|stopped|ceased|absent)"
)
_NO_RESPONSE = re.compile(r"\b(no|non) ?response")
_OF_CODING = re.compile(r"\b(yes no|no yes|non ?fatal|regardless)\b")
_MEANING_OF_ONE = re.compile(r"(?<![\d.])1 ?[=:] ?([^,;/)\d]+)")


def suggests_harm(name: str) -> bool | None:
    """True for `died` and `not_cured`, False for `alive` and `pain_free`, None for `outcome`.

    The first telling word decides, as in `Death without relapse`, unless the name says what 1 is.
    """
    if (one := _MEANING_OF_ONE.search(name[:200])) and (harm := suggests_harm(one[1])) is not None:
        return harm
    words = re.sub(r"[\W\d_]+|(?<=[a-z])(?=[A-Z])", " ", name[:200]).casefold()
    words = _OF_CODING.sub("", words)
    if (term := _TERM.search(words)) is None:
        return True if _NO_RESPONSE.search(words) else None
    denied = _DENIED.search(words[: term.start()]) is not None or term[0].startswith("un")
    if not term["harm"]:
        return denied or bool(re.search(rf" or (?:{_HARMS})", words))  # alive or dead
    with_next_word = " ".join(words[term.start() :].split()[:2])
    return not denied and not _SPARED.search(with_next_word)

"""A report's figures and tables, put together as one HTML page."""

from collections.abc import Iterator, Sequence

import jinja2

from policystore.evaluation.names import TEST_WORDS
from policystore.reports import curves, phrases, pictures, tables
from policystore.reports.brief import Brief
from policystore.reports.evidence import Evidence
from policystore.reports.style import MAKER, Plot, inline
from policystore.reports.words import describe
from policystore.version import VERSION


def plots(brief: Brief, evidence: Sequence[Evidence]) -> Iterator[Plot]:
    for draw in (curves.power, curves.benefit, curves.accuracy):
        yield draw(brief, evidence)
    yield from pictures.scenarios(brief, evidence)
    later = (pictures.star, curves.by_patient, curves.delay, curves.covariance, pictures.estimates)
    for draw in later:
        yield draw(brief, evidence)
    yield from pictures.maps(brief, evidence)


def render(brief: Brief, evidence: Sequence[Evidence], drawn: Sequence[Plot], command: str) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("policystore.reports"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    caveats = (caveat for each in evidence if each.normality for caveat in each.normality.caveats)
    return environment.get_template("report.html").render(
        maker=MAKER,
        version=VERSION,
        brief=brief,
        evidence=evidence,
        describe=describe,
        phrases=phrases,
        test=TEST_WORDS[str(brief.analysis.test)],
        summary=[tables.summary(brief, evidence), tables.risks(brief, evidence)],
        figures=[(plot, inline(plot)) for plot in drawn],
        normality=tables.normality(evidence),
        caveats=list(dict.fromkeys(caveats)),
        appendix=[*tables.given(brief, evidence), *tables.behind_figures(brief, evidence)],
        command=command,
    )

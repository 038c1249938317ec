"""The page of an audit: its one verdict, what it found, and the explanation."""

from whyview.explainers.results import summary
from whyview.explainers.results.html import page_of
from whyview.explainers.results.page.blocks import Part, ReportPage, about, block, folded, h, panel, stressed
from whyview.explainers.results.page.drivers_part import reliance_panel
from whyview.explainers.results.page.explanation_page import facts, reliance
from whyview.explainers.results.page.views_part import views_part
from whyview.explainers.results.result import Audit, Finding
from whyview.explainers.results.words import capitalised, counted, plain_value

_VERDICTS = {
    "fail": ("Audit failed", "alarm", "✕"),
    "alarm": ("Audit raised an alarm", "alarm", "!"),
    "warning": ("Audit raised a warning", "warning", "!"),
    "pass": ("Audit passed", "good", "✓"),
}

_FINDINGS = {
    "column-leak": "gives the answer away",
    "row-leak": "gives the answer away in some rows",
    "dominant-column": "carries nearly the whole model",
    "row-order": "sways the model by the order of its rows",
    "identifier": "looks like an identifier",
    "future-value": "holds values from the future",
    "future-row": "is read past the time of the prediction",
    "dead-column": "is ignored by the model",
}


@page_of.register
def _audit_page(audit: Audit) -> ReportPage:
    result = audit.explanation
    views = summary.answer(result)
    blocks = [
        [h("header.answer", about(facts(result)), _banner(audit)), h("p.lead", reliance(result))],
        [block("warnings", warnings=audit.warnings), _findings_panel(audit)],
        [reliance_panel(result), views_part(result, views)],
    ]
    return ReportPage(title=result.measured_on.task, summary=summary.conclusion(audit), sql=views.sql, blocks=blocks)


def _banner(audit: Audit) -> Part:
    title, tone, mark = _VERDICTS[audit.verdict]
    names = [*(each.name for each in audit.forbidden), *(finding.column for finding in audit.findings)]
    reason = stressed(capitalised(summary.reason(audit)) + " That is forbidden." * (not audit.passed), names)
    if audit.verdict == "pass" and audit.quality is None:
        tone, reason = "warning", "But the task has no labels, so leaks were not looked for."
    words = h("div", h("h1", title, tabindex="-1"), h("p", reason))
    return h(f"div.verdict.notice.{tone}", h("span.mark", mark, **{"aria-hidden": "true"}), words)


def _entry(tone: str, label: str, name: str, words: str, *details: Part) -> Part:
    return folded([h("span.tag", label), h("b", name), f" {words}"], details, style=f"notice {tone}")


def _finding(finding: Finding) -> Part:
    evidence = " · ".join(f"{name.replace('_', ' ')}: {plain_value(value)}" for name, value in finding.evidence.items())
    details = [h("p", finding.message), h("p.hint", evidence), block("query", sql=finding.sql)]
    return _entry(
        finding.severity, finding.severity, finding.column, _FINDINGS.get(finding.kind, finding.kind), details
    )


def _findings_panel(audit: Audit) -> Part:
    def forbidden(relies: bool, tone: str, words: str) -> Part:
        verdicts = [each for each in audit.forbidden if each.relies == relies]
        return [_entry(tone, "forbidden", each.name, words, h("p", each.message)) for each in verdicts]

    notes = [_finding(finding) for finding in audit.findings if finding.severity == "note"]
    return panel(
        "What the audit found" if audit.findings or audit.forbidden else "What the audit checked",
        None,
        forbidden(True, "alarm", "is used"),
        [_finding(finding) for finding in audit.findings if finding.severity != "note"],
        forbidden(False, "note", "is not measurably used"),
        notes and folded(counted(len(notes), "minor note"), notes),
        h("p.hint", f"{summary.checks(audit) * bool(audit.checked)} {summary.quality(audit)}"),
    )

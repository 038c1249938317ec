"""What jobs return, as JSON, as sentences and as a page. Nothing here imports torch."""

# Importing these registers each kind's page, which a result needs to show itself in a notebook and cannot import.
from whyview.explainers.results.page import (  # noqa: F401
    audit_page,
    distillation_page,
    evaluation_page,
    explanation_page,
    side_by_side,
)

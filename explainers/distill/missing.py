"""What the model does that the views do not, and the fidelity in words."""

from collections.abc import Iterator

import numpy as np
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.preprocessing import OrdinalEncoder

from whyview.explainers.distill.fidelity import r2
from whyview.explainers.distill.regression import Term
from whyview.explainers.distill.search import TermSearch
from whyview.explainers.distill.sources import HOPS, Lead
from whyview.explainers.drivers.factors import Join
from whyview.explainers.results.distillation import LOW_R2, Fidelity
from whyview.explainers.results.words import counted, listed
from whyview.sql.aggregates.run import values
from whyview.sql.catalog.catalog import ColumnRef
from whyview.sql.catalog.paths import Path

_GOOD_R2 = 0.9
"""Above this, only what was out of reach is mentioned."""

_WORTH_SAYING, _RISING = 0.05, 0.005


def summary(found: Fidelity, terms: int, constant: bool) -> str:
    if constant:
        return "The model gives every instance the same output, so the SQL is that constant."
    later, size = found.later, counted(terms, "aggregate")
    noise = f" ± {found.stderr:.2f}" if found.stderr >= 0.005 else ""
    figures = f"R² is {found.r2:.2f}{noise} on {found.entities:,} entities that the fit never saw"
    figures += f", and {later.r2:.2f} on later times (from {later.since})." if later else "."
    if found.r2 < LOW_R2:
        return f"Low fidelity: this SQL is no stand-in for the model. With {size}, {figures}"
    if later and later.r2 < LOW_R2:
        return f"Low fidelity on later times: do not rely on this SQL for new predictions. With {size}, {figures}"
    verdict = "the model closely" if min(found.r2, later.r2 if later else 1) >= _GOOD_R2 else "most of the model"
    return f"With {size}, this SQL reproduces {verdict}: {figures}"


def missing(search: TermSearch, terms: list[Term], found: Fidelity, can_grow: bool) -> list[str]:
    """`can_grow` says whether a further term would have helped."""
    reasons = list(_out_of_reach(search))
    if found.r2 < _GOOD_R2:
        reasons += _left_out(search, terms)
        if (trees := _trees_r2(search, terms)) > max(found.r2, 0) + 2 * _WORTH_SAYING:
            reasons.append(
                f"The model is no sum of terms: trees that combine the same aggregates reach R² {trees:.2f}."
            )
        if can_grow and np.diff([0, *(point.r2 for point in found.by_terms)])[-1] >= _RISING:
            reasons.append(f"Fidelity was still rising at {counted(len(terms), 'term')}. Raise --max-terms.")
    if found.r2 < LOW_R2 and not reasons:
        entities = len(np.unique(search.sample.fit.instances.rows))
        reasons.append(
            "No further aggregate helped on other entities. The model may follow something that is not among the "
            f"candidates, or {entities:,} entities are too few to learn it from."
        )
    if found.later and found.later.r2 < min(LOW_R2, found.r2 - 2 * _WORTH_SAYING):
        reasons.append(
            f"The instances from {found.later.since} on differ from those that the fit saw, and a shape is flat beyond "
            "the values that it was fitted on."
        )
    return reasons


def way(path: Path) -> str:
    return f"{path[-1].target} via {', '.join(str(hop.key) for hop in path)}"


def _out_of_reach(search: TermSearch) -> Iterator[str]:
    subject, drivers = search.study.subject, [source for source in search.sources if source.share]
    if named := [driver for driver in drivers if driver.factor in search.names and not driver.path]:
        yield (
            f"The model knows entities by name, or by values that few of them share: {_listed(named)}. "
            "No aggregate can follow that on a new entity."
        )
    if subject.entity in subject.vector_tables:
        yield f"The model has a learned vector for each row of {subject.entity}, which no aggregate can follow."
    if unread := [driver for driver in drivers if search.coarse.get(driver) == [] and driver not in named]:
        yield f"No aggregate can read {_listed(unread)}."
    if far := [driver for driver in drivers if len(driver.path) > HOPS]:
        yield f"The model looks more than {HOPS} joins away, at {_listed(far)}."
    for path in search.too_large:
        if behind := [driver for driver in drivers if driver.path == path]:
            yield f"The path to {way(path)} is too large to aggregate, and with it {_listed(behind)}."


def _left_out(search: TermSearch, terms: list[Term]) -> Iterator[str]:
    """Any term on a path tells something of the number and the times of its rows."""
    read = {(t.aggregate.path, t.aggregate.operand.column if t.aggregate.operand else None) for t in terms}

    def is_used(source: Lead) -> bool:
        if isinstance(source.factor, ColumnRef):
            return (source.path, source.factor.column) in read
        return any(path[: len(source.path)] == source.path for path, _ in read)

    unused = [s for s, found in search.coarse.items() if found and s.share >= _WORTH_SAYING and not is_used(s)]
    if unused:
        yield f"No term uses {_listed(unused)}."


def _trees_r2(search: TermSearch, terms: list[Term]) -> float:
    """On the held-out entities, from the terms' aggregates and the plainest one of each driver."""
    plainest = [found[0] for source, found in search.coarse.items() if found and source.share]
    aggregates = list(dict.fromkeys([*(term.aggregate for term in terms), *plainest]))
    if not aggregates:
        return 0.0
    fit, held_out, database = search.sample.fit, search.sample.held_out, search.study.subject.database
    parts = (values(database, search.target, aggregates, part.instances.keys) for part in (fit, held_out))
    columns = [np.concatenate(pair)[:, None] for pair in zip(*parts, strict=True)]
    table = np.hstack(
        [OrdinalEncoder().fit_transform(c) if c.dtype == object else c.clip(-1e30, 1e30) for c in columns]
    )
    trees = ExtraTreesRegressor(30, min_samples_leaf=5, random_state=0)
    trees.fit(table[: len(fit.outputs)], fit.outputs if fit.outputs.shape[1] > 1 else fit.outputs[:, 0])
    return r2(held_out.outputs, trees.predict(table[len(fit.outputs) :]).reshape(held_out.outputs.shape))


def _listed(drivers: list[Lead]) -> str:
    def words(driver: Lead) -> str:
        if isinstance(driver.factor, Join):
            return f"the join {driver.factor.keys[0]}"
        return str(driver.factor) if isinstance(driver.factor, ColumnRef) else f"the times of {driver.factor.table}"

    share = sum(driver.share for driver in drivers)
    return f"{listed(list(dict.fromkeys(map(words, drivers))))} ({share:.0%} of what it relies on)"

"""Whatever its form, a query gives on a perturbed database what it gives when run whole on the perturbation's SQL."""

import numpy as np
import pytest

import whyview
from support.feature_models import Mixer, as_function, quick_only
from whyview.explainers.kinds.opening import open_subject
from whyview.explainers.options import ScoreOptions
from whyview.explainers.scopes.opening import open_study
from whyview.sql.catalog.catalog import ColumnRef
from whyview.sql.features import perturbed
from whyview.sql.features.blocks import Blocks, probes
from whyview.sql.perturbations.forget import Forget
from whyview.sql.perturbations.remove import Remove
from whyview.sql.perturbations.reorder import Reorder
from whyview.sql.perturbations.retime import Retime
from whyview.sql.perturbations.shuffle import Traders, shuffles_of
from whyview.sql.perturbations.steps import Draw
from whyview.sql.progress import silent
from whyview.sql.tasks.instances import read_instances
from whyview.sql.views.parse import parse_views

ORDERS = {"orders.customer", "orders.placed"}

# Each query with, by feature, the columns that it reads, and the tables of which it needs every row.
QUERIES = {
    "ctes": (
        """WITH staged AS (SELECT * FROM orders),
        spent AS (SELECT i.customer, asked, sum(amount) AS total, avg(weight) AS heavy, count(*) AS n
            FROM instances i JOIN staged s ON s.customer = i.customer AND placed <= asked GROUP BY 1, 2)
        SELECT i.*, age, tax, total, heavy, total / n AS mean FROM instances i
        LEFT JOIN spent USING (customer, asked) LEFT JOIN customers c ON c.id = i.customer
        LEFT JOIN regions r ON r.id = c.region ORDER BY mean""",
        {
            "age": {"customers.id", "customers.age"},
            "tax": {"customers.id", "customers.region", "regions.id", "regions.tax"},
            "heavy": {*ORDERS, "orders.weight"},
            "mean": {*ORDERS, "orders.amount"},
        },
        set(),
    ),
    "correlated": (
        """SELECT i.*, (SELECT count(*) FROM tickets t WHERE t.customer = i.customer AND opened <= asked) AS calls, l.*,
        EXISTS (SELECT 1 FROM orders WHERE customer = i.customer AND amount > 90) AS big
        FROM instances i, LATERAL (SELECT sum(units) AS units FROM orders o JOIN lines ON order_id = o.id
            WHERE o.customer = i.customer AND placed <= i.asked) l""",
        {
            "calls": {"tickets.customer", "tickets.opened"},
            "units": {*ORDERS, "orders.id", "lines.order_id", "lines.units"},
            "big": {"orders.customer", "orders.amount"},
        },
        set(),
    ),
    "asof": (
        """SELECT customer, asked, running, last_weight FROM instances ASOF LEFT JOIN
        (SELECT customer, placed AS asked, sum(amount) OVER w AS running, last_value(weight) OVER w AS last_weight
         FROM orders WINDOW w AS (PARTITION BY customer ORDER BY placed, id)) USING (customer, asked)""",
        {"running": {*ORDERS, "orders.id", "orders.amount"}},
        set(),
    ),
    "siblings": (
        """SELECT i.customer, i.asked, avg(o.age) AS peers FROM instances i JOIN customers c ON c.id = i.customer
        LEFT JOIN customers o ON o.region = c.region AND o.id <> c.id GROUP BY i.customer, i.asked""",
        {"peers": {"customers.id", "customers.region", "customers.age"}},
        set(),
    ),
    "union": (
        """WITH events(who, moment, size) AS (SELECT customer, placed, amount FROM orders
            UNION ALL SELECT customer, opened, 1 FROM tickets)
        SELECT customer, asked, count(who) AS events, sum(size) AS size FROM instances
        LEFT JOIN events ON who = customer AND moment <= asked GROUP BY ALL""",
        {"events": {*ORDERS, "tickets.customer", "tickets.opened"}},
        set(),
    ),
    "untied": (
        """SELECT i.*, coalesce(age, (SELECT avg(age) FROM customers)) AS age FROM instances i
        JOIN customers ON id = customer""",
        {"age": {"customers.id", "customers.age"}},
        {"customers"},
    ),
    "tied, but ranked among all": (
        """SELECT i.*, place FROM instances i LEFT JOIN
        (SELECT customer, rank() OVER (ORDER BY sum(amount::DECIMAL)) AS place FROM orders GROUP BY 1)
        USING (customer)""",
        {"place": {"orders.customer", "orders.amount"}},
        {"orders"},
    ),
    "untraceable": (
        """SELECT i.*, l.* FROM instances i, LATERAL (SELECT max(COLUMNS('amount|weight')) FROM orders
        WHERE customer = i.customer) l""",
        {"amount": {*ORDERS, "orders.id", "orders.amount", "orders.weight"}},
        {"orders"},
    ),
}


def plans(study):
    catalog, planner = study.subject.catalog, study.planner
    filtered = "CREATE VIEW o AS SELECT * FROM orders WHERE amount > 40; CREATE VIEW c AS SELECT id FROM customers"
    yield ()
    yield (Forget("orders", 10 * 86_400),)
    for columns in (["amount"], ["weight"], ["amount", "weight"]):
        yield tuple(shuffles_of(Traders("orders"), columns, "joint"))
    yield planner.plan(parse_views(filtered, catalog).explanation)
    yield (*planner.rewiring(catalog.foreign_keys), Retime("orders"), Retime("tickets"))
    yield (*planner.rewiring(catalog.foreign_keys[:2]), Remove("orders", tuple(range(0, 2400, 3))), Reorder("tickets"))


@pytest.mark.parametrize("name", quick_only(QUERIES, "ctes"))
def test_lineage_and_perturbed_features(store, name, monkeypatch):
    sql, reads, whole = QUERIES[name]
    if name == "correlated":
        monkeypatch.setattr(perturbed, "_MOST_CELLS", 0)
    outputs = []
    for model in (as_function(sql, Mixer().predict), whyview.from_features(sql, Mixer(), "binary", database=store)):
        with open_subject(store, model, "binary") as subject:
            study = open_study(subject, ScoreOptions(), silent)
            everyone = read_instances(subject.database, subject.task, "all")
            instances = probes(everyone.take(np.flatnonzero(everyone.times > everyone.times.min())), 40)
            predictor = study.predictor(instances.take(np.r_[:40, 0]))
            outputs.append(predictor.predict([(plan, Draw(3)) for plan in plans(study)], lambda done: None))
    np.testing.assert_allclose(*outputs, atol=1e-9)
    assert np.abs(outputs[0][1:] - outputs[0][0]).max() > 0.1
    blocks = subject.blocks.blocks
    found = {subject.query.names[at]: set(map(str, read)) for block in blocks for at, read in block.reads.items()}
    assert {feature: found[feature] for feature in reads} == reads
    assert {table for block in blocks for table in block.columns if table not in block.paths} == whole
    assert all(block.in_memory == (name != "untraceable") for block in blocks)


def test_only_what_a_trial_changes_is_computed_again(store, monkeypatch):
    computed, compute = [], Blocks.compute
    monkeypatch.setattr(
        Blocks, "compute", lambda self, block, *rest: computed.append(block) or compute(self, block, *rest)
    )
    with open_subject(store, whyview.from_features(QUERIES["ctes"][0], Mixer(), "binary", store), "binary") as subject:
        study = open_study(subject, ScoreOptions(), silent)
        predictor = study.predictor(probes(read_instances(subject.database, subject.task, "val"), 20))

        def recomputed(table, *columns):
            computed.clear()
            predictor.predict(
                [(tuple(shuffles_of(Traders(table), list(columns), "joint")), Draw(0))], lambda done: None
            )
            return [list(block.columns) for block in computed]

        assert len(recomputed("orders")) == 3
        assert recomputed("orders", "amount") == [["orders"]]
        assert recomputed("orders", "weight") == recomputed("orders", "amount", "weight") == []
        assert recomputed("customers", "plan") == recomputed("lines", "units") == []
        assert (
            subject.tables == ["customers", "regions", "orders"]
            and ColumnRef("customers", "plan") not in subject.columns
        )


@pytest.mark.parametrize(
    ("dialect", "sql"),
    [
        (
            "postgres",
            """with orders as (select * from "warehouse"."raw"."orders" where "raw"."orders".amount > 0)
            select i.customer, i.asked, count(o.id) / 2 as pairs from "warehouse"."ml"."instances" i left join orders o
            on o.customer = i.customer and o.placed between i.asked - interval '7 days' and i.asked group by 1, 2;""",
        ),
        (
            "bigquery",
            """SELECT i.customer, i.asked, DIV(COUNTIF(o.id IS NOT NULL), 2) AS pairs FROM instances i
            LEFT JOIN `my-project.raw.Orders` o ON o.customer = i.customer
            AND o.placed BETWEEN TIMESTAMP_SUB(i.asked, INTERVAL 7 DAY) AND i.asked GROUP BY 1, 2""",
        ),
    ],
)
@pytest.mark.slow
def test_other_dialects_and_warehouse_names(store, dialect, sql):
    own = """SELECT *, (SELECT count(*) // 2 FROM orders o WHERE o.customer = i.customer
        AND placed BETWEEN asked - INTERVAL 7 DAYS AND asked) AS pairs FROM instances i"""
    ours = whyview.predict(store, whyview.from_features(sql, Mixer(), "binary", store, dialect=dialect), "binary")
    theirs = whyview.predict(store, as_function(own, Mixer().predict), "binary")
    assert theirs.prediction.nunique() > 1
    np.testing.assert_allclose(ours.prediction, theirs.prediction)


def test_a_feature_that_depends_on_the_other_instances_always_gets_them_all(store):
    sql = """SELECT customer, asked, rank() OVER (PARTITION BY asked ORDER BY age) AS place
        FROM instances JOIN customers ON id = customer"""
    with open_subject(store, whyview.from_features(sql, Mixer(), "binary", store), "binary") as subject:
        study, instances = (
            open_study(subject, ScoreOptions(), silent),
            read_instances(subject.database, subject.task, "val"),
        )
        few = study.predictor(instances.take(np.arange(5))).predict([((), Draw(0))], lambda done: None)[0]
        assert any("place depend on the other rows" in warning for warning in subject.warnings)
    expected = whyview.predict(store, as_function(sql, Mixer().predict), "binary").prediction[:5]
    np.testing.assert_allclose(few[:, 0], expected)


@pytest.mark.parametrize(
    ("sql", "message"),
    [
        (
            "SELECT i.*, age FROM instances i JOIN customers ON id = customer AND age > 30",
            r"loses \d+ of 1,200 instances",
        ),
        (
            "SELECT i.*, amount FROM instances i LEFT JOIN orders USING (customer)",
            r"repeats .* for customer = \d+, asked",
        ),
        ("SELECT *, 1 AS one, random() AS luck FROM instances", "another result each time, in luck "),
        ("SELECT customer, 1 AS one FROM instances", "returns no column asked"),
        ("SELECT *, nothing FROM instances", "failed: .*nothing"),
        ("SELECT * FROM instances, odrers", "Unknown table in the feature query: 'odrers'. Choose from: .*orders"),
        ("SELECT * FROM instances, _whyview.catalog", "Unknown table"),
        ("SELECT * FROM instances, read_csv('features.csv')", "failed: Permission Error"),
        ("SELECT * FROM instances, query_table('orders')", "hides what it reads"),
        ("SELECT 1; SELECT 2", "a single SELECT"),
        ("WITH d AS (DELETE FROM orders RETURNING *) SELECT * FROM d", "may only read"),
        ("SELECT * FROM {{ ref('orders') }}", "dbt compile"),
        ("SELECT i.*, secret FROM instances i JOIN customers ON id = customer", "reads the column customers.secret"),
    ],
)
def test_a_wrong_query_is_refused_with_its_cause(store, sql, message):
    with pytest.raises(whyview.WhyviewError, match=message):
        whyview.from_features(sql, Mixer(), "binary", store)

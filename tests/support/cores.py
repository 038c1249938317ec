"""A result with a made-up core, whose figures differ from those of the language's views in every way."""

from whyview.explainers.results.result import Result

SQL = [
    "-- 60%: a customer's amount, weight and tax. The last 30 days are enough.\n"
    "CREATE OR REPLACE VIEW why_orders AS\nSELECT id, customer, placed, amount, weight, tax\nFROM orders;",
    "-- The customers themselves.\nCREATE OR REPLACE VIEW why_customers AS\nSELECT id\nFROM customers;",
]
PROJECTION = "CREATE OR REPLACE VIEW why_customers AS\nSELECT id, age\nFROM customers;"


def estimate(mean):
    return {"mean": mean, "stderr": 0.002}


def table(name, roles, shown, joins=()):
    columns = [
        {"name": column, "role": role, "read": role == "data", "shown": role != "data" or column in shown}
        for column, role in roles.items()
    ]
    links = [{"name": f"{name}.{column}", "parent": "customers", "kept": True} for column in joins]
    return {"name": name, "shown": True, "where": None, "columns": columns, "joins": links}


def driver(kind, label, share, **more):
    plain = {"table": "orders", "column": None, "path": ["orders.customer"], "stderr": 0.01, "direction": "rises"}
    return plain | {"kind": kind, "label": label, "share": share, "reading": "higher with more", "measure": "m"} | more


def result_with_core(**changes):
    child, group = {"id": "key", "customer": "foreign key"}, ["amount", "weight", "tax"]
    chosen = {"size": 1, "sql": PROJECTION + "\n", "columns": ["customers.age"], "joins": [], "predicates": []}
    on = {"task": "churn", "task_kind": "binary", "split": "val", "instances": 100, "samples": 5, "seed": 0}
    core = {
        "sql": "\n\n".join(SQL) + "\n",
        "views": [{"name": "why_orders", "sql": SQL[0]}, {"name": "why_customers", "sql": SQL[1]}],
        "tables": ["customers", "orders"],
        "joins": ["orders.customer"],
        "columns": [f"orders.{column}" for column in group],
        "deviation": estimate(0.014),
        "empty_deviation": estimate(0.126),
        "close_calls": ["orders.tax", "visits"],
        "stand_ins": [{"kept": "orders.amount", "others": ["orders.total"]}],
    }
    fields = chosen | {
        "language": "projection",
        "method": "mask",
        "views": [{"name": "why_customers", "sql": PROJECTION}],
        "deviation": estimate(0.033),
        "empty_deviation": estimate(0.061),
        "necessity": estimate(0.047),
        "retention": 0.2,
        "spread": 0.144,
        "predicts": "the predicted probability",
        "drivers": [
            driver("column", "orders: amount, weight and tax", 0.6, column="amount", columns=group),
            driver("count", "number of orders rows", 0.3, window={"unit": "days", "size": 30}),
        ],
        "unexplained": 0.1,
        "core": core,
        "frontier": [chosen | {"deviation": 0.033, "stderr": 0.002}],
        "tables": [
            table("customers", {"id": "key", "age": "data"}, ["age"]),
            table("orders", child | {"placed": "time"} | dict.fromkeys([*group, "total"], "data"), [], ["customer"]),
            table("visits", child, [], ["customer"]),
        ],
        "warnings": [],
        "seconds": {"search": 0},
        "measured_on": on | {"permutation": "joint", "replacement": "frequency", "engine": "fast"},
    }
    return Result.model_validate(fields | changes)

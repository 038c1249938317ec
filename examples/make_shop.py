"""Write the tutorial's data: a made-up shop as two CSV files, with a leak to find.

Run it with: python examples/make_shop.py FOLDER
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

CUSTOMERS = 2000


def write_shop(folder: Path) -> None:
    random = np.random.default_rng(0)
    plan = random.choice(["free", "plus", "pro"], CUSTOMERS)
    slow_courier = random.random(CUSTOMERS) < 0.4
    churned = random.random(CUSTOMERS) < 0.05 + 0.3 * (plan == "free") + 0.55 * slow_courier
    customers = {
        "customer_id": np.arange(1, CUSTOMERS + 1),
        "plan": plan,
        "age": random.integers(18, 80, CUSTOMERS),
        # The leak: billing fills this in after a customer has left.
        "billing_state": np.where(churned, "closed", "open"),
        "churned": churned,
    }
    buyer = np.repeat(np.arange(CUSTOMERS), random.integers(2, 9, CUSTOMERS))
    orders = {
        "order_id": np.arange(1, len(buyer) + 1),
        "customer_id": buyer + 1,
        "ordered_on": np.datetime64("2024-01-01") + random.integers(0, 365, len(buyer)),
        "amount": random.gamma(2, 25, len(buyer)).round(2),
        "days_late": random.poisson(0.5 + 3 * slow_courier[buyer]),
    }
    folder.mkdir(parents=True, exist_ok=True)
    for name, columns in (("customers", customers), ("orders", orders)):
        pd.DataFrame(columns).to_csv(folder / f"{name}.csv", index=False)


if __name__ == "__main__":
    write_shop(Path(sys.argv[1] if len(sys.argv) > 1 else "shop"))

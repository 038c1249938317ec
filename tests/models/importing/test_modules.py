"""Modules as people have them, with message passing of any kind."""

import numpy as np
import pandas as pd
import pytest
import torch
from custom_module import RowEncoder
from relbench.base import Database, Table
from relbench.modeling.graph import make_pkey_fkey_graph
from torch_frame import stype
from torch_geometric.nn import HANConv, HeteroConv, HGTConv, Linear, MessagePassing, SAGEConv
from torch_geometric.utils import softmax

import whyview
from support import planted
from whyview import WhyviewError
from whyview.explainers.kinds.opening import open_subject
from whyview.sql.tasks.instances import read_instances

USERS = 400


class Shop:
    """Users buy products and make calls. The label is the sign of the mean of their `rule`."""

    def __init__(self, folder, rule):
        random = np.random.default_rng(0)

        def table(size, *columns, **keys):
            return {"id": np.arange(size), **keys, **{column: random.normal(size=size) for column in columns}}

        user, product = np.arange(3 * USERS) % USERS, random.integers(0, 200, 3 * USERS)
        tables = {
            "users": table(USERS, "age"),
            "products": table(200, "price", "size"),
            "orders": table(3 * USERS, "tip", user=user, product=product),
            "calls": table(3 * USERS, "length", user=user),
        }
        values = tables["products"]["price"][product] if rule == "price" else tables["orders"]["tip"]
        self.labels = torch.tensor(np.bincount(user, values) > 0).float()
        keys = {"orders": {"user": "users", "product": "products"}, "calls": {"user": "users"}}
        schema = {name: {"primary_key": "id", "foreign_keys": keys.get(name, {})} for name in tables}
        stored = tables | {"users": tables["users"] | {"y": self.labels.numpy().astype(int)}}
        self.database, self.task = planted.database(folder, stored, {"entity": "users", "label": "y"}, schema)
        frames = {name: Table(pd.DataFrame(columns), keys.get(name, {}), "id") for name, columns in tables.items()}
        kinds = {name: dict.fromkeys(columns, stype.numerical) for name, columns in tables.items()}
        self.graph, self.col_stats = make_pkey_fkey_graph(Database(frames), kinds)

    def fit(self, module, steps=60):
        module(self.graph)
        optimiser = torch.optim.AdamW(module.parameters(), 0.03, weight_decay=0.3)
        for _ in range(steps):
            optimiser.zero_grad()
            torch.nn.functional.binary_cross_entropy_with_logits(module(self.graph)[:, 0], self.labels).backward()
            optimiser.step()
        return module.eval()

    def subject(self, module, **options):
        given = {"database": self.database, "neighbors": [-1, -1], "verify": self.graph} | options
        return self.database, whyview.from_torch(module, self.col_stats, self.task, **given), self.task

    def predictions(self, module, **options):
        return whyview.predict(*self.subject(module, **options), "all").sort_values("id").prediction.to_numpy()


class Net(torch.nn.Module):
    def __init__(self, shop, conv=None):
        super().__init__()
        torch.manual_seed(0)
        frames = shop.graph.tf_dict.items()
        self.rows = torch.nn.ModuleDict({t: RowEncoder(tf.col_names_dict, shop.col_stats[t], 8) for t, tf in frames})
        self.conv = conv or HeteroConv({edge_type: SAGEConv((8, 8), 8) for edge_type in shop.graph.edge_types})
        self.head = torch.nn.Linear(8, 1)

    def forward(self, batch):
        x = {table: self.rows[table](frame) for table, frame in batch.tf_dict.items()}
        return self.head(self.conv(x, batch.edge_index_dict)["users"])


@pytest.fixture(scope="module")
def tips(tmp_path_factory):
    return Shop(tmp_path_factory.mktemp("tips"), "tip")


def with_head(shop, after):
    class Headed(Net):
        def forward(self, batch):
            return after(super().forward(batch))

    return Headed(shop)


class Stock(Net):
    def forward(self, batch, entity_table):
        return super().forward(batch)


class Lazy(Net):
    def __init__(self, shop):
        super().__init__(shop)
        self.unused = torch.nn.ModuleList([Linear(-1, 1), torch.nn.LazyLinear(1)])


def trainer_of(module):
    """A Lightning module that only holds the network."""

    def forward(self, *args, **kwargs):
        raise NotImplementedError

    forward.__module__ = "lightning.pytorch.core.module"
    wrapper = type("Trainee", (torch.nn.Module,), {"forward": forward})()
    wrapper.model, wrapper.loss = module, torch.nn.BCEWithLogitsLoss()
    return wrapper


def with_compiled_part(shop):
    module = Net(shop)
    module.conv = torch.compile(module.conv, backend="eager")
    return module


VARIANTS = {
    "compiled": lambda shop: torch.compile(Stock(shop), backend="eager"),
    "compiled part": with_compiled_part,
    "parallel": lambda shop: torch.nn.DataParallel(Stock(shop)),
    "lightning": lambda shop: trainer_of(Stock(shop)),
    "double": lambda shop: Net(shop).double(),
    "lazy": Lazy,
    "sigmoid": lambda shop: with_head(shop, lambda x: x.sigmoid().squeeze(1)),
    "two logits": lambda shop: with_head(shop, lambda x: torch.cat([1 - x, torch.ones_like(x)], 1)),
    "softmax": lambda shop: with_head(shop, lambda x: torch.cat([0 * x, x], 1).softmax(1)),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_a_variant_gives_the_plain_modules_probabilities(tips, name):
    expected = Net(tips)(tips.graph)[:, 0].sigmoid().detach()
    np.testing.assert_allclose(tips.predictions(VARIANTS[name](tips)), expected, atol=1e-5)


def test_a_sigmoid_that_autograd_cannot_see_is_warned_of(tips):
    result = whyview.explain(*tips.subject(with_head(tips, lambda x: x.sigmoid().detach())), max_size=0)
    assert any("module(batch).logit()" in warning for warning in result.warnings)


def test_a_random_module_is_seeded_warned_of_and_never_verified(tips):
    module = with_head(tips, lambda x: torch.nn.functional.dropout(x, 0.5))
    everything = "".join(f"CREATE VIEW v_{table} AS SELECT * FROM {table};" for table in tips.graph.node_types)
    result = whyview.score(*tips.subject(module, verify=None), everything)
    assert result.deviation.mean == 0 and "random in eval mode" in result.warnings[0] and not result.verified


def test_a_module_that_cannot_run_is_told_why(tips):
    never_ran = Net(tips)
    never_ran.head = torch.nn.LazyLinear(1)
    failing = with_head(tips, lambda x: x.double() @ torch.ones(1, 1))
    for module, message in ((never_ran, r"lazy weight head\.\w+ has never run"), (failing, "It runs in float32")):
        with pytest.raises(WhyviewError, match=message):
            tips.subject(module)


@pytest.mark.slow
@pytest.mark.parametrize(("conv", "measured"), [(HANConv, False), (HGTConv, True)])
def test_joins_are_found_by_masks_or_else_by_measuring_with_a_notice(tips, conv, measured):
    # HANConv weighs edge types by their mean over the whole batch, so no other batch gives its outputs.
    given = {"verify": None} if conv is HANConv else {}
    subject = tips.subject(tips.fit(Net(tips, conv(8, 8, tips.graph.metadata()))), neighbors=[-1], **given)
    result = whyview.explain(*subject, language="join", method="paper", details=False)
    assert "orders.user" in result.joins
    assert any("Masks do not reach" in warning for warning in result.warnings) == measured


class Attend(MessagePassing):
    def __init__(self):
        super().__init__(aggr="sum")
        self.score, self.value = torch.nn.Linear(16, 1), torch.nn.Linear(8, 8)

    def forward(self, sources, targets, edge_index):
        return self.propagate(edge_index, x=(sources, targets))

    def message(self, x_i, x_j, index):
        return softmax(self.score(torch.cat([x_i, x_j], 1)), index) * self.value(x_j)


class Routes(torch.nn.Module):
    """Attention along products, orders, users in one layer, and along calls, users."""

    def __init__(self):
        super().__init__()
        self.steps = torch.nn.ModuleList(Attend() for _ in range(3))

    def forward(self, x, edges):
        first, second, other = self.steps
        orders = x["orders"] + first(x["products"], x["orders"], edges["products", "rev_f2p_product", "orders"])
        bought = second(orders, x["users"], edges["orders", "f2p_user", "users"])
        return {"users": bought + other(x["calls"], x["users"], edges["calls", "f2p_user", "users"])}


@pytest.mark.slow
def test_attention_over_two_step_routes_gives_the_planted_columns_and_joins(tmp_path):
    shop = Shop(tmp_path, "price")
    subject = shop.subject(shop.fit(Net(shop, Routes()), 150))
    columns, joins = (whyview.explain(*subject, language=language) for language in ("projection", "join"))
    assert (columns.columns, sorted(joins.joins)) == (["products.price"], ["orders.product", "orders.user"])
    assert columns.drivers[0].path == ["orders.user", "orders.product"] and joins.verified and not joins.warnings


def by_frame_length(shop):
    """Its outputs depend on a frame having a row for each node."""

    class Counting(Net):
        def forward(self, batch):
            return super().forward(batch) + len(batch["products"].tf) / 100

    return Counting(shop)


@pytest.mark.parametrize(("build", "taken"), [(Net, (True, True)), (by_frame_length, (False, True))])
def test_a_shortcut_is_taken_only_if_it_changes_nothing(tips, build, taken):
    with open_subject(*tips.subject(build(tips), verify=None)) as subject:
        runner = subject.runner
        found, engine = runner.sample(read_instances(runner.database, runner.task, "train")), runner.engine()
        torch.testing.assert_close(runner.forward(engine, found), runner.forward(runner.engine("plain"), found))
        assert engine._trusted[0] == taken


@pytest.mark.parametrize("language", ["projection", "join", "selection"])
def test_shortcuts_change_no_answer(tips, language):
    subject, on = tips.subject(tips.fit(Net(tips), 15)), {"on": "orders.tip"} if language == "selection" else {}
    fast, plain = (
        whyview.explain(*subject, language=language, engine=engine, details=False, instances=30, max_size=1, **on)
        for engine in ("fast", "plain")
    )
    assert fast.sql == plain.sql and fast.deviation.mean == pytest.approx(plain.deviation.mean, abs=1e-5)

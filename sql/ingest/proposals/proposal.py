"""The schema of a staged source: what is declared and stated, and a proposal for the rest."""

from dataclasses import dataclass, field

from whyview.sql import trees
from whyview.sql.catalog.catalog import find_name
from whyview.sql.catalog.schema import ForeignKeySpec, TableSpec, TimeUnit
from whyview.sql.ingest.derived_tables import add_parents, number_rows
from whyview.sql.ingest.proposals.flat_tables import FEWEST_ROWS, parents
from whyview.sql.ingest.proposals.foreign_keys import KeyGuess, foreign_keys
from whyview.sql.ingest.proposals.primary_keys import NOTHING_FITS, primary_key
from whyview.sql.ingest.proposals.profile import Profile
from whyview.sql.ingest.proposals.time_columns import inherited_times, number_unit, own_time, refutation
from whyview.sql.ingest.schema_file import DistinctDocument, SchemaDocument
from whyview.sql.ingest.staging import Staging
from whyview.sql.progress import Progress

Subject = tuple[str, str | ForeignKeySpec]
"""A table, and "primary_key", "time" or one of its foreign keys."""


@dataclass
class ProposedSchema:
    """`evidence` has an entry for whatever was guessed, and none for what was declared or stated.

    `parents` are the tables that are made of another's distinct values. `rejected` has the joins that were
    narrowly missed, and `refuted` the time columns that other tables speak against.
    """

    tables: dict[str, TableSpec]
    evidence: dict[Subject, str] = field(default_factory=dict)
    parents: dict[str, DistinctDocument] = field(default_factory=dict)
    rejected: dict[str, list[KeyGuess]] = field(default_factory=dict)
    refuted: dict[str, dict[str, str]] = field(default_factory=dict)
    time_units: dict[str, dict[str, TimeUnit]] = field(default_factory=dict)
    """For each column of numbers that could be times, the unit in which they would be plausible."""

    def change(self, table: str, **fields: object) -> None:
        self.tables[table] = self.tables[table].model_copy(update=fields)

    def assumptions(self) -> list[str]:
        """One sentence for each table about which something was guessed."""
        sentences = []
        for name, spec in self.tables.items():
            parts = []
            why = self.evidence.get((name, "primary_key"))
            if why and name in self.parents:
                made = self.parents[name]
                taken = f", with {', '.join(made.columns)}" if made.columns else ""
                parts.append(f"a new table of each {'+'.join(made.key)} in {made.table}{taken}")
            elif why and spec.row_number:
                parts.append(f"primary key {spec.row_number}, a new column of row numbers")
            elif why:
                parts.append(f"primary key {'+'.join(spec.primary_key)}" if spec.primary_key else f"no key ({why})")
            links = [key for key in spec.foreign_keys if (name, key) in self.evidence]
            parts += [f"{'+'.join(key.columns)} refers to {key.parent}" for key in links]
            if (name, "time") in self.evidence and spec.time_column:
                parts.append(f"time column {spec.time_column}")
            elif (name, "time") in self.evidence and spec.time_from:
                parts.append(f"time from its parent by {'+'.join(spec.time_from)}")
            parts += self.refuted.get(name, {}).values()
            if parts:
                sentences.append(f"Assumed for {name}: {'; '.join(parts)}.")
        return sentences


def propose(staging: Staging, document: SchemaDocument, progress: Progress, *, settled: bool = False) -> ProposedSchema:
    """Nothing is guessed if the schema file is complete, or if the declared keys and times are `settled`.

    The row numbers and the parents that are stated or proposed are added to `staging`.
    """
    declared = {name: staging.declared.get(name, TableSpec()) for name in staging.columns}
    proposal = ProposedSchema(document.over(declared), parents=document.parents)
    for table, spec in proposal.tables.items():
        if spec.row_number not in (None, declared[table].row_number):
            number_rows(staging, table, spec.row_number or "")
    if not settled and not document.complete:
        progress("Looking for keys", 0.0)
        _guess(proposal, Profile(staging), document, progress)
    proposal.tables = add_parents(staging, proposal.tables, proposal.parents)
    for name in proposal.parents:
        proposal.tables[name] = document.entry(name).over(proposal.tables[name])
    return proposal


def _guess(proposal: ProposedSchema, profile: Profile, document: SchemaDocument, progress: Progress) -> None:
    for done, (table, spec) in enumerate(proposal.tables.items()):
        progress("Looking for keys", 0.5 * done / len(proposal.tables))
        if not spec.primary_key:
            key, proposal.evidence[table, "primary_key"] = primary_key(profile, table)
            proposal.change(table, primary_key=key)
    progress("Looking for keys", 0.5)
    _add_foreign_keys(proposal, profile)
    progress("Looking for time columns", 0.0)
    _add_times(proposal, profile, document)
    for table, columns in profile.columns.items():
        proposal.time_units[table] = {name: unit for name in columns if (unit := number_unit(profile, table, name))}
    (first, spec), *others = proposal.tables.items()
    if not others and not proposal.parents and profile.rows[first] >= FEWEST_ROWS:
        for name, found in parents(profile, first, spec).items():
            proposal.parents[name], proposal.evidence[name, "primary_key"] = found
    # Whoever declared some keys has left a table without one on purpose.
    if not any(spec.primary_key for spec in profile.staging.declared.values()):
        _add_row_numbers(proposal, profile)


def _add_row_numbers(proposal: ProposedSchema, profile: Profile) -> None:
    for table in proposal.tables:
        if proposal.evidence.get((table, "primary_key")) == NOTHING_FITS and profile.rows[table] >= FEWEST_ROWS:
            column = trees.unused_name("row_id", set(map(str.lower, profile.columns[table])))
            number_rows(profile.staging, table, column)
            proposal.change(table, primary_key=(column,), row_number=column)


def _add_foreign_keys(proposal: ProposedSchema, profile: Profile) -> None:
    # Whoever declared some foreign keys has probably not left out one that only its values betray.
    none_declared = not any(spec.foreign_keys for spec in proposal.tables.values())
    keys = {table: spec.primary_key for table, spec in proposal.tables.items()}
    for table, links in foreign_keys(profile, keys, by_values=none_declared).items():
        if not proposal.tables[table].foreign_keys:
            proposal.change(table, foreign_keys=tuple(link.key for link in links if link.accepted))
            proposal.evidence |= {(table, link.key): link.evidence for link in links if link.accepted}
            proposal.rejected[table] = [link for link in links if not link.accepted]


def _add_times(proposal: ProposedSchema, profile: Profile, document: SchemaDocument) -> None:
    referred = {key.parent for spec in proposal.tables.values() for key in spec.foreign_keys}

    def choose(table: str) -> None:
        spec = proposal.tables[table]
        is_entity = table in referred and all(key.parent == table for key in spec.foreign_keys)
        found = own_time(profile, table, spec, is_entity, proposal.refuted.get(table, {}))
        proposal.change(table, time_column=found.column, time_unit=found.unit)
        proposal.evidence[table, "time"] = found.evidence

    open_tables = [table for table in proposal.tables if not document.entry(table).states_time]
    for table, spec in proposal.tables.items():
        if table in open_tables:
            choose(table)
        elif spec.time_unit is None and (stated := find_name(spec.time_column or "", profile.columns[table])):
            proposal.change(table, time_unit=number_unit(profile, table, stated))
    for table in open_tables:
        while (column := proposal.tables[table].time_column) and (why := refutation(profile, proposal.tables, table)):
            proposal.refuted.setdefault(table, {})[column] = why
            choose(table)
    undated = [table for table in open_tables if proposal.tables[table].time_column is None]
    for table, (columns, evidence) in inherited_times(profile, proposal.tables, undated).items():
        proposal.change(table, time_from=columns)
        proposal.evidence[table, "time"] = evidence

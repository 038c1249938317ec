"""The schema of a staged source: what is declared and stated, and a proposal for the rest."""

from dataclasses import dataclass, field

from whyview.sql.catalog.catalog import find_name
from whyview.sql.catalog.schema import ForeignKeySpec, TableSpec
from whyview.sql.ingest.proposals.foreign_keys import foreign_keys
from whyview.sql.ingest.proposals.primary_keys import primary_key
from whyview.sql.ingest.proposals.profile import Profile
from whyview.sql.ingest.proposals.time_columns import inherited_times, number_unit, own_time
from whyview.sql.ingest.schema_file import SchemaDocument
from whyview.sql.ingest.staging import Staging
from whyview.sql.progress import Progress

Subject = tuple[str, str | ForeignKeySpec]
"""A table, and "primary_key", "time" or one of its foreign keys."""


@dataclass
class Proposal:
    """`evidence` has an entry for whatever was guessed, and none for what was declared or stated."""

    tables: dict[str, TableSpec]
    evidence: dict[Subject, str] = field(default_factory=dict)

    def change(self, table: str, **fields: object) -> None:
        self.tables[table] = self.tables[table].model_copy(update=fields)

    def assumptions(self) -> list[str]:
        """One sentence for each table about which something was guessed."""
        sentences = []
        for name, spec in self.tables.items():
            parts = []
            if why := self.evidence.get((name, "primary_key")):
                parts.append(f"primary key {'+'.join(spec.primary_key)}" if spec.primary_key else f"no key ({why})")
            links = [key for key in spec.foreign_keys if (name, key) in self.evidence]
            parts += [f"{'+'.join(key.columns)} refers to {key.parent}" for key in links]
            if (name, "time") in self.evidence and spec.time_column:
                parts.append(f"time column {spec.time_column}")
            elif (name, "time") in self.evidence and spec.time_from:
                parts.append(f"time from its parent by {'+'.join(spec.time_from)}")
            if parts:
                sentences.append(f"Assumed for {name}: {'; '.join(parts)}.")
        return sentences


def propose(staging: Staging, document: SchemaDocument, progress: Progress, *, settled: bool = False) -> Proposal:
    """Nothing is guessed if the schema file is complete, or if the declared keys and times are `settled`."""
    proposal = Proposal(document.over({name: staging.declared.get(name, TableSpec()) for name in staging.columns}))
    if settled or document.complete:
        return proposal
    progress("Looking for keys", 0.0)
    profile = Profile(staging)
    for done, (table, spec) in enumerate(proposal.tables.items()):
        progress("Looking for keys", 0.5 * done / len(proposal.tables))
        if not spec.primary_key:
            key, proposal.evidence[table, "primary_key"] = primary_key(profile, table)
            proposal.change(table, primary_key=key)
    progress("Looking for keys", 0.5)
    _add_foreign_keys(proposal, profile)
    progress("Looking for time columns", 0.0)
    _add_times(proposal, profile, document)
    return proposal


def _add_foreign_keys(proposal: Proposal, profile: Profile) -> None:
    # Whoever declared some foreign keys has probably not left out one that only its values betray.
    none_declared = not any(spec.foreign_keys for spec in proposal.tables.values())
    keys = {table: spec.primary_key for table, spec in proposal.tables.items()}
    for table, links in foreign_keys(profile, keys, by_values=none_declared).items():
        if not proposal.tables[table].foreign_keys:
            proposal.change(table, foreign_keys=tuple(link.key for link in links))
            proposal.evidence |= {(table, link.key): link.evidence for link in links}


def _add_times(proposal: Proposal, profile: Profile, document: SchemaDocument) -> None:
    parents = {key.parent for spec in proposal.tables.values() for key in spec.foreign_keys}
    undated = []
    for table, spec in proposal.tables.items():
        if not document.entry(table).states_time:
            is_entity = table in parents and all(key.parent == table for key in spec.foreign_keys)
            column, unit, proposal.evidence[table, "time"] = own_time(profile, table, spec, is_entity)
            proposal.change(table, time_column=column, time_unit=unit)
            undated += [] if column else [table]
        elif spec.time_unit is None and (stated := find_name(spec.time_column or "", profile.columns[table])):
            proposal.change(table, time_unit=number_unit(profile, table, stated))
    for table, (columns, evidence) in inherited_times(profile, proposal.tables, undated).items():
        proposal.change(table, time_from=columns)
        proposal.evidence[table, "time"] = evidence

"""Links that each open one result. The records hold only the hashes of their secrets."""

import secrets
import time
import uuid
from collections.abc import Sequence

import sqlalchemy as sa

from whyview.service.logs import LINK_PREFIX
from whyview.service.storage.records import Records, Row
from whyview.service.storage.tables import jobs, shares
from whyview.service.storage.tokens import digest
from whyview.sql.errors import NotFoundError


class Shares:
    def __init__(self, records: Records) -> None:
        self._records = records

    def create(self, job_id: str, shows_rows: bool, seconds: float | None, made_by: str | None) -> tuple[Row, str]:
        """The record, and the secret, which cannot be had again."""
        secret, now = LINK_PREFIX + secrets.token_urlsafe(32), time.time()
        new = shares.insert().values(
            id=uuid.uuid4().hex,
            job=job_id,
            digest=digest(secret),
            shows_rows=shows_rows,
            made_by=made_by,
            created_at=now,
            expires_at=None if seconds is None else now + seconds,
        )
        with self._records.exclusive() as connection:
            if not connection.scalar(sa.select(jobs.c.id).where(jobs.c.id == job_id)):
                raise NotFoundError(f"The job {job_id} has just been deleted.")
            return connection.execute(new.returning(shares)).mappings().one(), secret

    def live(self, *conditions: sa.ColumnElement[bool]) -> Sequence[Row]:
        return self._records.rows(shares.select().where(unexpired(), *conditions))

    def find(self, secret: str) -> Row | None:
        return next(iter(self.live(shares.c.digest == digest(secret))), None)

    def get(self, share_id: str) -> Row:
        for share in self.live(shares.c.id == share_id):
            return share
        raise NotFoundError(f"There is no link {share_id}. GET /v1/shares lists those there are.")

    def revoke(self, share_id: str) -> None:
        self._records.change(shares.delete().where(shares.c.id == self.get(share_id)["id"]))

    def sweep(self) -> None:
        self._records.change(shares.delete().where(~unexpired()))


def unexpired() -> sa.ColumnElement[bool]:
    return sa.or_(shares.c.expires_at.is_(None), shares.c.expires_at > time.time())

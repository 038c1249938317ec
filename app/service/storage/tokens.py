"""Named API tokens. The records hold only their hashes."""

import hashlib
import secrets
import time
import uuid

import sqlalchemy as sa

from whyview.service.errors import ServiceError
from whyview.service.responses import Role
from whyview.service.storage.records import Records, Row
from whyview.service.storage.tables import tokens
from whyview.sql.errors import NotFoundError


class Tokens:
    def __init__(self, records: Records) -> None:
        self._records = records

    def create(self, name: str, role: Role) -> tuple[Row, str]:
        """The record, and the secret, which cannot be had again."""
        secret = f"whyview_{secrets.token_urlsafe(32)}"
        fields = {"id": uuid.uuid4().hex, "name": name, "role": role, "digest": digest(secret)}
        with self._records.exclusive() as connection:
            if connection.scalar(sa.select(tokens.c.id).where(tokens.c.name == name)):
                raise ServiceError("conflict", f"There is a token named {name!r}. Revoke it, or choose another name.")
            new = tokens.insert().values(created_at=time.time(), **fields).returning(tokens)
            return connection.execute(new).mappings().one(), secret

    def find(self, secret: str) -> Row | None:
        return self._records.first(tokens.select().where(tokens.c.digest == digest(secret)))

    def get(self, token_id: str) -> Row:
        if (token := self._records.first(tokens.select().where(tokens.c.id == token_id))) is None:
            raise NotFoundError(f"There is no token {token_id}. GET /v1/tokens lists those there are.")
        return token

    def revoke(self, token_id: str) -> None:
        self._records.change(tokens.delete().where(tokens.c.id == self.get(token_id)["id"]))


def digest(secret: str) -> str:
    """A secret has 256 random bits, so a slow or salted hash would add nothing."""
    return hashlib.sha256(secret.encode()).hexdigest()

"""A job's views for other systems. This parses SQL, so it runs in a reader process."""

import io
import zipfile

from whyview.service.settings import Settings
from whyview.sql.views.export import dbt_files, to_dialect


def in_dialect(settings: Settings, script: str, dialect: str) -> str:
    return to_dialect(script, dialect)


def dbt_archive(settings: Settings, script: str, dialect: str, prefix: str) -> bytes:
    sink = io.BytesIO()
    with zipfile.ZipFile(sink, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in dbt_files(script, dialect, prefix=prefix).items():
            archive.writestr(name, text)
    return sink.getvalue()

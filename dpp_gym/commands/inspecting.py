"""`inspect`: what was read from a file."""

import os
from typing import Any

from dpp_gym import checks, storage
from dpp_gym.markets.files.transactions import read_transactions
from dpp_gym.settings import FileSettings


def inspect(file: str | os.PathLike, **settings: Any) -> dict[str, Any]:
    """Read a file of transactions as `values` and `demand` would, and account for every row.

    Keywords: see `FileSettings`.
    """
    checked = FileSettings.from_keywords(settings)
    if not checks.is_file(file):
        raise checks.refusal("file", file, "a file that exists")
    data = read_transactions(checks.path(file), checked.column, checked.unit)
    return {"format": storage.FORMAT, **data.account, "file": data.file}

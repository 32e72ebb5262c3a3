"""Which netsim this is."""

import hashlib
from collections.abc import Iterable
from pathlib import Path

VERSION = "0.1.0"
ROOT = Path(__file__).resolve().parents[2]
PLUG_IN_PACKAGES = ("policies", "estimators", "scenarios")


def digest_files(paths: Iterable[Path]) -> str:
    """A short hash of the files' text."""
    texts = (path.read_bytes().replace(b"\r\n", b"\n") for path in sorted(paths))
    return hashlib.sha256(b"\0".join(texts)).hexdigest()[:16]


# Taken on import, so that it describes the code that runs even if the files are edited later.
SOURCE_DIGEST = digest_files(
    path
    for package in ("netsim", "estimators")
    for path in (ROOT / package).rglob("*.py")
    if not {"cli", "plots"} & set(path.relative_to(ROOT).parts)
)

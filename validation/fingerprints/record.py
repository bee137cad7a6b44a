"""The accepted numbers of each fingerprint, and the comparison with them."""

import hashlib
import json
from pathlib import Path

import numpy as np

FOLDER = Path(__file__).with_name("accepted")


def accepted(name):
    """Empty for a new fingerprint."""
    path = FOLDER / f"{name}.json"
    return json.loads(path.read_text()) if path.exists() else {}


def moved(numbers, before, tolerance):
    """The quantities of `before` that `numbers` lacks or differs in. It may well have new ones."""
    if not before:
        return list(numbers)
    return [key for key, old in before.items() if not _agree(numbers.get(key, []), old, tolerance)]


def _agree(new, old, tolerance):
    return len(new) == len(old) and np.allclose(new, old, rtol=tolerance, atol=tolerance)


def accept(name, numbers):
    """Only for a fingerprint that has moved, since any new digit makes its checks stale."""
    rounded = {key: [float(f"{x:.11g}") for x in row] for key, row in numbers.items()}
    lines = (f" {json.dumps(key)}: {json.dumps(row)}" for key, row in rounded.items())
    (FOLDER / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


def digest(name):
    """What a check's result keeps of each fingerprint that it depends on."""
    return hashlib.sha256(json.dumps(accepted(name), sort_keys=True).encode()).hexdigest()[:8]

"""Stands in for any script: each output is a digest of all that the real script would be given.

That is its options, its other flags, and the contents of the files that they name.
"""

import hashlib
import itertools
import json
import sys
from pathlib import Path

WITHOUT_EFFECT = ("--threads", "--memory-gb")


def contents(word):
    path = Path(str(word).rpartition("=")[2] if str(word).startswith("--") else str(word))
    return path.read_text() if path.is_file() else word


words = sys.argv[1:]
first_output = words.index("-o") + 1
outputs = [Path(word) for word in words[first_output:]]
options = json.loads(Path(words[1]).read_text())["options"]
given = [Path(__file__).name, {name: contents(value) for name, value in options.items()}]
for before, word in itertools.pairwise(words[1 : first_output - 1]):
    if before not in WITHOUT_EFFECT:
        given.append(contents(word))

if Path(__file__).stem == "simulate":
    outputs += [Path(word) for word in words if word.endswith(".randoms.h5")]
if Path(__file__).stem == "fit_galaxies":
    names = (
        "best_fit.json model.csv residuals.png chain.txt chain.paramnames chain.ranges corner.png"
    )
    outputs += [outputs[0].with_name(name) for name in names.split()]
for path in outputs:
    path.write_text(hashlib.sha256(json.dumps(given).encode()).hexdigest())

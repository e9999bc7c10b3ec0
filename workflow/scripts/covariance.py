"""A survey's Gaussian covariance of every P_0, P_2 and P_4, and then of B, as a .npy file."""

import io
from pathlib import Path

import numpy as np

from bispoles import load
from bispoles.workflow import run_script, script_parser, write_bytes


def main() -> None:
    parser = script_parser(__doc__)
    parser.add_argument("ensemble", type=Path, help="from ensemble.py")
    parser.add_argument("--window", type=Path, required=True, help="from join_shards.py")
    args = parser.parse_args()

    matrix = load(args.ensemble).covariance(power=True, window=load(args.window))
    buffer = io.BytesIO()
    np.save(buffer, matrix)
    write_bytes(args.output, buffer.getbuffer())


if __name__ == "__main__":
    run_script(main)

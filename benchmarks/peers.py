"""bispoles beside BFast, PolyBin3D and jax-power, on 192³ and one core, in one run.

python benchmarks/peers.py
"""

import shells
import tripolar

shells.main(["ours", "bfast", "polybin", "observer"])
tripolar.box()

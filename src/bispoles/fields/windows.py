"""The assignment windows by name. It needs no NumPy, so that `--help` may list them."""

WINDOWS = ("ngp", "cic", "tsc", "pcs")  # B-splines of order 1 to 4
WINDOW_ORDER = {name: order for order, name in enumerate(WINDOWS, 1)}

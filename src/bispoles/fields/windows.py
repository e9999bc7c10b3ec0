"""Assignment windows and tapers by name. It needs no NumPy, so that `--help` may list them."""

WINDOWS = ("ngp", "cic", "tsc", "pcs")  # B-splines of order 1 to 4
# Tapers along the line of sight, as the amplitudes of cos(2π n x / L).
TAPERS = {
    "hann": (0.5, -0.5),
    "blackman": (0.42, -0.5, 0.08),
    "blackman-harris": (0.35875, -0.48829, 0.14128, -0.01168),
}
WINDOW_ORDER = {name: order for order, name in enumerate(WINDOWS, 1)}

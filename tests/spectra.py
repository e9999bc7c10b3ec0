"""A linear spectrum like the real one at z = 0.5, with wiggles, in closed form."""

import numpy as np


def smooth(k):
    q = k / 0.17
    shape = np.log(1 + 2.34 * q) / (2.34 * q)
    shape /= (1 + 3.89 * q + (16.1 * q) ** 2 + (5.46 * q) ** 3 + (6.71 * q) ** 4) ** 0.25
    return 2.2e6 * k**0.96 * shape**2


def linear(k):
    return smooth(k) * (1 + 0.06 * np.sin(105 * k) * np.exp(-((k / 0.2) ** 1.4)))


def write_table(path, share=1):
    k = np.geomspace(1e-4, 10, 600)
    np.savetxt(path, np.column_stack([k, share * linear(k)]), header="k [h/Mpc]  P [(Mpc/h)^3]")
    return str(path)

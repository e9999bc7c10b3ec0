"""P_0 of an isotropic model in a footprint, as a sum over the modes of a larger box."""

import numpy as np
import scipy.fft


def windowed_monopole(result, randoms, power, padding, n_cells=48):
    """The sum over p of P(p) |w(k - p) - w(k) w(-p) / w(0)|², with a box `padding` times as long.

    The two halves of the randoms make the two factors, so that their noise drops out.
    """
    n = padding * n_cells
    size = padding * result.settings["box_size"][0]
    places = randoms[["x", "y", "z"]].to_numpy()
    waves = np.ix_(*[2 * np.pi * np.fft.fftfreq(n, size / n)] * 3)
    k = np.sqrt(sum(along**2 for along in waves))
    cell_window = np.prod(
        np.broadcast_arrays(*(np.sinc(w * size / n / 2 / np.pi) for w in waves)), 0
    )
    first, second = (
        scipy.fft.fftn(np.histogramdd(half % size, n, [(0, size)] * 3)[0] / len(half)) / cell_window
        for half in (places[::2], places[1::2])
    )
    model = np.zeros(k.shape)
    model[k > 0] = power(k[k > 0])

    def convolved(one, other):
        return scipy.fft.fftn(scipy.fft.ifftn(one) * scipy.fft.ifftn(other)) * one.size

    squares = first * second.conj()
    total = convolved(model, squares) + squares * np.sum(model * squares)
    total -= 2 * second.conj() * convolved(model * second, first)
    volume = result.record.survey.total_weight**2 / result.record.survey.norms["P"]
    measured = (slice(None, None, padding),) * 3
    values = total.real[measured] * volume / size**3
    edges = result.power_edges()
    shell = np.where(k[measured] > 0, np.digitize(k[measured], edges) - 1, -1)
    return np.array([values[shell == i].mean() for i in range(len(edges) - 1)])

"""A model's mean over the bins of a periodic box, summed directly."""

"""The paper's test field, its prediction and its fit; the same with gravity, and on the sky."""

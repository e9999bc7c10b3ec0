"""A grid or a catalogue becomes the modes that are asked of it."""

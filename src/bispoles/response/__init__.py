"""A model as it would have been measured: on bins, through a window, and with corrections."""

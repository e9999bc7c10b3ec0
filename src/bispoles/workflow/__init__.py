"""What the Snakefile needs from the library: its config, file names and job sizes."""

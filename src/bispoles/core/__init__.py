"""What every other package uses: options, errors, safe files, threads, FFTs and harmonics."""

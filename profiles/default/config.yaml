# Applies to every run, and overrides --profile key by key: keep machine sizes out of it.
rerun-incomplete: true
show-failed-logs: true
scheduler: greedy
# File names carry a digest of what made them. The list of inputs says nothing more, and
# changes with the limit on temporary files.
rerun-triggers: [mtime, params, code]

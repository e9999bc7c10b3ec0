# Applies to every run, and overrides --profile key by key: keep machine sizes out of it.
rerun-incomplete: true
show-failed-logs: true
scheduler: greedy
# Each stage's settings file says what it was made from. The list of inputs says nothing more, and
# changes with the scratch folder.
rerun-triggers: [mtime, params, code]

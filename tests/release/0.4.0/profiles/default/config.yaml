keep-going: true # an unreachable download must not stop the rest
rerun-incomplete: true
nolock: true # the workflow holds a lock of its own, which a killed run does not leave behind
show-failed-logs: true
scheduler: greedy

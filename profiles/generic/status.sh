#!/bin/sh
# Prints running, success or failed for a PBS job, so that a killed job is noticed and retried.
# A server that does not answer says nothing about the job.
report=$(qstat -x -f "$1" 2>&1)
case "$report" in
    *"job_state = F"*"Exit_status = 0"*) echo success ;;
    *"job_state = F"* | *"Unknown Job"*) echo failed ;;
    *) echo running ;;
esac

#!/bin/sh
# Prints running, success or failed for a PBS job, so that a killed job is noticed and retried.
# A server that does not answer says nothing about the job.
report=$(qstat -x -f "$1" 2>&1)
forgotten=failed
case "$report" in
    *"maintain job history"* | *qstat:*[\ \(=]15140 | *qstat:*[\ \(=]15140[\ \):]*)
        # Without job_history_enable, a job that has ended is unknown. Snakemake then looks for
        # its outputs, which appear only when whole, and retries it if they are missing.
        report=$(qstat -f "$1" 2>&1)
        forgotten=success ;;
esac
case "$report" in
    *"job_state = F"*"Exit_status = 0"*) echo success ;;
    *"job_state = F"*) echo failed ;;
    *"Unknown Job"*) echo $forgotten ;;
    *) echo running ;;
esac

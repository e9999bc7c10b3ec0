"""Run the workflow in the current folder, and measure what it uses against what it declares.

    python benchmarks/workflow_run.py [--plain] -- --cores 32 [snakemake's other arguments]

Start from an empty results folder. --plain also times the plain method, before and after.
"""

import argparse
import resource
import subprocess
import sys
import time
from collections import defaultdict
from contextlib import suppress
from pathlib import Path

import psutil
from common import PlainMethod

RULE_OF_SCRIPT = {"runtime": "time_runtime"}


def temporary_bytes():
    total = 0
    for path in [*Path("results").glob("*/fields/*"), *Path("results").glob("*/stores/*")]:
        with suppress(FileNotFoundError):
            total += path.stat().st_size
    return total


def watch(process):
    """Peaks of temporary files and of all memory; each job's peak memory, time and writes."""
    jobs, peak_disk, peak_memory = {}, 0, 0
    while process.poll() is None:
        memory = 0
        with suppress(psutil.Error):
            for child in [process, *process.children(recursive=True)]:
                with suppress(psutil.Error, OSError, IndexError):
                    memory += child.memory_info().rss
                    words = child.cmdline()
                    if "python" in words[0] and words[1].endswith(".py"):
                        status = Path(f"/proc/{child.pid}/status").read_text()
                        jobs[Path(words[1]).stem, child.pid] = (
                            int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e6,
                            time.time() - child.create_time(),
                            sum(child.cpu_times()[:2]),
                            child.io_counters().write_chars / 1e6,
                        )
        peak_disk, peak_memory = max(peak_disk, temporary_bytes()), max(peak_memory, memory)
        time.sleep(0.2)
    return jobs, peak_disk, peak_memory


def declared(log):
    """Each rule's resources, as Snakemake printed them."""
    rules, rule = {}, None
    for line in log.splitlines():
        if line.startswith(("rule ", "localrule ")):
            rule = line.split()[1].rstrip(":")
        elif line.strip().startswith("resources:") and "mem_mb" in line:
            rules[rule] = dict(pair.split("=", 1) for pair in line.split(": ", 1)[1].split(", "))
    return rules


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plain", action="store_true")
    parser.add_argument("snakemake", nargs="+")
    args = parser.parse_args()

    plain = [PlainMethod().seconds()] if args.plain else []
    start, log = time.time(), Path("results", "workflow_run.log")
    log.parent.mkdir(exist_ok=True)
    with log.open("w") as output:
        command = [sys.executable, "-m", "snakemake", *args.snakemake]
        process = psutil.Popen(command, stdout=output, stderr=subprocess.STDOUT)
        jobs, peak_disk, peak_memory = watch(process)
    if process.returncode:
        sys.exit(f"Snakemake failed; see {log}")
    wall, cpu = time.time() - start, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    print(f"wall {wall:.0f} s, CPU {cpu:.0f} s")
    print(f"peak temporary files {peak_disk / 1e9:.2f} GB, peak memory {peak_memory / 1e9:.2f} GB")
    if args.plain:
        plain = (plain[0] + PlainMethod().seconds()) / 2
        print(f"plain Step II {plain:.0f} s: the run costs {cpu / plain:.2f} of them")
    by_script, rules = defaultdict(list), declared(log.read_text())
    for (script, _), used in jobs.items():
        by_script[script].append(used)
    print("script       jobs  CPU s each | memory MB | written MB | seconds  (largest / declared)")
    for script, used in by_script.items():
        memory, longest, _, written = map(max, zip(*used, strict=True))
        prefix = RULE_OF_SCRIPT.get(script, script)
        rule = next(rules[name] for name in rules if name.startswith(prefix))
        print(
            f"{script:12} {len(used):4} {sum(job[2] for job in used) / len(used):8.1f}    |"
            f" {memory:.0f} / {rule['mem_mb']} | {written:.0f} / {rule['disk_mb']} |"
            f" {longest:.0f} / {60 * int(rule['runtime'])}"
        )


if __name__ == "__main__":
    main()

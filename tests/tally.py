"""Ends a test run: reads its log and exit status, and says what was skipped and why.

Cargo counts a test that returns early as passed, so such a test prints a line that is counted here.
"""

import re
import sys
from collections import Counter
from pathlib import Path

RESULT = re.compile(r"test result: \w+\. (\d+) passed; (\d+) failed; (\d+) ignored")
IGNORED = re.compile(r" \.\.\. ignored, (.*)")
SKIPPED = re.compile(r"skipped `(\S+)`: (.*)")


def tally(log: str, has_failed: bool) -> list[str]:
    results = RESULT.findall(log)
    passed, failed, ignored = (sum(int(result[i]) for result in results) for i in range(3))
    # A test that lacks two things counts once.
    skipped = dict(SKIPPED.findall(log))
    reasons = Counter(skipped.values())
    reasons.update(f"ignored: {reason}" for reason in IGNORED.findall(log))
    reasons["ignored with no reason given"] = len(skipped) + ignored - reasons.total()
    lines = [f"{count} skipped, {reason}" for reason, count in (+reasons).most_common()]
    if has_failed and not failed:
        lines.append("A step failed outside the tests; it counts as one.")
        failed = 1
    passed -= len(skipped)
    return [*lines, f"{passed} passed, {failed} failed, {len(skipped) + ignored} skipped"]


if __name__ == "__main__":
    print(*tally(Path(sys.argv[1]).read_text(errors="replace"), sys.argv[2] != "0"), sep="\n")

import os

from hypothesis import settings

# The matrices are small, and tests already run on every core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


def pytest_terminal_summary(terminalreporter):
    if skipped := [report for report in terminalreporter.stats.get("skipped", []) if "hromium" in str(report.longrepr)]:
        message = f"{len(skipped)} browser tests were SKIPPED: no Chromium or Chrome is on PATH."
        terminalreporter.write_line(message, yellow=True, bold=True)

"""Whether a row that is called good can be trusted, on data from a laboratory with imperfections that no one listed."""

from collections import Counter
from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks.harness import Figure, benchmark, clocked, main, seeds
from nmcore import Fit, fit
from tests import hard_cases
from tests.laboratory_devices import PLANS, experiment, worst_good_pull


def _widening(result: Fit, *, of_readout: bool) -> list[float]:
    rows = (e for e in result.estimates if e.quantity.kind.endswith(("zero", "one")) == of_readout)
    return [e.error / e.statistical_error for e in rows if e.error and e.statistical_error]


@benchmark
def imperfect() -> Iterator[Figure]:
    """One to three transmons with one or two unlisted imperfections, on default plans and even sweeps.

    The kinds of data in tests/hard_cases.py follow, with 20 seeds each.
    """
    wrong, naive, verdicts = [], [], Counter[str]()
    for seed in seeds(1000):
        model, laboratory, counts = experiment(seed, imperfections=1 + seed // 6 % 2)
        result = fit(model.structure, counts, jobs=1)
        wrong.append(worst_good_pull(result, laboratory) > 4)
        naive.append(worst_good_pull(result, laboratory, statistical=True) > 4)
        verdicts[result.verdict] += 1
        if wrong[-1]:
            yield Figure(f"seed {seed} has a good row that is off by", worst_good_pull(result, laboratory), "bars")
    yield Figure(f"transmons with a good row over 4 bars off, of {len(wrong)}", 100 * np.mean(wrong), "%")
    yield Figure("the same, if the bars were statistical only", 100 * np.mean(naive), "%")
    yield from (Figure(f"called {verdict}", 100 * count / len(wrong), "%") for verdict, count in verdicts.items())
    for case in hard_cases.HARD_CASES:
        results = [case(np.random.default_rng(seed)) for seed in seeds(20)]
        worst = [max(map(abs, hard_cases.pulls(*result).values()), default=0) for result in results]
        wrong += [pull > 4 for pull in worst]
        shares = Counter(result.verdict for result, _ in results)
        yield Figure(f"{case.__name__} ({dict(shares)}): worst good row", max(worst), "bars", most=3)
    yield Figure(f"all fits with a good row over 4 bars off, of {len(wrong)}", 100 * np.mean(wrong), "%", most=0.5)


@benchmark
def hopeless() -> Iterator[Figure]:
    """Random models of two qubits on a shared mode, with counts drawn at random."""
    runs = [clocked(partial(hard_cases.random_counts, np.random.default_rng(seed))) for seed in seeds(20)]
    yield Figure(f"called bad, of {len(runs)}", sum(result.verdict == "bad" for _, result in runs), least=len(runs))
    yield Figure("longest processor time", max(seconds for seconds, _ in runs), "s", most=15)


@benchmark
def perfect() -> Iterator[Figure]:
    """The same devices without an imperfection: how many are good, and how much the suspects widen the bars."""
    for plan in PLANS:
        runs = (experiment(seed, plan=plan) for seed in seeds(100))
        fits = [fit(model.structure, counts, jobs=1) for model, _, counts in runs]
        good = 100 * np.mean([result.verdict == "good" for result in fits])
        yield Figure(f"{plan}: called good, of {len(fits)}", good, "%", least=90)
        factors = np.concatenate([_widening(result, of_readout=False) for result in fits])
        goal = 1.5 if plan == "default" else None
        yield Figure(f"{plan}: median widening of λ, Σ and rates", float(np.median(factors)), most=goal)
        yield Figure(f"{plan}: 90th percentile of that", float(np.quantile(factors, 0.9)))
        factors = np.concatenate([_widening(result, of_readout=True) for result in fits])
        yield Figure(f"{plan}: median widening of readout errors", float(np.median(factors)), most=goal)


if __name__ == "__main__":
    main(__spec__.name)

import pkgutil

import benchmarks
from benchmarks.harness import main

if __name__ == "__main__":
    names = (module.name for module in pkgutil.iter_modules(benchmarks.__path__))
    main(*(f"benchmarks.{name}" for name in names if name not in ("__main__", "harness")))

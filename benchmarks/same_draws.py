"""Whether another checkout gives the same draws as this one, for every model and family.

    python -m benchmarks.same_draws OTHER_CHECKOUT [--keep digests.json]

It compares digests of short runs, which agree only on one machine and one release of JAX. The
other checkout chooses the models, and `--keep` saves its digests, or reads them if they are there.
"""

import argparse
import hashlib
import json
import os
import subprocess
import sys
import warnings
from pathlib import Path

FAMILIES = "gaussian", "bernoulli"


def digest(model: str, family: str) -> str:
    """Of the draws and of what is computed from them, through public names only."""
    import numpy as np

    import dpm_shrink as ds

    sim = ds.simulate(120, 6, 3)
    y = sim.y > np.median(sim.y) if family == "bernoulli" else sim.y
    fit = ds.run_model(model, (sim.X, y), family=family, chains=1, warmup=40, draws=10)
    posterior = fit.idata["posterior"]
    arrays = [posterior[name].values for name in sorted(posterior.data_vars)]
    arrays += [fit.partitions, fit.idata["log_likelihood"]["y"].values, fit.sample(sim.X, 5)]
    arrays += [fit.predict(sim.X), fit.predict_interval(sim.X), fit.log_density(sim.X, y)]
    return hashlib.sha256(b"".join(values.tobytes() for values in arrays)).hexdigest()[:16]


def digests_of(checkout: Path, models: list[str]) -> dict[str, dict[str, str]]:
    command = [sys.executable, "-P", __file__, str(checkout), "--digest", *models]
    environment = os.environ | {"PYTHONPATH": str(checkout.resolve())}
    return json.loads(subprocess.check_output(command, env=environment))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("other", type=Path)
    parser.add_argument("--keep", type=Path)
    parser.add_argument("--digest", nargs="*", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.digest is not None:
        import dpm_shrink as ds

        if not Path(ds.__file__).resolve().is_relative_to(given.other.resolve()):
            parser.error(f"{given.other} is not a checkout of dpm-shrink")
        warnings.simplefilter("ignore")
        models = given.digest or ds.list_models()
        print(json.dumps({m: {family: digest(m, family) for family in FAMILIES} for m in models}))
        return 0

    if given.keep and given.keep.exists():
        theirs = json.loads(given.keep.read_text())
    else:
        theirs = digests_of(given.other, [])
        if given.keep:
            given.keep.write_text(json.dumps(theirs, indent=1))
    ours = digests_of(Path(__file__).parents[1], list(theirs))
    for model, families in theirs.items():
        for family, value in families.items():
            print(f"{model:15}{family:11}{'same' if ours[model][family] == value else 'DIFFERENT'}")
    return int(ours != theirs)


if __name__ == "__main__":
    sys.exit(main())

"""Record R's side of the cases: `python -m parity_tests.record [NAME ...]`. Needs CCAGFA."""

import sys

from ccagfa.parity._recording import write_recording
from ccagfa.parity._spread import tolerance
from parity_tests.cases import CASES, RECORDINGS, WIDEST_TOLERANCE, LiveR


def main(names):
    r, unstable = LiveR(), []
    for name in names or CASES:
        case = CASES[name]
        reference = case.in_r(r)._replace(seconds=None)
        widest = tolerance(max(reference.spread.values()))
        print(f"{name}: {reference.fields['fit.iter'][0]:.0f} iterations, tolerance {widest:.0e}")
        if widest > WIDEST_TOLERANCE:
            unstable.append(name)
        else:
            write_recording(RECORDINGS / f"{name}.npz", reference, case.groups, vars(case))
    if unstable:
        sys.exit(f"Not recorded, as R is too unstable; try another seed: {', '.join(unstable)}")


if __name__ == "__main__":
    main(sys.argv[1:])

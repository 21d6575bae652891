import copy
import json
import pickle

import numpy as np
import pytest

from ccagfa import GFA, GFAexperiment, Options, getDefaultOpts, rnorm, set_seed


def test_keys_and_attributes_are_the_same_options():
    opts = getDefaultOpts()
    opts.iter_crit, opts["prior_alpha_0t"], opts.lambda_ = 1e-7, 2.0, 3.0
    assert (opts["iter.crit"], opts["prior.alpha_0t"], opts["lambda"]) == (1e-7, 2.0, 3.0)
    assert opts.prior_alpha_0t == opts["prior_alpha_0t"] == 2.0
    assert len(opts) == 18
    assert getDefaultOpts().iter_crit == 1e-6


@pytest.mark.parametrize(
    ("wrong", "right"),
    [("iter.crt", "iter.crit"), ("max_iter", "iter.max"), ("dropk", "dropK"), ("rank", "R")],
)
def test_a_misspelt_option_suggests_the_right_one(Y, wrong, right):
    opts, hint = getDefaultOpts(), f"Did you mean '{right}'"
    with pytest.raises(KeyError, match=hint):
        opts[wrong] = 1
    with pytest.raises(AttributeError, match=hint):
        setattr(opts, wrong, 1)
    with pytest.raises(ValueError, match=hint):
        GFA(Y, 3, {wrong: 1})


@pytest.mark.parametrize(
    ("key", "value"),
    [
        *[("R", value) for value in ("low", -1, 1.5, None)],
        *[("iter.max", value) for value in (0, np.inf, "10")],
        *[("rotate", "no"), ("init.tau", 0), ("iter.crit", np.nan), ("verbose", 3)],
    ],
)
def test_a_bad_value_is_refused_when_it_is_set(key, value):
    with pytest.raises((ValueError, TypeError), match=f"option '{key}' must be"):
        getDefaultOpts()[key] = value


@pytest.mark.parametrize(
    "clone", [Options.copy, copy.deepcopy, lambda o: pickle.loads(pickle.dumps(o))]
)
def test_copies_are_independent_options(clone):
    opts = Options(R=2)
    twin = clone(opts)
    twin.verbose = 0
    assert (twin.R, opts.verbose) == (2, 2)
    assert json.loads(json.dumps(twin)) == twin


def test_counts_may_be_floats(Y, opts):
    assert GFAexperiment(Y, 3.0, {**opts, "iter.max": 4e0}, 2.0).iter == 4


def test_verbose_gives_silence_a_line_a_restart_or_a_line_an_iteration(Y, opts, capsys):
    counts = []
    for verbose in range(3):
        GFAexperiment(Y, 3, {**opts, "verbose": verbose, "iter.max": 5}, Nrep=2)
        counts.append(len(capsys.readouterr().out.splitlines()))
    assert counts == [0, 2, 10]


def test_the_first_normals_of_seed_one():
    np.testing.assert_allclose(rnorm(3), [-0.6264538, 0.1836433, -0.8356286], atol=5e-8)


def test_a_seed_is_an_unsigned_32_bit_number():
    draws = []
    for seed in -1, 2**32 - 1, None, None:
        set_seed(seed)
        draws.append(rnorm(1)[0])
    assert draws[0] == draws[1] != draws[2] != draws[3]


@pytest.mark.parametrize(
    "call",
    [
        lambda: set_seed(2**32),
        lambda: set_seed(1.5),
        lambda: set_seed("1"),
        lambda: rnorm(-1),
        lambda: rnorm(2, sd=-1),
        lambda: rnorm(2, mean=np.nan),
    ],
)
def test_bad_arguments_of_the_stream(call):
    with pytest.raises((ValueError, TypeError), match="must"):
        call()

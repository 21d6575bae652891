"""Models from R and to R: against files that R saved, and against R itself where it is present."""

import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import rdata
from numpy.testing import assert_allclose, assert_array_equal

from ccagfa import (
    GFApred,
    GFAtrim,
    GroupFactorAnalysis,
    read_groups,
    read_r_model,
    write_r_model,
)
from tests.files.simulated import simulate

R_SAVED = Path(__file__).with_name("r_saved")
WORKSPACE = R_SAVED / "workspace.RData"
KINDS = "full low_rank rank_zero low_mem trimmed low_rank_trimmed one_factor unnamed"


def saved(kind):
    return read_r_model(WORKSPACE, name=f"models${kind}")


def last_group(model):
    quiet = model.copy()
    quiet["addednoise"] = 0
    return GFApred([1, 1, 0], list(read_groups(R_SAVED / "groups.rds").values()), quiet)["Y"][2]


@pytest.mark.parametrize("kind", KINDS.split())
def test_prediction_is_rs_before_and_after_writing(kind, tmp_path):
    expected = rdata.read_rds(R_SAVED / "predictions.rds")[kind]
    model = saved(kind)
    assert_allclose(last_group(model), expected, rtol=0, atol=1e-11)
    write_r_model(model, tmp_path / "copy.rds")
    copy = read_r_model(tmp_path / "copy.rds")
    assert list(copy) == list(model)
    assert_array_equal(last_group(copy), last_group(model))


def test_names_and_fields():
    model = read_r_model(R_SAVED / "model.rds")
    assert model.W["genes"].index[:3].tolist() == ["β-actin", "=1+1", "g 3"]
    assert model.Z.index[6] == "007"
    assert model.D.to_dict() == {"genes": 5, "lipids": 4, "scores": 3}
    assert (model.R, model.K, model.iter) == ("full", model.Z.shape[1], len(model.cost))
    assert saved("low_mem").covW.shape == (model.K, model.K)
    assert isinstance(saved("unnamed").Z, np.ndarray)


def test_low_rank_model_is_consistent_after_rs_trim():
    model = saved("low_rank_trimmed")
    assert model.trimmed is True
    assert model.K < 5
    assert_allclose(model.U @ model.V.T + model.u_mu[:, None] + model.v_mu, np.log(model.alpha))


@pytest.mark.parametrize(
    ("file", "name", "cause"),
    [
        ("workspace.RData", None, r"holds the models 'models\$full', 'models\$low_rank'"),
        ("workspace.RData", "best", "holds no model 'best'"),
        ("groups.rds", None, "holds no CCAGFA model.*'genes'"),
        ("../make_r_saved.R", None, "not an R file"),
    ],
)
def test_no_single_model(file, name, cause):
    with pytest.raises(ValueError, match=cause):
        read_r_model(R_SAVED / file, name=name)


def test_inconsistent_model(tmp_path):
    fields = {key: np.ones((2, 2)) for key in ("W", "Z", "tau")}
    rdata.write_rds(tmp_path / "m.rds", fields)
    with pytest.raises(ValueError, match=r"m\.rds.*lacks the fields covW"):
        read_r_model(tmp_path / "m.rds")


def test_refused_model_leaves_the_old_file(tmp_path):
    (tmp_path / "m.rds").write_text("old")
    model = saved("full")
    model["alpha"] = model.alpha[:1]
    with pytest.raises(ValueError, match="alpha has shape"):
        write_r_model(model, tmp_path / "m.rds")
    assert (tmp_path / "m.rds").read_text() == "old"


@pytest.fixture(scope="module")
def rscript():
    """Runs R code in a folder, with CCAGFA loaded."""
    program = shutil.which("Rscript")
    probe = [program, "-e", "library(CCAGFA)"]
    if program is None or subprocess.run(probe, capture_output=True).returncode:
        reason = "R has no CCAGFA package" if program else "Rscript is not on the path"
        (pytest.fail if os.environ.get("CCAGFA_REQUIRE_R") == "1" else pytest.skip)(reason)

    def run(code, folder):
        (folder / "check.R").write_text(f"library(CCAGFA)\n{code}")
        result = subprocess.run([program, "check.R"], cwd=folder, capture_output=True, text=True)
        assert result.returncode == 0, result.stderr

    return run


def test_live_r_to_python_to_r(rscript, tmp_path):
    shutil.copy(WORKSPACE, tmp_path)
    for kind in KINDS.split():
        write_r_model(saved(kind), tmp_path / f"{kind}.rds")
    code = """
        load("workspace.RData")
        predicted <- function(model) {
          set.seed(3)
          GFApred(c(1, 0, 1), Y, model, sample = TRUE, nSample = 2)
        }
        for (kind in names(models)) {
          own <- models[[kind]]
          back <- readRDS(paste0(kind, ".rds"))
          fields <- setdiff(names(own), if (kind == "low_rank_trimmed") c("V", "v.mu"))
          stopifnot(
            all.equal(own[fields], back[fields], tolerance = 0),
            identical(predicted(own), predicted(back)),
            identical(predicted(GFAtrim(own, 0.01)), predicted(GFAtrim(back, 0.01)))
          )
        }
    """
    rscript(code, tmp_path)


@pytest.mark.parametrize("rank", ["full", 1])
def test_live_estimator_in_r(rscript, tmp_path, rank):
    new = simulate(5, seed=1)
    model = GroupFactorAnalysis(rank=rank, standardize=True).fit(simulate())
    write_r_model(model, tmp_path / "model.RData")
    for name, table in new.items():
        table.to_csv(tmp_path / f"{name}.csv")
    code = """
        load("model.RData")
        raw <- lapply(paste0(names(model$tau), ".csv"), read.csv, row.names = 1)
        Y <- Map(scale, raw, model$center, model$scale)
        model$addednoise <- 0
        protein <- GFApred(c(1, 1, 0), Y, model)$Y[[3]]
        saveRDS(t(t(protein) * model$scale[[3]] + model$center[[3]]), "predicted.rds")
        saveRDS(GFAtrim(model, 0.2), "trimmed.rds")
    """
    rscript(code, tmp_path)
    in_r = read_groups(tmp_path / "predicted.rds")["predicted"]
    assert_allclose(in_r, model.predict(new, target="protein"), rtol=1e-11)
    trimmed, expected = read_r_model(tmp_path / "trimmed.rds"), GFAtrim(model.to_r(), 0.2)
    assert_array_equal(trimmed.active, expected.active)
    assert_allclose(trimmed.WW, expected.WW, atol=1e-11)

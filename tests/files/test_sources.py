"""Folders, names, wide tables, annotated objects and sample labels."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy import sparse

from ccagfa import load_breast_cancer_groups, read_groups, read_labels

pytestmark = pytest.mark.filterwarnings("error")

WIDE = "sample,a1,b1,a2\nx,1,2,3\ny,4,5,6\n"


@pytest.fixture
def write(tmp_path):
    def write(name, text):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text, "utf-8")
        return tmp_path / name

    return write


@pytest.mark.parametrize("pattern", ["", "*.csv"])
def test_folder_leaves_out_labels_even_if_they_are_numbers(write, tmp_path, pattern):
    for name in ("g10.csv", "g2.csv", "labels.csv", "README.txt", ".hidden.csv"):
        write(name, WIDE)
    with pytest.warns(UserWarning, match="left out .*labels.csv"):
        assert list(read_groups(tmp_path / pattern)) == ["g2", "g10"]
    assert list(read_groups({"labels": tmp_path / "labels.csv"})) == ["labels"]


def test_files_of_one_name_need_their_own(write):
    first, second = write("a/data.csv", WIDE), write("b/data.csv", WIDE)
    with pytest.raises(ValueError, match="both be the group 'data'"):
        read_groups([first, second])
    groups = read_groups({"a": first, "b": second}, transposed=["b"])
    assert_frame_equal(groups["b"].T, groups["a"], check_names=False)


def test_absent_input(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"x\.csv does not exist"):
        read_groups(tmp_path / "x.csv")
    with pytest.raises(ValueError, match="has no data files"):
        read_groups(tmp_path)
    with pytest.raises(TypeError, match="got DataFrame"):
        read_groups(pd.DataFrame())


@pytest.mark.parametrize(
    "mapping",
    [
        {"a1": "A", "a2": "A", "b1": "B"},
        {"A": ["a1", "a2"], "B": ["b1"]},
        pd.Series({"a1": "A", "b1": "B", "a2": "A", "c1": "absent group"}),
        "feature,group\na1,A\nb1,B\na2,A\n",
        "a1\tA\nb1\tB\na2\tA\n",
        "view;name\nA;a1\nB;b1\nA;a2\n",
        "feature,unit,Group\na1,mg,A\nb1,mg,B\na2,kg,A\n",
    ],
)
def test_wide_table(write, mapping):
    mapping = write("map.csv", mapping) if isinstance(mapping, str) else mapping
    groups = read_groups(write("wide.csv", WIDE), groups=mapping)
    assert {name: table.loc["y"].to_dict() for name, table in groups.items()} == {
        "A": {"a1": 4, "a2": 6},
        "B": {"b1": 5},
    }


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a1,A\na2,A\n", "no group for 'b1'"),
        ("a1,A\na2,A\nb1,B\na1,B\n", "'a1' in both 'A' and 'B'"),
        ("p,A\nq,B\n", "none of the table's features"),
    ],
)
def test_bad_map(write, text, cause):
    with pytest.raises(ValueError, match=cause):
        read_groups(write("wide.csv", WIDE), groups=write("map.csv", text))


def annotated(X, samples):
    var = pd.DataFrame({"kind": ["rna", "adt", "rna"]}, ["f", "g", "h"])
    return SimpleNamespace(X=X, obs_names=pd.Index(samples), var_names=var.index, var=var)


def test_anndata_and_mudata_are_known_by_their_attributes():
    X = np.arange(6, dtype=np.float32).reshape(2, 3)
    cells = annotated(sparse.csr_array(X), ["c1", "c2"])
    assert read_groups(cells, groups="kind")["rna"].loc["c2"].to_dict() == {"f": 3, "h": 5}
    both = SimpleNamespace(obs_names=None, mod={"a": cells, "b": annotated(X[:1], ["c2"])})
    assert {name: list(table.index) for name, table in read_groups(both).items()} == {
        "a": ["c1", "c2"],
        "b": ["c2"],
    }
    with pytest.raises(ValueError, match="has no X"):
        read_groups(annotated(None, ["c1"]))


@pytest.mark.parametrize(
    "text",
    [
        "sample,diet,dose,cage\n007,None,1.5,01\n8,NA,2,02\n",
        "diet;dose;cage;ID\nNone;1,5;01;007\n;2;02;8\n",
        '"diet" "dose" "cage"\n"007" "None" 1.5 "01"\n"8" NA 2 "02"\n',
        "sample;diet;dose;cage\n007;None;1,5;01\n8;NA;2,0;02\n",
        ",diet,dose,cage\n007,None,1.5,01\n8,,2,02\n",
    ],
)
def test_labels(write, text):
    expected = {"diet": ["None", np.nan], "dose": [1.5, 2], "cage": ["01", "02"]}
    labels = read_labels(write("labels.csv", text))
    assert_frame_equal(labels, pd.DataFrame(expected, ["007", "8"]), check_names=False)


def test_labels_from_a_workbook_or_by_position(write, tmp_path):
    labels = pd.DataFrame({"diet": ["fish oil", "sun oil", "fish oil"]}, ["a", "b", "c"])
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame({"x": [1, 2]}).to_excel(book, sheet_name="genes")
        labels.to_excel(book, sheet_name="Labels")
    assert_frame_equal(read_labels(tmp_path / "book.xlsx"), labels)
    by_position = read_labels(write("labels.csv", labels.to_csv(index=False)))
    assert_frame_equal(by_position, labels.reset_index(drop=True))


def test_duplicate_labels(write):
    with pytest.raises(ValueError, match="duplicate sample labels: 'a'"):
        read_labels(write("labels.csv", "sample,diet\na,x\na,y\n"))


def test_example_data_is_split_without_overlap():
    groups, diagnosis = load_breast_cancer_groups()
    whole = pd.concat(groups.values(), axis=1)
    assert whole.shape == (569, 30)
    assert whole.columns.is_unique
    assert whole.index.equals(diagnosis.index)
    assert diagnosis.value_counts().to_dict() == {"benign": 357, "malignant": 212}

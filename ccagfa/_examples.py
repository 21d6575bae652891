"""Real example data that needs no download."""

import pandas as pd
from sklearn.datasets import load_breast_cancer

# scikit-learn names a measurement's three statistics "mean x", "x error" and "worst x".
_STATISTICS = {"mean": "mean ", "error": " error", "worst": "worst "}


def load_breast_cancer_groups() -> tuple[dict[str, pd.DataFrame], pd.Series]:
    """Load the Wisconsin diagnostic breast-cancer data in its three natural groups.

    Ten properties of the cell nuclei were measured in an image of each of 569 tumours. The groups
    are each property's mean over the nuclei, its standard error, and its worst (largest) values.
    The features have different units, so fit them with ``standardize=True``.

    The data are by W. H. Wolberg, W. N. Street and O. L. Mangasarian, as scikit-learn ships them.

    Returns
    -------
    groups : dict of DataFrame, each of shape (569, 10)
        The groups "mean", "error" and "worst".
    diagnosis : Series of shape (569,)
        "benign" or "malignant", with the groups' sample labels.
    """
    data = load_breast_cancer()
    samples = pd.Index([f"tumour{i + 1:03d}" for i in range(len(data.data))], name="sample")
    table = pd.DataFrame(data.data, index=samples, columns=data.feature_names.tolist())
    groups = {name: table.filter(like=word) for name, word in _STATISTICS.items()}
    diagnosis = pd.Series(data.target_names[data.target].tolist(), samples, name="diagnosis")
    return groups, diagnosis

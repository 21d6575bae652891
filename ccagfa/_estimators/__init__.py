"""The scikit-learn estimators and rank selection."""

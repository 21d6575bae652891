"""The labels that travel beside the arrays."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

Labels = Sequence[Hashable]


@dataclass(frozen=True, eq=False)
class Names:
    """Group, feature and sample labels; None wherever the input had none."""

    groups: Labels | None
    features: tuple[Labels | None, ...]  # one entry a group
    samples: Labels | None

    def group_labels(self) -> list[Hashable]:
        """The groups' names, or their positions where they have none."""
        return list(range(len(self.features)) if self.groups is None else self.groups)

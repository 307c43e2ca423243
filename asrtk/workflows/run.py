"""How a job is run, apart from what it does."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from asrtk.base.batch import Shard
from asrtk.base.shards import Mark, mark_for


@dataclass(frozen=True)
class Run:
    jobs: int = 1
    shard: Shard | None = None
    settings: dict[str, Any] = field(default_factory=dict)  # the call, as an output file records it
    deciding: Sequence[tuple[str, object]] = ()  # of a shard: the options that can change the result

    @property
    def is_whole(self) -> bool:
        return self.shard is None or self.shard.count == 1

    def mark(self, *inputs: object) -> Mark | None:
        """Shards belong together if these inputs and every setting agree."""
        return mark_for(self.shard, *inputs, self.deciding)

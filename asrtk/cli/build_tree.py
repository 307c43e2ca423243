"""asrtk build-tree"""

from pathlib import Path

from asrtk.adapt.tree import TreeOptions
from asrtk.base.batch import log
from asrtk.cli.common import command, current_run, options_from
from asrtk.engines.opening import open_model
from asrtk.workflows.aids import make_trees


@command(
    "build-tree",
    "MODEL",
    "TREE",
    example="asrtk build-tree model.h5 tree.h5 --kind kl --branches 2 --depth 4",
)
@options_from(TreeOptions)
def run(model: Path, tree: Path, options: TreeOptions) -> None:
    """Cluster a model's Gaussians into the tree that adapt-smap and adapt-mllr use, one for each stream."""
    trees = make_trees(open_model(model), tree, options, current_run())
    for stream, stream_tree in enumerate(trees):
        log.info(
            "stream %d: %d nodes in %d levels over %d Gaussians",
            stream,
            len(stream_tree),
            len(stream_tree.levels),
            len(stream_tree.node_of),
        )

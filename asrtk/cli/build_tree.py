"""asrtk build-tree"""

from pathlib import Path

from asrtk.adapt.tree import TreeOptions, build_trees
from asrtk.base.batch import log
from asrtk.cli.common import command, options_from
from asrtk.cli.utterances import stored_settings
from asrtk.engines.opening import open_model
from asrtk.store.model_aids import save_aid


@command(
    "build-tree",
    "MODEL",
    "TREE",
    example="asrtk build-tree model.h5 tree.h5 --kind kl --branches 2 --depth 4",
)
@options_from(TreeOptions)
def run(model: Path, tree: Path, options: TreeOptions) -> None:
    """Cluster a model's Gaussians into the tree that adapt-smap and adapt-mllr use, one for each stream."""
    loaded = open_model(model)
    trees = build_trees(loaded, options)
    save_aid(tree, "tree", trees, loaded, stored_settings())
    for stream, own in enumerate(trees):
        log.info(
            "stream %d: %d nodes in %d levels over %d Gaussians",
            stream,
            len(own),
            len(own.levels),
            len(own.node_of),
        )

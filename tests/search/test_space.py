import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from phylo_core.trees.batch import TreeBatch
from phylo_core.trees.tree import Tree, as_split, members
from search.space.moves import combine, count_cuts, exchanges, prune, random_neighbour
from search.space.topologies import Space
from tests.reference import all_topologies, names, random_tree

seeds = st.integers(0, 2**32)


def listed(space):
    return space.unrank(np.arange(space.size)).trees(names(space.taxa), rooted=space.rooted)


def displays(splits, constraint, tips, rooted):
    """Whether each clade of the constraint is what some clade leaves among the constraint's taxa."""
    left = {frozenset(members(split)) & frozenset(tips) for split in splits}
    if not rooted:
        left |= {frozenset(tips) - side for side in left}
    return all(
        frozenset(tips[k] for k in members(split)) in left for split in constraint.splits(rooted=rooted)
    )


@pytest.mark.parametrize(("count", "rooted"), [(3, False), (4, False), (7, False), (3, True), (6, True)])
def test_ranks_give_each_topology_once(count, rooted):
    space = Space.of(names(count), rooted=rooted)
    trees = listed(space)
    assert space.size == math.prod(range(1, 2 * count - (2 if rooted else 4), 2))
    assert {tree.splits(rooted=rooted) for tree in trees} == all_topologies(count, rooted=rooted)
    assert [space.rank(tree) for tree in trees[::7]] == list(range(0, space.size, 7))
    assert len(set(TreeBatch.of(trees).fingerprints(rooted=rooted))) == space.size


@given(seeds, st.integers(4, 6), st.booleans())
def test_a_constrained_space_is_a_filter_of_all_topologies(seed, count, rooted):
    rng, taxa = np.random.default_rng(seed), names(count + (not rooted))
    tips = sorted(rng.permutation(len(taxa))[: rng.integers(3, len(taxa) + 1)].tolist())
    shape = random_tree(rng, len(tips), rooted=True, polytomies=True)
    constraint = Tree(tuple(taxa[tip] for tip in tips), shape.parents, shape.lengths)
    space = Space.of(taxa, rooted=rooted, constraint=constraint, order=rng.permutation(len(taxa)).tolist())
    every = list(all_topologies(len(taxa), rooted=rooted))
    wanted = {splits for splits in every if displays(splits, constraint, tips, rooted)}
    trees = listed(space)
    assert len(trees) == len(wanted)
    assert {tree.splits(rooted=rooted) for tree in trees} == wanted
    assert space.rank(trees[-1]) == space.size - 1

    some = every[:: len(every) // 15]
    batch = TreeBatch.of([Tree.from_clades(taxa, splits) for splits in some])
    assert space.contains(batch).tolist() == [splits in wanted for splits in some]
    clade = sum(1 << tip for tip in rng.permutation(len(taxa))[: rng.integers(2, len(taxa) - 1)].tolist())
    key = clade if rooted else as_split(clade, len(taxa))
    assert space.have_clade(batch, clade).tolist() == [key in splits for splits in some]
    assert space.allows(clade) == any(key in splits for splits in wanted)
    assert not space.forces(clade) or all(key in splits for splits in wanted)


@pytest.mark.parametrize("count", [31, 32, 33, 63, 64, 65, 96, 129])
@pytest.mark.parametrize("rooted", [False, True])
def test_splits_work_across_word_sizes(count, rooted):
    tree = random_tree(np.random.default_rng(count), count, rooted=rooted)
    splits = sorted(tree.splits(rooted=rooted))
    opened = splits.pop()  # the highest split holds the last taxon or its neighbours
    space = Space.of(tree.taxa, rooted=rooted, constraint=Tree.from_clades(tree.taxa, splits))
    found = [other.splits(rooted=rooted) for other in listed(space)]
    assert len(set(found)) == 3
    assert all(own > set(splits) for own in found)
    assert space.have_clade(space.unrank(np.arange(3)), opened).tolist() == [opened in own for own in found]
    assert found[space.rank(tree)] == tree.splits(rooted=rooted)


def neighbours(tree, rooted):
    count = len(tree.taxa)
    cuts = range(count_cuts(count, rooted=rooted))
    pruned = prune(TreeBatch.of([tree] * len(cuts)), cuts, 2 * count, rooted=rooted)
    rows, columns = np.nonzero(pruned.targets >= 0)
    return pruned.bases[rows].grafted(
        pruned.subtrees[rows], pruned.spares[rows], pruned.targets[rows, columns], None
    )


@given(seeds, st.integers(4, 10))
def test_pruning_reaches_the_whole_spr_neighbourhood(seed, count):
    tree = random_tree(np.random.default_rng(seed), count)
    moved = neighbours(tree, False)
    found = {other.splits() for other in moved.trees(tree.taxa, rooted=False)}
    assert len(found) == 2 * (count - 3) * (2 * count - 7)  # Allen & Steel (2001)
    assert tree.splits() not in found
    assert len(set(moved.fingerprints(rooted=False))) == len(found)


@given(seeds, st.booleans())
def test_joint_moves_give_a_binary_tree_made_of_the_moves(seed, rooted):
    rng = np.random.default_rng(seed)
    tree = random_tree(rng, 14, rooted=rooted)
    moved = neighbours(tree, rooted)
    moves = moved[rng.integers(len(moved), size=30)].trees(tree.taxa, rooted=rooted)
    known = tree.splits(rooted=rooted).union(*(move.splits(rooted=rooted) for move in moves))
    for joint in combine(tree, moves, rooted=rooted):
        assert len(joint.parents) == len(tree.parents)
        assert (
            moves[0].splits(rooted=rooted) - tree.splits(rooted=rooted) < joint.splits(rooted=rooted) <= known
        )


@given(seeds, st.booleans())
def test_exchanged_regions_add_up_to_the_other_tree(seed, rooted):
    rng = np.random.default_rng(seed)
    tree = other = random_tree(rng, 16, rooted=rooted)
    for _ in range(3):
        (other,) = random_neighbour(TreeBatch.of([other]), rng, rooted=rooted).trees(tree.taxa, rooted=rooted)
    mixed = exchanges(tree, other, rooted=rooted)
    gained = [split for one in mixed for split in one.splits(rooted=rooted) - tree.splits(rooted=rooted)]
    assert sorted(gained) == sorted(other.splits(rooted=rooted) - tree.splits(rooted=rooted))
    assert all(len(one.parents) == len(tree.parents) for one in mixed)

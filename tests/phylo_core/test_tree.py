import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from phylo_core.formats.newick import parse_newick, write_newick
from phylo_core.trees.tree import DETACHED, ROOT, Tree, as_split, members, stack
from tests.phylo_core.strategies import named_branches, trees


def path_lengths(tree):
    """Return the distance between each pair of tips: the branches that have just one of them below."""
    below = np.array([[clade >> tip & 1 for tip in range(len(tree.taxa))] for clade in tree.clades()])
    return np.tensordot(tree.lengths, below[:, :, None] ^ below[:, None, :], 1).tolist()


def labelled(tree):
    """Label each interior branch with its split."""
    labels = [""] * len(tree.parents)
    for node in tree.interior_branches:
        if (split := as_split(tree.clades()[node], len(tree.taxa))) in tree.splits():
            labels[node] = str(split)
    return Tree(tree.taxa, tree.parents, tree.lengths, tuple(labels))


@given(trees())
def test_children_come_before_parents_and_every_interior_node_branches(tree):
    assert tree.parents[-1] == ROOT
    assert (tree.parents[:-1] > np.arange(tree.root)).all()
    assert [len(children) > 1 for children in tree.children()] == [
        node >= len(tree.taxa) for node in range(tree.root + 1)
    ]


@given(trees(), st.data())
def test_numbering_depends_on_the_topology_alone(tree, data):
    tips = len(tree.taxa)
    number = np.array([*range(tips), *data.draw(st.permutations(range(tips, tree.root + 1))), ROOT])
    old = np.argsort(number[:-1])
    again = Tree.from_parents(tree.taxa, number[tree.parents[old]], tree.lengths[old])
    assert again.parents.tolist() == tree.parents.tolist()
    assert again.lengths.tolist() == tree.lengths.tolist()


@given(trees())
def test_a_tree_is_rebuilt_from_its_clades(tree):
    assert Tree.from_clades(tree.taxa, tree.splits(rooted=True)).parents.tolist() == tree.parents.tolist()
    assert Tree.from_clades(tree.taxa, tree.splits()).splits() == tree.splits()


@given(trees(), st.data())
def test_moving_the_root_keeps_the_unrooted_tree(tree, data):
    interior = data.draw(st.integers(len(tree.taxa), tree.root))
    branch = data.draw(st.integers(0, tree.root - 1))
    for moved in (tree.rerooted(interior), tree.rooted_above(branch), tree.unrooted()):
        assert moved.splits() == tree.splits()
        assert moved.topology_id() == tree.topology_id()
        assert path_lengths(moved) == path_lengths(tree)
        assert moved.unrooted().parents.tolist() == tree.unrooted().parents.tolist()


@given(trees(fewest=4), st.data())
def test_labels_stay_with_their_splits(tree, data):
    interior = data.draw(st.integers(len(tree.taxa), tree.root))
    branch = data.draw(st.integers(0, tree.root - 1))
    for moved in (labelled(tree).rerooted(interior), labelled(tree).rooted_above(branch)):
        assert (moved.labels or ("",) * len(moved.parents)) == labelled(moved).labels


@given(trees(), st.data())
def test_a_root_above_a_node_parts_its_clade_from_the_rest(tree, data):
    node = data.draw(st.integers(0, tree.root - 1))
    rooted, clade = tree.rooted_above(node), tree.clades()[node]
    sides = {rooted.clades()[child] for child in rooted.children()[-1]}
    assert sides == {clade, tree.clades()[-1] ^ clade}


@given(trees(fewest=3))
def test_an_unrooted_tree_hangs_from_the_fork_next_to_the_first_taxon(tree):
    top = tree.unrooted().children()[-1]
    assert top[0] == 0
    assert len(top) >= 3


@given(trees(), trees())
def test_ids_are_equal_just_when_topologies_are(one, other):
    for rooted in (False, True):
        same = one.splits(rooted=rooted) == other.splits(rooted=rooted)
        assert (one.topology_id(rooted=rooted) == other.topology_id(rooted=rooted)) == same


@given(trees(), st.data())
def test_renumbering_the_tips_keeps_every_branch(tree, data):
    taxa = tuple(data.draw(st.permutations(tree.taxa)))
    assert tree.with_taxa(taxa).taxa == taxa
    assert named_branches(tree.with_taxa(taxa)) == named_branches(tree)


def test_tips_are_renamed():
    tree = parse_newick("((a:1,b:2):3,c:4);").with_taxa(("C", "B", "A"), {"a": "A", "b": "B", "c": "C"})
    assert write_newick(tree) == "(C:4,(B:2,A:1):3);"


def test_nodes_with_one_child_are_merged():
    assert write_newick(parse_newick("((((a:1):2,b:1):1):4,c:1);")) == "((a:3,b:1):5,c:1);"
    assert write_newick(parse_newick("(((a:1,b:1,c:1):7));")) == "(a:1,b:1,c:1);"


@given(trees())
def test_stacked_trees_are_padded_and_come_back(tree):
    star = Tree.from_clades(tree.taxa, [])
    parents, lengths = stack([tree, star])
    assert parents.shape == lengths.shape == (2, 2 * len(tree.taxa) - 1)
    assert (parents[1, len(tree.taxa) + 1 :] == DETACHED).all()
    assert named_branches(Tree.from_parents(tree.taxa, parents[0], lengths[0])) == named_branches(tree)


@given(st.sets(st.integers(0, 200)))
def test_members_lists_the_set_bits(tips):
    assert members(sum(1 << tip for tip in tips)) == sorted(tips)

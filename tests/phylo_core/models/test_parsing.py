import shutil
import subprocess

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import stats
from scipy.linalg import expm

from phylo_core.data.alphabet import PROTEIN
from phylo_core.data.patterns import compress
from phylo_core.errors import InputError
from phylo_core.formats.newick import write_newick
from phylo_core.likelihood.likelihood import Likelihood
from phylo_core.models import format_models, parse_model, parse_models
from phylo_core.models.families import FAMILIES
from phylo_core.models.model import gamma_rates
from phylo_core.models.parameters import count_parameters, free_parameters
from phylo_core.trees.batch import TreeBatch
from tests.reference import dataset, random_patterns, random_tree
from treesweep.inputs.sources import load_alignment

RNG = np.random.default_rng(1)
DNA_DATA, PROTEIN_DATA = random_patterns(RNG, 5, 200), random_patterns(RNG, 5, 200, PROTEIN)
TREE = random_tree(RNG, 5)


def lnl(model, patterns=DNA_DATA):
    return Likelihood(dataset(patterns, model)).lnl(TreeBatch.of([TREE]))[0]


@pytest.mark.parametrize(
    "family", [f for f in FAMILIES if f.datatype in ("dna", "protein")], ids=lambda f: f.name
)
def test_every_family_is_a_stationary_chain_of_rate_one_that_survives_spelling(family):
    patterns = DNA_DATA if family.datatype == "dna" else PROTEIN_DATA
    model = parse_model(f"{family.name}+I+G3", patterns)
    chain = model.chain
    assert chain.root @ chain.q == pytest.approx(0, abs=1e-12)
    assert chain.root @ chain.q.diagonal() == pytest.approx(-1)
    assert chain.transition(np.array(0.3)) == pytest.approx(expm(0.3 * chain.q), abs=1e-12)
    assert not free_parameters(parse_model(format_models((model,)), patterns))
    assert lnl(format_models((model,)), patterns) == pytest.approx(
        lnl(f"{family.name}+I+G3", patterns), abs=1e-4
    )


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("JC", "GTR{1,1,1,1,1}+FQ"),
        ("k2p{3}", "GTR{2,6,2,2,6,2}+FQ"),
        ("010010{3}+F", "HKY85{3}"),
        ("F84{1.5}+FQ", "K80{4}"),
        ("HKY{3}+G{0.5}+I{0.2}", " HKY{3} + F + I{0.2} + G4{0.5} "),
        ("HKY{4}+F{0.1,0.2,0.3,0.4}", "RN8{0.4,0.8,1.2,1.6,0.1,0.2,0.3,0.4}"),
        ("JC", "RN8{1,1,1,1,1,1,1}"),
        ("JC+R2{1,2,1,2}", "JC"),
    ],
)
def test_spellings_of_one_model_agree(one, other):
    assert lnl(one) == pytest.approx(lnl(other), abs=1e-6)


@given(st.lists(st.sampled_from([0.5, 1, 1.5, 2, 30]), min_size=8, max_size=8))
@example([0.5, 1, 0.5, 0.5, 0.5, 0.5, 1, 1])
@example([0.5, 1, 0.52, 0.5, 0.5, 0.5, 1, 1])
def test_rn8_is_right_even_where_its_eigenvalues_meet(rates):
    chain = parse_model("RN8{" + ",".join(map(str, rates)) + "}", DNA_DATA).chain
    q = np.array([[rates[j] if i % 2 == j % 2 else rates[4 + j] for j in range(4)] for i in range(4)], float)
    q -= np.diag(q.sum(axis=1))
    stationary = expm(500 * q)[0]
    assert chain.root == pytest.approx(stationary, abs=1e-5)
    assert chain.transition(np.array(0.4)) == pytest.approx(
        expm(0.4 * q / -(stationary @ q.diagonal())), abs=1e-10
    )


@pytest.mark.parametrize("shape", [0.3, 1, 20])
def test_gamma_rates_are_class_means(shape):
    gamma = stats.gamma(shape, scale=1 / shape)
    means = [gamma.expect(lb=gamma.ppf(k / 4), ub=gamma.ppf((k + 1) / 4)) * 4 for k in range(4)]
    assert gamma_rates(shape, 4) == pytest.approx(means, rel=1e-6)


@pytest.mark.skipif(not shutil.which("iqtree2"), reason="IQ-TREE is not installed")
@pytest.mark.parametrize(
    "model",
    [
        *(
            "TNe{2,5}",
            "K81{2,5}",
            "TPM2{2,5}+FQ",
            "TPM3{2,5}+FQ",
            "TIMe{2,5,3}",
            "TIM2e{2,5,3}",
            "TIM3e{2,5,3}",
        ),
        *("TVMe{2,5,3,0.5}", "HKY{3}+F{0.1,0.2,0.3,0.4}+I{0.2}+G4{0.6}", "JC+R2{0.75,0.5,0.25,2.5}"),
        *("Poisson", "LG", "WAG", "JTT", "Dayhoff", "mtREV"),
    ],
)
def test_names_and_values_mean_what_they_mean_in_iqtree(model, tmp_path):
    patterns = DNA_DATA if "{" in model else PROTEIN_DATA
    rows = (patterns.alphabet.spell(row[patterns.site_patterns]) for row in patterns.codes)
    (tmp_path / "a").write_text(
        "".join(f">{name}\n{row}\n" for name, row in zip(patterns.taxa, rows, strict=True))
    )
    (tmp_path / "t").write_text(write_newick(TREE))
    kind = "DNA" if "{" in model else "AA"
    command = ["iqtree2", "-s", "a", "-st", kind, "-te", "t", "-blfix", "-m", model, "-nt", "1"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    theirs = float((tmp_path / "a.iqtree").read_text().split("Log-likelihood of the tree:")[1].split()[0])
    assert lnl(model, patterns) == pytest.approx(theirs, abs=0.01)


def test_a_matrix_file_is_written_out_in_full(tmp_path):
    path = tmp_path / "my+matrix.dat"
    wag = parse_model("WAG", PROTEIN_DATA).chain
    numbers = [*(wag.q / wag.root)[np.tril_indices(20, -1)], *wag.root]
    path.write_text(" ".join(f"{number:.9f}" for number in numbers))
    written = format_models(parse_models(f"{path}+G4{{0.5}}", [PROTEIN_DATA]))
    assert lnl(f"{path}+F", PROTEIN_DATA) == pytest.approx(lnl("WAG+F", PROTEIN_DATA), abs=1e-4)
    path.write_text("1 2 3")
    assert lnl(written, PROTEIN_DATA) == pytest.approx(lnl("WAG+G4{0.5}", PROTEIN_DATA), abs=1e-4)
    with pytest.raises(InputError, match="190 rates"):
        parse_model(str(path), PROTEIN_DATA)


def test_frequencies_leave_out_gaps_and_keep_a_missing_base_possible():
    patterns = compress(load_alignment({"a": "AAAC--", "b": "AAGCNN"}, datatype="dna"))
    counts = np.array([5 / 8, 2 / 8, 1 / 8, 1e-4]) / (1 + 1e-4)
    left = (4 / 12) ** 8  # of equal frequencies, after IQ-TREE's eight rounds of sharing out the gaps
    assert parse_model("F81", patterns).matrix.frequencies.values == pytest.approx(
        (1 - left) * counts + left / 4, abs=1e-6
    )
    assert parse_model("F81", patterns).matrix.frequencies.values[3] > 0


@pytest.mark.parametrize(
    ("model", "count"),
    [("JC", 0), ("HKY+FO", 4), ("GTR+I+G", 10), ("K80{2}+R3", 4), ("RN8", 7), ("F81+F{.1,.2,.3,.4}", 0)],
)
def test_parameters_are_counted(model, count):
    assert count_parameters(parse_model(model, DNA_DATA)) == count


@pytest.mark.parametrize(
    ("model", "words"),
    [
        ("GRT+G", "did you mean"),
        ("HKY+", "neither a model"),
        ("HKY{2", "neither a model"),
        ("HKY{2,3}", "takes 1 value"),
        ("HKY{nan}", "braces hold numbers"),
        ("HKY{-1}", "braces hold numbers"),
        ("HKY+F{.5,.5,.5,.5}", "sum to 1"),
        ("HKY+G4+R3", "contradicts"),
        ("HKY+G0", "from 1 to 64"),
        ("HKY+I{1}", "from 0 to"),
        ("HKY+Z", "not a known term"),
        ("LG", "is for protein"),
        ("RN8+F", "its own state frequencies"),
        ("JC+ASC", "may be constant"),
        ("JC;JC", "2 models for 1 partition"),
    ],
)
def test_a_mistake_gets_one_line(model, words):
    with pytest.raises(InputError, match=words) as caught:
        parse_models(model, [DNA_DATA])
    assert "\n" not in str(caught.value)


@given(
    st.lists(
        st.sampled_from(["HKY", "GTR", "+", "G4", "R2", "I", "F", "{", "}", "0", "1", ",", ".5", "B"]),
        max_size=9,
    )
)
def test_any_text_gives_a_model_or_our_error(words):
    try:
        assert lnl("".join(words)) < 0
    except InputError as error:
        assert "model" in str(error)

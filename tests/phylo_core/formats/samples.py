"""One small data set in every format, and shorthands for reading text."""

import pytest

from phylo_core.errors import InputError
from phylo_core.formats import detect
from phylo_core.formats.text import Document

SEQUENCES = {"Homo_sapiens": "ACGTACGTACGT", "Müller": "ACGTACGTAAG-", "Pan": "ACGTRCGTAAGT"}
ALIGNMENTS = {
    "fasta": ">Homo_sapiens\nACGTACGTAC\nGT\n>Müller\nACGTACGTAA\nG-\n>Pan\nACGTRCGTAA\nGT\n",
    "phylip": "3 12\nHomo_sapiens ACGTACGTAC\nMüller ACGTACGTAA\nPan ACGTRCGTAA\n\nGT\nG-\nGT\n",
    "paml": "3 12 G\nG 2 6 6\nHomo_sapiens\nACGTAC 6\nGTACGT 12\nMüller  .........A.-\nPan\n....R....A..\n",
    "nexus": (
        "#NEXUS\nbegin taxa; dimensions ntax=3; taxlabels Homo_sapiens 'Müller' Pan; end;\n"
        'begin characters;\ndimensions nchar=12;\nformat datatype=dna gap=- matchchar=. equate="Z=T";\n'
        "matrix [a [nested] comment]\nHomo_sapiens ACGTACGTACGZ\n'Müller' .........A.-\nPan ACGT{AG}CGTAAGT\n"
        ";\nend;\nbegin assumptions; charset a = 1-.\\3; exset unused = a 2; end;\n"
    ),
    "pir": (
        ">DL;Homo_sapiens\nman\nACGTACGTAC\nGT*\n>DL;Müller\n\nACGTACGTAAG-*\n>DL;Pan\nACGT\nACGTRCGTAAGT*\n"
    ),
    "stockholm": (
        "# STOCKHOLM 1.0\n#=GF ID apes\nHomo_sapiens ACGUAC\nMüller ACGUAC\nPan ACGURC\n#=GC SS_cons "
        "<<....\n\nHomo_sapiens GUACGU\nMüller GUAAG.\nPan GUAAGU\n#=GC SS_cons ....>>\n//\n"
    ),
    "transposed nexus": (
        "#NEXUS\nbegin taxa; dimensions ntax=3; taxlabels Homo_sapiens 'Müller' Pan; end;\n"
        "begin characters; dimensions nchar=12; format datatype=dna transpose; matrix\n"
        "1 AAA 2 CCC 3 GGG 4 TTT 5 AA{AG} 6 CCC 7 GGG 8 TTT 9 AAA ten CAA 11 GGG 12 T-T;\nend;\n"
    ),
    "clustal": (
        "CLUSTAL W (1.83)\n\nHomo_sapiens ACGTACGTAC 10\nMüller ACGTACGTAA 10\nPan ACGTRCGTAA 10\n"
        "    **** ****\n\nHomo_sapiens GT 12\nMüller G- 11\nPan GT 12\n"
    ),
    "mega": (
        "#MEGA\n!Title Apes;\n!Format DataType=DNA NSeqs=3 NSites=12 Indel=- Identical=.;\n\n"
        "#Homo_sapiens ACGTAC\n#Müller ......\n#Pan ....R.\n[more]\n"
        "#Homo_sapiens GTACGT\n#Müller ...A.-\n#Pan ...A..\n"
    ),
}
TREES = {
    "newick": "4 2\n[&U] (('Homo sapiens':0.1,Müller:0.25)95:0.1,Pan #1:1e-3,D:1.5);\n((A,B)[80],C,D); t2\n",
    "nexus": (
        "#NEXUS\nbegin trees;\ntranslate 1 'Homo sapiens', 2 Müller, 3 Pan;\n"
        "tree * 'a=b' [&lnL=-3] = [&U] (1:0.1,2[&x={1,2}]:0.2,3:0.3);\nend;\n"
    ),
}
PARTITIONS = {
    "raxml": "DNA, one = 1-6\\3, 2-6\\3\nHKY+G, two = 3-6/3\nDNA, three = 7-12\n",
    "nexus": "#nexus\nbegin sets;\ncharset a = 1-6;\ncharset b = 7-.;\ncharpartition p = HKY:a, JC+G:b; end;",
}


def read(text, **options):
    return detect.read_cells(Document(text, "data"), **options).encode(options.get("datatype"))


def read_trees(text):
    return detect.read_trees(Document(text, "data"))


def nexus(matrix, *, dimensions="ntax=2 nchar=4", format="datatype=dna", after=""):
    return (
        f"#NEXUS\nbegin data;\ndimensions {dimensions};\nformat {format};\nmatrix\n{matrix}\n;\nend;\n{after}"
    )


def refusal(function, *arguments, **options):
    """Return the message with which the call is refused, having checked that it is one line with a remedy."""
    with pytest.raises(InputError) as caught:
        function(*arguments, **options)
    message = str(caught.value)
    assert "\n" not in message
    assert "; " in message
    return message

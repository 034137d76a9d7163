import json

import pytest

from dtvd.training.label_file import read_rows

HEADER = "r_s,mc_s,ac_s,use,labelled_by\n"
A = """1,1.02,1.35,1,Ada
2,2.02,2.35,1,Ada
3,3.02,3.35,1,Ada
4,4.02,4.35,1,Ada
5,,,0,Ada
6,6.02,6.35,1,Ada
"""
B = """0.3,0.32,0.65,1,Ben
1.004,1.02,1.36,1,Ben
2,2.02,2.38,1,Ben
3,,3.34,1,model
4,4.02,4.35,0,Ben
5,5.02,5.35,0,Ben
"""


@pytest.fixture
def files(tmp_path):
    (tmp_path / "a.csv").write_text(HEADER + A)
    (tmp_path / "b.csv").write_text(HEADER + B)
    return tmp_path / "a.csv", tmp_path / "b.csv"


def test_the_agreement_and_each_kind_of_difference(cli, files):
    result = cli("annotate", "--compare", *files, "--json")
    found = json.loads(result.out)
    assert found["ac"] == {
        "beats": 3,
        "agreement_percent": 66.7,
        "b_minus_a_mean_ms": 10,
        "b_minus_a_sd_ms": 20,
    }
    assert (found["mc"]["beats"], found["mc"]["agreement_percent"]) == (2, 100)
    assert found["use"] == {"agreement_percent": 80, "kappa": round((0.8 - 0.56) / 0.44, 2)}
    assert [tuple(each.values()) for each in found["differences"]] == [
        (0.3, "only B has this beat"),
        (2, "AC is 350 ms after R for A and 380 ms for B"),
        (3, "only A marks MC"),
        (4, "only A uses this beat"),
        (6, "only A has this beat"),
    ]
    assert "1 of the beats in use name no person" in result.err


def test_a_third_reader_gets_the_disputed_beats_out_of_use(cli, files, tmp_path):
    third = tmp_path / "third.ref.csv"
    assert "only A marks MC" in cli("annotate", "--compare", *files, "--tolerance", 30, "--out", third).out
    rows = read_rows(third)
    assert [row.r_ms for row in rows if row.use] == [1000, 2000]
    assert [row.r_ms for row in rows if not row.seen] == [300, 3000, 4000, 6000]
    cli("annotate", "--compare", *files, "--out", third).is_refusal("--force")
    cli("annotate", "--compare", *files, "--out", files[0], "--force").is_refusal("is an input")


def test_refusals(cli, files):
    cli("annotate").is_refusal("give a RECORDING")
    cli("annotate", "--compare", *files, "--edit").is_refusal("without a recording or --edit")
    cli("annotate", "--compare", *files, "--tolerance", "nan").is_refusal("0 ms or more")
    cli("annotate", files[0], "--edit", "--by", "Model").is_refusal("--by NAME")
    files[1].write_text(HEADER + "50,50.02,50.35,1,Ben\n")
    cli("annotate", "--compare", *files).is_refusal("no beat in common")

import json

import numpy as np
import pytest

from dtvd.cardiac.candidates import FEATURE_SETS
from dtvd.errors import InputError
from dtvd.model import SHIPPED, load_model

SIZE = len(FEATURE_SETS["dtvd"])
CLASS = ("profiles", "ac", "desired")


def refusal(path):
    with pytest.raises(InputError) as caught:
        load_model(path)
    assert str(caught.value).startswith(f"{path}: ")
    return str(caught.value)


@pytest.mark.parametrize(
    ("keys", "value", "said"),
    [
        (("format_version",), 2, "format version is 2"),
        (("features",), ["shoe_size"] * SIZE, "shoe_size"),
        (("profiles",), {}, "no entry"),
        (("profiles",), 3, "wrong kind"),
        ((*CLASS, "mean"), [0.0], "means"),
        ((*CLASS, "mean"), [float("nan")] * SIZE, "finite"),
        ((*CLASS, "mean"), [10**400] * SIZE, "wrong kind"),
        ((*CLASS, "prior"), 0, "prior"),
        ((*CLASS, "covariance"), (-np.eye(SIZE)).tolist(), "positive definite"),
        ((*CLASS, "covariance"), np.triu(np.ones(SIZE)).tolist(), "symmetric"),
    ],
)
def test_a_damaged_model_is_refused(tmp_path, keys, value, said):
    document = entry = json.loads(SHIPPED.read_text())
    for key in keys[:-1]:
        entry = entry[key]
    entry[keys[-1]] = value
    (tmp_path / "model.json").write_text(json.dumps(document))
    assert said in refusal(tmp_path / "model.json")


@pytest.mark.parametrize("content", [b"", b"[]", b'{"format_version": 1', b"\x80\x04\x95 a pickle"])
def test_another_kind_of_file_is_refused(tmp_path, content):
    (tmp_path / "model.json").write_bytes(content)
    assert "not a dtvd model" in refusal(tmp_path / "model.json")


def test_a_missing_file_is_named(tmp_path):
    assert "No such file" in refusal(tmp_path / "model.json")

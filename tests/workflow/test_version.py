"""The results say which release made them."""

import json

import h5py

from trfcore import __version__


def test_every_result_with_a_place_for_it_names_the_version(finished):
    results = finished / "results"
    texts = [*results.glob("*.snx"), *results.glob("gnss/*.snx")]
    assert {"frame.snx", "discontinuities.snx", "psd.snx"} <= {path.name for path in texts}
    for path in [*texts, results / "summary.json"]:
        assert f"trfcore {__version__}" in path.read_text(), path
    provenance = json.loads((results / "provenance.json").read_text())
    assert provenance["versions"]["trfcore"] == __version__
    with h5py.File(results / "frame.h5") as file:
        assert file.attrs["software"] == __version__

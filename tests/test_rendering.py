"""The quick way of saving figures gives what matplotlib's own does."""

import io

import numpy as np
from matplotlib import rc_context
from matplotlib.image import imread

from trfcore.report.rendering import render, small_font
from trfcore.report.style import SETTINGS, panels


def figure(title):
    drawn, ((axes,),) = panels(1, 1, 2)
    axes.plot(6e6 + np.arange(5), [-1, 0.5, 2, 1, 3])
    axes.locator_params(nbins=4)
    axes.set(title=title, xlabel="x (°)", ylabel="AVERAGE")
    return drawn


def test_the_image_is_the_same_with_usual_and_unusual_letters():
    for title in ("Wettzell", "Ny-Ålesund, Зеленчукская"):
        with small_font():
            files = render(lambda: figure(title))  # noqa: B023
        with rc_context(SETTINGS):
            figure(title).savefig(plain := io.BytesIO(), format="png", dpi=130)
        ours, theirs = (imread(io.BytesIO(data)) for data in (files["png"], plain.getvalue()))
        np.testing.assert_allclose(ours, theirs, atol=0.02)
        assert b"/FontFile2" in files["pdf"]

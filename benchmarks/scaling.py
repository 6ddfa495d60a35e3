"""The same network over ten times the weekly epochs, outliers and annual terms included."""

import shutil

from common import TRF, campaign, measure, options

given = options(__doc__, stations=150, epochs=104)
costs = []
for epochs in (given.epochs, 10 * given.epochs):
    folder = given.work.absolute() / "scaling" / str(epochs)
    sizes = {"stations": given.stations, "epochs": epochs, "interval_days": 7, "start_year": 2000}
    config = campaign(folder / "data", **sizes, centres=1, annual=True, constraints="minimum")
    shutil.rmtree(folder / "results", ignore_errors=True)
    costs.append(measure(*TRF, "run", config, "frame", "--results", folder / "results"))
    matrices = epochs * (3 * 0.85 * given.stations) ** 2 * 8 / 1e9
    print(f"{epochs:5d} epochs {costs[-1]}   (their full matrices would take {matrices:.2f} GB)")
print(f"ten times the epochs take {costs[1].seconds / costs[0].seconds:.1f} times as long")

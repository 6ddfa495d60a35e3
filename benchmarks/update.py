"""A year of weekly solutions added to a finished campaign, against a cold run of all of it."""

import shutil

import yaml
from common import TRF, campaign, measure, options

given = options(__doc__, stations=200, years=15, centres=3)
folder = given.work.absolute() / "update"
data, results, earlier, cold = (folder / name for name in ("data", "results", "earlier", "cold"))
sizes = {"stations": given.stations, "centres": given.centres, "epochs": 52 * given.years}
whole = campaign(data, **sizes, interval_days=7, start_year=2000, annual=True)
for each in (results, earlier, cold):
    shutil.rmtree(each, ignore_errors=True)

# The simulator's file names end in the year and the day.
before = yaml.safe_load(whole.read_text())
for name, centre in before["techniques"]["gnss"]["centres"].items():
    centre["files"] = [f"gnss/{name}/{name}{year:02d}*" for year in range(given.years - 1)]
(data / "before.yaml").write_text(yaml.safe_dump(before))
update = yaml.safe_load(whole.read_text()) | {
    "reference_frame": {"file": str(earlier / "frame.h5")}
}
(data / "update.yaml").write_text(yaml.safe_dump(update))

measure(*TRF, "run", data / "before.yaml", "frame", "--results", results)
shutil.copytree(results, earlier, ignore=shutil.ignore_patterns("cache"))
costs = [
    measure(*TRF, "run", data / "update.yaml", "frame", "--results", it) for it in (results, cold)
]
print(f"update   {costs[0]}\ncold run {costs[1]}")
print(f"the update takes {costs[0].seconds / costs[1].seconds:.2f} of a cold run")

"""The overhead of a campaign of very many files: indexing, a dry run, and a run with nothing to do.

For the last, empty files stand in for the jobs' outputs: no job of the campaign is run here.
"""

import datetime
import shutil

import yaml
from common import CORES, TRF, campaign, measure, options

from trfcore.campaign.plan import plan_jobs
from trfcore.config.reading import read_config

given = options(__doc__, centres=10, days=10_000)
folder = given.work.absolute() / "many"
config = campaign(
    folder / "data", stations=4, centres=1, epochs=1, interval_days=1, gzip=False, eop=False
)
(sample,) = folder.glob("data/gnss/*/*")
text, first = sample.read_text(), datetime.datetime.strptime(sample.stem[3:], "%y%j")
centres = {f"c{i}": {"files": f"../files/c{i}/*"} for i in range(given.centres)}
for centre in centres:
    if len(list(folder.glob(f"files/{centre}/*"))) != given.days:
        shutil.rmtree(folder / "files" / centre, ignore_errors=True)
        (folder / "files" / centre).mkdir(parents=True)
        for day in range(given.days):
            start = datetime.datetime(1995, 1, 1) + datetime.timedelta(day)
            moved = text.replace("\n", f"\n* {centre}\n", 1).replace(
                f"{first + datetime.timedelta(1):%y:%j}:", "END"
            )
            moved = moved.replace(f"{first:%y:%j}:", f"{start:%y:%j}:").replace(
                "END0", f"{start + datetime.timedelta(1):%y:%j}:0"
            )
            (folder / "files" / centre / f"{day}.snx").write_text(moved)
config.write_text(
    yaml.safe_dump(
        yaml.safe_load(config.read_text()) | {"techniques": {"gnss": {"centres": centres}}}
    )
)

results = folder / "results"
shutil.rmtree(results, ignore_errors=True)
run = [*TRF, "run", config, "stacks", "--results", results]
print(f"{given.centres * given.days} files")
print(f"first dry run, which indexes  {measure(*run, '--dry-run')}")
print(f"dry run, everything due       {measure(*run, '--dry-run')}")
jobs = plan_jobs(read_config(config), results, CORES)
for job in jobs.values():
    for output in map(results.joinpath, job.outputs.values()):
        output.parent.mkdir(parents=True, exist_ok=True)
        output.touch()
    job.mark_done(results)
print(f"nothing to do ({len(jobs)} jobs)      {measure(*run)}")
print(f"dry run, nothing due          {measure(*run, '--dry-run')}")

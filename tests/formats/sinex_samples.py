"""Small SINEX texts, and seeded documents, for the tests of the SINEX layer."""

import numpy as np
import pandas as pd

from trfcore.formats.sinex.document import Header, Matrix, Sinex

HEADER = "%=SNX 2.02 ABC 20:010:03600 DEF 20:001:00000 20:002:00000 P 00004 1 S E\n"
#: MJD of 1 January 2020.
DAY = 58849
SITES = """\
+SITE/ID
*CODE PT __DOMES__ T _STATION DESCRIPTION__ APPROX_LON_ APPROX_LAT_ _APP_H_
 ALFA  A 12345M001 P Alfa, somewhere         10 30  0.0 -45 15 36.0   123.4
-SITE/ID
+SOLUTION/EPOCHS
 ALFA  A    2 P 20:001:00000 20:001:64800 20:001:21600
-SOLUTION/EPOCHS
"""
ESTIMATE = """\
+SOLUTION/ESTIMATE
     1 STAX   ALFA  A    2 20:001:43200 m    1 0.442000000000001E+07 .200000E-02
     2 STAY   ALFA  A    2 20:001:43200 m    1  8.19000000000002e+05 3.00000e-03
     3 STAZ   ALFA  A    2 20:001:43200 m    1 -.450000000000003E+07 .400000E-02
     4 XPO    ---- -- ---- 20:001:43200 mas  2  7.50000000000000E+01 5.00000E-01
-SOLUTION/ESTIMATE
"""
COVA = """\
+SOLUTION/MATRIX_ESTIMATE L COVA
     1     1  4.00000000000000E-06
     2     1  3.00000000000000E-06  9.00000000000000E-06
     3     1 -2.00000000000000E-06  0.00000000000000E+00  1.60000000000000E-05
     4     1  1.00000000000000E-04  0.00000000000000E+00 -5.00000000000000E-04
     4     4  2.50000000000000E-01
-SOLUTION/MATRIX_ESTIMATE L COVA
"""
END = "%ENDSNX\n"
SOLUTION = HEADER + SITES + ESTIMATE + COVA + END
VALUES = [4420000.00000001, 819000.000000002, -4500000.00000003, 75.0]
COVARIANCE = np.array(
    [
        [4e-6, 3e-6, -2e-6, 1e-4],
        [3e-6, 9e-6, 0, 0],
        [-2e-6, 0, 1.6e-5, -5e-4],
        [1e-4, 0, -5e-4, 0.25],
    ]
)


def save(folder, content, name="input.snx"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def edited(text, old, new):
    assert old in text
    return text.replace(old, new)


def line_of(text, part):
    return text[: text.index(part)].count("\n") + 1


def block(title, *rows):
    return "".join(f"{line}\n" for line in (f"+{title}", *rows, f"-{title}"))


def random_covariance(rng, size):
    root = rng.normal(size=(size, size + 2)) * 10.0 ** rng.uniform(-6, 0, (size, 1))
    return root @ root.T


def random_document(seed, stations=4):
    """Stations with every kind of block. The last coordinate has no a priori value."""
    rng, size = np.random.default_rng(seed), 3 * stations
    codes = [f"S{i:03d}" for i in range(stations)]
    covariance, constraints = random_covariance(rng, size), random_covariance(rng, size)
    constraints[-1] = constraints[:, -1] = 0
    estimate = rng.uniform(-6e6, 6e6, size)
    return Sinex(
        header=Header("2.02", "ABC", DAY + 9.0, "DEF", DAY + 0.0, DAY + 1.0, "P", "1", "S"),
        sites=pd.DataFrame(
            {
                "code": codes,
                "point": "A",
                "domes": [f"{10001 + i}M001" for i in range(stations)],
                "letter": "P",
                "description": "A place",
                "longitude": rng.uniform(0, 359, stations),
                "latitude": rng.uniform(-2, 2, stations),
                "height": rng.integers(-99, 5000, stations) + 0.5,
            }
        ),
        spans=pd.DataFrame({"code": codes, "point": "A", "soln": 3, "letter": "P"}).assign(
            start=DAY + 0.25, end=np.nan, mean=DAY + 0.5
        ),
        parameters=pd.DataFrame(
            {"type": ["STAX", "STAY", "STAZ"] * stations, "code": np.repeat(codes, 3)}
        ).assign(point="A", soln=3, epoch=DAY + 0.5, unit="m", constraint="1", line=0),
        estimate=estimate,
        sigma=np.sqrt(covariance.diagonal()),
        apriori=np.append(estimate[:-1] + 0.01, np.nan),
        apriori_sigma=np.sqrt(constraints.diagonal()),
        estimate_matrix=Matrix("COVA", covariance),
        apriori_matrix=Matrix("COVA", constraints),
        normal_vector=rng.normal(size=size) * 1e5,
        normal_matrix=Matrix("INFO", random_covariance(rng, size) * 1e12),
        statistics={"NUMBER OF OBSERVATIONS": 12345.0, "VARIANCE FACTOR": 1.25},
        reference={"DESCRIPTION": "Simulated data", "SOFTWARE": "trfcore"},
        comments=("First line", "  +SITE/ID is only quoted here"),
        site_blocks={
            "SITE/ECCENTRICITY": (
                " S000  A    3 P 00:000:00000 00:000:00000 UNE   0.0000   0.0000   0.0000",
            )
        },
        other_blocks={"SOURCE/ID": (" 0001 0016+731 J001945.7+732730",)},
    )


def plain_matrix(text, name, size):
    """A matrix block read by its columns with `float`, as the specification lays it out."""
    matrix, inside = np.zeros((size, size)), False
    for line in text.splitlines():
        if line[:1] in "+-":
            inside = line.startswith(f"+{name}")
        elif inside and line[0] == " ":
            row, column = int(line[:6]) - 1, int(line[6:12]) - 1
            for k in range(3):
                if field := line[12 + 22 * k : 34 + 22 * k].strip():
                    matrix[row, column + k] = matrix[column + k, row] = float(field)
    return matrix

"""Plain dense least squares, and small made-up solutions, sharing no code with the stages."""

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from trfcore.geodesy.ellipsoid import local_axes
from trfcore.normals.parameters import Parameters
from trfcore.normals.solution import FreeSolution

RADIUS = 6378137.0
MAS = np.degrees(1 / RADIUS) * 3.6e6
UNSEEN = {"gnss": [4, 5, 6], "slr": [4, 5, 6], "vlbi": [0, 1, 2, 4, 5, 6]}


def similarity(positions, eop=()):
    """E in metres at the surface, with rows for the named EOP."""
    rows = [
        row
        for x, y, z in np.asarray(positions) / RADIUS
        for row in ([1, 0, 0, x, 0, z, -y], [0, 1, 0, y, -z, 0, x], [0, 0, 1, z, y, -x, 0])
    ]
    turns = {
        "XPO": MAS * np.eye(7)[5],
        "YPO": MAS * np.eye(7)[4],
        "UT": -MAS / 15 / 1.00273781191135448 * np.eye(7)[6],
    }
    return np.array(rows + [turns.get(name, np.zeros(7)) for name in eop], dtype=float)


def network(random, count):
    """Positions on a sphere of the Earth's size, whole metres."""
    directions = random.normal(size=(count, 3))
    return np.round(6371e3 * directions / np.linalg.norm(directions, axis=1, keepdims=True))


def random_covariance(random, sigmas):
    """A dense covariance with about these sigmas."""
    root = np.eye(len(sigmas)) + random.normal(size=(len(sigmas),) * 2) * 0.5 / np.sqrt(len(sigmas))
    return root @ root.T * np.outer(sigmas, sigmas)


def blind(weight, directions):
    """The weight with those directions estimated away."""
    pulled = weight @ directions
    return weight - pulled @ np.linalg.solve(directions.T @ pulled, pulled.T)


def residual_variances(positions, sigmas, covariance):
    """In east, north and up, after a similarity fit that is weighted by the sigmas (n, 3)."""
    turn = block_diag(*local_axes(positions))
    design, weights = turn @ similarity(positions), sigmas.ravel() ** -2.0
    fit = design @ np.linalg.solve(design.T * weights @ design, design.T * weights)
    left = (np.eye(len(fit)) - fit) @ turn
    return (left @ covariance @ left.T).diagonal().reshape(-1, 3)


def free_solution(random, kind, epoch, codes, positions, eop=None, sigma=2e-3, domes=None):
    """A noisy solution in an arbitrary orientation, and the regular weight that it was drawn from."""
    eop = eop or {}
    covariance = random_covariance(
        random, np.r_[np.full(positions.size, sigma), np.full(len(eop), 0.1)]
    )
    defects = similarity(positions, eop)[:, UNSEEN[kind]]
    values = np.r_[positions.ravel(), list(eop.values())] + random.multivariate_normal(
        np.zeros(len(covariance)), covariance
    )
    values += defects @ random.normal(0, 0.01, defects.shape[1])
    stations = pd.DataFrame(
        {
            "code": codes,
            "point": "A",
            "domes": domes or "",
            "description": "",
            "start": epoch - 0.5,
            "end": epoch + 0.5,
        }
    )
    further = Parameters.of(list(eop), epoch=epoch)
    weight = np.linalg.inv(covariance)
    catalogue = np.array(list(eop.values()), dtype=float)
    free = blind(weight, defects)
    return FreeSolution(kind, epoch, stations, further, values, free, catalogue), weight


class LeastSquares:
    """Named unknowns, groups of observations, and exact conditions by Lagrange multipliers."""

    def __init__(self):
        self.places, self._observations, self._conditions = {}, [], []

    def _register(self, terms):
        for name, block in terms.items():
            start = sum(map(len, self.places.values()))
            self.places.setdefault(name, start + np.arange(block.shape[1]))

    def observe(self, terms, values, weight):
        """Sum of terms[name] @ unknown[name] = values."""
        self._register(terms)
        self._observations.append((terms, np.ravel(values), weight))

    def constrain(self, terms, values=0.0):
        self._conditions.append((terms, np.broadcast_to(values, len(next(iter(terms.values()))))))

    def matrix(self, terms):
        matrix = np.zeros((len(next(iter(terms.values()))), sum(map(len, self.places.values()))))
        for name, block in terms.items():
            matrix[:, self.places[name]] = block
        return matrix

    def solve(self):
        """Sets `values`, `cofactor`, and each group's `square_sums` and `redundancies`."""
        designs = [
            (self.matrix(terms), values, weight) for terms, values, weight in self._observations
        ]
        normal = sum(a.T @ weight @ a for a, _, weight in designs)
        scale = np.median(normal.diagonal())
        rows = scale * np.vstack(
            [normal[:0], *(self.matrix(terms) for terms, _ in self._conditions)]
        )
        right = np.r_[
            sum(a.T @ weight @ values for a, values, weight in designs),
            *(scale * v for _, v in self._conditions),
        ]
        inverse = np.linalg.inv(np.block([[normal, rows.T], [rows, np.zeros((len(rows),) * 2)]]))
        self.values, self.cofactor = (
            (inverse @ right)[: len(normal)],
            inverse[: len(normal), : len(normal)],
        )
        self.square_sums = np.array(
            [(v - a @ self.values) @ weight @ (v - a @ self.values) for a, v, weight in designs]
        )
        self.redundancies = np.array(
            [len(a) - np.trace(weight @ a @ self.cofactor @ a.T) for a, _, weight in designs]
        )
        return self

    def __getitem__(self, name):
        return self.values[self.places[name]]

    def covariance(self, names):
        rows = np.concatenate([self.places[name] for name in names])
        return self.cofactor[np.ix_(rows, rows)]


def pick(index, size):
    """The design that puts a 3-vector at a station's rows."""
    return np.eye(size)[:, 3 * index : 3 * index + 3]


def assert_same_matrix(actual, expected, relative=1e-6):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=relative * np.abs(expected).max())

"""Greedy search for the partition of least expected loss.

Up to a constant the loss is a sum over clusters, each term a function of that cluster's column in
the table of its rows against every component of every draw. Moves, merges and splits are all
priced from that table. Atoms stay whole at no cost: both losses are concave in how an atom's rows
are shared between two clusters.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from .loss import Draws, by_first_row

_BLOCK = 1 << 20  # elements in a temporary array
_TABLE = 1 << 21  # cells in a table
_RESTART_LABELS = 200_000  # draws × atoms that a restart sees
_WORK = 1_000_000_000  # multiply-adds, roughly, after which a descent stops
_GAIN = 1e-12  # anything less is rounding


def search(draws: Draws, f: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Labels for the atoms: restarts on a subset of the draws, then a descent from the best."""
    count, atoms = draws.labels.shape
    if count == 1:
        return draws.labels[0]
    width = int(draws.labels.max()) + 1
    few = _thin(draws, max(min(_RESTART_LABELS // atoms, _TABLE // (8 * width**2)), 32))
    restarts = int(np.clip(_WORK // (20 * few.labels.size * (width + 16)), 1, 8))
    chosen = rng.choice(count, min(restarts, count), replace=False, p=draws.shares)
    starts = [np.zeros(atoms, np.intp), *draws.labels[chosen]]
    if atoms <= 32:
        starts += [np.arange(atoms), *rng.integers(width + 1, size=(4, atoms))]

    found = [_Descent(few, f, start).run(rng) for start in starts]
    found.sort(key=lambda result: result[0])
    finalists = list({labels.tobytes(): labels for _, labels in found}.values())[:3]
    if few is draws:
        return finalists[0]

    def exact_loss(labels: np.ndarray) -> float:
        """Over every draw, less the constant."""
        sizes, offsets = draws.sizes.astype(float), labels.astype(np.intp) * width

        def cost(groups: np.ndarray) -> float:
            return f[np.bincount(groups, sizes).astype(np.intp)].sum()

        return cost(labels) - 2 * draws.shares @ [cost(offsets + draw) for draw in draws.labels]

    best = min(finalists, key=exact_loss) if len(finalists) > 1 else finalists[0]
    many = _thin(draws, max(_TABLE // (width * (int(best.max()) + 1)), 32))
    _, polished = _Descent(many, f, best).run(rng, splits=0)
    return polished if many is draws else min(best, polished, key=exact_loss)


def _thin(draws: Draws, count: int) -> Draws:
    """At most `count` draws, evenly spaced by share."""
    if len(draws.shares) <= count:
        return draws
    picks = np.searchsorted(np.cumsum(draws.shares), (np.arange(count) + 0.5) / count)
    kept, repeats = np.unique(picks, return_counts=True)
    return Draws(draws.labels[kept], repeats / count, draws.sizes)


def _blocks(indices: np.ndarray, width: int) -> Iterator[np.ndarray]:
    step = max(_BLOCK // width, 1)
    return (indices[start : start + step] for start in range(0, len(indices), step))


class _Descent:
    """A partition and its table, changed only in ways that lower the loss.

    The table has a row per component of each draw, and a first row, of the clusters' sizes, for a
    draw with a single component. A cluster's term is then `weights @ f[column]`.
    """

    def __init__(self, draws: Draws, f: np.ndarray, labels: np.ndarray) -> None:
        self.f, self.sizes, self.shares = f, draws.sizes, draws.shares
        self.draws = np.vstack([np.zeros_like(draws.labels[0]), draws.labels])
        self.widths = self.draws.max(axis=1).astype(np.intp) + 1
        self.offsets = np.cumsum(self.widths) - self.widths
        self.weights = np.repeat(np.r_[1, -2 * draws.shares], self.widths)
        # Binder's loss can favour a singleton per doubtful row: too many for a long table.
        affordable = min(_TABLE // len(self.weights), _WORK // (50 * self.draws.size))
        self.max_clusters = max(affordable, self.widths.max() + 8)
        labels = by_first_row(labels).astype(np.intp)
        self._adopt(labels, self._count(np.arange(len(labels)), labels, labels.max() + 1))

    def run(self, rng: np.random.Generator, splits: int = 3) -> tuple[float, np.ndarray]:
        """The loss, less a constant, and the labels, once nothing helps or the work is spent."""
        work = 0
        while work < _WORK:
            # The factors are rough ratios of running time.
            work += self.draws.size * (len(self.costs) + 16) + 100 * self.table.size
            moved = self._move()
            merged = self._merge()
            if not (moved or merged or any(self._split(rng) for _ in range(splits))):
                break
        return self.costs.sum(), by_first_row(self.labels)

    def _adopt(self, labels: np.ndarray, table: np.ndarray) -> None:
        occupied = table[0] > 0
        self.labels = (np.cumsum(occupied) - 1)[labels]
        self.table = table.compress(occupied, axis=1)
        self.costs = self._costs(self.table)

    def _costs(self, table: np.ndarray) -> np.ndarray:
        return np.einsum("c,ck->k", self.weights, self.f[table])

    def _count(self, atoms: np.ndarray, labels: np.ndarray, clusters: int) -> np.ndarray:
        """The table of these atoms alone, under their `labels`."""
        table = np.empty((len(self.weights), clusters), np.intp)
        for block in _blocks(np.arange(len(self.draws)), len(atoms)):
            start, length = self.offsets[block[0]], self.widths[block].sum()
            cells = self.draws[block].take(atoms, axis=1) + (self.offsets[block, None] - start)
            cells *= clusters
            cells += labels
            sizes = np.tile(self.sizes[atoms].astype(float), len(block))
            counts = np.bincount(cells.ravel(), sizes, length * clusters)
            table[start : start + length] = counts.reshape(length, clusters)
        return table

    def _best_moves(self) -> tuple[np.ndarray, np.ndarray]:
        """Each atom's best other cluster, the last being a new one, and the gain if it goes."""
        f, clusters, depth = self.f, len(self.costs), len(self.draws)
        targets, gains = np.empty_like(self.labels), np.empty(len(self.labels))

        def prices(size: int, cells: np.ndarray | slice) -> tuple[np.ndarray, np.ndarray]:
            table, weights = self.table[cells], self.weights[cells, None]
            now = f[table]
            # A negative index is read only where the atom is absent, and that price is not used.
            return weights * (f[table + size] - now), weights * (now - f[table - size])

        for size in np.unique(self.sizes):
            group = np.flatnonzero(self.sizes == size)
            common = len(group) * depth > len(self.weights)
            if common:
                join, leave = prices(size, slice(None))
            for atoms in _blocks(group, max(depth, clusters)):
                cells = np.add(self.draws.take(atoms, axis=1).T, self.offsets, order="C")
                if not common:  # price only the cells that these few atoms are in
                    join, leave = prices(size, cells.ravel())
                    cells = np.arange(cells.size).reshape(cells.shape)
                rows, own = np.arange(len(atoms)), self.labels[atoms]
                member = sparse.csr_array(
                    (np.ones(cells.size), cells.ravel(), np.arange(len(atoms) + 1) * depth),
                    shape=(len(atoms), len(join)),
                )
                alone = -f[size] if clusters < self.max_clusters else np.inf
                cost = np.column_stack([member @ join, np.full(len(atoms), alone)])
                cost[rows, own] = np.inf
                targets[atoms] = best = cost.argmin(axis=1)
                saved = leave.take(cells * clusters + own[:, None]).sum(axis=1)
                gains[atoms] = saved - cost[rows, best]
        return targets, gains

    def _move(self) -> bool:
        """Move every atom that gains alone; if they clash, the better half, and so on."""
        targets, gains = self._best_moves()
        clusters = len(self.costs)
        movers = np.argsort(-gains, kind="stable")[: np.count_nonzero(gains > _GAIN)]
        opens = targets[movers] == clusters
        targets[movers[opens]] += np.arange(opens.sum())
        movers = movers[targets[movers] < max(self.max_clusters, clusters)]
        while len(movers):
            width = max(clusters, targets[movers].max() + 1)
            table = self._count(movers, targets[movers], width)
            table[:, :clusters] += self.table - self._count(movers, self.labels[movers], clusters)
            if self._costs(table).sum() < self.costs.sum() - _GAIN:
                self.labels[movers] = targets[movers]
                self._adopt(self.labels, table)
                return True
            movers = movers[: len(movers) // 2]
        return False

    def _merge(self) -> bool:
        """Merge disjoint pairs of clusters, best first."""
        f, clusters = self.f, len(self.costs)
        change = np.zeros((clusters, clusters))
        present = np.ascontiguousarray((self.table > 0).T)
        for a in range(clusters - 1):
            cells = np.flatnonzero(present[a])
            own, others = self.table[cells, a, None], self.table[cells, a + 1 :]
            joined = f[own + others] - f[own] - f[others]
            change[a, a + 1 :] = np.einsum("c,ck->k", self.weights[cells], joined)
        if change.min() >= -_GAIN:
            return False
        destination = np.arange(clusters)
        while change.min() < -_GAIN:
            a, b = divmod(int(change.argmin()), clusters)
            destination[b] = a
            self.table[:, a] += self.table[:, b]
            self.table[:, b] = 0
            change[[a, b]] = change[:, [a, b]] = 0
        self._adopt(destination[self.labels], self.table)
        return True

    def _split(self, rng: np.random.Generator) -> bool:
        """Cut from each cluster, where it helps, its largest piece in a random draw."""
        clusters = len(self.costs)
        draw = 1 + rng.choice(len(self.shares), p=self.shares)
        largest = self.table[self.offsets[draw] :][: self.widths[draw]].argmax(axis=0)
        rest = np.flatnonzero(self.draws[draw] != largest[self.labels])
        if not len(rest) or clusters >= self.max_clusters:
            return False
        cut = self._count(rest, self.labels[rest], clusters)
        helps = self._costs(cut) + self._costs(self.table - cut) < self.costs - _GAIN
        if not helps.any():
            return False
        cut *= helps
        self.labels[rest] += clusters * helps[self.labels[rest]]
        self._adopt(self.labels, np.hstack([self.table - cut, cut]))
        return True

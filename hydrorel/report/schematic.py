"""Places for nodes that have no coordinates. Points are complex numbers here, and a link is about 1 long."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from hydrorel.arrays import Bools, Ints
from hydrorel.report.network_map import NetworkMap

_Points = NDArray[np.complex128]

_LEAST_LOCATED = 0.2
"""With a smaller share of nodes located, a schematic of the whole reads better than one stretched to fit them."""
_MOST_ROWS = 40
_PIVOTS = 40
_WORK = 1.5e7  # terms × rounds, about half a second
_HUB = 12


def laid_out(network: NetworkMap) -> tuple[NetworkMap, str]:
    """The map with a place for every node, and a note if some places are made up."""
    located, size = network.located, len(network.nodes)
    if located.all():
        return network, ""
    graph = sparse.coo_array((np.ones(len(network.start)), (network.start, network.end)), shape=(size, size)).tocsr()
    graph = graph + graph.T
    if located.mean() < _LEAST_LOCATED:
        kinds = np.array(network.nodes.kinds)
        roots = np.concatenate([np.flatnonzero(kinds == kind) for kind in ("outfall", "reservoir", "tank")])
        is_tree = len(network.links) == size - csgraph.connected_components(graph)[0]
        points = _tree(graph, roots) if is_tree or "outfall" in kinds else _stress(graph)
        if "outfall" in kinds:  # sewage runs from left to right, as water does from its source
            points = -points.conj()
        located, note = np.zeros_like(located), "The model has too few coordinates to draw, so this is a schematic."
        note = note if network.located.any() else "The model has no coordinates, so this is a schematic."
    else:
        points = _completed(graph, network, located)
        note = f"The model has no coordinates for {np.sum(~located):,} of its nodes, so their places are made up."
    real = (located[network.start] & located[network.end]).tolist()
    vertices = [bends if keep else [] for bends, keep in zip(network.vertices, real, strict=True)]
    return replace(network, xy=np.column_stack([points.real, points.imag]), vertices=vertices), note


def _tree(graph: sparse.csr_array, roots: Ints) -> _Points:
    """A spanning tree of each part, with a column for each depth and a row for each leaf, or else a fan."""
    size = graph.shape[0]
    part = csgraph.connected_components(graph)[1]
    candidates = np.concatenate([roots, np.arange(size)])
    tops = np.union1d(roots, candidates[np.unique(part[candidates], return_index=True)[1]])
    crown = sparse.coo_array((np.ones(len(tops)), (np.zeros_like(tops), tops)), shape=(1, size))
    whole = sparse.block_array([[graph, crown.T], [crown, None]], format="csr").astype(float)
    order, parents = (array.tolist() for array in csgraph.breadth_first_order(whole, size))
    leaves, depth, first, free = ([0] * (size + 1) for _ in range(4))
    for node in order[:0:-1]:
        leaves[node] = leaves[node] or 1
        leaves[parents[node]] += leaves[node]
    for node in order[1:]:
        parent = parents[node]
        depth[node], first[node], free[node] = depth[parent] + 1, free[parent], free[parent]
        free[parent] += leaves[node]
    rows = (np.add(first, np.divide(leaves, 2)) / max(leaves[size], 2))[:size]
    if leaves[size] <= _MOST_ROWS:
        return np.asarray(np.array(depth[:size]) - 0.55j * max(max(depth) - 1, 1) * rows)
    # Each branch keeps to a wedge as wide as its share of the leaves, so that no two cross.
    points = [*np.exp(1.9j * np.pi * (0.5 - rows)).tolist(), 0j]
    for node in order[1:]:
        points[node] += points[parents[node]]
    return np.array(points[:size])


def _stress(graph: sparse.csr_array) -> _Points:
    """Distances on the page follow those through the network: pivot MDS, then sparse stress majorisation."""
    size = graph.shape[0]
    firsts = np.unique(csgraph.connected_components(graph)[1], return_index=True)[1]
    # Unseen ties hold the parts together, each to an earlier one so that many parts make a bush and not a string.
    later = np.arange(1, len(firsts))
    ties = sparse.coo_array((np.ones(len(later)), (firsts[later], firsts[(later - 1) // 3])), shape=graph.shape)
    near = ((graph + ties + ties.T) > 0).astype(float).tocsr()
    pivots, hops, nearest = [], [], np.full(size, np.inf)
    for _ in range(min(size, _PIVOTS if size > 4 * _PIVOTS else size)):
        pivots.append(int(np.argmax(nearest)))
        hops.append(csgraph.dijkstra(near, indices=pivots[-1:], unweighted=True)[0])
        nearest = np.minimum(nearest, hops[-1])
    far = np.array(hops).T
    centred = far**2 - (far**2).mean(axis=0)
    centred -= centred.mean(axis=1, keepdims=True)
    axes = centred @ np.linalg.eigh(centred.T @ centred)[1][:, ::-1][:, :2]
    points = axes[:, 0] + 1j * axes[:, -1]
    points *= far.max() / (np.ptp(points.real) or 1.0)
    points += 0.3 * np.exp(2.39996j * np.arange(size))  # parts twins, by the golden angle

    via = near[np.diff(near.indptr) <= _HUB]
    pairs = [sparse.coo_array(matrix).coords for matrix in (near, (via.T @ via > 0) > near)]
    one = np.concatenate([pairs[0][0], pairs[1][0], np.repeat(np.arange(size), len(pivots))])
    other = np.concatenate([pairs[0][1], pairs[1][1], np.tile(pivots, size)])
    wanted = np.concatenate([np.ones(len(pairs[0][0])), np.full(len(pairs[1][0]), 2.0), far.ravel()])
    weight = (one != other) / np.maximum(wanted, 1) ** 2
    weight[-far.size :] *= np.minimum(size / len(pivots), np.maximum(far.ravel(), 1))  # a pivot stands for its region
    gather = sparse.csr_array((weight, (one, np.arange(len(one)))), shape=(size, len(one)))
    total = np.maximum(gather.sum(axis=1), 1e-12)
    for _ in range(int(np.clip(_WORK / len(one), 5, 300))):
        anchor = points[other]
        apart = points[one] - anchor
        pulled = gather @ (anchor + apart * (wanted / (np.abs(apart) + 1e-9))) / total
        points = 0.2 * points + 0.8 * pulled
    return np.asarray(points)


def _completed(graph: sparse.csr_array, network: NetworkMap, located: Bools) -> _Points:
    """A schematic of the missing nodes, bent smoothly so that it meets their located neighbours."""
    points = np.where(located, network.xy[:, 0] + 1j * network.xy[:, 1], 0)
    lengths = np.abs(points[network.start] - points[network.end])[located[network.start] & located[network.end]]
    extent = float(np.ptp(network.xy[located], axis=0).max())
    step = 0.6 * (np.median(lengths[lengths > 0]) if lengths.any() else extent / np.sqrt(len(points)))
    missing = np.flatnonzero(~located)
    anchors = np.flatnonzero(located & (graph[missing].sum(axis=0) > 0))
    involved = np.concatenate([missing, anchors])
    local = graph[involved][:, involved]
    free, held = slice(len(missing)), slice(len(missing), None)
    sketch = step * _stress(local)
    # A part with no located node feels only this faint pull, to a place beside the rest.
    faint, beside = 1e-9, points[located].real.max() + 2 * step - sketch.real.min() + 1j * points[located].imag.mean()
    laplacian = sparse.diags_array(local.sum(axis=1)[free] + faint) - local[free, free]
    pull = local[free, held] @ (points[anchors] - sketch[held] - beside)
    points[missing] = sketch[free] + beside + splu(sparse.csc_array(laplacian, dtype=complex)).solve(pull)
    return np.asarray(points)

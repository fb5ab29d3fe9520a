"""Each paper's algorithm as one would first write it in NumPy, to the same tolerances."""

from itertools import product

import numpy as np
from scipy.linalg import solveh_banded
from scipy.optimize import brentq, minimize_scalar


def unit(v):
    return v / np.linalg.norm(v)


def soft(v, threshold):
    return np.sign(v) * np.maximum(np.abs(v) - threshold, 0)


def standardised(x):
    return (x - x.mean(axis=0)) / x.std(axis=0, ddof=1)


def bound(fraction):
    """Witten's binary search for the threshold."""

    def step(v):
        low, high = 0, np.abs(v).max()
        while high - low > 1e-9 * np.abs(v).max():
            middle = (low + high) / 2
            inside = np.abs(unit(soft(v, middle))).sum() < fraction * v.size**0.5
            low, high = (low, middle) if inside else (middle, high)
        return unit(soft(v, low))

    return step


def keep(count):
    return lambda v: unit(soft(v, np.sort(np.abs(v))[-count - 1]))


def keep_groups(count, size, ratio):
    """Liquet's sparse group step: a root per group gives the strength at which it leaves."""

    def excess(strength, group):
        return np.linalg.norm(soft(group, strength * ratio)) - strength * (1 - ratio) * size**0.5

    def step(v):
        groups = v.reshape(-1, size)
        strength = sorted(brentq(excess, 0, np.abs(g).max() / ratio, (g,)) for g in groups)
        s = soft(groups, strength[-count - 1] * ratio)
        norms = np.linalg.norm(s, axis=1, keepdims=True).clip(1e-300)
        shrink = 1 - strength[-count - 1] * (1 - ratio) * size**0.5 / norms
        return unit((s * shrink.clip(0)).ravel())

    return step


def fused(lasso, fusion):
    """The fused lasso by ADMM, on a vector of unit length."""

    def step(v):
        v, jumps, dual = unit(v), np.zeros(v.size - 1), np.zeros(v.size - 1)
        bands = np.array([np.full(v.size, -1.0), np.r_[2, np.full(v.size - 2, 3.0), 2]])
        while True:
            fit = solveh_banded(bands, v - np.diff(jumps - dual, prepend=0, append=0))
            before, jumps = jumps, soft(np.diff(fit) + dual, fusion)
            dual += np.diff(fit) - jumps
            if max(np.abs(np.diff(fit) - jumps).max(), np.abs(jumps - before).max()) < 1e-9:
                return unit(soft(fit, lasso))

    return step


def rank_one(times, back, v, left, right, max_iter=5000):
    for _ in range(max_iter):
        u = left(times(v))
        before, v = v, right(back(u))
        if np.abs(v - before).max() < 1e-7:
            break
    return u, v, u @ times(v)


def spc(x, components, step, max_iter=5000):
    """Witten's SPC of centred data: (u, v, d) for each component."""
    found = []
    for start in np.linalg.svd(x, full_matrices=False)[2][:components]:
        u, v, d = rank_one(x.dot, x.T.dot, start, unit, step, max_iter)
        x = x - d * np.outer(u, v)
        found.append((u, v, d))
    return found


def cca(x, y, components, left, right, max_iter=5000):
    """Witten's sparse CCA. X'Y is deflated by adding a row to each block, and never formed."""
    x, y, found = standardised(x), standardised(y), []
    values, vectors = np.linalg.eigh(x @ x.T)
    root = vectors * np.sqrt(values.clip(0))
    for start in np.linalg.svd(root.T @ y, full_matrices=False)[2][:components]:
        times, back = (lambda v, x=x, y=y: y @ v @ x), (lambda u, x=x, y=y: x @ u @ y)
        u, v, d = rank_one(times, back, start, left, right, max_iter)
        x, y = np.vstack([x, d * u]), np.vstack([y, -v])
        found.append((u, v, d))
    return found


def pls(x, y, steps):
    """Regression mode on standardised data: (u, both regression loadings, d) per component."""
    found = []
    for step in steps:
        m = x.T @ y
        u, _, d = rank_one(m.dot, m.T.dot, np.linalg.svd(m, full_matrices=False)[2][0], step, unit)
        t = x @ u
        of_x, of_y = t @ x / (t @ t), t @ y / (t @ t)
        x, y = x - np.outer(t, of_x), y - np.outer(t, of_y)
        found.append((u, of_x, of_y, d))
    return found


def polar(m):
    u, _, vt = np.linalg.svd(m, full_matrices=False)
    return u @ vt


def descend(step, state):
    """Repeat a step, which returns the next state and its loss, until the loss settles."""
    loss = np.inf
    for _ in range(5000):
        before, (state, loss) = loss, step(state)
        if before - loss < 1e-8 * loss:
            break
    return loss


def sca(blocks, components, lasso, group_lasso, starts):
    """The loss of the loadings model, with exact steps."""
    x, rng = standardised(np.hstack(blocks)) / (len(blocks[0]) - 1) ** 0.5, np.random.default_rng(0)
    cuts = np.cumsum([block.shape[1] for block in blocks])[:-1]

    def step(t):
        parts, penalty = np.split(soft(x.T @ t, lasso / 2), cuts), 0
        for part in parts:
            weight, norms = group_lasso * len(part) ** 0.5, np.linalg.norm(part, axis=0)
            part *= (1 - weight / 2 / norms.clip(1e-300)).clip(0)
            penalty += lasso * np.abs(part).sum() + weight * np.linalg.norm(part, axis=0).sum()
        p = np.vstack(parts)
        return polar(x @ p), ((x - t @ p.T) ** 2).sum() + penalty

    u = np.linalg.svd(x, full_matrices=False)[0][:, :components]
    turns = [polar(rng.normal(size=(components, components))) for _ in range(starts - 1)]
    return min(descend(step, u @ turn) for turn in [np.eye(components), *turns])


def weights_loss(x, w, lasso, ridge):
    p = polar(x.T @ (x @ w))
    return ((x - x @ w @ p.T) ** 2).sum() + lasso * np.abs(w).sum() + ridge * (w**2).sum()


def sca_weights(x, components, lasso, ridge):
    """The loss of the weights model, by majorisation."""
    _, values, vt = np.linalg.svd(x, full_matrices=False)
    top, total = values[0] ** 2, (x**2).sum()

    def step(w):
        gradient = x.T @ (x @ w)
        p = polar(gradient)
        loss = total + ((w - 2 * p) * gradient).sum() + lasso * abs(w).sum() + ridge * (w**2).sum()
        return soft(top * w - gradient + x.T @ (x @ p), lasso / 2) / (top + ridge), loss

    return descend(step, vt[:components].T)


def wspca(x, weights, components, cardinality):
    """The weighted loss under a count of non-zeros, by majorisation."""
    squared = weights**2
    x = x - (squared * x).sum(axis=0) / squared.sum(axis=0)

    def step(state):
        t, model = state
        filled = model + squared / squared.max() * (x - model)
        p = filled.T @ t
        p[np.abs(p) < np.sort(np.abs(p), axis=None)[-cardinality]] = 0
        t = polar(filled @ p)
        model = t @ p.T
        return (t, model), (squared * (x - model) ** 2).sum()

    return descend(step, (np.linalg.svd(x, full_matrices=False)[0][:, :components], x))


def tune_spc(x, bounds):
    """Witten's Algorithm 5: the bound with the least error on held-out cells."""
    folds, errors = np.random.default_rng(0).integers(5, size=x.shape), np.zeros(len(bounds))
    for fold in range(5):
        out = folds == fold
        centred = x - np.where(out, 0, x).sum(axis=0) / (~out).sum(axis=0)
        train = np.where(out, 0, centred)
        start = np.linalg.svd(train, full_matrices=False)[2][0]
        for k, fraction in enumerate(bounds):
            u, v, d = rank_one(train.dot, train.T.dot, start, unit, bound(fraction), 50)
            errors[k] += ((centred - d * np.outer(u, v))[out] ** 2).sum()
    return bounds[errors.argmin()]


def permute_cca(x, y, left, right, permutations):
    """The p-value of the first correlation."""

    def correlation(x):
        ((u, v, _),) = cca(x, y, 1, left, right, 50)
        return np.corrcoef(standardised(x) @ u, standardised(y) @ v)[0, 1]

    rng = np.random.default_rng(0)
    null = np.array([correlation(rng.permutation(x)) for _ in range(permutations)])
    return ((null >= correlation(x)).sum() + 1) / (permutations + 1)


def tune_plsda(x, classes, counts, components, repeats):
    """The least balanced error rate, tuning one component after another."""
    rng, y, chosen = np.random.default_rng(0), np.eye(classes.max() + 1)[classes], []
    orders = [np.lexsort((rng.random(len(x)), classes)) for _ in range(repeats)]
    for _ in range(components):
        errors = np.zeros(len(counts))
        for out in (order[fold::5] for order in orders for fold in range(5)):
            a, b = np.delete(x, out, axis=0), np.delete(y, out, axis=0)
            train = standardised(a), standardised(b)
            test = (x[out] - a.mean(axis=0)) / a.std(axis=0, ddof=1)
            for k, count in enumerate(counts):
                rest, guess = test, 0
                for u, of_x, of_y, _ in pls(*train, [keep(c) for c in [*chosen, count]]):
                    guess, rest = guess + np.outer(rest @ u, of_y), rest - np.outer(rest @ u, of_x)
                wrong = (guess * b.std(axis=0, ddof=1) + b.mean(axis=0)).argmax(1) != classes[out]
                errors[k] += (wrong / np.bincount(classes)[classes[out]]).sum()
        chosen.append(counts[errors.argmin()])
    return errors.min() / repeats / y.shape[1]


def asca(x, first, second, permutations):
    """The p-values of two factors and their interaction, by a refit for every permutation."""
    a, b = (np.eye(f.max() + 1)[f][:, 1:] - (f == 0)[:, None] for f in (first, second))
    terms = [a, b, (a[:, :, None] * b[:, None]).reshape(len(x), -1)]
    rng, p_values = np.random.default_rng(0), []
    for k, term in enumerate(terms):
        reduced = np.hstack([np.ones((len(x), 1)), *terms[:k], *terms[k + 1 :]])
        basis = np.linalg.qr(reduced, "complete")[0][:, reduced.shape[1] :]
        data, design = basis.T @ x, basis.T @ term
        copies = (rng.permutation(data) if turn else data for turn in range(permutations + 1))
        left = np.array([np.linalg.lstsq(design, copy)[1].sum() for copy in copies])
        p_values.append((left <= left[0]).mean())
    return p_values


def diablo_component(blocks, links, steps):
    """Each block's vector and score in one component of linked blocks, of which y is the last."""
    *x, y = blocks
    v = np.linalg.svd(np.hstack(x).T @ y, full_matrices=False)[2][0]
    w = [unit(block.T @ (y @ v)) for block in x] + [v]
    t = np.array([block @ own for block, own in zip(blocks, w, strict=True)])
    for _ in range(5000):
        before = t.copy()
        for k, (block, step) in enumerate(zip(blocks, [*steps, unit], strict=True)):
            w[k] = step(block.T @ (links[k] @ t))
            t[k] = block @ w[k]
        if np.abs(t - before).max() < 1e-7 * np.abs(t).max():
            break
    return w, t


def diablo_classes(x, classes, out, counts):
    """The held-out samples' classes, by the blocks' weighted votes for their nearest centroids."""
    known = np.delete(classes, out)
    y = standardised(np.eye(classes.max() + 1)[known])
    links = np.pad(np.full((len(x), len(x)), 0.1), (0, 1), constant_values=1)
    np.fill_diagonal(links, 0)
    rows = [np.delete(block, out, axis=0) for block in x]
    train = [standardised(a) for a in rows]
    test = [(b[out] - a.mean(axis=0)) / a.std(axis=0, ddof=1) for a, b in zip(rows, x, strict=True)]

    scores, held_out = [], []
    for of_component in counts:
        w, t = diablo_component([*train, y], links, [keep(count) for count in of_component])
        scores.append(t)
        held_out.append([block @ own for block, own in zip(test, w, strict=False)])
        for k, s in enumerate(t[:-1]):
            pattern = s @ train[k] / (s @ s)
            train[k] = train[k] - np.outer(s, pattern)
            test[k] = test[k] - np.outer(held_out[-1][k], pattern)
        y = y - np.mean([np.outer(s, s @ y) / (s @ s) for s in t[:-1]], axis=0)

    scores, held_out, votes = np.dstack(scores), np.dstack(held_out), 0
    for own, new in zip(scores, held_out, strict=False):
        centroids = np.array([own[known == c].mean(axis=0) for c in range(y.shape[1])])
        nearest = ((new[:, None] - centroids) ** 2).sum(axis=2).argmin(axis=1)
        weight = np.abs(np.diag(np.corrcoef(own.T, scores[-1].T), len(counts))).mean()
        votes = votes + weight * np.eye(y.shape[1])[nearest]
    return votes.argmax(axis=1)


def tune_diablo(x, classes, counts, components, repeats):
    """The least balanced error rate over all combinations of counts, component by component."""
    rng, chosen = np.random.default_rng(0), []
    grid = list(product(counts, repeat=len(x)))
    orders = [np.lexsort((rng.random(len(classes)), classes)) for _ in range(repeats)]
    for _ in range(components):
        errors = np.zeros(len(grid))
        for out in (order[fold::5] for order in orders for fold in range(5)):
            for k, point in enumerate(grid):
                wrong = diablo_classes(x, classes, out, [*chosen, point]) != classes[out]
                errors[k] += (wrong / np.bincount(classes)[classes[out]]).sum()
        chosen.append(grid[errors.argmin()])
    return errors.min() / repeats / (classes.max() + 1)


def subject_variances(x, factor, subjects):
    """The variance between subjects of each feature, by its own restricted maximum likelihood."""
    design = np.eye(factor.max() + 1)[factor]
    shared, axes = np.linalg.eigh((subjects[:, None] == subjects).astype(float))
    design, df = axes.T @ design, len(x) - design.shape[1]

    def fit(feature, ratio):
        root = (1 + ratio * shared) ** -0.5
        weighted = design * root[:, None]
        within = np.linalg.lstsq(weighted, feature * root)[1][0] / df
        logs = np.linalg.slogdet(weighted.T @ weighted)[1] - 2 * np.log(root).sum()
        return df * np.log(within) + logs, ratio * within

    def variance(feature):
        best = minimize_scalar(lambda s: fit(feature, s * s)[0], bounds=(0, 30), method="bounded")
        return fit(feature, best.x**2)[1]

    return np.array([variance(feature) for feature in x.T @ axes])


def permute_plsda(x, classes, folds, components, permutations):
    """The cross-validated Q2 of the true classes, and of each permutation. OPLS predicts alike."""

    def q2(y):
        error = total = 0
        for out in (folds == fold for fold in range(folds.max() + 1)):
            a, b = x[~out], y[~out]
            rest = (x[out] - a.mean(axis=0)) / a.std(axis=0, ddof=1)
            left = y[out] - b.mean(axis=0)
            total += (left**2).sum()
            for u, of_x, of_y, _ in pls(standardised(a), standardised(b), [unit] * components):
                left = left - np.outer(rest @ u, of_y) * b.std(axis=0, ddof=1)
                rest = rest - np.outer(rest @ u, of_x)
            error += (left**2).sum()
        return 1 - error / total

    rng, y = np.random.default_rng(0), np.eye(classes.max() + 1)[classes]
    return [q2(rng.permutation(y) if turn else y) for turn in range(permutations + 1)]

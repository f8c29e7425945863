"""The paper's formulas, word for word, in exact fractions. Shares no code with the product."""

from fractions import Fraction
from itertools import combinations


def exact(ratings):
    return {item: Fraction(str(rating)) for item, rating in ratings.items()}


def mean(ratings):
    return sum(ratings.values()) / len(ratings)


def liked(ratings):
    return {item: rating for item, rating in ratings.items() if rating > mean(ratings)}


def disliked(ratings):
    return {item: rating for item, rating in ratings.items() if rating < mean(ratings)}


def differences(users, j, i):
    return [user[j] - user[i] for user in users if j in user and i in user]


def pair_sums(training):
    """{(a, b): the seven sums, in the order of the table's columns} for ids a < b."""
    users = [exact(ratings) for ratings in training.values()]
    likes, dislikes = list(map(liked, users)), list(map(disliked, users))
    sums = {}
    for a, b in {pair for user in users for pair in combinations(sorted(user), 2)}:
        every, like, dislike = (differences(group, a, b) for group in (users, likes, dislikes))
        sums[a, b] = (
            *(len(every), sum(every), sum(diff * diff for diff in every)),
            *(len(like), sum(like), len(dislike), sum(dislike)),
        )
    return sums


def predict(training, query, j, scheme):
    """The unclipped prediction and its co-ratings, for a query with at least one rating."""
    users, u = [exact(ratings) for ratings in training.values()], exact(query)
    if scheme == "variance":
        return variance(users, u, j)
    groups = [(u, users)]
    if scheme == "bipolar":
        groups = [(side(u), list(map(side, users))) for side in (liked, disliked)]
    votes = [
        (rating, sum(diffs) / len(diffs), len(diffs))
        for ratings, group in groups
        for i, rating in ratings.items()
        if i != j and (diffs := differences(group, j, i))
    ]
    support = sum(count for _, _, count in votes)
    if not votes:
        return mean(u), 0
    if scheme == "basic":
        return mean(u) + sum(dev for _, dev, _ in votes) / len(votes), support
    return sum((dev + rating) * count for rating, dev, count in votes) / support, support


def variance(users, u, j):
    """As docs/schemes.md states it."""
    every = [rating for user in users for rating in user.values()]
    overall = sum(every) / len(every)

    def spread(values):
        return sum((value - sum(values) / len(values)) ** 2 for value in values)

    def ratings(item):
        return [user[item] for user in users if item in user]

    def bias(item):
        return sum(rating - overall for rating in ratings(item)) / (len(ratings(item)) + 5)

    def item_variance(item):
        return (spread(ratings(item)) + 10 * spread(every) / len(every)) / (len(ratings(item)) + 10)

    base = overall + bias(j) + sum(u[i] - overall - bias(i) for i in u) / (len(u) + Fraction(3, 2))
    weight, total, support = 500, 500 * float(base), 0
    for i in u:
        if i != j and (diffs := differences(users, j, i)):
            usual, c = Fraction(7, 10) * (item_variance(i) + item_variance(j)), len(diffs)
            w = c * float((c + 49) / ((spread(diffs) / usual if usual else 0) + 50)) ** 12
            weight, total, support = (
                weight + w,
                total + w * float(u[i] + sum(diffs) / c),
                support + c,
            )
    return total / weight, support


def reference(training, query, j, scheme, amplification=2.5):
    """The paper's reference schemes: the unclipped prediction, and whether it has evidence."""
    users, u = [exact(ratings) for ratings in training.values()], exact(query)
    raters = [v for v in users if j in v]
    if scheme == "user-average":
        return mean(u), True
    if scheme == "bias-from-mean":
        votes = [(1, mean(u) + v[j] - mean(v)) for v in raters]
    elif scheme == "pearson":
        votes = []
        for v in raters:
            corr = cosine([(u[i] - mean(u), v[i] - mean(v)) for i in u if i in v])
            sign = 1 if corr > 0 else -1
            votes.append((abs(corr) ** amplification, mean(u) + sign * (v[j] - mean(v))))
    else:
        votes = []
        for i in u:
            if both := [v for v in raters if i in v]:
                similarity = cosine([(v[i] - mean(v), v[j] - mean(v)) for v in both])
                votes.append((abs(similarity), regress([(v[i], v[j]) for v in both], u[i])))
    weight = sum(w for w, _ in votes)
    return (sum(w * vote for w, vote in votes) / weight, True) if weight else (mean(u), False)


def cosine(pairs):
    norms = sum(x * x for x, _ in pairs) * sum(y * y for _, y in pairs)
    return sum(x * y for x, y in pairs) / norms**0.5 if norms else 0


def regress(points, at):
    mean_x, mean_y = (sum(values) / len(points) for values in zip(*points, strict=True))
    spread = sum((x - mean_x) ** 2 for x, _ in points)
    slope = sum((x - mean_x) * (y - mean_y) for x, y in points) / spread if spread else 0
    return mean_y + slope * (at - mean_x)


def error(training, known, item, truth, scheme, scale):
    """The error of one clipped prediction, and whether it fell back."""
    if not known and scheme != "variance":
        ratings = [user[item] for user in training.values() if item in user]
        ratings = ratings or [r for user in training.values() for r in user.values()]
        value, evidence = sum(ratings) / len(ratings), False
    elif scheme in ("basic", "weighted", "bipolar", "variance"):
        value, evidence = predict(training, known, item, scheme)
    else:
        value, evidence = reference(training, known, item, scheme)
    return min(max(float(value), scale[0]), scale[1]) - truth, not evidence


def all_but_one(training, test, scheme, scale):
    """For each test user with two ratings or more, the errors with each rating really removed."""
    return [
        [
            error(
                training, {i: r for i, r in user.items() if i != item}, item, truth, scheme, scale
            )
            for item, truth in user.items()
        ]
        for user in test.values()
        if len(user) > 1
    ]


def holdout(training, test, scheme, scale):
    return [
        error(training, training.get(user, {}), item, truth, scheme, scale)
        for user, ratings in test.items()
        for item, truth in ratings.items()
    ]

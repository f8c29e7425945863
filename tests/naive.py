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
